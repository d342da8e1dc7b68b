"""Observations in NetCDF, as a table: IODA, and the point data of the CF conventions."""

import math
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from varqc._errors import InputError
from varqc._memory import require_memory
from varqc.io._columns import find_column, split_units
from varqc.io._coordinates import latitude_and_longitude
from varqc.io._netcdf import decoded, load_groups
from varqc.io._records import REPORT_WINDOW, Table
from varqc.io._units import convert, convertible
from varqc.io._vocabulary import (
    COLUMN_OF_STANDARD_NAME,
    LEVELS,
    TIME,
    meaning,
)

_ABOVE_ANY_STATION = 450.0
"""In hPa."""


def read_netcdf(path: Path) -> Table:
    groups = load_groups(path)
    # The first files of IODA have no groups, but names such as latitude@MetaData.
    if "ObsValue" not in groups and not any(str(k).endswith("@ObsValue") for k in groups[""]):
        return from_dataset(groups[""], str(path))
    variables = {
        f"{key}@{name}" if name else str(key): variable
        for name, group in groups.items()
        for key, variable in decoded(group).variables.items()
        if name or "@" in str(key)
    }
    return _from_ioda(variables, str(path))


def _from_ioda(variables: dict[str, xr.Variable], source: str) -> Table:
    if "latitude@MetaData" not in variables:
        raise InputError(f"{source} is IODA, but has no MetaData/latitude. Add the positions.")
    locations = variables["latitude@MetaData"].dims
    columns: dict[str, xr.Variable] = {}
    meanings = {}
    for key in sorted(variables, key=lambda k: ("@MetaData" not in k, "@ObsValue" not in k)):
        name, _, group = key.partition("@")
        if variables[key].dims == locations:
            plain = group in ("MetaData", "ObsValue") and name not in columns
            label = name if plain else f"{group}/{name}"
            columns[label] = variables[key]
            if group == "ObsValue":
                meanings[meaning(name)] = label
    return _table(columns, meanings, source, REPORT_WINDOW)


def from_dataset(dataset: xr.Dataset, source: str) -> Table:
    """A row for each station, time and level, whether the arrays are rectangular or ragged."""
    dataset = _unragged(decoded(dataset))
    lat, lon = latitude_and_longitude(dataset)
    if lat is None or lon is None:
        raise InputError(f"{source} has no latitudes and longitudes. Name them lat and lon.")
    if set(lat.dims) != set(lon.dims):
        raise InputError(
            f"{source} is a grid, and not a list of observations. Give the background first."
        )
    bounds = {variable.attrs.get("bounds") for variable in dataset.variables.values()}
    values = [a for key, a in dataset.data_vars.items() if key not in bounds]
    placed = [a for a in values if set(a.dims) >= set(lat.dims) and a.dtype.kind in "fiu"]
    shapes = [a.dims for a in placed if a.name not in (lat.name, lon.name)] or [lat.dims]
    # Of the shapes that have a coordinate along each dimension, the fullest; or else the commonest.
    axes = [lat, *dataset.coords.values(), *filter(_is_level_or_time, values)]
    known = {dim for axis in axes for dim in axis.dims}
    dims = max(shapes, key=lambda d: (len(d) * (set(d) <= known), shapes.count(d)))
    sizes = {dim: dataset.sizes[dim] for dim in dims}
    own = {str(key): v for key, v in dataset.variables.items() if set(v.dims) <= set(dims)}
    needed = 24.0 * len(own) * math.prod(sizes.values())
    require_memory(needed, f"A table of {source}", "Keep fewer times or variables.")

    own |= {str(lat.name): lat.variable, str(lon.name): lon.variable}
    names = _usual_names(own, {str(lat.name): "lat", str(lon.name): "lon"}, source)
    columns = {names.get(key, key): variable.set_dims(sizes) for key, variable in own.items()}
    stated = {key: v.attrs["standard_name"] for key, v in columns.items() if _is_standard(v)}
    kinds = [meaning(name) for name in stated.values()]
    meanings = {kind: key for kind, key in zip(kinds, stated, strict=True) if kinds.count(kind) < 2}
    return _table(columns, meanings, source, 0.0)


