"""Recognising a field's grid from its CF attributes, or from the usual names."""

import re
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pyproj
import xarray as xr

from varqc._arrays import Floats
from varqc._errors import InputError
from varqc.grids import CurvilinearGrid, Grid, LatLonGrid, ProjectedGrid, UnstructuredGrid
from varqc.io._units import convert, convertible


class _Axis(NamedTuple):
    standard_names: tuple[str, ...]
    units: tuple[str, ...]
    names: tuple[str, ...]


_LAT = _Axis(
    ("latitude",),
    ("degreesnorth", "degreenorth", "degreesn", "degreen", "degn"),
    ("lat", "latitude", "lats", "nav_lat", "xlat"),
)
_LON = _Axis(
    ("longitude",),
    ("degreeseast", "degreeeast", "degreese", "degreee", "dege"),
    ("lon", "longitude", "lons", "long", "nav_lon", "xlong"),
)
_Y = _Axis(("projection_y_coordinate", "grid_latitude"), (), ("y", "rlat"))
_X = _Axis(("projection_x_coordinate", "grid_longitude"), (), ("x", "rlon"))
_PRESSURE_NAMES = ("pressure", "plev", "isobaric", "pressure_level")


def find_grid(dataset: xr.Dataset, field: xr.DataArray) -> tuple[Grid, list[Hashable]]:
    """The grid, and the field's dimensions in the order of the grid's axes."""
    level = pressure_of(field)
    pressure, dims = None, []
    if level is not None:
        values = np.atleast_1d(level.values)
        pressure = convert(values, level.attrs["units"], "hPa", of=str(level.name))
        dims = list(level.dims)
    lat, lon = (_in_degrees(_find(dataset, field, axis)) for axis in (_LAT, _LON))
    if lat is not None and lon is not None and _span_a_plane(lat, lon):
        grid = LatLonGrid(lat=lat.values, lon=lon.values, pressure=pressure)
        return grid, [*dims, *lat.dims, *lon.dims]

    mapping = grid_mapping(dataset, field)
    y, x = (_find(dataset, field, axis) for axis in (_Y, _X))
    across = []
    if y is not None and x is not None and _span_a_plane(y, x):
        across = [*y.dims, *x.dims]
        crs = None if mapping is None else _crs(mapping)
        # A mapping may give only the Earth's shape, and then x and y just count the nodes.
        if crs is not None and (crs.is_projected or crs.is_derived or lat is None or lon is None):
            return _mapped(crs, (y, x), (lat, lon), pressure), [*dims, *across]

    if lat is None or lon is None:
        raise InputError(
            "The grid has no latitudes and longitudes, and no grid_mapping with x and y axes. Add "
            "one or the other, as the CF conventions describe."
        )
    if set(lat.dims) != set(lon.dims) or lat.ndim > 2 or set(lat.dims) & set(dims):
        raise InputError(
            f"{lat.name} has the dimensions {lat.dims} and {lon.name} has {lon.dims}. They must "
            "be two axes, or share the field's one or two horizontal dimensions."
        )
    order = across if set(across) == set(lat.dims) else list(lat.dims)
    kind = CurvilinearGrid if lat.ndim == 2 else UnstructuredGrid
    north, east = (a.transpose(*order).values for a in (lat, lon))
    return kind(lat=north, lon=east, pressure=pressure), [*dims, *order]


def _mapped(
    crs: pyproj.CRS,
    axes: tuple[xr.DataArray, xr.DataArray],
    nodes: tuple[xr.DataArray | None, xr.DataArray | None],
    pressure: Floats | None,
) -> Grid:
    (y, x), (lat, lon) = axes, nodes
    grid = ProjectedGrid(
        y=_along(y, crs), x=_along(x, crs), projection=_Projection(crs), pressure=pressure
    )
    if not crs.is_projected and _meets_its_date_line(grid.x):
        return CurvilinearGrid(lat=grid.lat, lon=grid.lon, pressure=pressure)
    if lat is not None and lon is not None and lat.ndim == lon.ndim == 2:
        _require_agreement(grid, *(a.transpose(*y.dims, *x.dims) for a in (lat, lon)))
    return grid


