"""The interface of a covariance."""

import abc
import math
from typing import Any

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from varqc._arrays import State
from varqc._errors import InputError
from varqc._pytree import Immutable
from varqc.covariance._modes import Modes

DENSE_LIMIT = 20_000


class Covariance(Immutable, abc.ABC):
    """A background-error covariance B = U Uᵀ. It is never inverted, so it may be singular.

    A subclass sets ``control_size`` and defines ``__call__``.
    """

    control_size: int
    """The length of the control vector v."""
    _data_for_modes = 10_000
    """With fewer data, its modes would take longer to compile than many analyses take without."""

    @abc.abstractmethod
    def __call__(self, control: jax.Array) -> State:
        """The increment U v, linear in v: shaped like the state, or flat."""

    def _modes(self, precision: State) -> Modes | None:
        """An inverse root of about I + Uᵀ diag(precision) U, if B's structure makes one cheap."""
        return None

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


def checked(covariance: Any, name: str) -> Covariance:
    if not isinstance(covariance, Covariance):
        raise InputError(
            f"{name} is a {type(covariance).__name__}, but must be a Covariance, such as "
            "varqc.GridCovariance(grid, ...) or varqc.DenseCovariance(matrix)."
        )
    return covariance


def increment_shapes(covariance: Covariance) -> State:
    """The shapes of U v, found without computing it."""
    control = jax.ShapeDtypeStruct((covariance.control_size,), jnp.result_type(float))
    return jax.eval_shape(lambda root, v: root(v), covariance, control)


def require_field(covariance: Any, shape: tuple[int, ...], name: str) -> None:
    """Raise unless ``covariance`` gives one array of ``shape``, or that array flattened."""
    given = increment_shapes(checked(covariance, name))
    if getattr(given, "shape", None) not in (shape, (math.prod(shape),)):
        raise InputError(
            f"{name} gives increments of shape {jax.tree.map(jnp.shape, given)}, but the field "
            f"has shape {shape}. Build it on the same grid."
        )


def nan_if_invalid(factors: jax.Array) -> jax.Array:
    """Traced factors, made NaN where negative or infinite. A product spoils the gradient too."""
    return factors * jnp.where((factors >= 0) & (factors < jnp.inf), 1, jnp.nan)
