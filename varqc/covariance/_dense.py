"""A covariance given as a matrix."""

import contextlib
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from numpy.typing import ArrayLike

from varqc._algebra import eigh
from varqc._arrays import Floats, State, floats, is_traced, matmul, matvec, on_device, require
from varqc._errors import InputError
from varqc.covariance._covariance import Covariance, require_dense_size
from varqc.covariance._modes import DenseModes

_WITH_MODES = range(32, 129)
"""A smaller problem needs few iterations anyway, and a larger one has Lanczos."""


class DenseCovariance(Covariance):
    """B as a symmetric, positive semi-definite matrix over the flattened state.

    The arrays of a dict state are flattened in the order of their sorted keys. The matrix may be
    traced and differentiated, even if singular; a point of zero variance is then held fixed.
    """

    _data_for_modes = 32
    _leading: tuple[jax.Array, jax.Array] | None = None

    def __init__(self, matrix: ArrayLike) -> None:
        require_dense_size(max(getattr(matrix, "shape", ()), default=0))
        square = floats(matrix, "The covariance matrix")
        if square.ndim != 2 or square.shape[0] != square.shape[1] or not square.size:
            raise InputError(
                f"The covariance matrix has shape {square.shape}, but must be square, with one "
                "row for each value of the state. For independent errors, pass "
                "varqc.DiagonalCovariance(sigma=np.sqrt(variances))."
            )
        self.control_size = square.shape[0]
        root = _traced_root(square) if is_traced(square) else _host_root(square)
        self._root = on_device(root)
        if self.control_size in _WITH_MODES:
            self._leading = _principal(root)

    def __call__(self, control: jax.Array) -> jax.Array:
        return matvec(self._root, control)

    def _modes(self, precision: State) -> DenseModes | None:
        if self._leading is None:
            return None
        directions, variances = self._leading
        stretch = matmul(ravel_pytree(precision)[0], variances)
        return DenseModes(directions, jax.lax.rsqrt(1 + stretch))


def _principal(root: Any) -> tuple[jax.Array, jax.Array]:
    """The controls that give the eigenvectors of the correlations, and their squares in the state.

    Both are as columns.
    """
    xp, solver = (jnp, eigh) if is_traced(root) else (np, np.linalg.eigh)
    root = jax.lax.stop_gradient(root) if is_traced(root) else root
    sigma = xp.linalg.norm(root, axis=1, keepdims=True)
    scaled = root / xp.where(sigma == 0, 1, sigma)
    directions = solver(scaled.T @ scaled)[1]
    return on_device(directions), on_device(xp.square(root @ directions))


def _host_root(matrix: Floats | jax.Array) -> Floats:
    """A square root of a concrete matrix, which is refused if it is not a covariance."""
    rounding = _rounding(matrix)
    matrix = np.asarray(matrix, dtype=np.float64)
    require(matrix, np.isfinite, "The covariance matrix", "finite")
    require(matrix.diagonal(), lambda a: a >= 0, "The covariance's diagonal", "zero or more")
    # Correlations are factorised, so that a variable in small units is not lost to rounding.
    sigma = np.sqrt(matrix.diagonal())
    divisor = np.where(sigma == 0, 1, sigma)
    correlation = matrix / divisor[:, None] / divisor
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
    """A differentiable square root of a traced matrix, or NaN if it is not a covariance."""
    variance = matrix.diagonal()
    divisor = jnp.sqrt(jnp.where(variance == 0, 1, variance))
    sigma, correlation = (variance != 0) * divisor, matrix / divisor[:, None] / divisor
    fixed, rounding = jax.lax.stop_gradient(correlation), _rounding(matrix)
    values = jnp.linalg.eigh(fixed)[0]
    valid = (jnp.abs(fixed - fixed.T).max() <= rounding) & (values[0] >= -rounding * values[-1])
    return jnp.where(valid, 1, jnp.nan) * sigma[:, None] * _symmetric_root(correlation)


@jax.custom_jvp
def _symmetric_root(matrix: jax.Array) -> jax.Array:
    """The symmetric square root. Unlike the eigenvectors, it is smooth at equal eigenvalues."""
    roots, vectors = _spectrum(matrix)
    return matmul(vectors * roots, vectors.T)


@_symmetric_root.defjvp
def _symmetric_root_jvp(primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    """U dU + dU U = dC, which is diagonal in the basis of the eigenvectors."""
    root, (roots, vectors) = _symmetric_root(*primals), _spectrum(*primals)

    def solve(_: object, target: jax.Array) -> jax.Array:
        turned = matmul(vectors.T, matmul(target, vectors)) / (roots[:, None] + roots)
        return matmul(vectors, matmul(turned, vectors.T))

    change = (tangents[0] + tangents[0].T) / 2
    return root, jax.lax.custom_linear_solve(
        lambda x: matmul(root, x) + matmul(x, root), change, solve, symmetric=True
    )


def _spectrum(matrix: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The square roots of the eigenvalues, and the eigenvectors.

    Eigenvalues are kept just above rounding, so that a singular matrix has derivatives.
    """
    values, vectors = jnp.linalg.eigh(jax.lax.stop_gradient(matrix))
    return jnp.sqrt(values.clip(jnp.finfo(values.dtype).eps ** 0.8)), vectors


def _rounding(matrix: Floats | jax.Array) -> float:
    """The relative flaw that is put down to the way in which the matrix was computed."""
    return 1e-5 if matrix.dtype == np.float32 else 1e-7
