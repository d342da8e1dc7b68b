"""Recognising a field's grid from its CF attributes, or from the usual names."""

import re
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pyproj
import xarray as xr

from varqc._arrays import Floats
from varqc._errors import InputError
from varqc.grids import CurvilinearGrid, Grid, LatLonGrid, ProjectedGrid, UnstructuredGrid
from varqc.io._mappings import Projection, along, grid_mapping, systems
from varqc.io._vertical import axis_of


class _Axis(NamedTuple):
    standard_names: tuple[str, ...]
    units: tuple[str, ...]
    names: tuple[str, ...]


_LAT = _Axis(
    ("latitude",),
    ("degreesnorth", "degreenorth", "degreesn", "degreen", "degn", "degreeslatitude"),
    ("lat", "latitude", "lats", "nav_lat", "xlat", "xlat_m", "xlat_u", "xlat_v", "xlat_c"),
)
_LON = _Axis(
    ("longitude",),
    ("degreeseast", "degreeeast", "degreese", "degreee", "dege", "degreeslongitude"),
    (
        "lon",
        "longitude",
        "lons",
        "long",
        "nav_lon",
        "xlong",
        "xlong_m",
        "xlong_u",
        "xlong_v",
        "xlong_c",
    ),
)
_Y = _Axis(("projection_y_coordinate", "grid_latitude"), (), ("y", "rlat"))
_X = _Axis(("projection_x_coordinate", "grid_longitude"), (), ("x", "rlon"))


def find_grid(dataset: xr.Dataset, field: xr.DataArray) -> tuple[Grid, list[Hashable]]:
    """The grid, and the field's dimensions in the order of the grid's axes."""
    vertical = axis_of(field)
    levels = {vertical.coordinate.name: vertical.values} if vertical else {}
    dims = list(vertical.array.dims) if vertical else []
    lat, lon = map(_in_degrees, nodes_of(dataset, field))
    if lat is not None and lon is not None:
        if lat.size == lon.size == 1:
            raise InputError(
                f"It has a single point, at {lat.item():g}°N {lon.item():g}°E, so there is nothing "
                "to interpolate between. Use a grid, or put its value in the table and check with "
                "--background-column."
            )
        if _span_a_plane(lat, lon):
            grid = LatLonGrid(lat=lat.values, lon=lon.values, **levels)
            return grid, [*dims, *lat.dims, *lon.dims]

    mapping = grid_mapping(dataset, field)
    y, x = (_find(dataset, field, axis) for axis in (_Y, _X))
    across = []
    if y is not None and x is not None and _span_a_plane(y, x):
        across = [*y.dims, *x.dims]
        readings = [] if mapping is None else systems(mapping, x)
        # A mapping may give only the Earth's shape, and then x and y just count the nodes.
        maps = any(crs.is_projected or crs.is_derived for crs in readings)
        if mapping is not None and (maps or lat is None or lon is None):
            return _mapped(mapping, readings, (y, x), (lat, lon), levels), [*dims, *across]

    if lat is None or lon is None:
        if cause := field.attrs.get("varqc_unplaced"):
            raise InputError(
                f"The grid has no latitudes and longitudes: {cause}. Interpolate it to a regular "
                "grid, with CDO or wgrib2 for example."
            )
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
    return kind(lat=north, lon=east, **levels), [*dims, *order]


def _mapped(
    mapping: xr.DataArray,
    readings: list[pyproj.CRS],
    axes: tuple[xr.DataArray, xr.DataArray],
    nodes: tuple[xr.DataArray | None, xr.DataArray | None],
    levels: dict[str, Floats],
) -> Grid:
    """By the first reading of the mapping that agrees with any positions that the file gives."""
    (y, x), (lat, lon) = axes, nodes
    misfits = []
    for crs in readings:
        north, east = (along(axis, mapping, crs) for axis in axes)
        grid = ProjectedGrid(y=north, x=east, projection=Projection(crs), **levels)
        if not crs.is_projected and _meets_its_date_line(grid.x):
            return CurvilinearGrid(lat=grid.lat, lon=grid.lon, **levels)
        if lat is None or lon is None or not lat.ndim == lon.ndim == 2:
            return grid
        misfits.append(_misfit(grid, *(a.transpose(*y.dims, *x.dims) for a in (lat, lon))))
        if not misfits[-1] > 0.5:
            return grid
    raise InputError(
        f"Its latitudes and longitudes lie {min(misfits):.3g} cells from where the grid "
        "mapping puts the nodes. Correct the mapping (the Earth's radius, the false easting) "
        "or the units of x and y."
    )


def nodes_of(dataset: xr.Dataset, field: xr.DataArray) -> list[xr.DataArray | None]:
    """The latitudes and the longitudes of a field's nodes, where the dataset has them."""
    return [_find(dataset, field, axis) for axis in (_LAT, _LON)]


def horizontal_dims(dataset: xr.Dataset, field: xr.DataArray) -> set[Hashable]:
    """The positions may have a time too, which then comes first."""
    found = (_find(dataset, field, axis) for axis in (_LAT, _LON, _Y, _X))
    return {dim for array in found if array is not None for dim in array.dims[-2:]}


def latitude_and_longitude(dataset: xr.Dataset) -> list[xr.DataArray | None]:
    """Of a file of observations, where one station may have them as scalars."""
    arrays = sorted((dataset[name] for name in dataset.variables), key=lambda a: -a.ndim)
    return [_recognised(arrays, axis) for axis in (_LAT, _LON)]


def _find(dataset: xr.Dataset, field: xr.DataArray, axis: _Axis) -> xr.DataArray | None:
    """The field's axes come first, then its other coordinates, then what lies beside it."""
    fitting = [n for n, v in dataset.variables.items() if v.ndim and set(v.dims) <= set(field.dims)]
    fitting.sort(key=lambda name: (name not in field.dims, str(name).casefold() not in axis.names))
    for names in ([name for name in fitting if name in field.coords], fitting):
        if (found := _recognised([dataset[name] for name in names], axis)) is not None:
            return found
    return None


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


def _meets_its_date_line(lon: Floats) -> bool:
    """PROJ gives rotated longitudes from −180 to 180, so it cannot follow such an axis."""
    return bool(np.abs(lon).max() + np.abs(np.diff(lon)).max() >= 180)


def _misfit(grid: ProjectedGrid, lat: xr.DataArray, lon: xr.DataArray) -> float:
    """How many cells the stated positions typically lie from the grid's nodes."""
    x, y = grid.projection(lon.values.astype(float), lat.values.astype(float))
    cells = np.maximum(
        np.abs(x - grid.x) / np.abs(np.gradient(grid.x)),
        np.abs(y.T - grid.y).T / np.abs(np.gradient(grid.y))[:, None],
    )
    return float(np.nanmedian(cells))
