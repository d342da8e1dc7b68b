"""Recognising a field's grid from its CF attributes, or from the usual names."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pyproj
import xarray as xr

from varqc._arrays import Floats
from varqc._errors import InputError
from varqc.grids import Grid, LatLonGrid, ProjectedGrid
from varqc.io._units import convert, convertible


class _Axis(NamedTuple):
    standard_names: tuple[str, ...]
    units: tuple[str, ...]
    names: tuple[str, ...]


_LAT = _Axis(("latitude",), ("degrees_north", "degree_north", "degrees_n"), ("lat", "latitude"))
_LON = _Axis(("longitude",), ("degrees_east", "degree_east", "degrees_e"), ("lon", "longitude"))
_Y = _Axis(("projection_y_coordinate", "grid_latitude"), (), ("y", "rlat"))
_X = _Axis(("projection_x_coordinate", "grid_longitude"), (), ("x", "rlon"))
_PRESSURE_NAMES = ("pressure", "plev", "isobaric", "pressure_level")


def find_grid(dataset: xr.Dataset, field: xr.DataArray) -> tuple[Grid, list[Hashable]]:
    """The grid, and the field's dimensions in the order of the grid's axes."""
    level = _pressure(field)
    pressure, dims = None, []
    if level is not None:
        values = np.atleast_1d(level.values)
        pressure = convert(values, level.attrs["units"], "hPa", of=str(level.name))
        dims = list(level.dims)
    lat, lon, y, x = (_find(dataset, field, axis) for axis in (_LAT, _LON, _Y, _X))
    if lat is not None and lon is not None and _span_a_plane(lat, lon):
        grid = LatLonGrid(lat=lat.values, lon=lon.values, pressure=pressure)
        return grid, [*dims, *lat.dims, *lon.dims]

    mapping = grid_mapping(dataset, field)
    if mapping is not None and y is not None and x is not None and _span_a_plane(y, x):
        crs = _crs(mapping)
        projected = ProjectedGrid(
            y=_along(y, crs), x=_along(x, crs), projection=_Projection(crs), pressure=pressure
        )
        if lat is not None and lon is not None and lat.ndim == lon.ndim == 2:
            _require_agreement(projected, *(a.transpose(*y.dims, *x.dims) for a in (lat, lon)))
        return projected, [*dims, *y.dims, *x.dims]

    cause = "has no latitudes and longitudes"
    if lat is not None and lon is not None:
        cause = "has latitudes and longitudes that are not two axes"
    raise InputError(
        f"The grid {cause}, and no grid_mapping with x and y axes. Add one or the other, as the "
        "CF conventions describe."
    )


def grid_mapping(dataset: xr.Dataset, field: xr.DataArray) -> xr.DataArray | None:
    name = field.attrs.get("grid_mapping", field.encoding.get("grid_mapping", ""))
    name = str(name).partition(":")[0].strip()
    return dataset[name] if name in dataset.variables else None


def _find(dataset: xr.Dataset, field: xr.DataArray, axis: _Axis) -> xr.DataArray | None:
    nearby = [dataset[n] for n, v in dataset.variables.items() if set(v.dims) <= set(field.dims)]
    for recognised in (
        lambda a: a.attrs.get("standard_name") in axis.standard_names,
        lambda a: str(a.attrs.get("units")).casefold() in axis.units,
        lambda a: str(a.name).casefold() in axis.names and not _is_rotated(a, axis),
    ):
        if found := [array for array in nearby if array.ndim and recognised(array)]:
            return found[0]
    return None


def _is_rotated(array: xr.DataArray, axis: _Axis) -> bool:
    """A rotated grid's axes are often called lat and lon too."""
    return axis in (_LAT, _LON) and str(array.attrs.get("standard_name")).startswith("grid_")


def _span_a_plane(first: xr.DataArray, second: xr.DataArray) -> bool:
    return first.ndim == second.ndim == 1 and first.dims != second.dims


def _pressure(field: xr.DataArray) -> xr.DataArray | None:
    for name, level in sorted(field.coords.items(), key=lambda item: -item[1].ndim):
        if level.ndim > 1:
            continue
        if "units" in level.attrs and convertible(str(level.attrs["units"]), "hPa"):
            return level
        if str(name).casefold() in _PRESSURE_NAMES and "units" not in level.attrs:
            raise InputError(f"{name} has no units. Give it the attribute units: 'hPa' or 'Pa'.")
    return None


def _crs(mapping: xr.DataArray) -> pyproj.CRS:
    try:
        return pyproj.CRS.from_cf(mapping.attrs)
    except (pyproj.exceptions.CRSError, KeyError) as error:
        raise InputError(
            f"The grid mapping {mapping.name} is incomplete or unknown ({error}). Give it the "
            "attributes that the CF conventions list for its projection."
        ) from None


def _along(axis: xr.DataArray, crs: pyproj.CRS) -> Floats:
    values = axis.values.astype(float)
    if not crs.is_projected or "units" not in axis.attrs:
        return values
    metres = convert(values, str(axis.attrs["units"]), "m", of=str(axis.name))
    return metres / crs.axis_info[0].unit_conversion_factor


class _Projection:
    """Like ``pyproj.Proj``, but for rotated poles too."""

    def __init__(self, crs: pyproj.CRS) -> None:
        self.transformer = pyproj.Transformer.from_crs(crs.source_crs or crs, crs, always_xy=True)

    def __call__(self, east: Floats, north: Floats, inverse: bool = False) -> Any:
        return self.transformer.transform(
            east, north, direction="INVERSE" if inverse else "FORWARD"
        )


def _require_agreement(grid: ProjectedGrid, lat: xr.DataArray, lon: xr.DataArray) -> None:
    x, y = grid.projection(lon.values.astype(float), lat.values.astype(float))
    cells = np.maximum(
        np.abs(x - grid.x) / np.abs(np.gradient(grid.x)),
        np.abs(y.T - grid.y).T / np.abs(np.gradient(grid.y))[:, None],
    )
    if np.nanmedian(cells) > 0.5:
        raise InputError(
            f"{lat.name} and {lon.name} lie {np.nanmedian(cells):.3g} cells from where the grid "
            "mapping puts the nodes. Correct the mapping (the Earth's radius, the false easting) "
            "or the units of x and y."
        )
