"""A table of observations from whatever holds one."""

import dataclasses
import os
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from varqc._errors import InputError
from varqc._extras import require_format
from varqc._memory import require_memory
from varqc._text import read_text
from varqc.io._delimited import split_table
from varqc.io._formats import damaged, format_of
from varqc.io._igra import is_igra, read_igra
from varqc.io._records import Table
from varqc.io._stations import from_dataset, read_netcdf

_MEMORY_PER_BYTE = 15.0
"""Of a text file, while its cells are held as strings."""


def as_table(given: object, name: str) -> Table:
    """The table in a path, or in a DataFrame or Dataset that will go by ``name``."""
    if isinstance(given, str | os.PathLike):
        return dataclasses.replace(read_table(Path(given)), path=Path(given))
    if isinstance(given, xr.Dataset):
        origin = given.encoding.get("source")
        return dataclasses.replace(from_dataset(given, name), path=origin and Path(origin))
    if not isinstance(given, pd.DataFrame):
        raise InputError(
            f"Observations must be DataFrames or paths of files, not {type(given).__name__}."
        )
    labels = [n for n in given.index.names if n is not None and n not in given.columns]
    cells = (given.reset_index(labels) if labels else given).reset_index(drop=True)
    return Table(name, cells.rename(columns=str), np.arange(len(cells)))


def read_table(path: Path) -> Table:
    kind = format_of(path)
    if kind == "GRIB":
        raise InputError(f"{path} is GRIB, and holds no observations. Give the background first.")
    require_format(kind, path)
    if kind == "NetCDF":
        return read_netcdf(path)
    if kind == "BUFR":
        from varqc.io._bufr import read_bufr

        return read_bufr(path)
    if kind == "Parquet":
        return _read_parquet(path)
    needed = _MEMORY_PER_BYTE * path.stat().st_size
    require_memory(needed, f"Reading {path}", "Keep only the rows near the analysis time.")
    text, warnings = read_text(path, "CSV")
    table = read_igra(text, str(path)) if is_igra(text) else split_table(text, path)
    return dataclasses.replace(table, warnings=warnings + table.warnings)


def _read_parquet(path: Path) -> Table:
    try:
        table = as_table(pd.read_parquet(path, engine="pyarrow"), str(path))
    except (OSError, ValueError) as error:
        raise damaged(path, "Parquet", error) from None
    return dataclasses.replace(table, lines=table.lines + 1)
