"""Horizontal derivatives on any grid, from the plane that best fits each node's neighbours."""

from typing import NamedTuple

import numpy as np

from varqc._arrays import Floats, Integers
from varqc.grids._grid import Grid


class Gradient(NamedTuple):
    """∂f/∂x and ∂f/∂y at node n are Σ_k weight[:, k, n] (f[neighbours[k, n]] − f[n])."""

    neighbours: Integers
    weight: Floats
    """Per kilometre."""
    axes: Floats
    """The directions x and y at each node as Cartesian vectors, of shape (2, dimensions, nodes)."""


def gradient(grid: Grid, *, along_grid: bool) -> Gradient:
    """Along the grid's axes, or else east and north. On even axes it is a centred difference."""
    index = grid._neighbours()
    offset, axes = grid._offsets(index, along_grid)
    squared = np.square(offset).sum(axis=1, keepdims=True)
    pull = offset / np.where(squared > 1e-12 * squared.max(axis=2, keepdims=True), squared, np.inf)
    normal = pull @ offset.mT + 1e-12 * np.eye(2)
    weight = np.linalg.solve(normal, pull)
    return Gradient(index.T.astype(np.int32), np.moveaxis(weight, 0, -1), np.moveaxis(axes, 0, -1))
