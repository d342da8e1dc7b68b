"""Evaluating a costly function of many reports in pieces that fit the processor's cache.

Outside, arrays have the reports on their first axis. A chunk has them on its last, so that the
arithmetic runs across reports. Memory does not grow with the work per report, even under
``jax.grad``.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

_CHUNK_VALUES = 2**16


class Chunks(NamedTuple):
    """A way to divide some reports. The last chunk is filled out with copies of the last report."""

    reports: int
    size: int

    @classmethod
    def of(cls, reports: int, values_per_report: int) -> "Chunks":
        size = max(_CHUNK_VALUES // values_per_report // 8 * 8, 1)
        return cls(reports, size if reports > 2 * size else max(reports, 1))

    def rows(self, tree: Any) -> Any:
        """Arrays of shape (reports, …) as (chunks, size, …)."""

        def divided(array: jax.Array) -> jax.Array:
            filler = jnp.repeat(array[-1:], -self.reports % self.size, axis=0)
            count = -(-self.reports // self.size)
            return jnp.concatenate([array, filler]).reshape(count, self.size, *array.shape[1:])

        return jax.tree.map(divided, tree)

    def split(self, tree: Any) -> Any:
        """Arrays of shape (reports, …) as (chunks, …, size)."""
        return jax.tree.map(lambda a: jnp.moveaxis(a, 1, -1), self.rows(tree))

    def join(self, array: jax.Array) -> jax.Array:
        rows = jnp.moveaxis(array, -1, 1)
        return rows.reshape(len(rows) * self.size, *rows.shape[2:])[: self.reports]


class Chosen(NamedTuple):
    """Where some reports stand among all, and whether each one's result is wanted."""

    places: jax.Array
    wanted: jax.Array


def map_chunks(function: Callable[..., Any], shared: Any, *chunked: Any) -> Any:
    """``function(shared, *chunk)`` for each chunk.

    If the first of ``chunked`` is Chosen, a chunk in which nothing is wanted gives zeros.
    """
    if isinstance(chunked[0], Chosen):
        function = functools.partial(_if_wanted, function)
    if len(jax.tree.leaves(chunked)[0]) == 1:
        result = function(shared, *jax.tree.map(lambda a: a[0], chunked))
        return jax.tree.map(lambda a: a[None], result)
    each = jax.checkpoint(lambda chunk: function(shared, *chunk), prevent_cse=False)
    return jax.lax.map(each, chunked)


def _if_wanted(function: Callable[..., Any], shared: Any, chosen: Chosen, *arrays: Any) -> Any:
    evaluate = jax.jit(function)  # traced once, for the shapes and for the branch
    blank = jax.tree.map(jnp.zeros_like, evaluate.eval_shape(shared, chosen, *arrays))
    return jax.lax.cond(
        chosen.wanted.any(), lambda: evaluate(shared, chosen, *arrays), lambda: blank
    )


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def map_costs(function: Callable[..., jax.Array], shared: Any, fixed: Any, z: jax.Array) -> Any:
    """``map_chunks`` where the result is one number a report. Its gradient in z is one pass."""
    return map_chunks(function, shared, fixed, z)


def _costs_jvp(function: Callable[..., jax.Array], primals: tuple, tangents: tuple) -> tuple:
    def is_zero(tangent: Any) -> bool:
        return isinstance(tangent, SymbolicZero)

    def with_gradient(shared: Any, fixed: Any, z: jax.Array) -> tuple[jax.Array, jax.Array]:
        cost, transposed = jax.vjp(lambda z: function(shared, fixed, z), z)
        return cost, transposed(jnp.ones_like(cost))[0]

    if all(map(is_zero, jax.tree.leaves(tangents[:2]))) and not is_zero(tangents[2]):
        cost, gradient = map_chunks(with_gradient, *primals)
        return cost, (gradient * tangents[2]).sum(axis=1)

    leaves, structure = jax.tree.flatten(primals)
    moving = {i: t for i, t in enumerate(jax.tree.leaves(tangents)) if not is_zero(t)}

    def of_moving(own: dict[int, jax.Array]) -> jax.Array:
        return map_chunks(
            function, *jax.tree.unflatten(structure, [own.get(*pair) for pair in enumerate(leaves)])
        )

    return jax.jvp(of_moving, ({i: leaves[i] for i in moving},), (moving,))


map_costs.defjvp(_costs_jvp, symbolic_zeros=True)
