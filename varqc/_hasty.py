"""Compiling in haste, for programs that would take far longer to optimise than to run."""

import contextlib
import contextvars
import functools
import threading
from collections.abc import Callable, Iterator
from typing import Any

import jax

from varqc._arrays import is_top_level

_MOST_NUMBERS = {0: 2**19, 1: 2**21}
"""The largest problem for each level of optimisation. On a CPU, level 0 compiles four times as fast
as usual and runs three times as long. Level 1 compiles twice as fast, and runs a third longer."""

_LEVEL: contextvars.ContextVar[int | None] = contextvars.ContextVar("level", default=None)


@contextlib.contextmanager
def haste_if_small(numbers: int) -> Iterator[None]:
    """Within this, ``jit`` optimises no more than suits a problem of so many ``numbers``."""
    level = next((level for level, most in _MOST_NUMBERS.items() if numbers <= most), None)
    token = _LEVEL.set(level if is_top_level() and _is_possible() else None)
    try:
        yield
    finally:
        _LEVEL.reset(token)


def jit(function: Callable[..., Any], **options: Any) -> Any:
    """As ``jax.jit``, but heeding ``haste_if_small``.

    Its method ``meanwhile`` takes the arguments of a later call, and starts to compile the program
    on another core. It returns a function that waits for that.
    """
    programs: dict[int | None, Any] = {None: jax.jit(function, **options)}
    for level in _MOST_NUMBERS:
        programs[level] = jax.jit(function, **options, compiler_options=_options(level))

    def program() -> Any:
        return programs[_LEVEL.get() if is_top_level() else None]  # only the outermost has options

    @functools.wraps(function, updated=())
    def chosen(*arguments: Any, **keywords: Any) -> Any:
        return program()(*arguments, **keywords)

    def meanwhile(*arguments: Any, **keywords: Any) -> Callable[[], None]:
        thread = threading.Thread(target=program().lower(*arguments, **keywords).compile)
        thread.start()
        return thread.join

    vars(chosen).update(eval_shape=programs[None].eval_shape, meanwhile=meanwhile)
    return chosen


def _options(level: int) -> dict[str, Any]:
    return {
        "xla_backend_optimization_level": level,
        "xla_cpu_use_fusion_emitters": False,
        "xla_cpu_parallel_codegen_split_count": 1,
    }


@functools.cache
def _is_possible() -> bool:
    """Whether the device is a CPU whose compiler knows the options, which come and go."""
    if jax.default_backend() != "cpu":
        return False
    try:
        jax.jit(lambda: None, compiler_options=_options(0)).lower().compile()
    except (jax.errors.JaxRuntimeError, ValueError):
        return False
    return True
