"""Writing a Dataset as NetCDF that keeps to the CF conventions, whatever its labels came from."""

from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from varqc.io._choices import with_own_coordinates
from varqc.io._coordinates import nodes_of
from varqc.io._forecasts import is_time
from varqc.io._mappings import grid_mapping
from varqc.io._units import cf_spelling, is_known_spelling
from varqc.io._vertical import levels_of

CONVENTIONS = "CF-1.8"

_STALE = (
    *("bounds", "climatology", "formula_terms", "cell_measures"),
    *("actual_range", "valid_range", "valid_min", "valid_max", "compress"),
)
"""Attributes that name variables which are not copied, or describe values that are not."""
_POSITIONS = (("latitude", "degrees_north"), ("longitude", "degrees_east"))
_STANDARD_NAMES = {"pressure": "air_pressure", "depth": "depth", "height": "height"}


def write_netcdf(dataset: xr.Dataset, path: Path) -> None:
    dataset = dataset.copy()
    for name in [name for name, array in dataset.data_vars.items() if array.ndim]:
        _describe_coordinates(dataset, name)
    for name, variable in dataset.variables.items():
        attributes = {k: _narrowed(v) for k, v in variable.attrs.items() if k not in _STALE}
        if not set(str(attributes.get("ancillary_variables", "")).split()) <= set(dataset):
            del attributes["ancillary_variables"]
        if "units" in attributes:
            attributes["units"] = cf_spelling(str(attributes["units"]))
        if is_time(dataset[name]):
            attributes.setdefault("standard_name", "time")
        if attributes.get("standard_name") == "realization" and variable.dtype.kind in "fiu":
            attributes.setdefault("units", "1")
        if "standard_name" not in attributes:
            attributes.setdefault("long_name", str(name))
        variable.attrs = attributes
        if is_time(dataset[name]) or variable.dtype.kind == "m":
            variable.encoding |= {"dtype": "f8"}
        elif variable.dtype.kind in "iu":
            variable.encoding |= {"dtype": _narrowed(variable.values).dtype}
        if name in dataset.coords:
            variable.encoding |= {"_FillValue": None}
    dataset.attrs = {key: _narrowed(value) for key, value in dataset.attrs.items()}
    dataset.to_netcdf(path, engine="netcdf4")


def _describe_coordinates(dataset: xr.Dataset, name: Hashable) -> None:
    """Put CF's attributes on the field's coordinates, which varqc may have known by name alone."""
    field = with_own_coordinates(dataset, str(name))[name]
    for node, (standard_name, units) in zip(nodes_of(dataset, field), _POSITIONS, strict=True):
        if node is not None:
            attributes = dataset.variables[node.name].attrs
            attributes["standard_name"] = standard_name
            if not str(attributes.get("units")).startswith("rad"):
                attributes["units"] = units
    if levels := levels_of(field):
        attributes = dataset.variables[levels.array.name].attrs
        upward = levels.coordinate.increases_upward or bool((levels.array < 0).any())
        attributes.setdefault("positive", "up" if upward else "down")
        if upward == levels.coordinate.increases_upward:
            attributes.setdefault("standard_name", _STANDARD_NAMES[levels.coordinate.name])
    if (mapping := grid_mapping(dataset, field)) is not None:
        for axis in (a for a in "xy" if a in field.dims and a in dataset.coords):
            attributes = dataset.variables[axis].attrs
            if is_known_spelling(str(attributes.get("units"))) and "deg" not in attributes["units"]:
                attributes.setdefault("standard_name", f"projection_{axis}_coordinate")
        dataset.variables[name].attrs["grid_mapping"] = mapping.name
        dataset.variables[name].encoding.pop("grid_mapping", None)
    else:
        dataset.variables[name].attrs.pop("grid_mapping", None)


def _narrowed(value: Any) -> Any:
    """Whole numbers in a type that CF-1.8 has, which is neither unsigned nor of 64 bits."""
    numbers = np.asarray(value)
    if numbers.dtype.kind not in "iu" or numbers.dtype in (np.int8, np.int16):
        return value
    short = numbers.astype(np.int32)
    return short if (short == numbers).all() else numbers.astype(float)
