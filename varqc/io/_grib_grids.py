"""Where the points of a GRIB message lie, as CF coordinates.

Rectangular grids are laid out here from their definitions, because ecCodes places the points of
several as if they were scanned in the usual order.
"""

from typing import Any, NamedTuple

import eccodes  # type: ignore[import-untyped]
import numpy as np
import pyproj

from varqc._arrays import Floats
from varqc.io._mappings import Projection

_NORTH = {"standard_name": "latitude", "units": "degrees_north"}
_EAST = {"standard_name": "longitude", "units": "degrees_east"}
_SPHERICAL = ("regular_ll", "regular_gg", "rotated_ll", "rotated_gg")
_PROJECTED = (
    "lambert",
    "albers",
    "polar_stereographic",
    "mercator",
    "lambert_azimuthal_equal_area",
)

# Flag table 3.4, the scanning mode, and flag table 3.3. GRIB 1 uses the same bits.
_WESTWARD, _NORTHWARD, _BY_COLUMNS, _ALTERNATING, _STAGGERED = 128, 64, 32, 16, 14
_ALONG_THE_GRID = 8
_SOUTH_POLE = 128  # flag table 3.5


class Geometry(NamedTuple):
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    coordinates: dict[str, tuple[tuple[str, ...], Floats, dict[str, str]]]
    mapping: dict[str, Any] | None = None
    scanning: int = 0
    mirrored: bool = False
    """Whether to reverse the rows, so that they run along the x axis of grid-relative winds."""
    unplaced: str = ""
    """Why there are no coordinates, if there are none."""

    def arranged(self, values: Floats) -> Floats:
        """A message's values in the grid's shape."""
        by_columns = self.scanning & _BY_COLUMNS
        lines = values.reshape(self.shape[::-1] if by_columns else self.shape).copy()
        if self.scanning & _ALTERNATING:
            lines[1::2] = lines[1::2, ::-1]
        rows = lines.T if by_columns else lines
        return rows[..., ::-1] if self.mirrored else rows

    @property
    def directions(self) -> tuple[int, int]:
        """+1 or −1 for y and for x, as the points run up or down that axis."""
        return 1 if self.scanning & _NORTHWARD else -1, -1 if self.scanning & _WESTWARD else 1


def geometry(message: Any) -> Geometry:
    points = Geometry(("values",), (message["numberOfDataPoints"],), {})
    kind = message.message_get("gridType", str, "unknown")
    try:
        return _placed(message, kind, points)
    except (eccodes.CodesInternalError, KeyError, pyproj.exceptions.ProjError):
        return points._replace(unplaced=f"ecCodes cannot place the points of a {kind} grid")
    except ValueError as error:
        return points._replace(unplaced=str(error))


def is_grid_relative(message: Any) -> bool | None:
    """Whether vectors are resolved along the grid's axes; None if the template does not say."""
    for key in ("resolutionAndComponentFlags", "resolutionAndComponentFlag"):
        if (flags := message.message_get(key, int, None)) is not None:
            return bool(flags & _ALONG_THE_GRID)
    return None


def _placed(message: Any, kind: str, points: Geometry) -> Geometry:
    if kind.endswith("sh"):
        raise ValueError("it is in spherical harmonics")
    scanning = message.message_get("scanningMode", int, 0)
    scanning &= 0xFF if message["edition"] == 2 else _WESTWARD | _NORTHWARD | _BY_COLUMNS
    if scanning & _STAGGERED:
        raise ValueError(f"its rows are staggered (scanning mode {scanning})")
    shape = tuple(
        message.message_get(f"N{index}", int, 0) or message.message_get(f"N{axis}", int, 0)
        for index, axis in ("jy", "ix")
    )
    grid = Geometry(("y", "x"), shape, {}, scanning=scanning)
    rectangular = shape[0] * shape[1] == points.shape[0]
    if rectangular and kind in _SPHERICAL:
        return _spherical(message, kind, grid)
    if rectangular and kind in _PROJECTED:
        return _projected(message, kind, grid)
    if scanning & ~_NORTHWARD and kind != "space_view":
        raise ValueError(f"ecCodes misplaces a {kind} grid in scanning mode {scanning}")
    lat, lon = (np.atleast_1d(message[key]) for key in ("latitudes", "longitudes"))
    if rectangular:
        return _with_nodes(grid, grid.arranged(lat), grid.arranged(lon))
    if scanning and kind == "reduced_gg" and lat[0] > lat[-1]:
        raise ValueError(f"ecCodes misplaces a {kind} grid in scanning mode {scanning}")
    return _with_nodes(points, lat, lon)


