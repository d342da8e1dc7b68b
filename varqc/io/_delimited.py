"""Splitting delimited text into a table, with every cell intact."""

import csv
import io
import itertools
from pathlib import Path

import numpy as np
import pandas as pd

from varqc._errors import InputError
from varqc.io._columns import is_header, is_row_of_units, with_units
from varqc.io._records import Table

_DELIMITERS = ",;\t| "
_LINES_BEFORE_HEADER = 200


def split_table(text: str, path: Path) -> Table:
    stream = io.StringIO(text, newline="")
    header_line, header, delimiter = _find_header(stream, path)
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)

    cells: list[str] = []  # all in one list, since a million short ones take long to collect
    lines: list[int] = []
    faults, width, line = {}, len(header), header_line + 1
    try:
        for row in reader:
            last = header_line + reader.line_num
            if len(row) == width and last == line and row[0].strip():
                cells += row
                lines.append(line)
            elif "".join(row).strip():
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
    rows = np.array(cells, object).reshape(-1, width)
    if lines and 0 not in faults and is_row_of_units(header, list(rows[0])):
        header = [with_units(name, units) for name, units in zip(header, rows[0], strict=True)]
        rows, lines, faults = rows[1:], lines[1:], {row - 1: why for row, why in faults.items()}
    warnings = []
    if lines and len(lines) - 1 in faults and not text.endswith(("\n", "\r")):
        warnings.append(f"{path} stops in the middle of line {lines[-1]}. It may be cut short.")
    table = pd.DataFrame(rows, columns=header)
    return Table(str(path), table, np.array(lines, dtype=int), faults, warnings)


def _find_header(stream: io.StringIO, path: Path) -> tuple[int, list[str], str]:
    """Read up to the first line that names a latitude and a longitude."""
    first = ""
    for number, line in enumerate(itertools.islice(stream, _LINES_BEFORE_HEADER), start=1):
        first = first or line.strip()
        for delimiter in _DELIMITERS:
            text = line[: csv.field_size_limit()].lstrip("# ").rstrip(" \r\n")
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
            if is_header(cells) and (delimiter != " " or _has_no_other_delimiter(stream)):
                while not cells[-1].strip():
                    cells.pop()
                return number, [cell.strip() for cell in cells], delimiter
    if not first:
        raise InputError(f"{path} is empty. It needs a header such as lat,lon,value at the least.")
    raise InputError(
        f"{path} has no header that names a latitude and a longitude: it starts {first[:80]!r}. "
        "Name those columns lat and lon."
    )


def _has_no_other_delimiter(stream: io.StringIO) -> bool:
    """Tells a header that is split by spaces from a title that mentions lat and lon."""
    start = stream.tell()
    ahead = stream.read(2000)
    stream.seek(start)
    return not any(delimiter in ahead for delimiter in _DELIMITERS.strip(" "))


def _holds_rows(row: list[str], delimiter: str, width: int) -> bool:
    continued = (part for cell in row for part in cell.splitlines()[1:])
    return any(part.count(delimiter) >= width - 1 for part in continued)
