"""Which positions are one place."""

import numpy as np

from varqc._arrays import Floats, Integers
from varqc.grids._geometry import EARTH_RADIUS, nearest, unit_vectors

_MOST_AT_A_SITE = 7
"""More rows than this at one place are a dense network, and not one station's copies."""


def place_keys(lat: Floats, lon: Floats) -> Integers:
    """A whole number that positions share if they agree to 0.01°."""
    return (36000 * (np.rint(100 * lat) + 9000) + np.rint(100 * lon) % 36000).astype(np.int64)


def shared_sites(lat: Floats, lon: Floats, level: Floats | None, reach: float) -> Integers:
    """A label that a few data at one place and level share, as one station's copies would; or −1.

    Such data may have one gross error between them, so they cannot vouch for each other. Places
    that are within ``reach`` km of each other count as one.
    """
    site: Integers
    _, first, site = np.unique(place_keys(lat, lon), return_index=True, return_inverse=True)
    if reach and site.size:
        site = _linked(EARTH_RADIUS * unit_vectors(lat[first], lon[first]), reach)[site]
    if level is not None:
        rank = np.unique(level, return_inverse=True)[1]
        site = np.unique(site * len(rank) + rank, return_inverse=True)[1]
    count = np.bincount(site)[site]
    return np.where((count > 1) & (count <= _MOST_AT_A_SITE), site, -1)


def _linked(points: Floats, reach: float) -> Integers:
    """A label for each chain of points with links under ``reach``. Long chains may be cut."""
    from scipy.sparse import coo_array, csgraph

    near = nearest(points).query(points, _MOST_AT_A_SITE + 1, distance_upper_bound=reach)[1]
    point, slot = np.nonzero(near < len(points))
    links = coo_array((np.ones(len(point), bool), (point, near[point, slot])), (len(points),) * 2)
    return np.asarray(csgraph.connected_components(links, directed=False)[1], np.int64)