def grid_mapping(dataset: xr.Dataset, field: xr.DataArray) -> xr.DataArray | None:
    name = field.attrs.get("grid_mapping", field.encoding.get("grid_mapping", ""))
    name = str(name).partition(":")[0].strip()
    return dataset[name] if name in dataset.variables else None


def latitude_and_longitude(dataset: xr.Dataset) -> list[xr.DataArray | None]:
    """Of a file of observations, where one station may have them as scalars."""
    arrays = sorted((dataset[name] for name in dataset.variables), key=lambda a: -a.ndim)
    return [_recognised(arrays, axis) for axis in (_LAT, _LON)]


def _find(dataset: xr.Dataset, field: xr.DataArray, axis: _Axis) -> xr.DataArray | None:
    nearby = [dataset[n] for n, v in dataset.variables.items() if set(v.dims) <= set(field.dims)]
    return _recognised([array for array in nearby if array.ndim], axis)


def _recognised(arrays: list[xr.DataArray], axis: _Axis) -> xr.DataArray | None:
    for recognised in (
        lambda a: a.attrs.get("standard_name") in axis.standard_names,
        lambda a: (
            re.sub("[_ ]", "", str(a.attrs.get("units")).casefold()) in axis.units
            and not _is_rotated(a, axis)
        ),
        lambda a: str(a.name).casefold() in axis.names and not _is_rotated(a, axis),
    ):
        if found := [array for array in arrays if recognised(array)]:
            return found[0]
    return None


def _in_degrees(angle: xr.DataArray | None) -> xr.DataArray | None:
    """Without the time of length one that some models give their coordinates."""
    if angle is None:
        return None
    if angle.ndim > 1 and angle.size > 1:
        angle = angle.squeeze()
    radians = str(angle.attrs.get("units")).casefold() in ("rad", "radian", "radians")
    return angle.copy(data=np.degrees(angle.values.astype(float))) if radians else angle


def _is_rotated(array: xr.DataArray, axis: _Axis) -> bool:
    """A rotated grid's axes are often called lat and lon too."""
    return axis in (_LAT, _LON) and str(array.attrs.get("standard_name")).startswith("grid_")


def _span_a_plane(first: xr.DataArray, second: xr.DataArray) -> bool:
    return first.ndim == second.ndim == 1 and first.dims != second.dims


def pressure_of(field: xr.DataArray) -> xr.DataArray | None:
    """The coordinate that holds the field's pressure levels, if it has one."""
    for name, level in sorted(field.coords.items(), key=lambda item: -item[1].ndim):
        if level.ndim > 1 or _is_not_a_level(level):
            continue
        if "units" in level.attrs and convertible(str(level.attrs["units"]), "hPa"):
            return level
        if str(name).casefold() in _PRESSURE_NAMES and "units" not in level.attrs:
            raise InputError(f"{name} has no units. Give it the attribute units: 'hPa' or 'Pa'.")
    return None


def _is_not_a_level(level: xr.DataArray) -> bool:
    """Hybrid levels and a model's reference pressure are often given in hPa too."""
    titles = f"{level.attrs.get('standard_name')} {level.attrs.get('long_name')}".casefold()
    constant = str(level.name).casefold() in ("p0", "ptop", "p_top")
    hybrid = re.search("hybrid|sigma|reference|from.?ground|difference", titles)
    return constant or hybrid is not None or "formula_terms" in level.attrs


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
    if not crs.is_projected:
        return np.unwrap(values, period=360)
    if "units" not in axis.attrs:
        return values
    metres = convert(values, str(axis.attrs["units"]), "m", of=str(axis.name))
    return metres / crs.axis_info[0].unit_conversion_factor


def _meets_its_date_line(lon: Floats) -> bool:
    """PROJ gives rotated longitudes from −180 to 180, so it cannot follow such an axis."""
    return bool(np.abs(lon).max() + np.abs(np.diff(lon)).max() >= 180)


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
