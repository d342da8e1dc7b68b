"""Observations in NetCDF, as a table: IODA, and the point data of the CF conventions."""

import math
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from varqc._arrays import Integers
from varqc._errors import InputError
from varqc._memory import require_memory
from varqc.io._columns import find_column, split_units
from varqc.io._coordinates import latitude_and_longitude
from varqc.io._levels import ABOVE_ANY_STATION
from varqc.io._netcdf import decoded, load_groups
from varqc.io._records import REPORT_WINDOW, Table
from varqc.io._units import convert, convertible, is_sea_pressure
from varqc.io._validity import invalid
from varqc.io._vocabulary import (
    COLUMN_OF_STANDARD_NAME,
    EASTWARD,
    LEVELS,
    NORTHWARD,
    TIME,
    meaning,
)

_IODA_UNITS = {
    **dict.fromkeys(("pressure", "airpressure", "surfaceairpressure", meaning("mslp")), "Pa"),
    **dict.fromkeys(map(meaning, ("t", "td", "tv")), "K"),
    **dict.fromkeys((*EASTWARD, *NORTHWARD, "windspeed"), "m s-1"),
    meaning("q"): "kg kg-1",
    "datetime": "seconds since 1970-01-01T00:00:00Z",
}
"""Those of IODA's conventions, by ``meaning``, for files that leave them out."""


def read_netcdf(path: Path) -> Table:
    groups = load_groups(path)
    # The first files of IODA have no groups, but names such as latitude@MetaData.
    if "ObsValue" not in groups and not any(str(k).endswith("@ObsValue") for k in groups[""]):
        return from_dataset(groups[""], str(path))
    variables = {
        f"{key}@{name}" if name else str(key): variable
        for name, group in groups.items()
        for key, variable in decoded(_with_ioda_units(group, name)).variables.items()
        if name or "@" in str(key)
    }
    return _from_ioda(variables, str(path))


def _with_ioda_units(group: xr.Dataset, title: str) -> xr.Dataset:
    for key, variable in group.variables.items():
        name, _, suffix = str(key).partition("@")
        units = _IODA_UNITS.get(meaning(name)) if variable.dtype.kind in "fiu" else None
        if units and (suffix or title) in ("MetaData", "ObsValue") and not _units(variable):
            variable.attrs["units"] = units
    return group


def _units(variable: xr.Variable) -> str:
    units = str(variable.attrs.get("units", "")).strip()
    return "" if units.casefold() in ("unitless", "none", "unknown") else units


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
    named = any(split_units(str(array.name))[0] in some for some in LEVELS.values())
    stated = (
        array.attrs.get("standard_name") in ("air_pressure", "depth", "height", "altitude")
        or "positive" in array.attrs
    )
    return named or stated or _is_time(array.variable)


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
    """With what belongs to a station or a profile repeated for each of its samples.

    Samples beyond the counts, or with no index, are room that was kept for later, and are left out.
    """
    for key in list(dataset.variables):
        if key in dataset.variables and "sample_dimension" in dataset[key].attrs:
            sample, counts = dataset[key].attrs["sample_dimension"], dataset.variables[key]
            owners = np.repeat(np.arange(counts.size), np.fmax(_indices(counts), 0))
            dataset = _repeated(dataset.drop_vars([key]), counts.dims[0], sample, owners)
    for key in list(dataset.variables):
        if "instance_dimension" in dataset[key].attrs:
            owner, index = dataset[key].attrs["instance_dimension"], dataset.variables[key]
            dataset = _repeated(dataset.drop_vars([key]), owner, index.dims[0], _indices(index))
    return dataset


def _indices(variable: xr.Variable) -> Integers:
    """Negative where missing."""
    values = variable.values.astype(float)
    unused = np.isnan(values) | invalid(values, variable.encoding | variable.attrs, "")[0]
    return np.where(unused, -1, values).astype(int)


def _repeated(
    dataset: xr.Dataset, owner: Hashable, sample: Hashable, index: Integers
) -> xr.Dataset:
    if index.size > dataset.sizes.get(sample, 0) or (index >= dataset.sizes.get(owner, 0)).any():
        raise InputError(
            f"The ragged arrays do not give each {sample} one {owner}. Correct the counts or the "
            "indices in the observations' NetCDF file."
        )
    used = np.flatnonzero(index >= 0)
    return dataset.isel({sample: used}).isel({owner: xr.Variable(sample, index[used])})


def _table(
    columns: dict[str, xr.Variable], meanings: dict[str, str], source: str, window: float
) -> Table:
    """The units go into the names, where the feedback shows them too."""
    labels = {name: f"{name} [{_units(v)}]" if _units(v) else name for name, v in columns.items()}
    read = {name: _cells(variable, f"{name} in {source}") for name, variable in columns.items()}
    cells = pd.DataFrame({labels[name]: values for name, (values, _) in read.items()})
    warnings = [warning for _, some in read.values() for warning in some]
    level = find_column(list(cells.columns), LEVELS["pressure"], source)
    aloft = None
    if (
        level
        and level.units
        and convertible(level.units, "hPa")
        and not is_sea_pressure(level.units)
    ):
        pressure = cells[level.name].to_numpy(float, na_value=np.nan)
        pressure = convert(pressure, level.units, "hPa", of=level.name)
        if ((pressure > 0) & (pressure < ABOVE_ANY_STATION)).sum() > 0.05 * len(cells):
            aloft = np.ones(len(cells), bool)
    meant = {kind: labels[name] for kind, name in meanings.items()}
    lines = np.arange(1, len(cells) + 1)
    return Table(
        source, cells, lines, warnings=warnings, window=window, meanings=meant, aloft=aloft
    )


def _cells(variable: xr.Variable, name: str) -> tuple[Any, list[str]]:
    """The values in one row after another, and any warning."""
    values, stated = variable.values.ravel(), variable.encoding | variable.attrs
    if values.dtype.kind in "OSU":
        words = (c.decode(errors="replace") if isinstance(c, bytes) else c for c in values)
        return np.array([c.strip("\0 ") if isinstance(c, str) else c for c in words], object), []
    if values.dtype.kind not in "fiu":
        return values, []
    if name.startswith("lon"):  # files that say −180 to 180 often count from 0
        stated = {key: value for key, value in stated.items() if not str(key).startswith("valid_")}
    gaps, warnings = invalid(values.astype(float), stated, name)
    gaps |= np.isnan(values)
    packed = "scale_factor" in stated or "add_offset" in stated
    known = np.where(gaps, 0, values)
    if (
        np.dtype(stated.get("dtype", values.dtype)).kind in "iu"
        and not packed
        and not (known % 1).any()
    ):
        whole = known.astype(np.int64)  # xarray makes real numbers of those that have a fill value
        return pd.arrays.IntegerArray(whole, gaps) if gaps.any() else whole, warnings
    return np.where(gaps, np.nan, values), warnings
