"""A penalty of single data, applied to the length of a vector."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from numpy.typing import ArrayLike

from varqc.penalties import Gaussian, Penalty, Wrapper, split_missing


class VectorLength(Wrapper):
    """ρ(|z|) for values of shape (reports, components), so that u and v share one weight.

    The result does not depend on how the axes are turned.
    """

    def cost(self, z: ArrayLike) -> jax.Array:
        return self.penalty.cost(self._inner(z))[..., 0]

    def gaussian(self) -> Penalty:
        return Gaussian()

    def _inner(self, z: ArrayLike) -> jax.Array:
        filled, present = split_missing(z)
        square = (filled**2).sum(axis=-1, keepdims=True)
        length = jnp.where(square == 0, 0, jnp.sqrt(jnp.where(square == 0, 1, square)))
        return jnp.where(present.any(axis=-1, keepdims=True), length, jnp.nan)

    def _by_value(self, method: Callable[[jax.Array], jax.Array], z: ArrayLike) -> jax.Array:
        filled, present = split_missing(z)
        absent = method(jnp.full_like(filled[..., :1], jnp.nan))
        return jnp.where(present, method(self._inner(z)), absent)
