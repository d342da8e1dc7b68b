"""Dense algebra on small matrices, of which a batch has thousands."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from varqc._arrays import matmul

_UNTHREADED, _LARGE = 31, 128
"""OpenBLAS shares a triangular solve of over 31 rows among threads, for which it can wait a hundred
times as long as the solve takes. Up to 128 rows it is therefore done in blocks."""


def unless_swamped(result: jax.Array, largest: jax.Array, dtype: Any) -> jax.Array:
    """A result from I + M; or NaN, if M's ``largest`` eigenvalue is such that rounding hides the I.

    Just short of that, the error of an analysis can be some 5% out at the worst point.
    """
    return jnp.where(largest * jnp.finfo(dtype).eps < 0.25, result, jnp.nan)


def one_at_a_time(function: Callable[[jax.Array], Any]) -> Callable[[jax.Array], Any]:
    """A function of one matrix that calls LAPACK, made safe for a stack or for ``jax.vmap``.

    On a processor, jaxlib 0.10 shares a stack of matrices among its threads and blocks one of them
    to wait. Two such calls at once on two cores then wait for each other for ever.
    """
    single = jax.custom_batching.custom_vmap(function)

    @single.def_vmap
    def stacked(size: int, batched: Any, stack: jax.Array) -> tuple[Any, Any]:
        results = jax.lax.platform_dependent(
            stack, cpu=lambda own: jax.lax.map(single, own), default=jax.vmap(function)
        )
        return results, jax.tree.map(lambda _: True, results)

    differentiable = jax.custom_jvp(lambda matrix: single(matrix))
    differentiable.defjvp(lambda primals, tangents: jax.jvp(function, primals, tangents))

    def of_any(matrices: jax.Array) -> Any:
        return differentiable(matrices) if matrices.ndim == 2 else jax.vmap(of_any)(matrices)

    return of_any


eigh = one_at_a_time(lambda matrix: tuple(jnp.linalg.eigh(matrix)))


@one_at_a_time
def whitening(matrix: jax.Array) -> jax.Array:
    """L⁻¹, where L Lᵀ is this positive definite matrix and L is lower triangular."""
    return _lower_inverse(jnp.linalg.cholesky(matrix))


@one_at_a_time
def _orthonormal(tall: jax.Array) -> tuple[jax.Array, jax.Array]:
    """tall R⁻¹ and R⁻¹, where RᵀR = I + tallᵀ tall and R is upper triangular.

    To form that product is three times as fast. But its rounding swamps the I where data are
    accurate, so it is formed only where two thirds of the digits will be left.
    """
    harmless = jnp.square(tall).sum() < jnp.finfo(tall.dtype).eps ** (-1 / 3)
    return jax.lax.cond(harmless, _by_cholesky, _by_reflections, tall)  # type: ignore[no-any-return]


def _by_cholesky(tall: jax.Array) -> tuple[jax.Array, jax.Array]:
    product = jnp.eye(tall.shape[1], dtype=tall.dtype) + matmul(tall.T, tall)
    inverse = _lower_inverse(jax.lax.linalg.cholesky(product, symmetrize_input=False)).T
    return matmul(tall, inverse), inverse


def _by_reflections(tall: jax.Array) -> tuple[jax.Array, jax.Array]:
    Q, R = jnp.linalg.qr(jnp.vstack([tall, jnp.eye(tall.shape[1], dtype=tall.dtype)]))
    Q *= jnp.sign(jnp.diag(R))
    return Q[: len(tall)], Q[len(tall) :]


def _lower_inverse(L: jax.Array) -> jax.Array:
    """The inverse of a lower triangular matrix."""
    if not _UNTHREADED < len(L) <= _LARGE:
        return jax.scipy.linalg.solve_triangular(L, jnp.eye(len(L), dtype=L.dtype), lower=True)
    half = len(L) // 2
    top, bottom = _lower_inverse(L[:half, :half]), _lower_inverse(L[half:, half:])
    corner = -matmul(bottom, matmul(L[half:, :half], top))
    return jnp.block([[top, jnp.zeros_like(corner.T)], [corner, bottom]])


class InverseRoot(NamedTuple):
    """S, where S Sᵀ = (I + AᵀA + T)⁻¹.

    It is ``factor`` itself. But where A has fewer rows than columns and there is no T, it is
    I − basisᵀ factor basis, with basis = L⁻¹A, factor = (I + L⁻¹)⁻¹ and L Lᵀ = I + AAᵀ.
    """

    basis: jax.Array | None
    factor: jax.Array

    def after(self, rows: jax.Array) -> jax.Array:
        """rows × S."""
        if self.basis is None:
            return matmul(rows, self.factor)
        return rows - matmul(matmul(matmul(rows, self.basis.T), self.factor), self.basis)

    def solve(self, vector: jax.Array) -> jax.Array:
        """S Sᵀ × vector."""
        return self._replace(factor=self.factor.T).after(self.after(vector))


def inverse_root(A: jax.Array, T: jax.Array | None = None) -> tuple[InverseRoot, jax.Array]:
    """S, and the gain S Sᵀ Aᵀ, which would lose its digits if it were formed from S."""
    rows, columns = A.shape
    if T is None and rows < columns:
        basis, inverse = _orthonormal(A.T)
        factor = one_at_a_time(_lower_inverse)(jnp.eye(rows, dtype=A.dtype) + inverse.T)
        return InverseRoot(basis.T, factor), matmul(basis, inverse.T)
    seen, S = _orthonormal(A)
    if T is not None:
        extra = matmul(S.T, matmul(T, S))
        rest = whitening(jnp.eye(columns, dtype=A.dtype) + extra).T
        rest = unless_swamped(rest, jnp.linalg.norm(extra), A.dtype)
        seen, S = matmul(seen, rest), matmul(S, rest)
    return InverseRoot(None, S), matmul(S, seen.T)
