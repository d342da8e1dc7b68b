"""Running the expansion over many reports, or over a chosen few of them."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from varqc.penalties._chunks import Chunks, map_chunks, map_costs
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


@functools.partial(jax.jit, static_argnums=0)
def stored(order: int, reports: Reports) -> Expansion | None:
    """The expansion of each chunk, unless that would take too much memory."""
    count, levels = reports.prior.shape
    if count * count_terms(levels, order) > _MOST_STORED:
        return None
    chunked = _chunks(reports.prior, order).split(reports)
    return map_chunks(lambda _, own: Expansion(*own, order=order), None, chunked)


@functools.partial(jax.jit, static_argnums=(0, 1))
def of_all(
    method: Method, order: int, source: Reports | Expansion, *arrays: jax.Array
) -> jax.Array:
    """``method(expansion, *arrays)``, where the arrays have shape (reports, levels)."""
    chunks = _chunks(arrays[0], order)
    fixed = chunks.split(source) if isinstance(source, Reports) else source
    return chunks.join(_Call(method, order).over(None, fixed, *chunks.split(arrays)))


@functools.partial(jax.jit, static_argnums=(0, 1))
def of_some(
    method: Method, order: int, reports: Reports, wanted: jax.Array, *arrays: jax.Array
) -> jax.Array:
    """As ``of_all``, but results that are not ``wanted`` are arbitrary and cost next to nothing."""
    chunks = _chunks(arrays[0], order)
    if chunks.size >= chunks.reports:
        return of_all(method, order, reports, *arrays)
    rank = jnp.where(wanted, jnp.cumsum(wanted), wanted.sum() + jnp.cumsum(~wanted)) - 1
    sequence = jnp.zeros_like(rank).at[rank].set(jnp.arange(len(rank), dtype=rank.dtype))
    chosen = chunks.split((sequence, wanted[sequence]))
    ordered = chunks.split([array[sequence] for array in arrays])
    return chunks.join(_Call(method, order).over(reports, chosen, *ordered))[rank]


def _chunks(by_level: jax.Array, order: int) -> Chunks:
    count, levels = by_level.shape
    return Chunks.of(count, max(count_terms(levels, order), levels**2))


@dataclasses.dataclass(frozen=True)
class _Call:
    method: Method
    order: int

    def over(self, *arguments: Any) -> jax.Array:
        return (map_costs if self.method is Expansion.cost else map_chunks)(self, *arguments)

    def __call__(self, reports: Reports | None, fixed: Any, *arrays: jax.Array) -> jax.Array:
        """``fixed`` is the chunk's Expansion, its Reports, or its places among ``reports``."""
        if reports is None:
            expansion = Expansion(*fixed, order=self.order) if isinstance(fixed, Reports) else fixed
            return self.method(expansion, *arrays)

        def evaluate(*arrays: jax.Array) -> jax.Array:
            own = jax.tree.map(lambda a: jnp.moveaxis(a[fixed[0]], 0, -1), reports)
            return self(None, own, *arrays)

        def skip(*arrays: jax.Array) -> jax.Array:
            return jnp.zeros_like(arrays[0] if self.method is Expansion.pge else arrays[0][0])

        return jax.lax.cond(fixed[1].any(), evaluate, skip, *arrays)
