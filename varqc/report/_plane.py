"""Any kind of grid as a rectangle of at most a few hundred points a side."""

import contextlib
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from varqc._arrays import Floats, Integers
from varqc._errors import InputError
from varqc.grids import unbroken, unit_vectors
from varqc.report._sampling import spread

_SIDE = 300
_MOST_NODES = 200_000
_NAMES = {
    "lat": (("latitude",), ("degrees_north", "degree_north", "degrees_n"), "lat latitude nav_lat"),
    "lon": (("longitude",), ("degrees_east", "degree_east", "degrees_e"), "lon longitude nav_lon"),
    "y": (("projection_y_coordinate", "grid_latitude"), (), "y rlat"),
    "x": (("projection_x_coordinate", "grid_longitude"), (), "x rlon"),
}

Transform = Callable[[Floats, Floats], tuple[Floats, Floats]]


class Plane(NamedTuple):
    dims: tuple[Hashable, ...]
    """The field's horizontal dimensions."""
    x: Floats
    y: Floats
    nodes: Integers
    """For each (y, x), its place in the flattened horizontal field; −1 off the grid."""
    project: Transform
    """From longitude and latitude to x and y."""
    unproject: Transform | None = None
    """None where x and y are longitude and latitude."""

    @property
    def aspect(self) -> float:
        """How much longer a unit of y is on the ground than a unit of x."""
        if self.unproject is not None:
            return 1.0
        return float(1 / max(np.cos(np.radians(self.y[[0, -1]].mean())), 0.3))

    def values(self, field: xr.DataArray) -> Floats:
        flat = field.transpose(*self.dims).values.ravel()
        return np.where(self.nodes >= 0, flat[self.nodes], np.nan)


def find_plane(dataset: xr.Dataset, field: xr.DataArray, side: int = _SIDE) -> Plane:
    lat, lon, y, x = (_coordinate(dataset, field, name) for name in _NAMES)
    if lat is not None and lon is not None and lat.ndim == 1 and lat.dims != lon.dims:
        east = np.unwrap(lon.values, period=360)
        return _rectangle((*lat.dims, *lon.dims), east, lat.values, side, _about(east))
    mapping = str((field.encoding | field.attrs).get("grid_mapping")).partition(":")[0].strip()
    if x is not None and y is not None and x.ndim == y.ndim == 1 and mapping in dataset.variables:
        # Units that are spelled strangely are no loss where there are latitudes and longitudes.
        with contextlib.suppress(ValueError):
            if x.dims != y.dims and (plane := _projected(dataset[mapping].attrs, x, y, side)):
                return plane
    if lat is None or lon is None:
        raise InputError(
            f"{field.name} cannot be mapped: it needs latitudes and longitudes, or a grid_mapping "
            "with x and y in m or km."
        )
    return _resampled(lat.dims, lon.transpose(*lat.dims).values.ravel(), lat.values.ravel(), side)


def plane_around(lon: Floats, lat: Floats) -> Plane:
    """A map with no field, that holds these places with a margin."""
    known = np.isfinite(lon + lat)
    east, north = (unbroken(lon[known]), lat[known]) if known.any() else ([-180, 180], [-90, 90])
    x, y = (np.array([np.min(a), np.max(a)], float) for a in (east, north))
    margin = np.array([-1, 1]) * np.clip(0.05 * np.ptp(x), 0.5, 3)
    return Plane((), x + margin, np.clip(y + margin, -90, 90), np.full((2, 2), -1), _about(x))


def _coordinate(dataset: xr.Dataset, field: xr.DataArray, axis: str) -> xr.DataArray | None:
    standard, units, names = _NAMES[axis]
    ranked = []
    for name, array in dataset.variables.items():
        title, unit = array.attrs.get("standard_name"), str(array.attrs.get("units")).casefold()
        named = str(name).casefold() in names.split() and not str(title).startswith("grid_")
        signs = (title in standard, unit in units, named)
        if any(signs) and array.ndim and set(array.dims) <= set(field.dims):
            ranked.append((signs, name, unit))
    if not ranked:
        return None
    _, name, unit = max(ranked, key=lambda entry: entry[0])
    found = dataset[name].squeeze() if dataset[name].ndim > 1 else dataset[name]
    values = found.values.astype(float)
    return found.copy(data=np.degrees(values) if unit.startswith("rad") else values)


def _about(east: Floats) -> Transform:
    """Longitudes are moved by whole turns to lie nearest the middle of these."""
    start = (east.min() + east.max()) / 2 - 180
    return lambda lon, lat: (start + (lon - start) % 360, lat)


def _rectangle(
    dims: tuple[Hashable, ...], x: Floats, y: Floats, side: int, *maps: Transform
) -> Plane:
    columns, rows = (np.argsort(axis)[spread(axis.size, side)] for axis in (x, y))
    return Plane(dims, x[columns], y[rows], rows[:, None] * x.size + columns, *maps)


def _projected(
    mapping: dict[Any, Any], x: xr.DataArray, y: xr.DataArray, side: int
) -> Plane | None:
    import cf_units
    import pyproj

    crs, dims = pyproj.CRS.from_cf(mapping), (*y.dims, *x.dims)
    if not (crs.is_projected or crs.is_derived):
        return None
    forward = pyproj.Transformer.from_crs(crs.source_crs, crs, always_xy=True).transform

    def unproject(east: Floats, north: Floats) -> Any:
        return forward(east, north, direction="INVERSE")

    if not crs.is_projected:
        east = np.unwrap(x.values, period=360)
        turned = _about(east)
        return _rectangle(dims, east, y.values, side, lambda *at: turned(*forward(*at)), unproject)
    metres = crs.axis_info[0].unit_conversion_factor
    east, north = (
        cf_units.Unit(a.attrs["units"]).convert(a.values, "m") / metres
        if "units" in a.attrs
        else a.values
        for a in (x, y)
    )
    return _rectangle(dims, east, north, side, forward, unproject)


def _resampled(dims: tuple[Hashable, ...], lon: Floats, lat: Floats, side: int) -> Plane:
    """Each pixel takes the nearest node on the sphere, so that seams and poles need no care."""
    from scipy.spatial import KDTree

    index = np.flatnonzero(np.isfinite(lon + lat))
    if index.size > _MOST_NODES:
        index = np.random.default_rng(0).choice(index, _MOST_NODES, replace=False)
    east, north = unbroken(lon[index]), lat[index]
    pixels = min(side, 2 * _SIDE // 3)
    x, y = (np.linspace(a.min() - 1e-6, a.max() + 1e-6, pixels) for a in (east, north))
    tree = KDTree(unit_vectors(north, east), balanced_tree=False, compact_nodes=False)
    distance, nearest = tree.query(unit_vectors(*np.meshgrid(y, x, indexing="ij")))
    seen, which = np.unique(nearest, return_inverse=True)
    spacing = tree.query(tree.data[seen], k=[min(7, index.size)])[0][:, 0]
    # Near a pole the nodes crowd along the parallels, and their spacing understates a cell.
    reach = np.maximum(spacing, np.median(spacing))[which].reshape(nearest.shape)
    return Plane(dims, x, y, np.where(distance <= 0.75 * reach, index[nearest], -1), _about(x))
