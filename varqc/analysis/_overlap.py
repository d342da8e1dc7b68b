"""Whether several threads may run one compiled program at once.

XLA gives a program of small kernels only one core, but runs the calls of different threads side by
side.
"""

import functools
import re
from typing import Any

import jax

from varqc._threads import meanwhile

_CALL = re.compile(r"custom_call @([^(]+)\(.*: \((?:tensor<([^>]*)>)?")


def may_overlap(program: Any, static: tuple, arrays: tuple) -> bool:
    """Whether ``program(*static, *arrays)``, under jit, may be called from several threads."""
    with meanwhile(lambda: jax.config.values) as elsewhere:
        # A setting that was made by a `with` statement holds in this thread alone.
        if jax.config.values["jax_disable_jit"] or elsewhere() != jax.config.values:
            return False
    leaves, structure = jax.tree.flatten(arrays)
    shapes = (
        jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=a.sharding, weak_type=a.weak_type)
        if isinstance(a, jax.Array)
        else jax.typeof(a)
        for a in leaves
    )
    return _is_self_contained(program, static, structure, tuple(shapes))


@functools.lru_cache(maxsize=64)
def _is_self_contained(program: Any, static: tuple, structure: Any, shapes: tuple) -> bool:
    """Whether it calls nothing outside XLA but LAPACK on single matrices. This compiles it.

    A user's code on the host may not be safe for threads. An FFT, or LAPACK on a stack, may block
    one of XLA's threads while it waits for the others, as ``one_at_a_time`` describes.
    """
    lowered = program.lower(*static, *structure.unflatten(shapes))
    lowered.compile()  # here, so that the threads do not each do it
    text = lowered.as_text()
    return "stablehlo.fft" not in text and all(
        name.startswith("lapack_") and operand.count("x") - operand.count("complex") == 2
        for name, operand in _CALL.findall(text)
    )
