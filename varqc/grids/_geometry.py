"""Points, directions and distances on the sphere and the plane.

Points and directions are Cartesian vectors, in which the poles are nothing special. For
correlations, each surface has coordinates y and x in which a shift in x changes no distance.
"""

import math
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from varqc._arrays import Floats, host_floats, require
from varqc._dimensions import aligned, dimensions_of
from varqc._errors import InputError

if TYPE_CHECKING:
    from scipy.spatial import KDTree

EARTH_RADIUS = 6371.0
"""Kilometres."""


class Surface(Protocol):
    """What a correlation needs to know of the plane or the sphere."""

    @property
    def circumference(self) -> float:
        """The shift in x that leads back to the start."""

    def distance(self, y1: Floats, y2: Floats, dx: Floats) -> Floats:
        """The distance between points in rows ``y1`` and ``y2``, ``dx`` apart in x."""

    def stretch(self, y: Floats) -> float:
        """The greatest distance that a unit of x spans in rows ``y``."""

    def x_reach(self, y: Floats, distance: float) -> float:
        """A shift in x beyond which all points of rows ``y`` are over ``distance`` apart."""


class Plane:
    circumference = math.inf

    def distance(self, y1: Floats, y2: Floats, dx: Floats) -> Floats:
        return np.hypot(y1 - y2, dx)

    def stretch(self, y: Floats) -> float:
        return 1.0

    def x_reach(self, y: Floats, distance: float) -> float:
        return distance


class Sphere:
    """The Earth, with y = radius × latitude and x = radius × longitude, in kilometres."""

    circumference = 2 * math.pi * EARTH_RADIUS

    def distance(self, y1: Floats, y2: Floats, dx: Floats) -> Floats:
        lat1, lat2, dlon = y1 / EARTH_RADIUS, y2 / EARTH_RADIUS, dx / EARTH_RADIUS
        zonal = np.cos(lat1) * np.cos(lat2) * np.sin(dlon / 2) ** 2
        haversine = np.sin((lat1 - lat2) / 2) ** 2 + zonal
        return 2 * EARTH_RADIUS * np.arcsin(np.sqrt(np.clip(haversine, 0, 1)))

    def stretch(self, y: Floats) -> float:
        return float(np.cos(y / EARTH_RADIUS).max())

    def x_reach(self, y: Floats, distance: float) -> float:
        narrowest = np.cos(np.abs(y).max() / EARTH_RADIUS)
        chord = math.sin(min(distance / EARTH_RADIUS, math.pi) / 2)
        return 2 * EARTH_RADIUS * math.asin(chord / narrowest) if chord < narrowest else math.inf


class Layout(NamedTuple):
    """A grid's nodes on a surface."""

    surface: Surface
    y: Floats
    x: Floats
    scattered: bool = False
    """Whether y and x give every node, and not two axes."""
    periodic: tuple[bool, ...] = (False, False)
    """Whether y and x repeat, on a plane."""
    refinement: float = 1.0
    """How many times finer than usual a mesh must be, from which scattered nodes interpolate."""


def straddling_equator(lat: Floats, lon: Floats) -> Layout:
    """Points on the sphere, turned to lie as close as they can to the equator and longitude 0."""
    points = unit_vectors(lat, lon)
    flat = points.reshape(-1, 3)
    north, east, centre = np.moveaxis(points @ np.linalg.eigh(flat.T @ flat)[1], -1, 0)
    if centre.mean() < 0:
        centre = -centre
    y, x = np.arctan2(north, np.hypot(east, centre)), np.arctan2(east, centre)
    return Layout(Sphere(), EARTH_RADIUS * y, EARTH_RADIUS * x, scattered=True)


def checked_nodes(lat: ArrayLike, lon: ArrayLike) -> tuple[Floats, Floats]:
    """The latitude and longitude of every node, in degrees and of one shape."""
    lon = aligned(lon, dimensions_of(lat), "lon")
    north, east = host_floats(lat, "lat"), host_floats(lon, "lon")
    if north.shape != east.shape:
        raise InputError(
            f"lat has shape {north.shape} and lon {east.shape}. Give one of each for every node, "
            "or use LatLonGrid if they are two axes."
        )
    require(north, lambda a: np.abs(a) <= 90 + 1e-4, "lat", "between -90 and 90 degrees")
    require(east, lambda a: np.abs(a) <= 720, "lon", "a longitude in degrees")
    return north.clip(-90, 90), east


def nearest(points: Floats) -> "KDTree":
    """A tree whose ``query`` finds the nearest of ``points``."""
    from scipy.spatial import KDTree  # slow to import, and most grids never need it

    return KDTree(points, leafsize=32, balanced_tree=False)


def unit_vectors(lat: Floats, lon: Floats) -> Floats:
    """Points on the unit sphere, of shape (*points, 3)."""
    lat, lon = np.radians(lat), np.radians(lon)
    radius = np.cos(lat)
    return np.stack([radius * np.cos(lon), radius * np.sin(lon), np.sin(lat)], axis=-1)


def position_of(vectors: Floats) -> dict[str, Floats]:
    """The ``lat`` and ``lon`` in degrees at which some vectors point, of shape (..., 3)."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    return {"lat": np.degrees(np.arctan2(z, np.hypot(x, y))), "lon": np.degrees(np.arctan2(y, x))}


def east_and_north(u: Any, v: Any, angle: Any) -> tuple[Any, Any]:
    """The components of a wind that is given along a grid's axes, for its ``north_angle``."""
    xp = angle.__array_namespace__()
    cos, sin = xp.cos(angle), xp.sin(angle)
    return u * cos + v * sin, v * cos - u * sin


def compass(lat: Floats, lon: Floats, angle: Floats | float = 0.0) -> Floats:
    """Unit vectors east and north, turned clockwise by ``angle``: shape (*points, 2, 3)."""
    east, north = unit_vectors(np.zeros_like(lat), lon + 90), unit_vectors(lat + 90, lon)
    cos, sin = np.cos(angle)[..., None], np.sin(angle)[..., None]
    return np.stack([cos * east - sin * north, sin * east + cos * north], axis=-2)


def bearing(lat: Floats, lon: Floats, direction: Floats) -> Floats:
    """The angle of a Cartesian ``direction`` clockwise from north, in radians."""
    return np.arctan2(*np.einsum("...ij,...j->i...", compass(lat, lon), direction))
