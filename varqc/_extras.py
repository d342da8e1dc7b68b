"""The optional dependencies."""

import importlib.util
from typing import Any

from varqc._errors import InputError

_FILES = ("xarray", "pandas", "netCDF4", "pyproj", "cf_units", "matplotlib", "tqdm")
_FORMATS = {
    "GRIB": ("wmo", ("eccodes", "cfgrib")),
    "BUFR": ("wmo", ("eccodes",)),
    "xlsx": ("files", ("openpyxl",)),
    "Zarr": ("zarr", ("zarr",)),
    "Parquet": ("files", ("pyarrow",)),
}


def missing_for_files() -> list[str]:
    return [name for name in _FILES if importlib.util.find_spec(name) is None]


def require_format(kind: str, path: object) -> None:
    extra, modules = _FORMATS.get(kind, ("", ()))
    for name in modules:
        if importlib.util.find_spec(name) is None:
            raise InputError(f"{path} is {kind}, which needs {name}: pip install 'varqc[{extra}]'")


def require_files() -> None:
    if missing := missing_for_files():
        raise InputError(f"Files and labelled data need {missing[0]}: pip install 'varqc[files]'")


def extra(name: str) -> Any:
    """A module of the ``files`` extra, for a layer that must not need it until it is asked to."""
    if importlib.util.find_spec(name) is None:
        raise InputError(f"This needs {name}: pip install 'varqc[files]'")
    return importlib.import_module(name)