def _is_level_or_time(array: xr.DataArray) -> bool:
    named = split_units(str(array.name))[0] in LEVELS["pressure"]
    return named or array.attrs.get("standard_name") == "air_pressure" or _is_time(array.variable)


def _is_standard(variable: xr.Variable) -> bool:
    return isinstance(variable.attrs.get("standard_name"), str)


def _usual_names(own: dict[str, xr.Variable], names: dict[str, str], source: str) -> dict[str, str]:
    """New names for the variables whose attributes, but not whose names, say what they are."""
    for standard, usual in COLUMN_OF_STANDARD_NAME.items():
        found = [key for key, v in own.items() if v.attrs.get("standard_name") == standard]
        if usual == "time" and not found and not find_column(list(own), TIME, source):
            found = [key for key, v in own.items() if _is_time(v)]
            if len(found) > 1:
                raise InputError(
                    f"{source} has several times: {', '.join(found)}. Give the one at which the "
                    "observations were made the standard_name time."
                )
        if len(found) == 1:
            names[found[0]] = usual
    for key in (key for key, v in own.items() if "cf_role" in v.attrs):
        if own[key].attrs["cf_role"] != "profile_id" or "station_id" not in names.values():
            names = {k: name for k, name in names.items() if name != "station_id"}
            names[key] = "station_id"
    return names | {key: f"other_{key}" for key in names.values() if key in own.keys() - names}


def _is_time(variable: xr.Variable) -> bool:
    return variable.dtype.kind == "M" or " since " in str(
        (variable.attrs | variable.encoding).get("units")
    )


def _unragged(dataset: xr.Dataset) -> xr.Dataset:
    """With what belongs to a station or a profile repeated for each of its samples."""
    for key in list(dataset.variables):
        if key in dataset.variables and "instance_dimension" in dataset[key].attrs:
            owner, index = dataset[key].attrs["instance_dimension"], dataset.variables[key]
            dataset = _repeated(dataset.drop_vars([key]), owner, index.dims[0], index.values)
    for key in list(dataset.variables):
        if "sample_dimension" in dataset[key].attrs:
            sample, counts = dataset[key].attrs["sample_dimension"], dataset.variables[key]
            owners = np.repeat(np.arange(counts.size), np.fmax(counts.values, 0).astype(int))
            dataset = _repeated(dataset.drop_vars([key]), counts.dims[0], sample, owners)
    return dataset


def _repeated(dataset: xr.Dataset, owner: Hashable, sample: Hashable, index: Any) -> xr.Dataset:
    within = (index >= 0) & (index < dataset.sizes.get(owner, 0))
    if index.size != dataset.sizes.get(sample) or not within.all():
        raise InputError(
            f"The ragged arrays do not give each {sample} one {owner}. Correct the counts or the "
            "indices in the observations' NetCDF file."
        )
    return dataset.isel({owner: xr.Variable(sample, index.astype(int))})


def _table(
    columns: dict[str, xr.Variable], meanings: dict[str, str], source: str, window: float
) -> Table:
    """The units go into the names, where the feedback shows them too."""
    labels = {}
    for name, variable in columns.items():
        units = str(variable.attrs.get("units", "")).strip()
        stated = units.casefold() not in ("", "unitless", "none", "unknown")
        labels[name] = f"{name} [{units}]" if stated else name
    cells = pd.DataFrame({labels[name]: _cells(variable) for name, variable in columns.items()})
    level = find_column(list(cells.columns), LEVELS["pressure"], source)
    aloft = None
    if level and level.units and convertible(level.units, "hPa"):
        pressure = convert(cells[level.name].to_numpy(float), level.units, "hPa", of=level.name)
        aloft = bool(((pressure > 0) & (pressure < _ABOVE_ANY_STATION)).mean() > 0.05) or None
    meant = {kind: labels[name] for kind, name in meanings.items()}
    lines = np.arange(1, len(cells) + 1)
    return Table(source, cells, lines, window=window, meanings=meant, aloft=aloft)


def _cells(variable: xr.Variable) -> Any:
    values = variable.values.ravel()
    if values.dtype.kind not in "OSU":
        return values
    words = (cell.decode(errors="replace") if isinstance(cell, bytes) else cell for cell in values)
    return np.array(
        [cell.strip("\0 ") if isinstance(cell, str) else cell for cell in words], object
    )
