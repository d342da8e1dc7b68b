"""Whether the stations see enough of a field to trust an error that follows it beyond them."""

import numpy as np

from varqc._arrays import Floats
from varqc.grids import EARTH_RADIUS, nearest, unit_vectors
from varqc.workflow._model import Variable

_FARTHEST = 2.0
"""The factor by which a pattern may exceed the greatest that it is at any station."""
_MOST_FAR, _FAR = 0.05, 1 / 8
"""The share of a field that may be far from every station, and how far, as a share of its width."""


def is_covered(variable: Variable) -> bool:
    """Whether little of the field is far from every station."""
    known = np.flatnonzero(np.isfinite(variable.fields[0].values))
    lat, lon = (a.ravel()[known[:: 1 + known.size // 10_000]] for a in variable.grid._nodes())
    return bool(np.mean(_to_stations(variable, lat, lon) > _FAR * width_of(lat, lon)) < _MOST_FAR)


def is_seen(variable: Variable, patterns: Floats, reach: float = np.inf) -> bool:
    """Whether the size of some patterns, of shape (..., *grid), is nowhere far above the stations'.

    Only nodes within ``reach`` km of a station count.
    """
    size = np.linalg.norm(patterns.reshape(-1, *variable.grid.shape), axis=0)
    high = size.ravel() >= _FARTHEST * np.nanmax(variable.at_rows(size, variable.active))
    lat, lon = (a.ravel()[high] for a in variable.grid._nodes())
    return not (_to_stations(variable, lat, lon) < reach).any()


def is_sampled(variable: Variable) -> bool:
    """Whether the field is covered, and its values are seen."""
    values = np.stack([field.values for field in variable.fields])
    return is_seen(variable, values) and is_covered(variable)


def _to_stations(variable: Variable, lat: Floats, lon: Floats) -> Floats:
    """In km, from each of these places to the nearest."""
    rows, index = variable.rows, variable.active
    stations = nearest(unit_vectors(rows.lat[index], rows.lon[index]))
    return EARTH_RADIUS * stations.query(unit_vectors(lat, lon))[0]  # type: ignore[no-any-return]


def width_of(lat: Floats, lon: Floats) -> float:
    """In km: twice the distance from the middle of some places to the farthest."""
    points = unit_vectors(lat.ravel(), lon.ravel())
    offsets = points - np.nanmean(points, axis=0)
    return 2 * EARTH_RADIUS * float(np.nanmax(np.linalg.norm(offsets, axis=1)))
