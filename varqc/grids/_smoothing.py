"""Horizontal smoothing by a distance, on any grid."""

import functools
import math
from collections.abc import Callable

import numpy as np

from varqc._arrays import Floats
from varqc.grids._geometry import EARTH_RADIUS, compass, position_of, unit_vectors
from varqc.grids._grid import Grid
from varqc.grids._stencil import Stencil


def smoothed(grid: Grid, fields: Floats, sigma: float, cell: float) -> Floats:
    """The mean of each field over random shifts, whose components have standard deviation sigma.

    The fields have shape (count, *grid.shape). A NaN stays so, and like the grid's edge it gives
    up its weight to the rest. Each pass is a 1-2-1 filter of half the reach of the last, down to
    the ``cell`` of the grid, so the cost hardly grows with sigma. Together they make a triangle.
    """
    known = np.isfinite(fields.sum(axis=0, keepdims=True))
    sums = np.concatenate([np.where(known, fields, 0), known]).reshape(len(fields) + 1, -1)
    passes = max(math.ceil(math.log2(2 * sigma / cell)), 1)
    # A pass adds half the square of its reach to the variance.
    longest = sigma * math.sqrt(1.5 / (1 - 0.25**passes))
    for shifted in _shifts(grid):
        for reach in longest / 2 ** np.arange(passes):
            sides = (grid._stencil(**shifted(step)) for step in (-reach, reach))
            sums = sums / 2 + sum(_interpolated(one, sums) for one in sides) / 4
    total, weight = np.split(sums.reshape(-1, *grid.shape), [-1])
    return np.divide(total, weight, out=np.full(fields.shape, np.nan), where=known)


def _shifts(grid: Grid) -> list[Callable[[float], dict[str, Floats]]]:
    """For each horizontal direction, a function from a distance to the nodes moved so far."""
    nodes = grid._nodes()
    position = dict(zip(grid._coordinates, nodes, strict=True))
    if grid.vertical is not None:
        position[grid.vertical.name] = grid.vertical.values.reshape(-1, *[1] * nodes[0].ndim)

    def on_plane(name: str, distance: float) -> dict[str, Floats]:
        return position | {name: position[name] + distance}

    def on_sphere(direction: Floats, distance: float) -> dict[str, Floats]:
        return position | position_of(points + distance * direction)

    if not grid._on_earth:
        return [functools.partial(on_plane, name) for name in grid._coordinates]
    points, directions = EARTH_RADIUS * unit_vectors(*nodes), compass(nodes[0], nodes[1])
    return [functools.partial(on_sphere, one) for one in np.moveaxis(directions, -2, 0)]


def _interpolated(stencil: Stencil, flat: Floats) -> Floats:
    """Flattened fields at the stencil's points, with zero outside the grid."""
    return np.nan_to_num(np.stack([stencil.apply(one).ravel() for one in flat]), copy=False)
