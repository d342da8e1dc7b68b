"""Writing a table as CSV, a column at a time, which is many times as fast as pandas's way."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from varqc._threads import in_parallel
from varqc.io._numbers import in_arrow

_ROWS_AT_ONCE = 2**15
_FORMULA = re.compile(r"\s*(?:[=@]|[+-](?![\d.,\s]*(?:[eE][+-]?\d+)?$))")
_HARMLESS = r'^(-?[0-9.]*|[0-9A-Za-z/][^,"\r\n]*)$'
"""Most cells, which plainly need neither quotation marks nor a guard against formulas."""
_IS_SAFE_START = np.array([chr(byte).isalnum() and byte < 128 for byte in range(256)])
_SAMPLE = 256


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write the table with its header and without its index. Missing cells are left empty."""
    writers = [_writer(column) for _, column in table.items()]

    def lines(first: int) -> bytes:
        cells = [write(slice(first, first + _ROWS_AT_ONCE)) for write in writers]
        rows = pc.binary_join_element_wise(*cells, ",", null_handling="replace")
        return _joined(rows, "\n") + b"\n"

    table[:0].rename(columns=_as_text).to_csv(path, index=False, lineterminator="\n")
    with path.open("ab") as file:
        file.writelines(in_parallel(lines, range(0, len(table), _ROWS_AT_ONCE)))


def _writer(column: pd.Series) -> Callable[[slice], pa.Array]:
    """A function from some rows to their cells in this column."""
    if column.dtype in (np.float32, np.float64):
        values = column.to_numpy()
        bits = values.view(f"i{values.itemsize}")  # by which −0.0 is not 0.0
        return lambda rows: _once_each(
            lambda own: _floats(own.to_numpy().view(values.dtype)), pa.array(bits[rows])
        )
    is_text = column.dtype.kind in "OSU"
    if not (is_text and pd.api.types.infer_dtype(column) == "string"):
        present = column.notna()
        if is_text:  # bytes among them, which pandas would try to decode
            column = column.astype(object).map(str)
        elif isinstance(column.dtype, np.dtype):
            column = column.astype(column.dtype.newbyteorder("="))
        column = column.astype(str).where(present)
    cells = in_arrow(column)

    def write(rows: slice) -> pa.Array:
        texts = cells[rows].cast(pa.string()).combine_chunks()
        return _once_each(_guarded, texts) if is_text else texts

    return write


def _once_each(write: Callable[[pa.Array], pa.Array], cells: pa.Array) -> pa.Array:
    """``write(cells)``. Where the first few repeat, it is given each distinct cell only once."""
    if len(cells[:_SAMPLE].unique()) > _SAMPLE / 2:
        return write(cells)
    encoded = cells.dictionary_encode()
    return write(encoded.dictionary).take(encoded.indices)


def _guarded(texts: pa.Array) -> pa.Array:
    """The cells, with quotation marks and guards against formulas where they need them."""
    whole = _joined(texts.drop_null(), "")
    sizes = pc.binary_length(texts).fill_null(0).to_numpy()
    odd = sizes > 0
    if not any(mark in whole for mark in b',"\r\n'):  # then only a cell's start can be a danger
        odd[odd] = ~_IS_SAFE_START[np.frombuffer(whole, np.uint8)[(sizes.cumsum() - sizes)[odd]]]

    def mended(some: pa.Array) -> pa.Array:
        harmful = pc.invert(pc.match_substring_regex(some, _HARMLESS))
        return _with(some, harmful, lambda few: [*map(_escaped, few.to_pylist())])

    return _with(texts, odd, mended)


def _floats(values: Any) -> pa.Array:
    """As Python writes them. Arrow has its own ways with whole, tiny and huge numbers."""
    texts, size = pa.array(values, from_pandas=True).cast(pa.string()), np.abs(values)
    odd = (size >= 1e6) | ((size < 1.1e-4) & (size > 0))
    texts = _with(texts, size == size.round(), lambda s: pc.binary_join_element_wise(s, ".0", ""))
    return _with(texts, odd, lambda _: [*map(str, values[odd])])


def _with(texts: pa.Array, flags: Any, change: Callable[[pa.Array], Any]) -> pa.Array:
    """The cells, with a change to those that are flagged."""
    if not len(some := texts.filter(flags)):
        return texts
    changed = pa.array(change(some), pa.string())
    return changed if len(some) == len(texts) else pc.replace_with_mask(texts, flags, changed)


def _joined(texts: pa.Array, between: str) -> bytes:
    whole = pc.binary_join(pa.ListArray.from_arrays([0, len(texts)], texts), between)
    return bytes(whole[0].as_buffer())


def _as_text(cell: Any) -> Any:
    """A leading apostrophe stops a spreadsheet from running a cell as a formula."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def _escaped(cell: str) -> str:
    cell = _as_text(cell)
    return '"{}"'.format(cell.replace('"', '""')) if re.search('[,"\r\n]', cell) else cell
