"""Compiling in haste, for small problems whose programs take far longer to optimise than to run."""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax

from varqc._arrays import is_top_level

_OPTIONS = {
    "xla_backend_optimization_level": 0,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_parallel_codegen_split_count": 1,
}
"""On a CPU these compile four times as fast, and the program runs three times as long."""

_MOST_NUMBERS = 2**19

_IN_HASTE = contextvars.ContextVar("in haste", default=False)


@contextlib.contextmanager
def haste_if_small(numbers: int) -> Iterator[None]:
    """Within this, ``jit`` does not optimise, if the problem has few enough ``numbers``."""
    token = _IN_HASTE.set(numbers <= _MOST_NUMBERS and is_top_level() and _is_possible())
    try:
        yield
    finally:
        _IN_HASTE.reset(token)


def jit(function: Callable[..., Any], **options: Any) -> Any:
    """As ``jax.jit``, but heeding ``haste_if_small``."""
    careful = jax.jit(function, **options)
    hasty = jax.jit(function, **options, compiler_options=_OPTIONS)

    @functools.wraps(function, updated=())
    def chosen(*arguments: Any, **keywords: Any) -> Any:
        # Only the outermost program may have options.
        return (hasty if _IN_HASTE.get() and is_top_level() else careful)(*arguments, **keywords)

    chosen.eval_shape = careful.eval_shape  # type: ignore[attr-defined]
    return chosen


@functools.cache
def _is_possible() -> bool:
    """Whether the device is a CPU whose compiler knows the options, which come and go."""
    if jax.default_backend() != "cpu":
        return False
    try:
        jax.jit(lambda: None, compiler_options=_OPTIONS).lower().compile()
    except (jax.errors.JaxRuntimeError, ValueError):
        return False
    return True
