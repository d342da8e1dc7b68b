"""Points and directions as Cartesian vectors, in which the poles are nothing special."""

import numpy as np

from varqc._arrays import Floats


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
