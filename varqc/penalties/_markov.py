"""Exact quality control of reports with exponentially correlated errors."""

import functools
import math
from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from varqc._arrays import Floats, floats, is_traced, require, require_broadcast
from varqc._errors import InputError
from varqc._pytree import replace
from varqc.penalties import _chain
from varqc.penalties._chunks import Chunks, map_chunks, map_costs
from varqc.penalties._gross import (
    SQRT_2PI,
    USUAL_HALF_WIDTH,
    USUAL_PRIOR,
    FlatGrossErrors,
    log_or_minus_inf,
)
from varqc.penalties._penalty import split_missing


class MarkovFlat(FlatGrossErrors):
    """All 2ⁿ terms of Andersson's equation 12, in O(n²), where C_ij = exp(−|x_i − x_j|).

    Values have shape (reports, levels). Any number of levels may be wrong.

    Args:
        position: x for each level, in any order, of shape (levels,) or (reports, levels): for
            instance ln p over a correlation length. NaN marks the padding of a short report.
        prior: A, the prior probability of gross error at each level.
        half_width: l, half the width of the flat density in units of σ.
    """

    def __init__(
        self,
        position: ArrayLike,
        *,
        prior: ArrayLike = USUAL_PRIOR,
        half_width: ArrayLike = USUAL_HALF_WIDTH,
    ) -> None:
        super().__init__(prior=prior, half_width=half_width)
        self.position = _checked_position(position)
        self._peak: jax.Array | None = None

    def cost(self, z: ArrayLike) -> jax.Array:
        marked = jnp.asarray(floats(z, "z"))
        return self.log_peak(marked) - self._evaluate(_chain.log_density, marked)

    def pge(self, z: ArrayLike) -> jax.Array:
        marked = jnp.asarray(floats(z, "z"))
        return jnp.where(jnp.isnan(marked), jnp.nan, self._evaluate(_chain.pge, marked))

    def gaussian(self) -> Self:
        return self.with_prior_times(0.0)

    def curvature(self, z: jax.Array, step: jax.Array) -> jax.Array:
        return self._evaluate(_chain.curvature, z, jnp.where(jnp.isnan(z), 0, step)).sum()

    def check_shape(self, shape: tuple[int, ...]) -> None:
        if shape[-1:] != self.position.shape[-1:]:
            raise InputError(
                f"The values have shape {shape}, but position has shape {self.position.shape}. "
                "Give one position for each level."
            )
        require_broadcast(self.position.shape, shape, "position", "the values")
        super().check_shape(shape)

    def prepared(self, z: jax.Array) -> Self:
        return replace(self, _peak=self.log_peak(z))

    def with_prior_times(self, factor: float) -> Self:
        return replace(super().with_prior_times(factor), _peak=None)

    def log_peak(self, z: jax.Array) -> jax.Array:
        if self._peak is not None:
            return self._peak
        return self._evaluate(
            _chain.log_density, jnp.where(jnp.isnan(z), jnp.nan, 0).astype(z.dtype)
        )

    def _evaluate(self, method: Callable[..., jax.Array], z: jax.Array, *extra: Any) -> jax.Array:
        filled, present = split_missing(z)
        prior, ratio = self._parameters(filled)
        position = self.position.astype(z.dtype)
        keep = jnp.where(jnp.isnan(position), jnp.nan, jnp.log1p(-prior) - math.log(SQRT_2PI))
        reject = jnp.maximum(log_or_minus_inf(prior * ratio / SQRT_2PI), _chain.NEVER)
        chain = _chain.Chain(
            filled, jnp.where(present, keep, _chain.NEVER), jnp.where(present, reject, 0)
        )
        return _in_order(method, position, chain, extra)


@functools.partial(jax.jit, static_argnums=0)
def _in_order(
    method: Callable[..., jax.Array], position: jax.Array, chain: _chain.Chain, extra: tuple
) -> jax.Array:
    """Sort the levels, run ``method`` over the reports, and undo the sorting."""
    shape, levels = chain.z.shape, chain.z.shape[-1]
    beyond = jnp.nan_to_num(position).max(axis=-1, keepdims=True) + 1 + jnp.arange(levels)
    position = jnp.where(jnp.isnan(position), beyond, position)
    shared = position.ndim == 1
    position = (position if shared else jnp.broadcast_to(position, shape)).reshape(-1, levels)
    order = jnp.argsort(position, axis=-1)
    position, chain, extra = jax.tree.map(
        lambda a: jnp.take_along_axis(a.reshape(-1, levels), order, axis=-1),
        (position, chain, extra),
    )
    chunks = Chunks.of(len(chain.z), levels**2 // 4 + 1)
    fixed = chunks.split((chain._replace(z=None), None if shared else position, extra))  # type: ignore[arg-type]

    def of_chunk(common: jax.Array | None, fixed: tuple, z: jax.Array) -> jax.Array:
        return method(fixed[0]._replace(z=z), common if shared else fixed[1], *fixed[2])

    over = map_costs if method is _chain.log_density else map_chunks
    result = chunks.join(
        over(of_chunk, position.T if shared else None, fixed, chunks.split(chain.z))
    )
    if result.ndim == 1:
        return result.reshape(shape[:-1])
    return jnp.take_along_axis(result, jnp.argsort(order, axis=-1), axis=-1).reshape(shape)


def markov_position(correlation: Any) -> Floats | None:
    """x such that C_ij = exp(−|x_i − x_j|), if there is one that rises with the level."""
    if is_traced(correlation):
        return None
    matrix = np.asarray(correlation)
    adjacent = np.diagonal(matrix, 1, axis1=-2, axis2=-1).astype(float)
    if not ((adjacent > 0) & (adjacent < 1)).all():
        return None
    x = np.cumsum(np.insert(-np.log(adjacent), 0, 0, axis=-1), axis=-1)
    error = np.abs(np.exp(-np.abs(x[..., None] - x[..., None, :])) - matrix)
    return x if (error < 4 * x.shape[-1] * np.finfo(matrix.dtype).eps).all() else None


def _checked_position(position: ArrayLike) -> jax.Array:
    x = floats(position, "position")
    if not x.ndim or not x.shape[-1]:
        raise InputError(
            f"position has shape {x.shape}, but must be (levels,) or (reports, levels)."
        )
    require(x, lambda a: ~np.isinf(a), "position", "finite, or NaN for padding")
    if not is_traced(x):
        rule = "different at each level, or their errors would be equal; merge repeated levels"
        ordered = np.sort(x, axis=-1)
        require(
            ordered, lambda a: np.diff(a, axis=-1, append=np.nan) != 0, "The sorted position", rule
        )
    return jnp.asarray(x)