def _with_nodes(grid: Geometry, lat: Floats, lon: Floats) -> Geometry:
    nodes = {"latitude": (grid.dims, lat, _NORTH), "longitude": (grid.dims, lon, _EAST)}
    return grid._replace(coordinates=grid.coordinates | nodes)


def _corner(message: Any, which: str) -> tuple[float, float]:
    """The longitude and latitude of the "First" or the "Last" point."""
    lon, lat = (message[f"{a}Of{which}GridPointInDegrees"] for a in ("longitude", "latitude"))
    return lon, lat


def _spherical(message: Any, kind: str, grid: Geometry) -> Geometry:
    """Templates 3.0, 3.1, 3.40 and 3.41."""
    lat, lon = _latitudes(message, kind, grid), _longitudes(message, grid)
    if kind.startswith("regular"):
        axes: dict[str, Any] = {
            "latitude": (("latitude",), lat, _NORTH),
            "longitude": (("longitude",), lon, _EAST),
        }
        return grid._replace(dims=tuple(axes), coordinates=axes)
    pole = [message[f"{angle}OfSouthernPoleInDegrees"] for angle in ("latitude", "longitude")]
    rotated = pyproj.CRS(
        proj="ob_tran", o_proj="longlat", o_lat_p=-pole[0], lon_0=pole[1], R=6371229
    )
    mirrored = grid.directions[1] < 0
    lon = (lon[::-1] if mirrored else lon) + message.message_get("angleOfRotation", float, 0.0)
    x, y = np.meshgrid(lon, lat)
    east, north = Projection(rotated)(x, y, inverse=True)
    return _with_nodes(grid._replace(mirrored=mirrored), north, east)


def _latitudes(message: Any, kind: str, grid: Geometry) -> Floats:
    first, last = (_corner(message, which)[1] for which in ("First", "Last"))
    size, direction = grid.shape[0], grid.directions[0]
    if (last - first) * direction < 0:
        raise ValueError("its first and last latitudes contradict its scanning mode")
    if kind.endswith("gg"):
        from scipy.special import roots_legendre

        parallels = np.degrees(np.arcsin(roots_legendre(2 * message["N"])[0]))[::direction]
        lat = parallels[np.abs(parallels - first).argmin() :][:size]
        if lat.size < size:
            raise ValueError("it has more rows than there are Gaussian latitudes")
        return lat
    if first == last and size > 1:  # alternating columns may end on the row where they began
        last = first + direction * (size - 1) * message["jDirectionIncrementInDegrees"]
    return np.linspace(first, last, size).round(9)


def _longitudes(message: Any, grid: Geometry) -> Floats:
    first, last = (_corner(message, which)[0] for which in ("First", "Last"))
    size, direction = grid.shape[1], grid.directions[1]
    span = (last - first) * direction
    if span == 0 and grid.scanning & _ALTERNATING:  # the rows may end where they began
        span = (size - 1) * message["iDirectionIncrementInDegrees"]
    elif span <= 0 and size > 1:
        span = span % 360 or 360
    lon = np.linspace(first, first + direction * span, size)
    return (lon - 360 if lon.max() > 360 else lon).round(9)


