"""Evaluating a costly function of many reports in pieces that fit the processor's cache."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

_CHUNK_VALUES = 2**15


def map_reports(
    function: Callable[..., jax.Array],
    arguments: tuple[Any, ...],
    *,
    values_per_report: int,
    wanted: jax.Array | None = None,
) -> jax.Array:
    """``function(*arguments)``, where it expects the reports last but they are first outside.

    Memory does not grow with ``values_per_report`` × reports, even under ``jax.grad``. Where
    ``wanted`` is given, the results for other reports are arbitrary and cost next to nothing.
    """

    def evaluate(chunk: tuple[Any, ...]) -> jax.Array:
        return jnp.moveaxis(function(*jax.tree.map(lambda a: jnp.moveaxis(a, 0, -1), chunk)), -1, 0)

    def skip(chunk: tuple[Any, ...]) -> jax.Array:
        return jnp.zeros_like(jax.eval_shape(evaluate, chunk))

    def evaluate_if(needed: jax.Array | None, chunk: tuple[Any, ...]) -> jax.Array:
        if needed is None:
            return evaluate(chunk)
        return jax.lax.cond(needed.any(), evaluate, skip, chunk)

    reports = len(jax.tree.leaves(arguments)[0])
    size = max(_CHUNK_VALUES // values_per_report, 1)
    if reports <= 2 * size:
        return evaluate(arguments)

    sequence = jnp.arange(reports) if wanted is None else jnp.argsort(~wanted)
    index = jnp.pad(sequence, (0, -reports % size), mode="edge").reshape(-1, size)
    chunks = jax.tree.map(lambda a: a[index], (wanted, arguments))
    results = jax.lax.map(jax.checkpoint(lambda c: evaluate_if(*c), prevent_cse=False), chunks)
    results = results.reshape(-1, *results.shape[2:])[:reports]
    return results if wanted is None else jnp.zeros_like(results).at[sequence].set(results)
