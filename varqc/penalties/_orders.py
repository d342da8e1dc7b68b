"""Running the expansion over many reports, or over a chosen few of them."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from varqc.penalties._chunks import Chosen, Chunks, map_chunks, map_costs
from varqc.penalties._common import CommonExpansion
from varqc.penalties._expansion import Expansion
from varqc.penalties._subsets import count_terms

Method = Callable[..., jax.Array]

_MOST_STORED = 2**24
"""Terms, in all reports together, that are worth keeping between iterations: 400 MB in float64."""


class Reports(NamedTuple):
    """The arguments of Expansion, with the reports on their first axis."""

    precision: jax.Array
    log_det: jax.Array
    prior: jax.Array
    ratio: jax.Array


Source = Reports | Expansion
"""Reports to expand; the stored expansion of each chunk; or a CommonExpansion."""


@functools.partial(jax.jit, static_argnums=0)
def common(order: int, reports: Reports) -> CommonExpansion:
    """The expansion of the first report, to stand for all."""
    return CommonExpansion(*(array[0][..., None] for array in reports), order=order)


@functools.partial(jax.jit, static_argnums=0)
def stored(order: int, reports: Reports) -> Expansion | None:
    """The expansion of each chunk, unless that would take too much memory."""
    count, levels = reports.prior.shape
    if count * count_terms(levels, order) > _MOST_STORED:
        return None
    chunked = _chunks(reports.prior, order).split(reports)
    return map_chunks(lambda _, own: Expansion(*own, order=order), None, chunked)


@functools.partial(jax.jit, static_argnums=(0, 1))
def of_all(method: Method, order: int, source: Source, *arrays: jax.Array) -> jax.Array:
    """``method(expansion, *arrays)``, where the arrays have shape (reports, levels)."""
    chunks = _chunks(arrays[0], order, source)
    shared, fixed = (source, None) if isinstance(source, CommonExpansion) else (None, source)
    fixed = chunks.split(fixed) if isinstance(fixed, Reports) else fixed
    return chunks.join(_Call(method, order).over(shared, fixed, *chunks.split(arrays)))


@functools.partial(jax.jit, static_argnums=(0, 1))
def of_some(
    method: Method, order: int, source: Source, wanted: jax.Array, *arrays: jax.Array
) -> jax.Array:
    """As ``of_all``, but results that are not ``wanted`` are arbitrary and cost next to nothing."""
    chunks = _chunks(arrays[0], order)
    if chunks.size >= chunks.reports:
        return of_all(method, order, source, *arrays)
    rank = jnp.where(wanted, jnp.cumsum(wanted), wanted.sum() + jnp.cumsum(~wanted)) - 1
    sequence = jnp.zeros_like(rank).at[rank].set(jnp.arange(len(rank), dtype=rank.dtype))
    chosen = chunks.split(Chosen(sequence, wanted[sequence]))
    ordered = chunks.split([array[sequence] for array in arrays])
    return chunks.join(_Call(method, order).over(source, chosen, *ordered))[rank]


def _chunks(by_level: jax.Array, order: int, source: Source | None = None) -> Chunks:
    count, levels = by_level.shape
    values = max(count_terms(levels, order), levels**2)
    # With no tables of their own, four times as many reports fit the cache.
    return Chunks.of(count, -(-values // 4) if isinstance(source, CommonExpansion) else values)


@dataclasses.dataclass(frozen=True)
class _Call:
    method: Method
    order: int

    def over(self, *arguments: Any) -> jax.Array:
        return (map_costs if self.method is Expansion.cost else map_chunks)(self, *arguments)

    def __call__(self, shared: Source | None, fixed: Any, *arrays: jax.Array) -> jax.Array:
        """``fixed`` is the chunk's own Source, if it has one, or its places in ``shared``."""
        own: Any = shared if fixed is None or isinstance(fixed, Chosen) else fixed
        if isinstance(fixed, Chosen) and isinstance(shared, Reports):
            own = jax.tree.map(lambda a: jnp.moveaxis(a[fixed.places], 0, -1), shared)
        expansion = Expansion(*own, order=self.order) if isinstance(own, Reports) else own
        return self.method(expansion, *arrays)
