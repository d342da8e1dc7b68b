"""Directions in control space that an even network of observations would measure independently.

Let w be the precision of the data, spread over the grid. Where w is about a product
w(z) w(y) w(x), the matrix I + Uᵀ diag(w) U nearly falls apart: each mixture of vertical modes and
of waves in x has a banded matrix between the rows, and nothing couples it to the others. That is
exact for a Gaussian correlation on the plane, and for any that goes round the globe with w the same
at all longitudes. The minimiser uses this as a preconditioner, if a test bears it out.
"""

from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from varqc._arrays import matmul, matvec
from varqc.covariance.roots import SpectralRoot

_MOST_NUMBERS = 2**26
"""The largest that the factors may be, or the matrices that they are made from."""


class Modes(Protocol):
    """A matrix S such that S Sᵀ is about the inverse of I + Uᵀ diag(w) U."""

    def root(self, vector: jax.Array) -> jax.Array:
        """S × vector."""

    def root_transposed(self, vector: jax.Array) -> jax.Array:
        """Sᵀ × vector."""


class MeshModes(NamedTuple):
    """The modes of a covariance on a mesh: S = Q L⁻ᵀ, where Q holds the mixtures as columns."""

    vertical: jax.Array
    """Shape (vertical modes, vertical modes)."""
    zonal: jax.Array
    """Shape (waves, waves)."""
    factor: jax.Array
    """L's columns from the diagonal down, of shape (rows, bands, vertical modes, waves)."""

    def root(self, vector: jax.Array) -> jax.Array:
        rows, bands, levels, waves = self.factor.shape

        def substitute(later: jax.Array, given: tuple) -> tuple[jax.Array, jax.Array]:
            column, target = given[0].astype(vector.dtype), given[1]
            solved = (target - (column[1:] * later[:-1]).sum(axis=0)) / column[0]
            return jnp.concatenate([solved[None], later[:-1]]), solved

        given = self.factor, vector.reshape(rows, levels, waves)
        start = jnp.zeros((bands, levels, waves), vector.dtype)
        solved = jax.lax.scan(substitute, start, given, reverse=True)[1]
        by_level = matmul(solved, self.zonal.T).swapaxes(0, 1).reshape(levels, -1)
        return matmul(self.vertical, by_level).ravel()

    def root_transposed(self, vector: jax.Array) -> jax.Array:
        rows, bands, levels, waves = self.factor.shape

        def substitute(owed: jax.Array, given: tuple) -> tuple[jax.Array, jax.Array]:
            column, target = given[0].astype(vector.dtype), given[1]
            solved = (target - owed[0]) / column[0]
            return jnp.pad(owed[1:] + column[1:] * solved, [(0, 1), (0, 0), (0, 0)]), solved

        by_level = matmul(self.vertical.T, vector.reshape(levels, -1)).reshape(levels, rows, waves)
        given = self.factor, matmul(by_level.swapaxes(0, 1), self.zonal)
        start = jnp.zeros((bands, levels, waves), vector.dtype)
        return jax.lax.scan(substitute, start, given)[1].ravel()


class DenseModes(NamedTuple):
    """The modes of a small matrix: S = Q diag(gains), where Q holds them as columns."""

    directions: jax.Array
    gains: jax.Array

    def root(self, vector: jax.Array) -> jax.Array:
        return matvec(self.directions, self.gains * vector)

    def root_transposed(self, vector: jax.Array) -> jax.Array:
        return self.gains * matmul(vector, self.directions)


class JoinedModes(NamedTuple):
    """The modes of independent covariances whose controls lie end to end."""

    parts: list[MeshModes]

    def root(self, vector: jax.Array) -> jax.Array:
        return jnp.concatenate([*map(MeshModes.root, self.parts, self._split(vector))])

    def root_transposed(self, vector: jax.Array) -> jax.Array:
        return jnp.concatenate([*map(MeshModes.root_transposed, self.parts, self._split(vector))])

    def _split(self, vector: jax.Array) -> list[jax.Array]:
        sizes = [part.factor.size // part.factor.shape[1] for part in self.parts]
        return jnp.split(vector, np.cumsum(sizes[:-1], dtype=int))


def mesh_modes(
    root: SpectralRoot, vertical: jax.Array | None, precision: jax.Array
) -> MeshModes | None:
    """The modes, or None if they are too large. ``precision`` is σ_b² w, shaped like the grid."""
    (rows, waves), bands = root.control_shape, root.coupled_rows()
    vertical = jnp.ones((1, 1), precision.dtype) if vertical is None else vertical
    if waves * rows * max(2 * rows, bands * vertical.shape[1]) > _MOST_NUMBERS:
        return None
    precision = precision.reshape(len(vertical), -1, root.columns.shape[1])
    by_line = matmul(precision, jnp.ones_like(precision[0, 0]))
    by_column = matmul(jnp.ones_like(by_line).ravel(), precision.reshape(by_line.size, -1))
    total = by_line.sum()
    level_values, level_vectors = _spectrum(_gram(vertical, by_line.sum(axis=1) / total))

    factors = root.wave_factors().reshape(waves, -1)
    sizes = jnp.linalg.norm(factors, axis=1)
    wave_values, wave_vectors = _spectrum(_gram(root.columns.T * sizes, by_column / total))
    # Each eigenvector mixes waves of similar length, whose factors differ in little but size.
    mixed = matmul(jnp.square(wave_vectors).T / sizes, factors).reshape(waves, rows, rows)
    between_rows = _gram(root.row_weights(), by_line.sum(axis=0))
    whole = matmul(matmul(mixed.mT, between_rows), mixed)
    column = jnp.arange(rows)[:, None]
    row = column + jnp.arange(bands)
    banded = (whole[:, row.clip(max=rows - 1), column] * (row < rows)).transpose(1, 2, 0)
    factor = jax.lax.map(lambda level: _cholesky(level * wave_values * banded), level_values)
    return MeshModes(level_vectors, wave_vectors, factor.transpose(1, 2, 0, 3))


def _cholesky(banded: jax.Array) -> jax.Array:
    """The factor of I + C for each wave. Both have shape (columns, bands, waves).

    It is not left to LAPACK, whose threads can wait a hundred times as long on a busy machine.
    float32 is enough to keep it in, since S Sᵀ is positive definite whatever the rounding.
    """
    _, bands, waves = banded.shape

    def eliminate(owed: jax.Array, column: jax.Array) -> tuple[jax.Array, jax.Array]:
        """``owed`` is what the columns so far take from the next (bands × bands) square."""
        column = column.at[0].add(1) - owed[0]
        column /= jnp.sqrt(column[0])
        owed = owed[1:, 1:] + column[1:, None] * column[1:]
        return jnp.pad(owed, [(0, 1), (0, 1), (0, 0)]), column.astype(jnp.float32)

    return jax.lax.scan(eliminate, jnp.zeros((bands, bands, waves), banded.dtype), banded)[1]


def _gram(matrix: jax.Array, weights: jax.Array) -> jax.Array:
    """matrixᵀ diag(weights) matrix."""
    return matmul(matrix.T * weights, matrix)


def _spectrum(matrix: jax.Array) -> tuple[jax.Array, jax.Array]:
    values, vectors = jnp.linalg.eigh(matrix, symmetrize_input=False)
    return jnp.maximum(values, 0), vectors
