"""A NumPy function and its Jacobian, made into a function that JAX can differentiate."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from varqc._arrays import State, matvec


def on_host(
    function: Callable[[Any], Any], jacobian: Callable[[Any], Any], shape: tuple[int, ...]
) -> Callable[[State], jax.Array]:
    """``function``, whose output has this shape, with ``jacobian`` as its derivative."""

    def call(host: Callable[[Any], Any], state: State, wanted: tuple[int, ...]) -> jax.Array:
        dtype = jnp.result_type(*jax.tree.leaves(state))

        def run(state: State) -> Any:
            # A copy, since NumPy code may write to its argument.
            answer = np.asarray(host(jax.tree.map(np.array, state)), dtype)
            if answer.shape not in (wanted, _flattened(wanted, len(shape))):
                name = "function" if host is function else "jacobian"
                raise ValueError(f"The {name} returns shape {answer.shape}, and not {wanted}.")
            return answer.reshape(wanted)

        result = jax.ShapeDtypeStruct(wanted, dtype)
        return jax.pure_callback(run, result, state, vmap_method="sequential")

    @jax.custom_jvp
    def wrapped(state: State) -> jax.Array:
        return call(function, state, shape)

    @wrapped.defjvp
    def tangent(primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
        change = ravel_pytree(tangents[0])[0]
        matrix = call(jacobian, primals[0], (*shape, change.size))
        return wrapped(primals[0]), matvec(matrix, change)

    return wrapped


def _flattened(shape: tuple[int, ...], axes: int) -> tuple[int, ...]:
    """The shape with its first ``axes`` made into one."""
    return (int(np.prod(shape[:axes])), *shape[axes:])
