"""A covariance given as a matrix."""

import contextlib
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from varqc._arrays import Floats, floats, is_traced, matmul, require
from varqc._errors import InputError
from varqc.covariance._covariance import Covariance, require_dense_size


class DenseCovariance(Covariance):
    """B as a symmetric, positive semi-definite matrix over the flattened state.

    The arrays of a dict state are flattened in the order of their sorted keys.
    """

    def __init__(self, matrix: ArrayLike) -> None:
        require_dense_size(max(getattr(matrix, "shape", ()), default=0))
        square = floats(matrix, "The covariance matrix")
        if square.ndim != 2 or square.shape[0] != square.shape[1] or not square.size:
            raise InputError(
                f"The covariance matrix has shape {square.shape}, but must be square, with one "
                "row for each value of the state. For variances alone, pass np.diag(variances)."
            )
        self.control_size = square.shape[0]
        self._root = _traced_root(square) if is_traced(square) else jnp.asarray(_host_root(square))

    def __call__(self, control: jax.Array) -> jax.Array:
        return matmul(self._root, control)


def _host_root(matrix: Any) -> Floats:
    rounding = _rounding(matrix)
    matrix = np.asarray(matrix, dtype=np.float64)
    require(matrix, np.isfinite, "The covariance matrix", "finite")
    require(matrix.diagonal(), lambda a: a >= 0, "The covariance's diagonal", "zero or more")
    sigma, correlation = _normalised(matrix, np)
    if np.abs(correlation - correlation.T).max() > rounding:
        raise InputError(
            "The covariance matrix is not symmetric. Pass B itself, not a square root of it; "
            "if it is off by rounding, pass (B + B.T) / 2."
        )
    with contextlib.suppress(np.linalg.LinAlgError):
        return sigma[:, None] * np.linalg.cholesky(correlation)
    values, vectors = np.linalg.eigh(correlation)
    if values[0] < -rounding * values[-1]:
        raise InputError(
            "The covariance matrix is not positive semi-definite: its correlations have the "
            f"eigenvalue {values[0]:.3g}. Use a valid correlation function, or set the negative "
            "eigenvalues to zero."
        )
    return sigma[:, None] * vectors * np.sqrt(values.clip(0))


def _traced_root(matrix: jax.Array) -> jax.Array:
    sigma, correlation = _normalised(matrix, jnp)
    values, vectors = jnp.linalg.eigh(correlation)
    rounding = _rounding(matrix)
    symmetric = jnp.abs(correlation - correlation.T).max() <= rounding
    valid = symmetric & (values[0] >= -rounding * values[-1])
    return jnp.where(valid, sigma[:, None] * vectors * jnp.sqrt(values.clip(0)), jnp.nan)


def _normalised(matrix: Any, xp: Any) -> tuple[Any, Any]:
    """Deviations and correlations, so that a variable in small units is not lost to rounding."""
    sigma = xp.sqrt(matrix.diagonal())
    divisor = xp.where(sigma == 0, 1, sigma)
    return sigma, matrix / divisor[:, None] / divisor


def _rounding(matrix: Any) -> float:
    """The relative flaw that is put down to the way in which the matrix was computed."""
    return 1e-5 if matrix.dtype == np.float32 else 1e-7
