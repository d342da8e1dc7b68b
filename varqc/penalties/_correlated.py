"""Gaussian errors that are correlated between the levels of a report."""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from varqc._algebra import whitening
from varqc._arrays import first_index, floats, is_traced, matmul, require, require_broadcast
from varqc._errors import InputError
from varqc._pytree import replace
from varqc.penalties._penalty import Gaussian, split_missing

_FEW_LEVELS = 100
"""Beyond this a matrix is large enough to be worth a call to LAPACK."""


class Inverse(NamedTuple):
    """Q = C⁻¹ and ln |C| over the levels present. A missing level has a row of the identity."""

    precision: jax.Array
    log_det: jax.Array


class CorrelatedGaussian(Gaussian):
    """J = ½ zᵀ C⁻¹ z for each report: correlated errors with no quality control.

    Args:
        correlation: C, of shape (levels, levels), or (reports, levels, levels) where the reports
            have different levels. Values then have shape (reports, levels).
    """

    def __init__(self, correlation: ArrayLike) -> None:
        self.correlation = _checked_correlation(correlation)
        self._inverse: Inverse | None = None

    def cost(self, z: ArrayLike) -> jax.Array:
        filled, present = split_missing(z)
        return quadratic_form(self._inverse_for(filled, present).precision, filled) / 2

    def gaussian(self) -> Self:
        return self

    def curvature(self, z: jax.Array, step: jax.Array) -> jax.Array:
        return 2 * self.cost(jnp.where(jnp.isnan(z), jnp.nan, step)).sum()

    def check_shape(self, shape: tuple[int, ...]) -> None:
        levels = self.correlation.shape[-1]
        if shape[-1:] != (levels,):
            raise InputError(
                f"The values have shape {shape}, but the correlation is for {levels} levels. Give "
                f"them the shape (reports, {levels}), with NaN where a level is missing."
            )
        require_broadcast(
            self.correlation.shape, (*shape, levels), "correlation", "(reports, levels, levels)"
        )

    def prepared(self, z: jax.Array) -> Self:
        return replace(self, _inverse=self._inverse_for(*split_missing(z)))

    def log_peak(self, z: jax.Array) -> jax.Array:
        return super().log_peak(z) - self._inverse_for(*split_missing(z)).log_det / 2

    def _inverse_for(self, z: jax.Array, present: jax.Array) -> Inverse:
        self.check_shape(z.shape)
        return self._inverse or _invert(self.correlation.astype(z.dtype), present)


def quadratic_form(precision: jax.Array, z: jax.Array) -> jax.Array:
    return (z * (precision * z[..., None, :]).sum(axis=-1)).sum(axis=-1)


@jax.jit
def _invert(correlation: jax.Array, present: jax.Array) -> Inverse:
    """Invert by sweeping one level at a time, which runs across all the small matrices at once."""
    identity = jnp.eye(present.shape[-1], dtype=bool)
    matrix = jnp.where(present[..., None] & present[..., None, :], correlation, identity)
    if len(identity) > _FEW_LEVELS:
        half = whitening(matrix)
        log_det = -2 * jnp.log(half.diagonal(axis1=-2, axis2=-1)).sum(axis=-1)
        return Inverse(matmul(half.mT, half), log_det)

    def sweep(matrix: jax.Array, level: jax.Array) -> tuple[jax.Array, jax.Array]:
        here, row = identity[level], matrix[..., level, :]
        pivot = jnp.where(row[..., level] > 0, row[..., level], jnp.nan)
        row = jnp.where(here, -1, row)
        rest = jnp.where(here[:, None] | here, 0, matrix)
        return rest - row[..., None] * row[..., None, :] / pivot[..., None, None], jnp.log(pivot)

    swept, log_pivots = jax.lax.scan(sweep, matrix, jnp.arange(len(identity)))
    return Inverse(-swept, log_pivots.sum(axis=0))


def checked_square(correlation: ArrayLike) -> Any:
    matrix = floats(correlation, "correlation")
    if matrix.ndim < 2 or matrix.shape[-1] != matrix.shape[-2] or not matrix.shape[-1]:
        raise InputError(
            f"correlation has shape {matrix.shape}, but must be (levels, levels) or "
            "(reports, levels, levels)."
        )
    return matrix


def _checked_correlation(correlation: ArrayLike) -> jax.Array:
    matrix = checked_square(correlation)
    if is_traced(matrix):
        return matrix
    host = np.asarray(matrix, dtype=np.float64)
    require(host, np.isfinite, "correlation", "finite; give a padded level a row of the identity")
    require(
        host.diagonal(axis1=-2, axis2=-1),
        lambda a: np.abs(a - 1) < 1e-5,
        "The diagonal of correlation",
        "1; the size of the errors belongs in sigma",
    )
    require(host, lambda a: np.abs(a - a.mT) < 1e-5, "correlation", "symmetric")
    smallest = np.linalg.eigvalsh(host)[..., 0]
    singular = smallest <= host.shape[-1] * np.finfo(matrix.dtype).eps
    if singular.any():
        index = first_index(singular)
        raise InputError(
            f"correlation{list(index) or ''} is not positive definite: its smallest eigenvalue is "
            f"{smallest[index]:.3g}. Shrink the entries off its diagonal, and merge any repeated "
            "levels."
        )
    return jnp.asarray(matrix)
