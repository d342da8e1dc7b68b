"""Where the points of a GRIB message lie, as CF coordinates."""

from typing import Any, NamedTuple

import eccodes  # type: ignore[import-untyped]
import numpy as np
import pyproj

from varqc._arrays import Floats

_NORTH = {"standard_name": "latitude", "units": "degrees_north"}
_EAST = {"standard_name": "longitude", "units": "degrees_east"}


class Geometry(NamedTuple):
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    coordinates: dict[str, tuple[tuple[str, ...], Floats, dict[str, str]]]
    """Empty where the points cannot be placed, as for spherical harmonics."""
    mapping: dict[str, Any] | None = None
    by_columns: bool = False
    alternating: bool = False
    """Whether every second row runs backwards."""
    mirrored: bool = False
    """Whether to reverse the rows, so that they run along the x axis of grid-relative winds."""

    def arranged(self, values: Floats) -> Floats:
        lines = values.reshape(self.shape[::-1] if self.by_columns else self.shape).copy()
        if self.alternating:
            lines[1::2] = lines[1::2, ::-1]
        rows = lines.T if self.by_columns else lines
        return rows[..., ::-1] if self.mirrored else rows


def geometry(message: Any) -> Geometry:
    unplaced = Geometry(("values",), (message["numberOfDataPoints"],), {})
    try:
        return _placed(message, unplaced)
    except (eccodes.CodesInternalError, KeyError, pyproj.exceptions.CRSError):
        return unplaced


def _placed(message: Any, points: Geometry) -> Geometry:
    def flag(key: str) -> bool:
        return bool(message.message_get(key, int, 0))

    kind = message["gridType"]
    shape = (message.message_get("Nj", int, 0), message.message_get("Ni", int, 0))
    if kind == "sh":
        return points
    if shape[0] * shape[1] != points.shape[0]:
        return _with_nodes(points, message["latitudes"], message["longitudes"])

    grid = Geometry(("y", "x"), shape, {}, by_columns=flag("jPointsAreConsecutive"))
    alternating, backwards = flag("alternativeRowScanning"), flag("iScansNegatively")
    if kind in ("lambert", "polar_stereographic"):
        steps = (-1 if backwards else 1, 1 if flag("jScansPositively") else -1)
        return _projected(message, grid._replace(alternating=alternating), steps)
    if kind in ("regular_ll", "regular_gg"):
        lat, lon = (grid.arranged(message[key]) for key in ("latitudes", "longitudes"))
        axes: dict[str, Any] = {
            "latitude": (("latitude",), lat[:, 0], _NORTH),
            "longitude": (("longitude",), lon[0], _EAST),
        }
        return grid._replace(dims=tuple(axes), coordinates=axes, alternating=alternating)
    if alternating or (kind != "rotated_ll" and (backwards or not flag("jScansPositively"))):
        return points  # ecCodes places these as if they were scanned in the usual order
    grid = grid._replace(mirrored=backwards)
    return _with_nodes(grid, *(grid.arranged(message[k]) for k in ("latitudes", "longitudes")))


def _with_nodes(grid: Geometry, lat: Floats, lon: Floats) -> Geometry:
    nodes = {"latitude": (grid.dims, lat, _NORTH), "longitude": (grid.dims, lon, _EAST)}
    return grid._replace(coordinates=grid.coordinates | nodes)


def _projected(message: Any, grid: Geometry, steps: tuple[int, int]) -> Geometry:
    """From the first point and the spacing, which hold in whatever order the points come."""
    projection = pyproj.Proj(message["projString"])
    first = (message[f"{angle}OfFirstGridPointInDegrees"] for angle in ("longitude", "latitude"))
    axes = {
        name: start + step * message[f"D{name}InMetres"] * np.arange(size)
        for name, start, step, size in zip(
            "xy", projection(*first), steps, grid.shape[::-1], strict=True
        )
    }
    coordinates: dict[str, Any] = {
        name: ((name,), axis, {"standard_name": f"projection_{name}_coordinate", "units": "m"})
        for name, axis in axes.items()
    }
    if steps == (1, 1) and not (grid.alternating or grid.by_columns):
        # ecCodes' own positions, against which the mapping is checked when the grid is built.
        lat, lon = (grid.arranged(message[key]) for key in ("latitudes", "longitudes"))
    else:
        x, y = np.meshgrid(axes["x"], axes["y"])
        lon, lat = projection(x, y, inverse=True)
    grid = grid._replace(coordinates=coordinates, mapping=projection.crs.to_cf())
    return _with_nodes(grid, lat, lon)
