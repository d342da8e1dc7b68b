"""Compiling a whole small analysis into one kernel, on a CPU.

XLA starts a kernel for each fused operation, which on short vectors takes as long as the
arithmetic. It can also compile a function whole, loops and all, but chooses to only for loops over
a few hundred numbers. A call that is marked as XLA marks those is compiled in the same way.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend import core

from varqc._programs import equations

_TRIED = "0.10."
"""The releases of jaxlib on which this is tested. A fault in its compiler would end the process."""

OPTIONS: dict[str, Any] = (
    {"xla_cpu_experimental_ynn_fusion_type": "", "xla_cpu_use_onednn": False}
    if jax.lib.__version__.startswith(_TRIED)
    else {}
)
"""What a program with such a kernel needs: that no part of it is handed to a library."""

_PLAIN = """
    abs add add_any and atan2 bitcast_convert_type broadcast_in_dim clamp concatenate cond
    convert_element_type copy cos cumsum custom_jvp_call custom_vjp_call div dynamic_slice
    dynamic_update_slice eq exp expm1 gather ge gt integer_pow iota is_finite jit le log log1p
    logistic lt max min mul ne neg not optimization_barrier or pad pow reduce_and reduce_max
    reduce_min reduce_or reduce_sum rem reshape reshard rev rsqrt scan select_n shift_left
    shift_right_arithmetic shift_right_logical sign sin slice split sqrt square squeeze stack
    stop_gradient sub tanh transpose unstack while xor
"""
"""Operations that need nothing from XLA's runtime, as a scatter, a sort, an FFT or LAPACK does."""


def as_one_kernel(function: Callable[..., Any], *arguments: Any) -> Any:
    """``function(*arguments)``, as one kernel if it can be. The program must have ``OPTIONS``.

    The arguments must be all that it reads of the program's inputs, and none may be a constant.
    """
    if not OPTIONS or jax.config.values["jax_disable_jit"]:
        return function(*arguments)
    from jax.experimental.scheduling_groups import xla_metadata_call

    closed, result = jax.make_jaxpr(function, return_shape=True)(*arguments)
    leaves, run = jax.tree.leaves(arguments), core.jaxpr_as_fun(closed)

    def kernel(*filled: jax.Array) -> list[jax.Array]:
        rest = iter(filled)
        return _reading(filled, run(*(next(rest) if a.size else jnp.zeros_like(a) for a in leaves)))

    if all(map(_is_plain, equations(closed.jaxpr))):
        marked = xla_metadata_call(kernel, xla_cpu_small_call="true", inlineable="false")
        outputs = marked(*(a for a in leaves if a.size))
    else:
        outputs = run(*leaves)
    return jax.tree.unflatten(jax.tree.structure(result), outputs)


def _reading(inputs: Sequence[jax.Array], outputs: list[jax.Array]) -> list[jax.Array]:
    """The outputs unchanged, though they now seem to XLA to depend on every input.

    It fails on a kernel with an input that turns out not to be read, as an empty one never is.
    """
    always = sum((a.ravel()[0] != 0).astype(jnp.int32) for a in inputs) <= len(inputs)
    return [jnp.where(always, a, jnp.zeros_like(a)) for a in outputs]


def _is_plain(equation: core.JaxprEqn) -> bool:
    arrays: list[Any] = [one.aval for one in (*equation.invars, *equation.outvars)]
    if equation.primitive.name == "dot_general":  # a product of two matrices is best in a library
        (summed, _), _ = equation.params["dimension_numbers"]
        length = math.prod(arrays[0].shape[axis] for axis in summed)
        alike = {a.dtype.name for a in arrays} in ({"float32"}, {"float64"})
        known = alike and min(a.size for a in arrays[:2]) <= length
    else:
        known = equation.primitive.name in _PLAIN.split()
    return known and all(map(_is_ordinary, arrays))


def _is_ordinary(array: Any) -> bool:
    return getattr(getattr(array, "dtype", None), "kind", "?") in "biuf"
