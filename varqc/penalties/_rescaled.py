"""Any penalty, stretched along z."""

import jax
import jax.numpy as jnp
from numpy.typing import ArrayLike

from varqc._arrays import floats, nan_unless_positive, positive
from varqc._errors import InputError
from varqc.penalties._penalty import Penalty
from varqc.penalties._wrapper import Wrapper


class Tolerant(Wrapper):
    """α² J(z/α): the penalty's tolerance widened α times, with its Gaussian core unchanged.

    Args:
        penalty: J.
        factor: α: one value, or one for each datum. Where the penalty couples the levels of a
            report, one for each report, with shape (reports, 1).
    """

    per_datum = ("factor",)

    def __init__(self, penalty: Penalty, factor: ArrayLike) -> None:
        super().__init__(penalty)
        self.factor = positive(factor, "factor")

    def cost(self, z: ArrayLike) -> jax.Array:
        inner = self._inner(z)
        cost, factor = self.penalty.cost(inner), nan_unless_positive(self.factor, inner.dtype)
        if cost.ndim < inner.ndim and factor.ndim:
            if factor.shape[-1] != 1:
                raise InputError(
                    f"factor has shape {factor.shape}, but {type(self.penalty).__name__} couples "
                    "the levels of a report. Give one for each report, with shape (reports, 1)."
                )
            factor = factor[..., 0]
        return factor**2 * cost

    def gaussian(self) -> Penalty:
        return self.penalty.gaussian()

    def curvature(self, z: jax.Array, step: jax.Array) -> jax.Array:
        return self.penalty.curvature(self._inner(z), step)

    def _inner(self, z: ArrayLike) -> jax.Array:
        departures = jnp.asarray(floats(z, "z"))
        self.check_shape(departures.shape)
        return departures / self.factor.astype(departures.dtype)


class Inflated(Wrapper):
    """J(z/α): the penalty for errors α times as large."""

    def __init__(self, penalty: Penalty, factor: float) -> None:
        super().__init__(penalty)
        self.factor = float(factor)

    def cost(self, z: ArrayLike) -> jax.Array:
        return self.penalty.cost(self._inner(z))

    def curvature(self, z: jax.Array, step: jax.Array) -> jax.Array:
        return self.penalty.curvature(self._inner(z), self._inner(step))

    def _inner(self, z: ArrayLike) -> jax.Array:
        return jnp.asarray(z) / self.factor
