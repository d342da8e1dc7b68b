"""Points and directions as Cartesian vectors, in which the poles are nothing special."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from varqc._arrays import Floats, host_floats, require
from varqc._errors import InputError


def checked_nodes(lat: ArrayLike, lon: ArrayLike) -> tuple[Floats, Floats]:
    north, east = host_floats(lat, "lat"), host_floats(lon, "lon")
    if north.shape != east.shape:
        raise InputError(
            f"lat has shape {north.shape} and lon {east.shape}. Give one of each for every node, "
            "or use LatLonGrid if they are two axes."
        )
    require(north, lambda a: np.abs(a) <= 90 + 1e-4, "lat", "between -90 and 90 degrees")
    require(east, lambda a: np.abs(a) <= 720, "lon", "a longitude in degrees")
    return north.clip(-90, 90), east


def nearest(points: Floats) -> Any:
    """A tree whose ``query`` finds the nearest of ``points``."""
    from scipy.spatial import KDTree  # slow to import, and most grids never need it

    return KDTree(points, balanced_tree=False)


def unit_vectors(lat: Floats, lon: Floats) -> Floats:
    """Points on the unit sphere, of shape (*points, 3)."""
    lat, lon = np.radians(lat), np.radians(lon)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def compass(lat: Floats, lon: Floats, angle: Floats | float = 0.0) -> Floats:
    """Unit vectors east and north, turned clockwise by ``angle``: shape (*points, 2, 3)."""
    east, north = unit_vectors(np.zeros_like(lat), lon + 90), unit_vectors(lat + 90, lon)
    cos, sin = np.cos(angle)[..., None], np.sin(angle)[..., None]
    return np.stack([cos * east - sin * north, sin * east + cos * north], axis=-2)


def bearing(lat: Floats, lon: Floats, direction: Floats) -> Floats:
    """The angle of a Cartesian ``direction`` clockwise from north, in radians."""
    return np.arctan2(*np.einsum("...ij,...j->i...", compass(lat, lon), direction))
