"""Variational quality control in which gross errors still carry some information."""

import jax
import jax.numpy as jnp
from numpy.typing import ArrayLike

from varqc._arrays import floats, require
from varqc.penalties._gross import GrossErrors, log_or_minus_inf, probability
from varqc.penalties._penalty import Gaussian, split_missing


class GaussianMixture(GrossErrors):
    """A wide Gaussian as the density of gross errors (Andersson, figure 1b).

    J = −ln[(1 − A) N(z; 1) + A N(z; s)], less its value at zero. A wrong datum is not dropped,
    but used with an error s times as large, so its weight falls to 1/s².

    Args:
        prior: A, the prior probability of gross error: one value, or one for each datum.
        scale: s, the standard deviation of gross errors in units of σ; over 1.
    """

    per_datum = ("prior", "scale")

    def __init__(self, *, prior: ArrayLike = 0.01, scale: ArrayLike = 3.0) -> None:
        ratio = floats(scale, "scale")
        require(ratio, lambda a: (a > 1) & (a < float("inf")), "scale", "over 1, such as 3")
        self.prior = probability(prior, "prior (A)")
        self.scale = jnp.asarray(ratio)

    def rho(self, z: jax.Array) -> jax.Array:
        log_odds, wide = self._terms(z)
        return jnp.logaddexp(log_odds, 0) - jnp.logaddexp(log_odds - wide * z**2 / 2, -(z**2) / 2)

    def pge(self, z: ArrayLike) -> jax.Array:
        """The share of the density that the wide Gaussian has; NaN if missing."""
        filled, present = split_missing(z)
        log_odds, wide = self._terms(filled)
        return jnp.where(present, jax.nn.sigmoid(log_odds + (1 - wide) * filled**2 / 2), jnp.nan)

    def weight(self, z: ArrayLike) -> jax.Array:
        filled, present = split_missing(z)
        pge = self.pge(filled)
        return jnp.where(present, 1 - pge + pge * self._terms(filled)[1], 0)

    def log_peak(self, z: jax.Array) -> jax.Array:
        height = jnp.log1p(self.prior * (1 / self.scale - 1)).astype(z.dtype)
        return Gaussian().log_peak(z) + jnp.where(jnp.isnan(z), 0, height).sum(axis=-1)

    def _terms(self, z: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The log odds of a gross error at z = 0, and the precision 1/s² of gross errors."""
        self.check_shape(z.shape)
        prior, scale = self.prior.astype(z.dtype), self.scale.astype(z.dtype)
        scale = jnp.where((prior >= 0) & (prior < 1) & (scale > 1), scale, jnp.nan)
        return log_or_minus_inf(prior / ((1 - prior) * scale)), scale**-2