def _projected(message: Any, kind: str, grid: Geometry) -> Geometry:
    """From the first point and the spacing, which hold in whatever order the points come."""
    keys = ("DjInMetres", "DiInMetres") if kind == "mercator" else ("DyInMetres", "DxInMetres")
    if kind == "lambert_azimuthal_equal_area":
        lengths = [message[f"{axis}DirectionGridLengthInMillimetres"] / 1000 for axis in "yx"]
    else:
        lengths = [message[key] for key in keys]
    offsets = [
        direction * length * np.arange(size)
        for direction, length, size in zip(grid.directions, lengths, grid.shape, strict=True)
    ]
    parameters, first = _projection(message, kind) | _earth(message), _corner(message, "First")
    if kind == "mercator":  # centred on the grid, which may cross the date line
        degree = pyproj.Proj(parameters)(1, 0)[0]
        parameters["lon_0"] = (first[0] + offsets[1].mean() / degree + 180) % 360 - 180
    projection = pyproj.Proj(parameters)
    x0, y0 = projection(*first, errcheck=True)
    y, x = y0 + offsets[0], x0 + offsets[1]
    # NDFD puts a longitude where Mercator's orientation belongs, so the last point decides.
    if kind == "mercator" and message.message_get("orientationOfTheGridInDegrees", float, 0.0):
        last_y = projection(*_corner(message, "Last"))[1]
        if np.abs(y[[0, -1]] - last_y).min() > lengths[0]:
            raise ValueError("its Mercator grid lies at an angle to the equator")
    coordinates: dict[str, Any] = {
        name: ((name,), axis, {"standard_name": f"projection_{name}_coordinate", "units": "m"})
        for name, axis in (("x", x), ("y", y))
    }
    east, north = np.meshgrid(x, y)
    lon, lat = projection(east, north, inverse=True)
    mapping = projection.crs.to_cf()
    if kind == "polar_stereographic":
        mapping["latitude_of_projection_origin"] = parameters["lat_0"]
    if kind == "mercator":  # CF allows this or the standard parallel, but not both
        mapping.pop("scale_factor_at_projection_origin", None)
    return _with_nodes(grid._replace(coordinates=coordinates, mapping=mapping), lat, lon % 360)


def _projection(message: Any, kind: str) -> dict[str, Any]:
    """PROJ's parameters for templates 3.10, 3.20, 3.30, 3.31 and 3.140."""
    if kind == "mercator":
        return {"proj": "merc", "lat_ts": message["LaDInDegrees"]}
    if kind == "lambert_azimuthal_equal_area":
        lat, lon = (message[f"{key}InDegrees"] for key in ("standardParallel", "centralLongitude"))
        return {"proj": "laea", "lat_0": lat, "lon_0": lon}
    if kind == "polar_stereographic":
        # GRIB 1 has its grid lengths at 60° in the hemisphere of the pole.
        true_at = message["LaDInDegrees"] if message["edition"] == 2 else 60.0
        sign = -1 if message["projectionCentreFlag"] & _SOUTH_POLE or true_at < 0 else 1
        meridian = message["orientationOfTheGridInDegrees"]
        return {
            "proj": "stere",
            "lat_0": sign * 90.0,
            "lat_ts": sign * abs(true_at),
            "lon_0": meridian,
        }
    first, second = message["Latin1InDegrees"], message["Latin2InDegrees"]
    return {
        "proj": "lcc" if kind == "lambert" else "aea",
        "lat_1": first,
        "lat_2": second,
        "lat_0": message.message_get("LaDInDegrees", float, first),
        "lon_0": message["LoVInDegrees"],
    }


def _earth(message: Any) -> dict[str, float]:
    if not message["earthIsOblate"]:
        return {"R": float(message["radius"])}
    unit = "InMetres" if message["edition"] == 2 else ""
    return {"a": message[f"earthMajorAxis{unit}"], "b": message[f"earthMinorAxis{unit}"]}
