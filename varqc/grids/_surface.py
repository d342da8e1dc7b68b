"""The plane and the sphere, as surfaces on which distance is unchanged by a shift in x."""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from varqc._arrays import Floats
from varqc.grids._vectors import unit_vectors

EARTH_RADIUS = 6371.0
"""Kilometres."""


class Surface(Protocol):
    @property
    def circumference(self) -> float:
        """The shift in x that leads back to the start."""

    def distance(self, y1: Any, y2: Any, dx: Any) -> Floats:
        """The distance between points in rows ``y1`` and ``y2``, ``dx`` apart in x."""

    def stretch(self, y: Floats) -> float:
        """The greatest distance that a unit of x spans in rows ``y``."""

    def x_reach(self, y: Floats, distance: float) -> float:
        """A shift in x beyond which all points of rows ``y`` are over ``distance`` apart."""


class Plane:
    circumference = math.inf

    def distance(self, y1: Any, y2: Any, dx: Any) -> Floats:
        return np.hypot(y1 - y2, dx)

    def stretch(self, y: Floats) -> float:
        return 1.0

    def x_reach(self, y: Floats, distance: float) -> float:
        return distance


class Sphere:
    """The Earth, with y = radius × latitude and x = radius × longitude, in kilometres."""

    circumference = 2 * math.pi * EARTH_RADIUS

    def distance(self, y1: Any, y2: Any, dx: Any) -> Floats:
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


def straddling_equator(lat: Floats, lon: Floats) -> Layout:
    """Points on the sphere, turned to lie as close as they can to the equator and longitude 0."""
    points = unit_vectors(lat, lon)
    flat = points.reshape(-1, 3)
    north, east, centre = np.moveaxis(points @ np.linalg.eigh(flat.T @ flat)[1], -1, 0)
    if centre.mean() < 0:
        centre = -centre
    y, x = np.arctan2(north, np.hypot(east, centre)), np.arctan2(east, centre)
    return Layout(Sphere(), EARTH_RADIUS * y, EARTH_RADIUS * x, scattered=True)
