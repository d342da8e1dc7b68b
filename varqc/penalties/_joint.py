"""Variational quality control of reports that are right or wrong as a whole."""

import jax
import jax.numpy as jnp
from numpy.typing import ArrayLike

from varqc._errors import InputError
from varqc.penalties._gross import FlatGrossErrors, log_or_minus_inf
from varqc.penalties._penalty import Gaussian, split_missing


class JointFlat(FlatGrossErrors):
    """The joint form for winds: u and v are kept or rejected together (Andersson, 2.3.2).

    Values have shape (reports, components). J = −ln[(γ + exp(−|z|²/2)) / (γ + 1)], where for two
    components γ = 2π A_uv / ((1 − A_uv) (2l)²) and A_uv = 1 − (1 − A)².

    Args:
        prior: A, the prior probability of gross error in each component.
        half_width: l, half the width of the flat density in units of σ.
    """

    def cost(self, z: ArrayLike) -> jax.Array:
        log_gamma, gaussian = self._terms(*split_missing(z))
        return jnp.logaddexp(log_gamma, 0) - jnp.logaddexp(log_gamma, -gaussian)

    def pge(self, z: ArrayLike) -> jax.Array:
        """The report's probability of gross error, repeated for each component; NaN if missing."""
        filled, present = split_missing(z)
        log_gamma, gaussian = self._terms(filled, present)
        return jnp.where(present, jax.nn.sigmoid(log_gamma + gaussian)[..., None], jnp.nan)

    def check_shape(self, shape: tuple[int, ...]) -> None:
        if not shape:
            raise InputError("JointFlat needs values of shape (reports, components).")
        super().check_shape(shape)

    def log_peak(self, z: jax.Array) -> jax.Array:
        filled, present = split_missing(z)
        sound = jnp.where(present, jnp.log1p(-self._parameters(z)[0]), 0).sum(axis=-1)
        return Gaussian().log_peak(z) + sound + jnp.logaddexp(self._terms(filled, present)[0], 0)

    def _terms(self, z: jax.Array, present: jax.Array) -> tuple[jax.Array, jax.Array]:
        prior, ratio = self._parameters(z)
        odds = jnp.expm1(-jnp.where(present, jnp.log1p(-prior), 0).sum(axis=-1))
        log_ratio = jnp.where(present, jnp.log(ratio), 0).sum(axis=-1)
        return log_or_minus_inf(odds) + log_ratio, (z**2).sum(axis=-1) / 2
