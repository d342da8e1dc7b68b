"""Splitting delimited text into a table, with every cell intact."""

import csv
import io
import itertools
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from varqc._arrays import Integers
from varqc._errors import InputError
from varqc.io._columns import is_header, is_row_of_units, with_units
from varqc.io._records import Table

_DELIMITERS = ",;\t| "
_LINES_BEFORE_HEADER = 200
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n|\Z)")

_Split = tuple[pd.DataFrame, Integers, dict[int, str]]
"""The cells, each row's line, and why some rows could not be split, by their position."""


def split_table(text: str, path: Path) -> Table:
    header_line, header, delimiter, start = _find_header(text, path)
    layout = text[start:], delimiter, len(header), header_line + 1
    cells, lines, faults = _split_regular(*layout) or _split_any(*layout, path)
    if len(lines) and 0 not in faults and is_row_of_units(header, first := list(cells.iloc[0])):
        header = [with_units(name, units) for name, units in zip(header, first, strict=True)]
        cells, lines = cells[1:].reset_index(drop=True), lines[1:]
        faults = {row - 1: why for row, why in faults.items()}
    warnings = []
    if len(lines) - 1 in faults and not text.endswith(("\n", "\r")):
        warnings.append(f"{path} stops in the middle of line {lines[-1]}. It may be cut short.")
    return Table(str(path), cells.set_axis(header, axis=1), lines, faults, warnings)


def _split_regular(body: str, delimiter: str, width: int, line: int) -> _Split | None:
    """What ``_split_any`` gives, ten times as fast, if each line is a whole row with no quotes."""
    if delimiter == " " or '"' in body or body.startswith("\ufeff"):
        return None
    names = [str(number) for number in range(width)]
    try:
        columns = arrow_csv.read_csv(
            pa.py_buffer(body.rstrip("\r\n").encode()),
            arrow_csv.ReadOptions(column_names=names),
            arrow_csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        ).columns
    except pa.ArrowInvalid:
        return None
    filled = np.zeros(len(columns[0]), bool)
    for column in columns:
        filled |= pc.binary_length(pc.utf8_trim_whitespace(column)).to_numpy() > 0
        if filled.all():
            break
    else:
        return None
    columns = [pc.ascii_ltrim(column, " ") for column in columns] if " " in body else columns
    return pa.table(columns, names).to_pandas(), line + np.arange(len(filled)), {}


def _split_any(body: str, delimiter: str, width: int, line: int, path: Path) -> _Split:
    """The rows of ``body``, which begins on this line of the file. Blank lines are passed over."""
    reader = csv.reader(io.StringIO(body, newline=""), delimiter=delimiter, skipinitialspace=True)
    cells: list[str] = []  # all in one list, since a million short ones take long to collect
    lines: list[int] = []
    faults, before = {}, line - 1
    try:
        for row in reader:
            last = before + reader.line_num
            if "".join(row).strip():
                if len(row) < width or "".join(row[width:]).strip():
                    faults[len(lines)] = f"it has {len(row)} cells, and the header has {width}"
                    row = [*row[: width - 1], delimiter.join(row[width - 1 :]), *[""] * width]
                if last > line and _holds_rows(row, delimiter, width):
                    raise csv.Error("a quoted cell runs on over other rows")
                cells += row[:width]
                lines.append(line)
            line = last + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: {error}. Close the quotation mark.") from None
    return pd.DataFrame(np.array(cells, object).reshape(-1, width)), np.array(lines, int), faults


def _find_header(text: str, path: Path) -> tuple[int, list[str], str, int]:
    """The first line that names a latitude and a longitude: its number, cells, delimiter, end."""
    first = ""
    for number, line in enumerate(itertools.islice(_LINE.finditer(text), _LINES_BEFORE_HEADER), 1):
        first, end = first or line[0].strip(), line.end()
        # A title that mentions lat and lon is no header, if the lines below have a delimiter.
        spaced = not any(other in text[end : end + 2000] for other in _DELIMITERS.strip(" "))
        for delimiter in _DELIMITERS:
            bare = line[0][: csv.field_size_limit()].lstrip("# ").rstrip(" \r\n")
            cells = next(csv.reader([bare], delimiter=delimiter, skipinitialspace=True))
            if is_header(cells) and (delimiter != " " or spaced):
                while not cells[-1].strip():
                    cells.pop()
                return number, [cell.strip() for cell in cells], delimiter, end
    if not first:
        raise InputError(f"{path} is empty. It needs a header such as lat,lon,value at the least.")
    raise InputError(
        f"{path} has no header that names a latitude and a longitude: it starts {first[:80]!r}. "
        "Name those columns lat and lon."
    )


def _holds_rows(row: list[str], delimiter: str, width: int) -> bool:
    continued = (part for cell in row for part in cell.splitlines()[1:])
    return any(part.count(delimiter) >= width - 1 for part in continued)
