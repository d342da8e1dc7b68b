"""The arguments that differ between the members of a batch."""

import contextlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from operator import itemgetter
from types import MappingProxyType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from varqc._arrays import Flags, floats, is_traced, requirements_put_off
from varqc._dimensions import is_labelled
from varqc._errors import InputError
from varqc._pytree import parts
from varqc._recording import needs_recording
from varqc.cost import Observations, in_grid_order


class Members:
    """An argument of ``analyse_batch`` that has a value for each member.

    Args:
        values: A list with one entry for each member; or an array, or a dict of arrays, with the
            members on the first axis.
        build: Turns one member's entry into the argument. It runs once, under ``jax.vmap``, so
            it is far quicker than making thousands of objects in a loop. If it cannot run so, as
            when it makes an Interpolation, it runs for each member in turn.
    """

    def __init__(self, values: Any, build: Callable[[Any], Any] | None = None) -> None:
        self._values, self._build = values, build


Form = Callable[[Any], Any]


class Stack(NamedTuple):
    """A pytree's leaves, of which those that vary have the members on their first axis."""

    structure: Any
    leaves: list[Any]
    varies: tuple[bool, ...]
    size: int | None
    refused: Any = False
    """For each member, whether it has a value that would be an error outside a batch."""
    faults: Mapping[int, Exception] = MappingProxyType({})
    """Why some members could not be built, by their position. Another stands in for each."""

    def member(self, own: Sequence[Any]) -> Any:
        """The pytree, with these in place of the leaves that vary."""
        rest, pairs = iter(own), zip(self.leaves, self.varies, strict=True)
        return self.structure.unflatten(next(rest) if varies else a for a, varies in pairs)

    def own(self) -> list[Any]:
        return [a for a, varies in zip(self.leaves, self.varies, strict=True) if varies]

    def first(self) -> Any:
        return self.member([a[0] for a in self.own()])


def stacked(argument: Any, normalised: Form, name: str, recorded: Form = lambda one: one) -> Stack:
    """``normalised``, then ``recorded``, bring a member into the form that ``analyse`` works on."""
    if not isinstance(argument, Members):
        leaves, structure = jax.tree.flatten(recorded(normalised(argument)))
        return Stack(structure, leaves, (False,) * len(leaves), None)
    values, build = argument._values, argument._build
    require_untraced(values)

    def made(entry: Any) -> Any:
        return normalised(build(entry) if build else entry)

    if not isinstance(values, Sequence):
        arrays = jax.tree.map(lambda a: _array(a, name), _as_dict(values), is_leaf=_is_list)
        size = _size(arrays, name)
    elif not (size := len(values)):
        raise InputError(f"The Members of {name} is empty. Give one entry for each member.")
    # Geometry, ragged entries and a fault in one entry all stop vmap. The loop tells them apart.
    with contextlib.suppress(Exception):
        if isinstance(values, Sequence) and build is not None:
            arrays = jax.tree.map(lambda *a: _array(a, name), *values, is_leaf=_is_list)
        if build is not None or not isinstance(values, Sequence):
            return _built(arrays, lambda entry: recorded(made(entry)), size)
    entries = list(_entries(values if isinstance(values, Sequence) else arrays))
    return _one_by_one(entries, made, recorded, name)


def require_untraced(values: Any) -> None:
    if is_traced(values):
        raise InputError(
            "analyse_batch runs on the host. Inside jax.jit or jax.grad, use jax.vmap of analyse."
        )


def has_labels(argument: Any) -> bool:
    """Whether it holds an xarray field."""
    values = argument._values if isinstance(argument, Members) else argument
    if isinstance(values, Mapping | list | tuple):
        return any(map(has_labels, values.values() if isinstance(values, Mapping) else values))
    return is_labelled(values)


def example(argument: Any, normalised: Form) -> Any:
    """The argument of the first member that has a sound one, or None."""
    if not isinstance(argument, Members):
        return normalised(argument)
    values, build = _as_dict(argument._values), argument._build or (lambda entry: entry)
    for entry in _entries(values):
        for form in (lambda a: a, np.asarray):  # `build` may or may not take xarray's arrays
            with contextlib.suppress(Exception):
                return normalised(build(jax.tree.map(form, entry)))
    return None


def ordered(argument: Any, users: Any) -> Any:
    """A Members with its xarray fields in the order of the grid of ``users``."""
    if not isinstance(argument, Members) or not has_labels(argument):
        return argument
    values, name = argument._values, "A member"
    if isinstance(values, Sequence):
        entries = [in_grid_order(entry, users, name, like=values[0]) for entry in values]
        return Members(entries, argument._build)
    return Members(in_grid_order(values, users, name, lead=1), argument._build)


def _entries(values: Any) -> Iterable[Any]:
    if isinstance(values, Sequence):
        return values
    size = min(map(len, jax.tree.leaves(values, _is_list)), default=0)
    return (jax.tree.map(itemgetter(i), values, is_leaf=_is_list) for i in range(size))


