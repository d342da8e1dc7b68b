"""Penalties that hold quality-control decisions fixed."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from varqc._arrays import Floats
from varqc.penalties._correlated import CorrelatedGaussian
from varqc.penalties._penalty import Gaussian, Penalty, WithoutPrior, split_missing


class Screened(Penalty):
    """The Gaussian cost of the data that are not ``rejected``.

    Args:
        gaussian: The errors with no quality control, not yet prepared for any missing values.
        z: Any array that is NaN where the values are missing.
        pge: The probabilities that made the decisions, where there were any.
    """

    def __init__(
        self, gaussian: Penalty, z: jax.Array, rejected: jax.Array, pge: jax.Array | None = None
    ) -> None:
        self._rejected, self._pge = rejected, pge
        self._gaussian = gaussian.prepared(self._accepted(z))

    def can_reject(self) -> bool:
        return False

    def cost(self, z: ArrayLike) -> jax.Array:
        return self._gaussian.cost(self._accepted(z))

    def weight(self, z: ArrayLike) -> jax.Array:
        return self._gaussian.weight(self._accepted(z))

    def pge(self, z: ArrayLike) -> jax.Array:
        """As it was when the decisions were made."""
        return jnp.full(self._rejected.shape, jnp.nan) if self._pge is None else self._pge

    def curvature(self, z: jax.Array, step: jax.Array) -> jax.Array:
        return self._gaussian.curvature(self._accepted(z), jnp.where(self._rejected, 0, step))

    def _accepted(self, z: ArrayLike) -> jax.Array:
        return jnp.where(self._rejected, jnp.nan, jnp.asarray(z))


class Reweighted(WithoutPrior):
    """The Gaussian cost of data that keep only a share w of their precision.

    Each has a further, independent error of variance (1 − w)/w in units of σ². It is built on the
    host.

    Args:
        gaussian: The errors with no quality control.
        weights, pge: w, and the probabilities of gross error that it came from, by value.
        correlation: That of the errors along the last axis, if they have one.
    """

    per_datum = ("_root", "_pge")

    def __init__(
        self, gaussian: Penalty, weights: Floats, pge: Floats, correlation: Floats | None
    ) -> None:
        self._original, self._root, self._pge = gaussian, np.sqrt(weights), pge
        # √w z has the covariance √w C √w + 1 − w, which is again a correlation matrix.
        if correlation is None:
            self._scaled: Penalty = Gaussian()
        else:
            matrix = self._root[..., None] * correlation * self._root[..., None, :]
            self._scaled = CorrelatedGaussian(np.where(np.eye(weights.shape[-1]), 1, matrix))

    def can_reject(self) -> bool:
        return False

    def gaussian(self) -> Penalty:
        return self._original

    def cost(self, z: ArrayLike) -> jax.Array:
        return self._scaled.cost(self._root * jnp.asarray(z))

    def weight(self, z: ArrayLike) -> jax.Array:
        return jnp.where(split_missing(z)[1], self._root**2, 0)

    def pge(self, z: ArrayLike) -> jax.Array:
        """As it was when the weights were found."""
        return jnp.asarray(self._pge)

    def curvature(self, z: jax.Array, step: jax.Array) -> jax.Array:
        return self._scaled.curvature(z, step * self._root)

    def prepared(self, z: jax.Array) -> Self:
        return self.replace(_scaled=self._scaled.prepared(z))


class Weighted(Penalty):
    """Any penalty of independent data, with a fixed weight on each datum."""

    def __init__(self, penalty: Penalty, weights: jax.Array) -> None:
        self._penalty, self._weights = penalty, weights

    def rho(self, z: jax.Array) -> jax.Array:
        return self._weights * self._penalty.rho(z)

    def weight(self, z: ArrayLike) -> jax.Array:
        return jnp.where(split_missing(z)[1], self._weights * self._penalty.weight(z), 0)
