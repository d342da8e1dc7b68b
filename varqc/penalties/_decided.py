"""Penalties that hold quality-control decisions fixed."""

import jax
import jax.numpy as jnp
from numpy.typing import ArrayLike

from varqc.penalties._penalty import Penalty, split_missing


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


class Weighted(Penalty):
    """Any penalty of independent data, with a fixed weight on each datum."""

    def __init__(self, penalty: Penalty, weights: jax.Array) -> None:
        self._penalty, self._weights = penalty, weights

    def rho(self, z: jax.Array) -> jax.Array:
        return self._weights * self._penalty.rho(z)

    def weight(self, z: ArrayLike) -> jax.Array:
        return jnp.where(split_missing(z)[1], self._weights * self._penalty.weight(z), 0)
