"""A table of observations from whatever holds one."""

import dataclasses
import os
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from varqc._errors import InputError
from varqc._memory import require_memory
from varqc._text import read_text
from varqc.io._archives import unpacked
from varqc.io._delimited import split_table
from varqc.io._formats import damaged
from varqc.io._igra import is_igra, read_igra
from varqc.io._isd import with_groups_split
from varqc.io._netcdf import open_zarr
from varqc.io._records import Table
from varqc.io._stations import from_dataset, read_netcdf

_MEMORY_PER_BYTE = 15.0
"""Of a text file, while its cells are held as strings."""


def as_table(given: object, name: str) -> Table:
    """The table in a path, or in a DataFrame or Dataset that will go by ``name``."""
    if isinstance(given, Table):
        return given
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
    with unpacked(path) as plain:
        table = _read(plain.path, plain.kind)
    warnings = [plain.reworded(warning) for warning in table.warnings]
    return dataclasses.replace(table, source=str(path), warnings=warnings)


def _read(path: Path, kind: str) -> Table:
    if kind == "GRIB":
        raise InputError(f"{path} is GRIB, and holds no observations. Give the background first.")
    if kind == "NetCDF":
        return read_netcdf(path)
    if kind == "BUFR":
        from varqc.io._bufr import read_bufr

        return read_bufr(path)
    if kind == "Zarr":
        with open_zarr(path) as dataset:
            return from_dataset(dataset, str(path))
    if kind == "xlsx":
        from varqc.io._workbook import read_workbook

        return read_workbook(path)
    if kind == "Parquet":
        return _read_parquet(path)
    needed = _MEMORY_PER_BYTE * path.stat().st_size
    require_memory(needed, f"Reading {path}", "Keep only the rows near the analysis time.")
    text, warnings = read_text(path, "CSV")
    table = (
        read_igra(text, str(path)) if is_igra(text) else with_groups_split(split_table(text, path))
    )
    return dataclasses.replace(table, warnings=warnings + table.warnings)


def _read_parquet(path: Path) -> Table:
    from pyarrow import parquet

    try:
        # Whole numbers stay whole, though some are missing.
        frame = parquet.read_table(path).to_pandas(integer_object_nulls=True)
        table = as_table(frame, str(path))
    except (OSError, ValueError) as error:
        raise damaged(path, "Parquet", error) from None
    return dataclasses.replace(table, lines=table.lines + 1)
