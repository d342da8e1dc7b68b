"""Turning what users pass into arrays, and saying what is wrong with it.

Values are checked only where they are concrete. Inside ``jax.jit`` or ``jax.vmap`` a bad value
makes the cost NaN instead, which the minimiser reports as "non-finite".
"""

import contextlib
import contextvars
import functools
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import get_opaque_trace_state
from numpy.typing import NDArray

from varqc._errors import InputError

State = Any
"""An array, or a dict of arrays."""

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]

_T = TypeVar("_T")

with jax.core.eval_context():
    _TOP_LEVEL = get_opaque_trace_state()

# A GPU would otherwise round float32 factors to ten bits, which breaks conjugacy.
matmul = functools.partial(jnp.matmul, precision="highest")


def matvec(matrix: jax.Array, vector: jax.Array) -> jax.Array:
    """matrix @ vector. With the vector on the left, ``jax.vmap`` needs no transposition."""
    return jnp.inner(vector, matrix, precision="highest")


def is_traced(tree: Any) -> bool:
    """Whether any value in ``tree`` is unknown until the compiled program runs."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def known(array: Any) -> Any:
    """In NumPy where it can be, since each operation of JAX's on it would be compiled."""
    return array if is_traced(array) else np.asarray(array)


def is_top_level() -> bool:
    """Whether no transformation such as ``jax.jit`` is tracing the caller."""
    return bool(get_opaque_trace_state() == _TOP_LEVEL)


def floats(value: Any, name: str) -> Any:
    """``value`` as a floating-point array, left where it is. Masked entries become NaN."""
    if is_traced(value) or isinstance(value, jax.Array):
        array = jnp.asarray(value)
        return array if jnp.issubdtype(array.dtype, jnp.floating) else array.astype(float)
    try:
        host = np.ma.asarray(value)
        if host.dtype.kind not in "fiubO" or value is None:
            raise TypeError
        dtype = np.float32 if host.dtype == np.float32 else np.float64
        return np.ma.filled(host.astype(dtype), np.nan)
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be a number or a rectangular array of numbers, not {value!r:.60}."
        ) from None


def on_device(value: Any, dtype: Any = None) -> jax.Array:
    """As ``jnp.asarray``, which would compile a program for each new shape of NumPy array."""
    if isinstance(value, np.ndarray) and is_top_level():
        return jax.device_put(np.array(value, dtype))  # type: ignore[no-any-return]
    return jnp.asarray(value, dtype)


def host_floats(value: Any, name: str) -> Floats:
    """``value`` as a float64 NumPy array, for geometry."""
    if is_traced(value):
        raise InputError(
            f"{name} is geometry and cannot be traced. Build this object outside jax.jit, "
            "jax.vmap and jax.grad, and pass it in."
        )
    return np.asarray(floats(value, name), dtype=np.float64)


def require(value: Any, holds: Callable[[Any], Any], name: str, rule: str) -> None:
    """Raise, quoting the first offender, unless ``holds`` is true of all of ``value``."""
    if is_traced(value):
        trace, put_off = _PUT_OFF.get((None, []))
        if trace is not None and trace == get_opaque_trace_state():
            put_off.append((value, holds))
        return
    value = np.asarray(value)
    bad = ~np.asarray(holds(value))
    if bad.any():
        index = first_index(bad)
        place = f" at index {list(index)}" if value.size > 1 else ""
        others = f" (and {bad.sum() - 1} more)" if bad.sum() > 1 else ""
        offender = np.broadcast_to(value, bad.shape)[index]
        raise InputError(f"{name} is {offender:g}{place}{others}, but must be {rule}.")


Requirement = tuple[Any, Callable[[Any], Any]]

_PUT_OFF: contextvars.ContextVar[tuple[Any, list[Requirement]]] = contextvars.ContextVar("put off")


@contextlib.contextmanager
def requirements_put_off() -> Iterator[list[Requirement]]:
    """Collect what ``require`` cannot check in this trace, for when the values are known."""
    found: list[Requirement] = []
    token = _PUT_OFF.set((get_opaque_trace_state(), found))
    try:
        yield found
    finally:
        _PUT_OFF.reset(token)


def padded_count(count: int) -> int:
    """The least of a few sizes that holds ``count``, so that compiled programs are used again.

    Where the work is slight there are two sizes to an octave, and where it is not there are eight.
    """
    step = max(2 ** (count.bit_length() - (2 if count < 2048 else 4)), 8)
    return count + -count % step


def first_index(flags: Any) -> tuple[int, ...]:
    return tuple(int(i) for i in np.argwhere(flags)[0])


def is_positive(value: Any) -> Any:
    return np.isfinite(value) & (value > 0)


def positive(value: Any, name: str) -> jax.Array:
    """``value`` as a traced parameter that must be above zero."""
    value = floats(value, name)
    require(value, is_positive, name, "positive and finite")
    return on_device(value)


def nan_unless_positive(parameter: jax.Array, dtype: Any) -> jax.Array:
    """A parameter that could not be checked when traced, made to spoil the cost if it is bad."""
    return jnp.where(parameter > 0, parameter, jnp.nan).astype(dtype)


def require_probability(array: Any, name: str) -> None:
    require(array, lambda a: (a >= 0) & (a < 1), name, "a probability in [0, 1), such as 0.01")


def positive_scalar(value: Any, name: str) -> float:
    """``value`` as a number, known on the host, that must be above zero."""
    value = host_floats(value, name)
    if value.ndim:
        raise InputError(f"{name} must be one number, but has shape {value.shape}.")
    require(value, is_positive, name, "positive and finite")
    return float(value)


def require_broadcast(shape: tuple[int, ...], target: tuple[int, ...], name: str, of: str) -> None:
    """Raise unless an array of ``shape`` can be stretched to ``target``."""
    pairs = zip(reversed(shape), reversed(target), strict=False)
    if len(shape) > len(target) or any(have not in (1, want) for have, want in pairs):
        raise InputError(
            f"{name} has shape {shape}, which does not match the shape {target} of {of}. "
            "Give one value, or an array that broadcasts to that shape."
        )


class Uncast(NamedTuple):
    """Arrays that keep their own precision, whatever that of the analysis."""

    arrays: Any


def cast(tree: _T, dtype: Any) -> _T:
    """``tree`` with every floating-point leaf in ``dtype``."""

    def convert(leaf: Any) -> Any:
        if isinstance(leaf, Uncast):
            return leaf
        floating = jnp.issubdtype(jnp.result_type(leaf), jnp.floating)
        return on_device(leaf, dtype) if floating else leaf

    return jax.tree.map(convert, tree, is_leaf=lambda node: isinstance(node, Uncast))


def warn_if_cut(value: Any) -> None:
    """Warn, once in a process, when JAX is about to round a float64 array to float32."""
    if getattr(value, "dtype", None) == np.float64 and jnp.result_type(float) != np.float64:
        _warn_of_float32()


@functools.cache
def _warn_of_float32() -> None:
    warnings.warn(
        "float64 input is being rounded to float32, because JAX's 64-bit mode is off. Call "
        'jax.config.update("jax_enable_x64", True) at start-up, or pass float32 arrays.',
        stacklevel=4,
    )


def guarded_sqrt(square: jax.Array) -> jax.Array:
    """The square root, with a value and a gradient of zero where the square is not positive."""
    return jnp.where(square <= 0, 0, jnp.sqrt(jnp.where(square <= 0, 1, square)))
