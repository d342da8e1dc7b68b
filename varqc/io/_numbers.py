"""Numbers as people and spreadsheets write them."""

import contextlib
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from varqc._arrays import Flags, Floats, Integers
from varqc._errors import InputError

_MISSING_WORDS = r"na n/a #n/a <na> nan nat null none missing m mm \N ? . - -- – —"
MISSING = frozenset(["", *_MISSING_WORDS.casefold().split()])
FILL_VALUES = (
    *(-999, -999.9, -999.99, -8888, -9999, -9999.9, -9999.99, -99999, -999999),
    *(-32767, -32768, -2147483647, -2147483648, 2147483647),
)
SMALLEST_FILL_MAGNITUDE = 1e19

_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+") for mark in ".,"}
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[\s'’](?=\d{3}(\D|$))")
_AS_ASCII = str.maketrans("−–－＋．，０１２３４５６７８９", "---+.,0123456789")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def in_arrow(column: pd.Series) -> pa.ChunkedArray:
    """A column of texts, with null where they are missing. One that Arrow holds is not copied."""
    schema = pa.schema([("cell", pa.large_string())])
    with contextlib.suppress(pa.ArrowTypeError, UnicodeEncodeError):
        return pa.table([column], schema=schema)["cell"]
    # Arrow knows fewer marks for a missing cell than pandas, and holds only valid UTF-8.
    cells = [
        cell.encode(errors="backslashreplace").decode() if isinstance(cell, str) else None
        for cell in column
    ]
    return pa.table([cells], schema=schema)["cell"]


def trimmed(column: pd.Series) -> pa.Array:
    """Each cell as text without space around it; empty where it is missing."""
    if pd.api.types.infer_dtype(column) != "string":
        column = column.astype(object).where(column.notna(), "").map(str).astype(object)
    return pc.utf8_trim_whitespace(in_arrow(column).fill_null("")).combine_chunks()


def distinct(cells: pa.Array) -> tuple[Integers, NDArray[np.object_]]:
    """Each cell's place among the distinct texts, and those texts."""
    encoded = cells.dictionary_encode()
    return encoded.indices.to_numpy(), encoded.dictionary.to_numpy(zero_copy_only=False)


_CODED = re.compile(r"([+-]\d{4}|\d{5}),\w")
"""Tenths and then a quality code, as the Integrated Surface Database has them: +0168,1."""


def texts(column: pd.Series) -> pd.Series:
    """The ``trimmed`` cells as Python's strings."""
    codes, words = distinct(trimmed(column))
    return pd.Series(words[codes], column.index, object)


def decimal_mark(angles: Sequence[pd.Series], others: Sequence[pd.Series], source: str) -> str:
    """The table's decimal mark, from cells in which it cannot be separating thousands."""
    every = [trimmed(c[:0] if pd.api.types.is_numeric_dtype(c) else c) for c in (*angles, *others)]
    if not any(pc.any(pc.match_substring(column, ",")).as_py() for column in every):
        return "."
    cells = [column.unique().to_pylist() for column in every]
    with_comma = [cell for column in cells for cell in column if "," in cell]
    marks = {
        mark for column in cells[: len(angles)] for cell in column for mark in ".," if mark in cell
    }
    if marks == {"."} and 2 * sum(map(bool, map(_CODED.fullmatch, with_comma))) > len(with_comma):
        return "."
    votes = {".": 0, ",": 0}
    for position, column in enumerate(cells):
        for cell in column:
            mark = max(".,", key=cell.rfind)
            if mark in cell and (position < len(angles) or not _GROUPED[mark].fullmatch(cell)):
                votes[mark] += 1
    doubtful = [cell for cell in with_comma if _GROUPED[","].fullmatch(cell)]
    if doubtful and votes["."] == votes[","]:
        raise InputError(
            f"{source}: the comma in {doubtful[0]!r} could mark decimals or thousands. Give "
            "--decimal comma if it marks decimals, or --decimal point if it does not."
        )
    return max(votes, key=lambda mark: votes[mark])


def numbers(column: pd.Series, mark: str, hemispheres: str = "") -> tuple[Floats, Flags]:
    """The column's values, NaN where missing or unreadable; and which are unreadable.

    ``hemispheres`` is the pair of letters, such as ``"NS"``, that may stand for + and −.
    """
    if pd.api.types.is_numeric_dtype(column):
        values = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
    else:
        values = _numbers(trimmed(column), mark, hemispheres)
    unreadable = np.isinf(values)
    filled = np.abs(values) >= SMALLEST_FILL_MAGNITUDE
    filled |= np.isin(np.where(filled, 0, values).round(2), FILL_VALUES)
    return np.where(filled, np.nan, values), unreadable


def _numbers(cells: pa.Array, mark: str, hemispheres: str) -> Floats:
    sizes = pc.binary_length(pc.ascii_ltrim(cells, "-.0123456789"))
    if mark == "." and not pc.max(sizes).as_py():  # as most columns are
        with contextlib.suppress(pa.ArrowInvalid):
            filled = pc.if_else(pc.equal(cells, ""), None, cells)
            return filled.cast(pa.float64()).to_numpy(zero_copy_only=False)
    codes, words = distinct(cells)
    return np.array([_number(cell, mark, hemispheres) for cell in words], float)[codes]


def _number(cell: str, mark: str, hemispheres: str) -> float:
    """NaN if missing, and infinite if unreadable."""
    if mark == "." and _NUMBER.fullmatch(cell):
        return float(cell)
    if cell.casefold() in MISSING:
        return np.nan
    cell = _SPACED_THOUSANDS.sub("", cell.lstrip("'").translate(_AS_ASCII))
    if hemispheres:
        if lettered := re.fullmatch(rf"([\d.,]+)\s*°?\s*([{hemispheres}])", cell.upper()):
            cell = "+-"[hemispheres.index(lettered[2])] + lettered[1]
        cell = cell.removesuffix("°")
    else:
        other = "." if mark == "," else ","
        whole, point, fraction = cell.partition(mark)
        if _GROUPED[other].fullmatch(whole):
            cell = whole.replace(other, "") + point + fraction
    if hemispheres or mark == ",":
        cell = cell.replace(",", ".")
    return float(cell) if _NUMBER.fullmatch(cell) else np.inf
