"""The table in an Excel workbook."""

import csv
import dataclasses
import io
import warnings
import zipfile
import zlib
from pathlib import Path
from typing import Any

import openpyxl

from varqc._errors import InputError
from varqc.io._delimited import split_table
from varqc.io._formats import damaged
from varqc.io._records import Table


def read_workbook(path: Path) -> Table:
    """The first sheet that names a latitude and a longitude. Its rows are the table's lines."""
    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sheets = {sheet.title: _as_text(sheet) for sheet in book.worksheets}
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, SyntaxError, OSError) as error:
        raise damaged(path, "xlsx", error) from None
    tables, errors = {}, []
    for title, text in sheets.items():
        try:
            tables[title] = split_table(text, path)
        except InputError as error:
            errors.append(error)
    if not tables:
        raise errors[0]
    first, *others = tables
    unread = (
        f"Only the sheet {first} of {path} was read. Save {', '.join(others)} apart to use them."
    )
    return dataclasses.replace(tables[first], warnings=[unread] if others else [])


def _as_text(sheet: Any) -> str:
    sheet.reset_dimensions()  # some programs state them wrongly
    rows = [
        ["" if cell is None else " ".join(str(cell).split()) for cell in row]
        for row in sheet.iter_rows(values_only=True)
    ]
    width, text = max(map(len, rows), default=0), io.StringIO()
    csv.writer(text).writerows(row + [""] * (width - len(row)) for row in rows)
    return text.getvalue()
