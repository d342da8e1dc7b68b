"""An operator given as a matrix."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from numpy.typing import ArrayLike

from varqc._arrays import State, floats, matvec, on_device, require
from varqc._errors import InputError
from varqc.operators._operator import Operator


class MatrixOperator(Operator):
    """H as a matrix of shape (observations, state size), acting on the flattened state."""

    linear = True

    def __init__(self, matrix: ArrayLike) -> None:
        array = floats(matrix, "An operator that is not a function")
        if array.ndim < 2:
            raise InputError(
                f"The operator's matrix has shape {array.shape}, but needs one row for each "
                "observation and one column for each value of the state."
            )
        require(array, np.isfinite, "The operator's matrix", "finite")
        self.matrix = on_device(array)

    def __call__(self, state: State) -> jax.Array:
        # 0 × NaN is NaN, but a gap in the state should spoil only the rows that use it.
        flat = ravel_pytree(state)[0]
        gaps = ~jnp.isfinite(flat)
        product = self.tangent(jnp.where(gaps, 0, flat))
        touched = matvec(jnp.abs(self.matrix), gaps.astype(self.matrix.dtype)) > 0
        return product + jnp.where(touched, jnp.nan, 0)  # a sum lets NaN reach the gradient too

    def tangent(self, increment: State) -> jax.Array:
        flat = ravel_pytree(increment)[0]
        if flat.size != self.matrix.shape[-1]:
            raise InputError(
                f"The operator's matrix has shape {self.matrix.shape}, but the state has "
                f"{flat.size} values. It needs one column for each."
            )
        return matvec(self.matrix, flat)

    def _by_point(self, shape: tuple[int, ...]) -> list[jax.Array] | None:
        return [self.matrix] if self.matrix.shape[:-1] == shape else None
