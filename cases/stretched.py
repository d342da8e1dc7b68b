"""Twin experiments whose background errors reach further in one direction."""

import dataclasses

import numpy as np

from cases.formulas import soar
from cases.networks import GRID, LAT, LENGTH, LON, twin
from cases.observation_errors import SIGMA_B, ErrorTwin


def stretched_distance(lat, lon, ratio, bearing):
    """Between each pair of places, in km across the bearing, on a flat map about their middle."""
    north, east = 111.2 * (lat - lat.mean()), 111.2 * np.cos(np.radians(lat)) * (lon - lon.mean())
    cos, sin = np.cos(np.radians(bearing)), np.sin(np.radians(bearing))
    along, across = (north * cos + east * sin) / ratio, east * cos - north * sin
    return np.hypot(along[:, None] - along, across[:, None] - across)


def stretched_twin(seed, ratio):
    """600 stations, 5% of them bad. The bearing is at random, and the area of a patch is kept."""
    random, even = np.random.default_rng([seed, 2]), twin(seed, 600, SIGMA_B, bad=0.05)
    nodes = (a.ravel() for a in np.meshgrid(LAT, LON, indexing="ij"))
    apart = stretched_distance(*nodes, ratio, random.uniform(0, 180))
    B = SIGMA_B**2 * soar(apart * np.sqrt(ratio) / LENGTH)
    truth = np.linalg.cholesky(B + 1e-8 * np.eye(len(B))) @ random.normal(size=len(B))
    H = GRID._stencil(lat=even.lat, lon=even.lon).apply
    values = even.values + H(truth - even.truth.ravel())
    field = dataclasses.replace(even, truth=truth.reshape(GRID.shape), values=values)

    good = ~field.bad
    spreading = H(B)[:, good]
    S = H(spreading.T)[:, good] + np.eye(good.sum())
    told = spreading @ np.linalg.solve(S, values[good])
    return ErrorTwin(field, field.as_files()[1], told.reshape(GRID.shape))
