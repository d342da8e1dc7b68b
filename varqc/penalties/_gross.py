"""What the penalties with a model of gross errors share."""

import abc
import math
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from varqc._arrays import floats, known, on_device, positive, require_probability
from varqc._names import USUAL_HALF_WIDTH, USUAL_PRIOR, Usual
from varqc._pytree import Aside
from varqc.penalties._penalty import Penalty, split_missing

SQRT_2PI = math.sqrt(2 * math.pi)


class GrossErrors(Penalty):
    """A density in which a datum has a gross error with probability ``prior``."""

    prior: jax.Array

    def can_reject(self) -> Any:
        return known(self.prior) > 0

    def with_prior_times(self, factor: float) -> Self:
        return self.replace(prior=factor * self.prior)


class FlatGrossErrors(GrossErrors, abc.ABC):
    """With probability ``prior`` a datum is drawn from a box ``half_width`` σ to either side."""

    per_datum = ("prior", "half_width")

    def __init__(
        self, *, prior: ArrayLike = USUAL_PRIOR, half_width: ArrayLike = USUAL_HALF_WIDTH
    ) -> None:
        self.prior = probability(prior, "prior (A)")
        self.half_width = positive(half_width, "half_width (l)")
        given = {"prior": prior, "half_width": half_width}
        self._defaults = Aside({k: v for k, v in given.items() if isinstance(v, Usual)})

    @abc.abstractmethod
    def pge(self, z: ArrayLike) -> jax.Array:
        """The posterior probability of gross error of each datum; NaN if missing."""

    def weight(self, z: ArrayLike) -> jax.Array:
        """1 − PGE for each datum; 0 if missing."""
        return jnp.where(split_missing(z)[1], 1 - self.pge(z), 0)

    def _parameters(self, z: jax.Array) -> tuple[jax.Array, jax.Array]:
        """A, and the ratio √(2π) / 2l of the flat density to the Gaussian's peak."""
        self.check_shape(z.shape)
        prior, half_width = self.prior.astype(z.dtype), self.half_width.astype(z.dtype)
        valid = (prior >= 0) & (prior < 1) & (half_width > 0)
        return jnp.where(valid, prior, jnp.nan), SQRT_2PI / (2 * half_width)


def stated(penalty: FlatGrossErrors, name: str) -> ArrayLike:
    """``prior`` or ``half_width`` on the host, or NaN if it was left at its default."""
    value, default = np.asarray(getattr(penalty, name)), penalty._defaults.value.get(name)
    return np.nan if default and np.all(value == value.dtype.type(default)) else value


def probability(value: ArrayLike, name: str) -> jax.Array:
    array = floats(value, name)
    require_probability(array, name)
    return on_device(array)


def log_or_minus_inf(value: jax.Array) -> jax.Array:
    """ln(value), with a zero derivative rather than an infinite one at 0."""
    zero = value == 0
    return jnp.where(zero, -jnp.inf, jnp.log(jnp.where(zero, 1, value)))
