"""Compiling a small analysis into as few kernels as can be, on a CPU.

XLA starts a kernel for each fused operation, which on short vectors takes as long as the
arithmetic. It can also compile a function whole, loops and all, but chooses to only for loops over
a few hundred numbers. A call that is marked as XLA marks those is compiled in the same way.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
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
"""What a program with such kernels needs: that no part of them is handed to a library."""

PRODUCTS_ONLY: dict[str, Any] = (
    {"xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_DOT"} if OPTIONS else {}
)
"""For small members under vmap. The library is fast at their products, but slow at their sums."""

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

_NESTING = ("cond", "jit", "scan", "while")
_FEWEST_OPERATIONS = 40
"""A shorter run gains less as a kernel than it loses by not being fused with its neighbours."""
_MOST_GATHERED = 5
"""Numbers, for each operation of a run. Within such a kernel, XLA gathers them more slowly."""


def in_few_kernels(function: Callable[..., Any], *arguments: Any) -> Any:
    """``function(*arguments)``, with each run of plain operations as one kernel.

    The program that calls it must be compiled with ``OPTIONS``.
    """
    if not OPTIONS or jax.config.values["jax_disable_jit"]:
        return function(*arguments)
    closed, result = jax.make_jaxpr(function, return_shape=True)(*arguments)
    outputs = core.jaxpr_as_fun(_regrouped(closed))(*jax.tree.leaves(arguments))
    return jax.tree.unflatten(jax.tree.structure(result), outputs)


def _regrouped(closed: Any) -> Any:
    """A jaxpr with its plain runs made kernels, in its loops too. Anything else is unchanged."""
    if not isinstance(closed, core.ClosedJaxpr):
        return closed
    jaxpr = closed.jaxpr
    steps: list[core.JaxprEqn] = []
    runs = itertools.groupby(jaxpr.eqns, lambda step: all(map(_is_plain, _within([step]))))
    needed = _variables(jaxpr.outvars)
    for plain, run in reversed([(plain, list(run)) for plain, run in runs]):
        steps[:0] = _as_kernel(jaxpr, run, needed) if plain else map(_looked_into, run)
        needed |= _variables(atom for step in run for atom in step.invars)
    return closed.replace(jaxpr=jaxpr.replace(eqns=steps))


def _looked_into(step: core.JaxprEqn) -> core.JaxprEqn:
    if step.primitive.name not in _NESTING:
        return step
    bodies = {
        name: tuple(map(_regrouped, value)) if name == "branches" else _regrouped(value)
        for name, value in step.params.items()
    }
    return step.replace(params=bodies)


def _as_kernel(
    whole: core.Jaxpr, run: list[core.JaxprEqn], needed: dict[core.Var, None]
) -> list[core.JaxprEqn]:
    """One equation in place of the run, which gives those of its results that are ``needed``."""
    from jax.experimental.scheduling_groups import xla_metadata_call

    made = _variables(atom for step in run for atom in step.outvars)
    read = _variables(atom for step in run for atom in step.invars)
    inputs, outputs = [v for v in read if v not in made], [v for v in made if v in needed]
    if not (_size(inputs) and _size(outputs) and _is_worthwhile(run)):
        return run
    body = whole.replace(constvars=[], invars=inputs, outvars=outputs, eqns=run)

    # XLA fails on a kernel with an input that turns out not to be read. That befalls an empty one,
    # a constant, which it copies in, and one whose uses it simplifies away.
    def outlined(*arrays: jax.Array) -> list[jax.Array]:
        def kernel(*filled: jax.Array) -> tuple[list[jax.Array], Any]:
            rest = iter(filled)
            own = (next(rest) if a.size else jnp.zeros_like(a) for a in arrays)
            reading = sum((a.ravel()[0] != 0).astype(jnp.int32) for a in filled)
            return jax.core.eval_jaxpr(body, [], *own), reading

        marked = xla_metadata_call(kernel, xla_cpu_small_call="true", inlineable="false")
        opaque = jax.lax.optimization_barrier
        return opaque(marked(*opaque([a for a in arrays if a.size])))[0]  # type: ignore[no-any-return]

    (call,) = jax.make_jaxpr(jax.jit(outlined))(*(v.aval for v in inputs)).eqns
    return [call.replace(invars=inputs, outvars=outputs)]


def _is_worthwhile(run: list[core.JaxprEqn]) -> bool:
    steps = list(_within(run))
    gathered = sum(_size(step.outvars) for step in steps if step.primitive.name == "gather")
    return len(steps) >= max(_FEWEST_OPERATIONS, gathered / _MOST_GATHERED)


def _variables(atoms: Iterable[Any]) -> dict[core.Var, None]:
    """Each once, in order and without the literals."""
    return dict.fromkeys(atom for atom in atoms if isinstance(atom, core.Var))


def _size(variables: list[Any]) -> int:
    return sum(variable.aval.size for variable in variables)


def _within(run: list[core.JaxprEqn]) -> Iterator[core.JaxprEqn]:
    for step in run:
        yield step
        for inner in core.jaxprs_in_params(step.params):
            yield from equations(inner)


def _is_plain(equation: core.JaxprEqn) -> bool:
    arrays: list[Any] = [one.aval for one in (*equation.invars, *equation.outvars)]
    if equation.primitive.name == "dot_general":  # a product of two matrices is best in a library
        (summed, _), _ = equation.params["dimension_numbers"]
        length = math.prod(arrays[0].shape[axis] for axis in summed)
        alike = {a.dtype.name for a in arrays} in ({"float32"}, {"float64"})
        known = alike and (not summed or min(a.size for a in arrays[:2]) <= length)
    else:
        known = equation.primitive.name in _PLAIN.split()
    return known and all(map(_is_ordinary, arrays))


def _is_ordinary(array: Any) -> bool:
    return getattr(getattr(array, "dtype", None), "kind", "?") in "biuf"
