"""Small tools for the minimiser's compiled loops."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp

_T = TypeVar("_T")


def dot(a: jax.Array, b: jax.Array) -> jax.Array:
    return jnp.vdot(a, b, precision="highest")


def blank(shapes: _T) -> _T:
    """Zeros in place of the shapes that ``eval_shape`` returns."""
    return jax.tree.map(lambda shape: jnp.zeros(shape.shape, shape.dtype), shapes)  # type: ignore[no-any-return]


def only_if(needed: Any, change: Callable[..., _T], value: _T, *inputs: Any) -> _T:
    """``change(value, *inputs)`` where it is needed, and else ``value``.

    This is a loop that runs once at most. Under ``jax.vmap`` a branch would run every time, with
    a copy of H and U for each member, whereas a loop runs only if some member needs it.

    XLA moves out of a loop, and so always does, any work that does not depend on the loop's state.
    Work that does not follow from ``value`` must therefore follow from ``inputs``.
    """

    def once(state: tuple[jax.Array, _T]) -> tuple[jax.Array, _T]:
        tied = jax.lax.optimization_barrier((state[0], inputs))[1] if inputs else ()
        return jnp.zeros_like(needed), change(state[1], *tied)

    return jax.lax.while_loop(lambda state: state[0], once, (needed, value))[1]


def first_of(*cases: tuple[Any, Any], otherwise: Any) -> jax.Array:
    """The code of the first case whose condition holds.

    ``jnp.select`` stacks the conditions and searches them, which costs three kernels more.
    """
    code = jnp.asarray(otherwise, jnp.int32)
    for holds, own in reversed(cases):
        code = jnp.where(holds, jnp.asarray(own, jnp.int32), code)
    return code


def noise(seed: int | jax.Array, shape: tuple[int, ...], dtype: Any) -> jax.Array:
    """White noise of unit variance, the same for the same seed.

    It is a hash of the index, which compiles and runs many times as fast as ``jax.random``.
    """
    bits = jnp.arange(math.prod(shape), dtype=jnp.uint32).reshape(shape)
    bits += (jnp.asarray(seed).astype(jnp.uint32) + 1) * jnp.uint32(0x9E3779B9)
    for multiplier in (0x85EBCA6B, 0xC2B2AE35):  # those of MurmurHash3's last step
        bits = (bits ^ (bits >> 15)) * jnp.uint32(multiplier)
    return ((bits >> 8).astype(dtype) / 2**23 - 1) * math.sqrt(3)
