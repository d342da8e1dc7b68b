"""The interface of a covariance."""

import abc
import math

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from varqc._arrays import State
from varqc._errors import InputError
from varqc._pytree import Immutable

DENSE_LIMIT = 20_000


class Covariance(Immutable, abc.ABC):
    """A background-error covariance B = U Uᵀ. It is never inverted, so it may be singular.

    A subclass sets ``control_size`` and defines ``__call__``.
    """

    control_size: int
    """The length of the control vector v."""

    @abc.abstractmethod
    def __call__(self, control: jax.Array) -> State:
        """The increment U v, linear in v: shaped like the state, or flat."""

    def dense(self) -> jax.Array:
        """B as a matrix over the flattened state, for checking small problems."""
        zero = jnp.zeros(self.control_size)
        size = sum(math.prod(a.shape) for a in jax.tree.leaves(jax.eval_shape(self, zero)))
        require_dense_size(size)
        flat, transposed = jax.vjp(lambda v: ravel_pytree(self(v))[0], zero)

        def column(index: jax.Array) -> jax.Array:
            unit = jnp.zeros_like(flat).at[index].set(1)
            return ravel_pytree(self(*transposed(unit)))[0]

        return jax.lax.map(column, jnp.arange(size), batch_size=min(size, 32))


def require_dense_size(size: int) -> None:
    if size > DENSE_LIMIT:
        raise InputError(
            f"A dense covariance of {size:,} points is over the limit of {DENSE_LIMIT:,}. "
            "Use GridCovariance, which forms no matrix."
        )
