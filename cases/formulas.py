"""Distances and correlation functions, written out apart from varqc's own."""

import numpy as np


def soar(r):
    return (1 + r) * np.exp(-r)


def gaussian(r):
    return np.exp(-(r**2) / 2)


def great_circle(lat1, lon1, lat2, lon2):
    """Kilometres, from the angle between unit vectors."""

    def unit(lat, lon):
        lat, lon = np.broadcast_arrays(np.radians(lat), np.radians(lon))
        return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], -1)

    a, b = unit(lat1, lon1), unit(lat2, lon2)
    return 6371.0 * np.arctan2(np.linalg.norm(np.cross(a, b), axis=-1), (a * b).sum(-1))
