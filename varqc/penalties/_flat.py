"""Variational quality control of independent data."""

from typing import Self

import jax
import jax.numpy as jnp
from numpy.typing import ArrayLike

from varqc._arrays import floats, positive, require
from varqc.penalties._gross import SQRT_2PI, FlatGrossErrors
from varqc.penalties._logarithm import log
from varqc.penalties._penalty import REJECTION_PGE, Gaussian, split_missing


class GaussianFlat(FlatGrossErrors):
    """A Gaussian plus a flat density of gross errors (Andersson, equations 7 and 8).

    J = −ln[(γ + exp(−z²/2)) / (γ + 1)], with γ = A √(2π) / ((1 − A) 2l).

    Args:
        prior: A, the prior probability of gross error: one value, or one for each datum.
        half_width: l, half the width of the flat density in units of σ; likewise.

    Examples:
        >>> penalty = varqc.GaussianFlat(prior=0.01, half_width=5)
        >>> print(np.round(penalty.pge(np.array([1.0, 3.76, 6.0])), 2))
        [0.   0.75 1.  ]
    """

    @classmethod
    def from_rejection_limit(
        cls, limit: ArrayLike, *, half_width: ArrayLike = 5.0, pge: ArrayLike = REJECTION_PGE
    ) -> Self:
        """The penalty whose A makes the PGE reach ``pge`` at |z| = ``limit``."""
        gamma = _odds(pge) * jnp.exp(-(positive(limit, "limit") ** 2) / 2)
        odds = gamma * 2 * positive(half_width, "half_width (l)") / SQRT_2PI
        return cls(prior=odds / (1 + odds), half_width=half_width)

    def rejection_limit(self, *, pge: ArrayLike = REJECTION_PGE) -> jax.Array:
        """The |z| beyond which the PGE is over ``pge`` (Andersson, equation 9).

        It is infinite for A = 0, and zero where even z = 0 is rejected.
        """
        gamma = SQRT_2PI * self.prior / ((1 - self.prior) * 2 * self.half_width)
        return jnp.sqrt(2 * jnp.log(_odds(pge) / gamma).clip(0))

    def rho(self, z: jax.Array) -> jax.Array:
        gamma, no_qc = self._gamma(z)
        # Not the logarithm of a quotient, whose derivative squares γ and can underflow.
        robust = log(gamma + 1) - log(gamma + jnp.exp(-(z**2) / 2))
        return jnp.where(no_qc, z**2 / 2, robust)

    def pge(self, z: ArrayLike) -> jax.Array:
        """γ / (γ + exp(−z²/2)); NaN if missing."""
        filled, present = split_missing(z)
        gamma, no_qc = self._gamma(filled)
        pge = jnp.where(no_qc, 0, gamma / (gamma + jnp.exp(-(filled**2) / 2)))
        return jnp.where(present, pge, jnp.nan)

    def log_peak(self, z: jax.Array) -> jax.Array:
        prior, ratio = self._parameters(z)
        height = jnp.where(jnp.isnan(z), 0, jnp.log1p(prior * (ratio - 1)))
        return Gaussian().log_peak(z) + height.sum(axis=-1)

    def _gamma(self, z: jax.Array) -> tuple[jax.Array, jax.Array]:
        """γ, and where it is zero. There it is replaced, or an underflow would leave 0 / 0."""
        prior, ratio = self._parameters(z)
        gamma = ratio * prior / (1 - prior)
        return jnp.where(gamma == 0, 1, gamma), gamma == 0


def _odds(pge: ArrayLike) -> jax.Array:
    chance = floats(pge, "pge")
    require(chance, lambda a: (a > 0) & (a < 1), "pge", "between 0 and 1, such as 0.75")
    return jnp.asarray(chance / (1 - chance))
