"""The arguments that differ between the members of a batch."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from varqc._arrays import floats
from varqc._errors import InputError
from varqc.cost import Observations


class Members:
    """An argument of ``analyse_batch`` that has a value for each member.

    Args:
        values: A list with one entry for each member; or an array, or a dict of arrays, with the
            members on the first axis.
        build: Turns one member's entry into the argument. It runs once, under ``jax.vmap``, so
            it is far quicker than making thousands of objects in a loop.
    """

    def __init__(self, values: Any, build: Callable[[Any], Any] | None = None) -> None:
        self._values, self._build = values, build


class Stack(NamedTuple):
    """A pytree's leaves, of which those that vary have the members on their first axis."""

    structure: Any
    leaves: list[Any]
    varies: tuple[bool, ...]
    size: int | None


def stacked(argument: Any, normalised: Callable[[Any], Any], name: str) -> Stack:
    """``normalised`` brings one member's value into the form that ``analyse`` works on."""
    if not isinstance(argument, Members):
        leaves, structure = jax.tree.flatten(normalised(argument))
        return Stack(structure, leaves, (False,) * len(leaves), None)
    values, build = argument._values, argument._build
    if isinstance(values, Sequence):
        if not values:
            raise InputError(f"The Members of {name} is empty. Give one entry for each member.")
        if build is None:
            return _from_list([normalised(value) for value in values], name)
        values = jax.tree.map(lambda *a: _array(a, name), *values, is_leaf=_is_list)

    values = jax.tree.map(lambda a: _array(a, name), values, is_leaf=_is_list)
    sizes = {a.shape[:1] for a in jax.tree.leaves(values)}
    if len(sizes) != 1 or sizes & {(), (0,)}:
        raise InputError(
            f"The Members of {name} has arrays of shape {jax.tree.map(np.shape, values)}. They "
            "need one or more members on their first axis, and the same number each."
        )
    return _built(values, lambda one: normalised(build(one) if build else one), sizes.pop()[0])


def _array(value: Any, name: str) -> Any:
    """Masked entries become NaN. Whole numbers stay so, since ``build`` may index with them."""
    checked = floats(value, f"The Members of {name}")
    whole = np.asarray(value).dtype.kind in "iub" and not np.isnan(checked).any()
    return np.asarray(value if whole else checked)


def _is_list(value: Any) -> bool:
    return isinstance(value, list)


def _built(values: Any, build: Callable[[Any], Any], size: int) -> Stack:
    """What does not depend on the member stays concrete under vmap, and is kept only once."""
    seen = []

    def varying_leaves(value: Any) -> list[Any]:
        leaves, structure = jax.tree.flatten(build(value))
        seen.append((structure, [None if isinstance(a, jax.core.Tracer) else a for a in leaves]))
        return [a for a in leaves if isinstance(a, jax.core.Tracer)]

    varying = iter(jax.vmap(varying_leaves)(values))
    structure, shared = seen[0]
    leaves = [np.asarray(next(varying)) if a is None else a for a in shared]
    return Stack(structure, leaves, tuple(a is None for a in shared), size)


def _from_list(members: list[Any], name: str) -> Stack:
    structure: Any = jax.tree.structure(members[0])
    for position, member in enumerate(members):
        if structure != jax.tree.structure(member):
            raise InputError(
                f"Members 0 and {position} differ in the structure of their {name}, and not only "
                "in its numbers. Use the same classes, names, functions and integer settings for "
                "all, and vary a covariance's length with with_length."
            )
    leaves, varies = [], []
    for part in zip(*(jax.tree.leaves(m, is_leaf=_is_set) for m in members), strict=True):
        counts = [len(one.values) if _is_set(one) and one.values.ndim else 1 for one in part]
        values = [one.values for one in part if _is_set(one)]
        for column in zip(*map(jax.tree.leaves, part), strict=True):
            are_values = bool(values) and all(a is b for a, b in zip(column, values, strict=True))
            shared = all(a is column[0] for a in column)
            stack = None if shared else _padded(column, counts, name, missing=are_values)
            # One matrix for all members is a matrix product, which is far faster than many.
            varies.append(stack is not None and not (stack == stack[0]).all())
            leaves.append(stack if varies[-1] else column[0] if stack is None else stack[0])
    return Stack(structure, leaves, tuple(varies), len(members))


def _is_set(value: Any) -> bool:
    return isinstance(value, Observations)


def _padded(column: Sequence[Any], counts: list[int], name: str, *, missing: bool) -> Any:
    """A short member is filled out with missing values, and the rest of the longest one's rows."""
    most = int(np.argmax(counts))
    longest = np.asarray(column[most])
    stack = np.empty(
        (len(column), *longest.shape), jnp.result_type(*{np.asarray(a).dtype for a in column})
    )
    stack[:] = np.nan if missing else longest
    for position, (own, count) in enumerate(zip(map(np.asarray, column), counts, strict=True)):
        if own.shape == longest.shape:
            stack[position] = own
        elif (
            own.ndim
            and longest.ndim
            and own.shape[1:] == longest.shape[1:]
            and len(own) * counts[most] == len(longest) * count
        ):
            stack[position, : len(own)] = own
        else:
            raise InputError(
                f"Members {most} and {position} have arrays of shape {longest.shape} and "
                f"{own.shape} in their {name}. Only the number of reports may differ; pad any "
                "other axis with NaN."
            )
    return stack
