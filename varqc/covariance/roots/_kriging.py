"""Interpolation from evenly spaced inner rows to the rows of a mesh."""

import math

import jax
import numpy as np

from varqc._arrays import Floats, Integers, matmul
from varqc._pytree import Immutable
from varqc.covariance.roots._root import Scale

_REACH = 6
"""Inner rows used on each side. More would improve the correlation by less than 0.0002."""

WIDTH = 2 * _REACH

_FEW_ROWS = 72
"""Up to this many inner rows, one product with the whole matrix is faster than tiles."""


class Tiles(Immutable):
    """A banded matrix as a stack of small dense ones, each for a run of consecutive rows."""

    def __init__(self, index: Integers, weights: Floats) -> None:
        self.size = len(index)
        # Each tile advances by about its own bandwidth. A height that divides saves a copy.
        ideal = self.size * index.shape[1] / (np.ptp(index) + 1)
        heights = range(math.ceil(0.6 * ideal), math.ceil(1.2 * ideal) + 1)
        height = min(heights, key=lambda rows: -self.size % rows)
        tile, row = np.divmod(np.arange(self.size), height)
        first = np.minimum.reduceat(index[:, 0], np.arange(0, self.size, height))
        width = int((index[:, -1] - first[tile]).max()) + 1
        first = np.minimum(first, index.max() + 1 - width)
        self.windows = (first[:, None] + np.arange(width)).astype(np.int32)
        self.weights = np.zeros((first.size, height, width))
        self.weights[tile[:, None], row[:, None], index - first[tile, None]] = weights

    def __call__(self, matrix: jax.Array) -> jax.Array:
        """The product with a matrix, or with each of a stack."""
        tiles = matmul(self.weights, matrix[..., self.windows, :])
        return tiles.reshape(*matrix.shape[:-2], -1, matrix.shape[-1])[..., : self.size, :]


def kriging(inner: Floats, y: Floats, scale: Scale, nugget: float) -> Floats | Tiles:
    """The matrix of weights from the inner rows to rows ``y``, scaled to give unit variance."""
    index, weights = _local_weights(inner, y, scale, nugget)
    if inner.size > _FEW_ROWS:
        return Tiles(index, weights)
    matrix = np.zeros((y.size, inner.size))
    np.put_along_axis(matrix, index, weights, axis=1)
    return matrix


def _local_weights(
    inner: Floats, y: Floats, scale: Scale, nugget: float
) -> tuple[Integers, Floats]:
    """For each of ``y``, the inner rows within reach and their weights."""
    width, spacing = min(WIDTH, inner.size), inner[1] - inner[0]
    first = (np.searchsorted(inner, y) - _REACH).clip(0, inner.size - width)
    index = first[:, None] + np.arange(width)
    distance = np.abs(inner[index] - y[:, None])
    between = scale(np.abs(inner[:width, None] - inner[:width])) + nugget * np.eye(width)
    # Rows count as ever noisier towards the limit of the reach, so that the field has no step
    # where one drops out. The noise is 1e-4 (1 / taper − 1).
    taper = np.cos(np.pi / 2 * np.minimum(distance / (_REACH * spacing), 1))[..., None] ** 2
    system = taper * between + 1e-4 * (1 - taper) * np.eye(width)
    weights = np.linalg.solve(system, taper * scale(distance)[..., None])[..., 0]
    weights[np.abs(weights) < 1e-12] = 0  # subnormal numbers would slow every product
    return index, weights / np.sqrt(np.vecdot(weights, weights @ between))[:, None]
