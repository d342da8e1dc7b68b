"""A NumPy function and its Jacobian, made into a function that JAX can differentiate."""

import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from varqc._arrays import State, matvec
from varqc._errors import InputError


def on_host(
    function: Callable[[Any], Any], jacobian: Callable[[Any], Any], shape: tuple[int, ...]
) -> Callable[[State], jax.Array]:
    """``function``, whose output has this shape, with ``jacobian`` as its derivative."""

    def call(host: Callable[[Any], Any], state: State, wanted: tuple[int, ...]) -> jax.Array:
        dtype = jnp.result_type(*jax.tree.leaves(state))

        def run(state: State) -> Any:
            name = "function" if host is function else "jacobian"
            try:  # with a copy, since NumPy code may write to its argument
                answer = np.asarray(host(jax.tree.map(np.array, state)), dtype)
            except (ValueError, ArithmeticError) as error:  # as outside its domain
                warnings.warn(f"The {name} raised {error!r}, so NaN stands in.", stacklevel=1)
                return np.full(wanted, np.nan, dtype)
            if answer.shape not in (wanted, _flattened(wanted, len(shape))):
                raise ValueError(f"The {name} returns shape {answer.shape}, and not {wanted}.")
            return answer.reshape(wanted)

        result = jax.ShapeDtypeStruct(wanted, dtype)
        return jax.pure_callback(run, result, state, vmap_method="sequential")

    @jax.custom_jvp
    def wrapped(state: State) -> jax.Array:
        return call(function, state, shape)

    @jax.custom_jvp
    def matrix(state: State) -> jax.Array:
        return call(jacobian, state, (*shape, ravel_pytree(state)[0].size))

    @matrix.defjvp
    def refuse(primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
        raise InputError(
            "An operator from from_numpy has no second derivative, which jax.grad of an analysis "
            "needs. Write it in jax.numpy, or use finite differences."
        )

    @wrapped.defjvp
    def tangent(primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
        return wrapped(primals[0]), matvec(matrix(primals[0]), ravel_pytree(tangents[0])[0])

    return wrapped


def _flattened(shape: tuple[int, ...], axes: int) -> tuple[int, ...]:
    """The shape with its first ``axes`` made into one."""
    return (int(np.prod(shape[:axes])), *shape[axes:])