def _as_dict(values: Any) -> Any:
    return dict(values) if isinstance(values, Mapping) else values


def _size(arrays: Any, name: str) -> int:
    sizes = {a.shape[:1] for a in jax.tree.leaves(arrays)}
    if len(sizes) != 1 or sizes & {(), (0,)}:
        raise InputError(
            f"The Members of {name} has arrays of shape {jax.tree.map(np.shape, arrays)}. They "
            "need one or more members on their first axis, and the same number each."
        )
    return int(sizes.pop()[0])


def _one_by_one(entries: Sequence[Any], made: Form, recorded: Form, name: str) -> Stack:
    members, faults = _each(made, entries)
    if len(set(map(jax.tree.structure, members))) > 1:  # as it is for a lambda each
        members, unrecorded = _each(recorded, members)
        return _from_list(members, name)._replace(faults=unrecorded | faults)
    stack = _from_list(members, name)
    if any(map(needs_recording, parts(members[0]))):  # once for all, and after the padding
        index = np.arange(len(members))
        stack = _built((index, stack.own()), lambda a: recorded(stack.member(a[1])), len(index))
    return stack._replace(faults=faults)


def _each(form: Form, entries: Sequence[Any]) -> tuple[list[Any], dict[int, Exception]]:
    """Each entry in its form, and why any fail. A sound one stands in for those, if any is."""
    members: dict[int, Any] = {}
    faults: dict[int, Exception] = {}
    for position, entry in enumerate(entries):
        try:
            members[position] = form(entry)
        except Exception as error:
            faults[position] = error
    if not members:
        raise faults[0]
    sound = next(iter(members.values()))
    return [members.get(position, sound) for position in range(len(entries))], faults


def _array(value: Any, name: str) -> Any:
    """Masked entries become NaN. Whole numbers stay so, since ``build`` may index with them."""
    if type(value) is np.ndarray and value.dtype in (np.float32, np.float64):
        return value  # with no copy of what may be a matrix for every member
    checked = floats(value, f"The Members of {name}")
    whole = np.asarray(value).dtype.kind in "iub" and not np.isnan(checked).any()
    return np.asarray(value if whole else checked)


def _is_list(value: Any) -> bool:
    return isinstance(value, list)


def _built(values: Any, build: Callable[[Any], Any], size: int) -> Stack:
    """What does not depend on the member stays concrete under vmap, and is kept only once."""
    seen = []

    def varying_leaves(value: Any) -> tuple[list[Any], list[Any]]:
        with requirements_put_off() as required:
            leaves, structure = jax.tree.flatten(build(value))
        shared = [None if isinstance(a, jax.core.Tracer) else a for a in leaves]
        seen.append((structure, shared, [holds for _, holds in required]))
        return [a for a in leaves if isinstance(a, jax.core.Tracer)], [a for a, _ in required]

    own, unchecked = jax.vmap(varying_leaves)(values)
    varying, (structure, shared, rules) = iter(own), seen[0]
    leaves = [np.asarray(next(varying)) if a is None else a for a in shared]
    refused = np.zeros(size, bool)
    for stack, holds in zip(map(np.asarray, unchecked), rules, strict=True):
        refused |= _breaks(stack, holds)
    return Stack(structure, leaves, tuple(a is None for a in shared), size, refused)


def _breaks(stack: Any, holds: Callable[[Any], Any]) -> Flags:
    """Which members break a rule for one. Nearly always none does, which one call can show."""
    with contextlib.suppress(ValueError):  # the rule may not broadcast to the stack
        if np.all(holds(stack)):
            return np.zeros(len(stack), bool)
    return np.array([not np.all(holds(own)) for own in stack])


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
    """A short member is filled out with missing values, and otherwise with its own rows again."""
    most = int(np.argmax(counts))
    longest = np.asarray(column[most])
    stack = np.empty(
        (len(column), *longest.shape), jnp.result_type(*{np.asarray(a).dtype for a in column})
    )
    # For a member with no rows of its own. Another member's NaN must not reach it.
    stack[:] = np.nan if missing else np.nan_to_num(longest, nan=1, posinf=1, neginf=1)
    for position, (own, count) in enumerate(zip(map(np.asarray, column), counts, strict=True)):
        if own.shape == longest.shape:
            stack[position] = own
        elif (
            own.ndim
            and longest.ndim
            and own.shape[1:] == longest.shape[1:]
            and len(own) * counts[most] == len(longest) * count
        ):
            if len(own) and not missing:
                stack[position] = np.resize(own, longest.shape)
            stack[position, : len(own)] = own
        else:
            raise InputError(
                f"Members {most} and {position} have arrays of shape {longest.shape} and "
                f"{own.shape} in their {name}. Only the number of reports may differ; pad any "
                "other axis with NaN."
            )
    return stack
