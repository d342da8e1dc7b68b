"""Quality control of correlated reports that may have any number of wrong levels."""

import functools
import math
from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
from numpy.typing import ArrayLike

from varqc._arrays import floats
from varqc._pytree import replace
from varqc.penalties import _patterns
from varqc.penalties._chunks import Chunks
from varqc.penalties._correlated import CorrelatedGaussian
from varqc.penalties._gross import FlatGrossErrors, log_or_minus_inf
from varqc.penalties._patterns import DOUBTFUL, NEVER, Pattern, Report
from varqc.penalties._penalty import Gaussian, split_missing

_WILDEST = 1e6
"""A level that can be rejected is cut back to this |z|, so that no square overflows."""


class SearchedFlat(FlatGrossErrors):
    """What ``CorrelatedFlat(order="search")`` gives: the terms around the likeliest rejections.

    In an analysis the terms are chosen between iterations, so that J is smooth within each.
    """

    order = "search"

    def __init__(self, correlation: ArrayLike, *, prior: ArrayLike, half_width: ArrayLike) -> None:
        super().__init__(prior=prior, half_width=half_width)
        self._errors = CorrelatedGaussian(correlation)
        self._peak: jax.Array | None = None
        self._pattern: Pattern | None = None

    @property
    def correlation(self) -> jax.Array:
        return self._errors.correlation

    def cost(self, z: ArrayLike) -> jax.Array:
        marked = jnp.asarray(floats(z, "z"))
        return self._at_zero(marked) - self._evaluate(_patterns.log_density, marked)

    def pge(self, z: ArrayLike) -> jax.Array:
        marked = jnp.asarray(floats(z, "z"))
        return jnp.where(jnp.isnan(marked), jnp.nan, self._evaluate(_patterns.pge, marked))

    def gaussian(self) -> CorrelatedGaussian:
        return self._errors

    def curvature(self, z: jax.Array, step: jax.Array) -> jax.Array:
        return self._evaluate(_patterns.curvature, z, jnp.where(jnp.isnan(z), 0, step)).sum()

    def check_shape(self, shape: tuple[int, ...]) -> None:
        self._errors.check_shape(shape)
        super().check_shape(shape)

    def prepared(self, z: jax.Array) -> Self:
        return replace(self, _peak=self._at_zero(z))

    def reviewed(self, z: jax.Array) -> Self:
        if self._pattern is None:
            return replace(self, _pattern=self._by_report(_patterns.search, z))
        return replace(self, _pattern=self._by_report(_patterns.review, z, self._pattern))

    def with_prior_times(self, factor: float) -> Self:
        return replace(super().with_prior_times(factor), _peak=None, _pattern=None)

    def log_peak(self, z: jax.Array) -> jax.Array:
        all_kept = jnp.where(jnp.isnan(z), 0, jnp.log1p(-self._parameters(z)[0])).sum(axis=-1)
        return Gaussian().log_peak(z) + all_kept + self._at_zero(z)

    def _at_zero(self, z: jax.Array) -> jax.Array:
        if self._peak is not None:
            return self._peak
        zero = jnp.where(jnp.isnan(z), jnp.nan, 0).astype(z.dtype)
        return replace(self, _pattern=None)._evaluate(_patterns.log_density, zero)

    def _evaluate(self, method: Callable[..., jax.Array], z: jax.Array, *extra: Any) -> jax.Array:
        pattern = self._pattern or self._by_report(_patterns.search, z)
        return self._by_report(method, z, pattern, *extra)

    def _by_report(self, method: Callable[..., Any], z: jax.Array, *extra: Any) -> Any:
        filled, present = split_missing(z)
        prior, ratio = self._parameters(filled)
        log_gamma = jnp.maximum(log_or_minus_inf(ratio * prior / (1 - prior)), NEVER)
        log_gamma = jnp.where(present, log_gamma, NEVER)
        filled = jnp.where(log_gamma == NEVER, filled, filled.clip(-_WILDEST, _WILDEST))
        filled += 0 * log_gamma  # a bad traced parameter spoils the cost, whatever the pattern
        return _mapped(method, self.correlation.astype(z.dtype), present, log_gamma, filled, extra)


@functools.partial(jax.jit, static_argnums=0)
def _mapped(
    method: Callable[..., Any],
    correlation: jax.Array,
    present: jax.Array,
    log_gamma: jax.Array,
    z: jax.Array,
    extra: tuple,
) -> Any:
    """``method(report, *extra)`` for each report, a chunk at a time."""
    reports, levels, shared = z.shape[:-1], z.shape[-1], correlation.ndim == 2
    count = math.prod(reports)

    def one(own: jax.Array | None, present: jax.Array, *rest: Any) -> Any:
        matrix = correlation if own is None else own
        matrix = jnp.where(present & present[:, None], matrix, jnp.eye(levels, dtype=z.dtype))
        return method(Report(matrix, *rest[:2]), *rest[2:])

    own = None if shared else jnp.broadcast_to(correlation, (*reports, levels, levels))
    rows = jax.tree.map(
        lambda a: a.reshape(count, *a.shape[len(reports) :]), (own, present, log_gamma, z, *extra)
    )
    chunks = Chunks.of(count, max(levels**2, 4 * 2**DOUBTFUL))
    results = jax.lax.map(lambda chunk: jax.vmap(one)(*chunk), chunks.rows(rows))

    def joined(array: jax.Array) -> jax.Array:
        flat = array.reshape(math.prod(array.shape[:2]), *array.shape[2:])
        return flat[:count].reshape((*reports, *array.shape[2:]))

    return jax.tree.map(joined, results)
