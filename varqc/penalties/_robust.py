"""Penalties with heavy tails and no model of gross errors, as operational centres use them."""

import jax
import jax.numpy as jnp
from numpy.typing import ArrayLike

from varqc._arrays import floats, nan_unless_positive, positive, require
from varqc.penalties._penalty import WithoutPrior, split_missing


class Huber(WithoutPrior):
    """z²/2 for |z| ≤ c, and c|z| − c²/2 beyond (ECMWF). The weight is min(1, c/|z|).

    Args:
        threshold: c, in units of σ: one value, or one for each datum.
        left, right: c for observations below, and above, the model. They default to ``threshold``.
    """

    per_datum = ("left", "right")

    def __init__(
        self,
        *,
        threshold: ArrayLike = 1.5,
        left: ArrayLike | None = None,
        right: ArrayLike | None = None,
    ) -> None:
        both = positive(threshold, "threshold")
        self.left = both if left is None else positive(left, "left")
        self.right = both if right is None else positive(right, "right")

    def rho(self, z: jax.Array) -> jax.Array:
        c = self._threshold(z)
        return jnp.where(jnp.abs(z) <= c, z**2 / 2, c * (jnp.abs(z) - c / 2))

    def weight(self, z: ArrayLike) -> jax.Array:
        filled, present = split_missing(z)
        c = self._threshold(filled)
        return jnp.where(present, c / jnp.maximum(jnp.abs(filled), c), 0)

    def _threshold(self, z: jax.Array) -> jax.Array:
        self.check_shape(z.shape)
        return nan_unless_positive(jnp.where(z < 0, self.left, self.right), z.dtype)


class Hyperbola(WithoutPrior):
    """√(k (z² + k)) − k (DWD): Gaussian near zero, with a slope of √k far out.

    Args:
        k: One value, or one for each datum. The default has the far slope of the default Huber.
    """

    per_datum = ("k",)

    def __init__(self, *, k: ArrayLike = 2.25) -> None:
        self.k = positive(k, "k")

    def rho(self, z: jax.Array) -> jax.Array:
        self.check_shape(z.shape)
        # The same as the formula above, but with nothing to cancel where z² is far below k.
        return z**2 / (1 + jnp.sqrt(1 + z**2 / nan_unless_positive(self.k, z.dtype)))


class PowerTail(WithoutPrior):
    """z²/2 for |z| ≤ c, and c² [((|z|/c)^(1+κ) − 1)/(1 + κ) + ½] beyond (after NCEP's).

    Args:
        threshold: c, in units of σ: one value, or one for each datum.
        kappa: κ in (−1, 0]. The pull of an outlier falls as |z|^κ, and κ = 0 is Huber.
    """

    per_datum = ("threshold", "kappa")

    def __init__(self, *, threshold: ArrayLike = 1.5, kappa: ArrayLike = -0.5) -> None:
        exponent = floats(kappa, "kappa")
        require(exponent, lambda a: (a > -1) & (a <= 0), "kappa", "in (-1, 0], such as -0.5")
        self.threshold = positive(threshold, "threshold")
        self.kappa = jnp.asarray(exponent)

    def rho(self, z: jax.Array) -> jax.Array:
        self.check_shape(z.shape)
        power = nan_unless_positive(jnp.where(self.kappa <= 0, 1 + self.kappa, 0), z.dtype)
        c = nan_unless_positive(self.threshold, z.dtype)
        inside = jnp.abs(z) <= c
        tail = jnp.expm1(power * jnp.log(jnp.where(inside, c, jnp.abs(z)) / c)) / power
        return jnp.where(inside, z, c) ** 2 / 2 + c**2 * tail
