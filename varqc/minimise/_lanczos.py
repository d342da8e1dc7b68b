"""A preconditioner that needs no geometry, and that grows only while it pays.

The Hessian of the Gaussian J is A = I + UᵀHᵀR⁻¹HU. Dense or accurate stations give it a few
hundred very large eigenvalues. Block Lanczos finds orthonormal rows V that span their eigenvectors,
and with T = V A Vᵀ the preconditioner is

    M⁻¹ = θ Vᵀ T⁻¹ V + (I − VᵀV),

which brings those eigenvalues down to θ, a value within the part of the spectrum that is left.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from varqc._arrays import matmul
from varqc.cost import Cost
from varqc.minimise._compiled import noise
from varqc.minimise._hessian import Map

_BLOCK = 32
_MOST_ROWS = 512
_MOST_NUMBERS = 2**24
"""The size of V at most. A problem too large for three blocks is not preconditioned."""
_NUMBERS_PER_VALUE = 96
"""With this many for each value of the state, control and data, V costs less than H and U do."""
_CACHED_NUMBERS = 2**17
"""Up to this many values in a problem, A is applied to several rows at once."""
_ITERATIONS_PER_ROOT = 24.0
"""An analysis takes about this many iterations, times the root of the largest eigenvalue left."""


class LowRank(NamedTuple):
    """The M above."""

    basis: jax.Array
    """V, of shape (rows, controls). Rows that were not needed are zero."""
    factor: jax.Array
    """√θ L⁻¹ − I, where T = L Lᵀ."""

    def solve(self, vector: jax.Array) -> jax.Array:
        """M⁻¹ × vector."""

        def within(a: jax.Array) -> jax.Array:
            half = matmul(self.factor, a)
            return half + matmul(half + a, self.factor)

        return self._corrected(vector, within)

    def root(self, vector: jax.Array) -> jax.Array:
        """S × vector, where S Sᵀ = M⁻¹."""
        return self._corrected(vector, lambda a: matmul(a, self.factor))

    def root_transposed(self, vector: jax.Array) -> jax.Array:
        """Sᵀ × vector."""
        return self._corrected(vector, lambda a: matmul(self.factor, a))

    def _corrected(self, vector: jax.Array, within: Callable[[jax.Array], jax.Array]) -> jax.Array:
        """vector + Vᵀ within(V vector)."""
        return vector + matmul(within(matmul(self.basis, vector)), self.basis)


def basis_shape(cost: Cost) -> tuple[int, int]:
    """The room that is set aside for V."""
    _, controls, data = sizes = cost._sizes()
    room = min(_NUMBERS_PER_VALUE * sum(sizes), _MOST_NUMBERS) // max(controls, 1)
    blocks = min(controls, data, room, _MOST_ROWS) // _BLOCK
    return (blocks * _BLOCK if blocks > 2 else 0), controls


class _Lanczos(NamedTuple):
    basis: jax.Array
    """V, of shape (blocks, rows, controls)."""
    inverse: jax.Array
    """L⁻¹ so far, where T = L Lᵀ, of shape (blocks, rows, blocks × rows)."""
    block: jax.Array
    """The next rows, not yet orthogonal."""
    levels: jax.Array
    """The mean of the diagonal of each block of T, which follows the spectrum that is left."""
    done: jax.Array
    """How many blocks there are."""


def low_rank(hessian: Map, cost: Cost) -> LowRank:
    """M for the matrix A that ``hessian`` applies, which is that of ``cost``."""
    (size, controls), dtype = basis_shape(cost), cost._zero().dtype
    blocks, rows = size // _BLOCK, _BLOCK
    at_once = 8 if sum(cost._sizes()) <= _CACHED_NUMBERS else None

    def grow(s: _Lanczos) -> _Lanczos:
        block = _orthonormal(s.basis, s.done, s.block)
        basis = s.basis.at[s.done].set(block)
        rest, overlaps = _without(
            basis, s.done + 1, jax.lax.map(hessian, block, batch_size=at_once)
        )
        own = overlaps[s.done]
        # One more block row of the inverse of T's Cholesky factor.
        X = s.inverse.reshape(size, size)
        coupling = matmul(overlaps.transpose(1, 0, 2).reshape(rows, size), X.T)
        corner = _whitening(own - matmul(coupling, coupling.T))
        row = -matmul(corner, matmul(coupling, X))
        row = jax.lax.dynamic_update_slice_in_dim(row, corner, s.done * rows, axis=1)
        levels = s.levels.at[s.done].set(jnp.trace(own) / rows)
        return _Lanczos(basis, s.inverse.at[s.done].set(row), rest, levels, s.done + 1)

    def pays(s: _Lanczos) -> jax.Array:
        """Whether another block is likely to save more iterations than it costs."""
        now, before = jnp.sqrt(s.levels[s.done - 1]), jnp.sqrt(s.levels[s.done - 2])
        saves = _ITERATIONS_PER_ROOT * (before - now) > 2 * rows
        # A spectrum may be flat at first and fall later, so a costly solve earns a longer look.
        cheap = s.done * rows < _ITERATIONS_PER_ROOT * now / 4
        return (s.done < blocks) & ((s.done < 3) | saves | cheap)

    start = _Lanczos(
        jnp.zeros((blocks, rows, controls), dtype),
        jnp.zeros((blocks, rows, size), dtype),
        noise(1, (rows, controls), dtype),
        jnp.ones(blocks, dtype),
        jnp.zeros((), jnp.int32),
    )
    end = jax.lax.while_loop(pays, grow, start)

    theta = jnp.maximum(end.levels[end.done - 1] / 2, 1)
    factor = jnp.sqrt(theta) * end.inverse.reshape(size, size) - jnp.eye(size, dtype=dtype)
    return LowRank(end.basis.reshape(size, controls), factor)


def _orthonormal(basis: jax.Array, count: jax.Array, block: jax.Array) -> jax.Array:
    """Orthonormal rows that span the block, less its parts along the first ``count`` blocks."""
    # The noise keeps the rows independent where A has few large eigenvalues.
    jitter = jnp.finfo(block.dtype).eps ** 0.5 * jnp.abs(block).mean()

    def improve(round: jax.Array, block: jax.Array) -> jax.Array:
        block = _without(basis, jnp.where(round == 1, count, 0), block)[0]
        return matmul(_whitening(matmul(block, block.T)), block)

    block += jitter * noise(count + 2, block.shape, block.dtype)
    return jax.lax.fori_loop(0, 3, improve, block)


def _whitening(matrix: jax.Array) -> jax.Array:
    """L⁻¹, where L Lᵀ is this small matrix, lifted just enough that rounding leaves it definite.

    It is not left to LAPACK, whose threads can wait a hundred times as long on a busy machine.
    """
    index, eye = jnp.arange(len(matrix)), jnp.eye(len(matrix), dtype=matrix.dtype)
    matrix += eye * (4 * jnp.finfo(matrix.dtype).eps * jnp.trace(matrix))

    def eliminate(k: jax.Array, both: jax.Array) -> jax.Array:
        row = both[k] / jnp.sqrt(both[k, k])
        below = jnp.where(index > k, row[: len(matrix)], 0)
        return jnp.where(index[:, None] == k, row, both - below[:, None] * row)

    return jax.lax.fori_loop(0, len(matrix), eliminate, jnp.hstack([matrix, eye]))[:, len(matrix) :]


def _without(basis: jax.Array, count: jax.Array, block: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The block less its parts along the first ``count`` blocks of the basis, and those parts."""

    def remove(k: jax.Array, state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        overlap = matmul(state[0], basis[k].T)
        return state[0] - matmul(overlap, basis[k]), state[1].at[k].set(overlap)

    overlaps = jnp.zeros((len(basis), len(block), len(block)), block.dtype)
    return jax.lax.fori_loop(0, count, remove, (block, overlaps))
