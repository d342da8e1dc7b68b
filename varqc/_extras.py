"""The optional dependencies."""

import importlib.util

from varqc._errors import InputError

_FILES = ("xarray", "pandas", "netCDF4", "pyproj", "cf_units", "matplotlib", "tqdm")


def missing_for_files() -> list[str]:
    return [name for name in _FILES if importlib.util.find_spec(name) is None]


def require_files() -> None:
    if missing := missing_for_files():
        raise InputError(f"Files and labelled data need {missing[0]}: pip install 'varqc[files]'")
