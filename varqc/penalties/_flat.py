"""Variational quality control of independent data."""

import jax
import jax.numpy as jnp
from numpy.typing import ArrayLike

from varqc.penalties._gross import FlatGrossErrors
from varqc.penalties._penalty import split_missing


class GaussianFlat(FlatGrossErrors):
    """A Gaussian plus a flat density of gross errors (Andersson, equations 7 and 8).

    J = −ln[(γ + exp(−z²/2)) / (γ + 1)], with γ = A √(2π) / ((1 − A) 2l).

    Args:
        prior: A, the prior probability of gross error: one value, or one for each datum.
        half_width: l, half the width of the flat density in units of σ; likewise.
    """

    def rho(self, z: jax.Array) -> jax.Array:
        gamma, no_qc = self._gamma(z)
        # Not the logarithm of a quotient, whose derivative squares γ and can underflow.
        robust = jnp.log(gamma + 1) - jnp.log(gamma + jnp.exp(-(z**2) / 2))
        return jnp.where(no_qc, z**2 / 2, robust)

    def pge(self, z: ArrayLike) -> jax.Array:
        """γ / (γ + exp(−z²/2)); NaN if missing."""
        filled, present = split_missing(z)
        gamma, no_qc = self._gamma(filled)
        pge = jnp.where(no_qc, 0, gamma / (gamma + jnp.exp(-(filled**2) / 2)))
        return jnp.where(present, pge, jnp.nan)

    def _gamma(self, z: jax.Array) -> tuple[jax.Array, jax.Array]:
        """γ, and where it is zero. There it is replaced, or an underflow would leave 0 / 0."""
        prior, ratio = self._parameters(z)
        gamma = ratio * prior / (1 - prior)
        return jnp.where(gamma == 0, 1, gamma), gamma == 0
