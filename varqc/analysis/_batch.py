"""Many analyses at once, in chunks, over all devices."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh

from varqc._arrays import State, is_traced
from varqc._errors import InputError
from varqc._memory import require_memory
from varqc.analysis._analyse import as_schedule, solve, warn_if_far
from varqc.analysis._devices import COPIED, SPLIT, gathered, mesh_of, placed
from varqc.analysis._footprint import working_bytes
from varqc.analysis._linearity import require_linear
from varqc.analysis._members import Members, Stack, example, has_labels, ordered, stacked
from varqc.analysis._result import Result
from varqc.cost import (
    Cost,
    Covariances,
    ObservationSets,
    as_covariance,
    as_named_parts,
    as_state,
    in_grid_order,
    recorded_covariance,
    recorded_sets,
    require_one_order,
    shapes_of,
)
from varqc.minimise import Code, Schedule, choose_solver

_CPU_CHUNK_BYTES = 2**24
"""Small, since a processor is fastest on what fits its cache."""


class _Layout(NamedTuple):
    structure: Any
    varies: tuple[bool, ...]

    def problem(self, own: Sequence[Any], shared: Sequence[Any]) -> Any:
        sources = iter(shared), iter(own)
        return self.structure.unflatten(next(sources[varies]) for varies in self.varies)


def analyse_batch(
    background: State | Members,
    covariance: Covariances | Members,
    observations: ObservationSets | Members,
    *,
    schedule: Schedule | None = None,
    chunk_size: int | None = None,
    devices: Sequence[Any] | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> Result:
    """Run ``analyse`` for each member of a batch.

    Each argument is either shared, as for ``analyse``, or a ``Members``. Members may have
    different numbers of reports, and the feedback of the shorter is padded as missing. A member
    that fails, or whose input is bad, says so in its own status, and changes no other.

    Args:
        schedule: The stages and the solver, which all members share.
        chunk_size: How many members a device takes at a time. The default suits its memory.
        devices: The default is ``jax.devices()``. Under ``jax.distributed`` every process makes
            the same call with the whole batch, and each gets the whole result.
        progress: Called as ``progress(members done, total)`` after each chunk.

    Returns:
        One Result of NumPy arrays, with the members on the first axis of each.
    """
    schedule = as_schedule(schedule, started=False)
    stacks = _stacks(background, covariance, observations)
    layout, own, shared, size = _arranged(stacks)
    mesh = mesh_of(jax.devices() if devices is None else devices)
    like = tuple(jax.ShapeDtypeStruct(a.shape[1:], a.dtype) for a in own)
    shared = placed(shared, mesh, COPIED)
    cost = _cost.eval_shape(layout, like, shared)
    step = mesh.size * _chunk_size(chunk_size, cost, schedule, like, mesh, size)
    # Under vmap the slowest line search sets every member's pace, which only a GPU can afford.
    in_turn = _is_cpu(mesh) and choose_solver(cost, schedule.solver).name == "lbfgs"

    def launch(first: int) -> Any:
        index = np.arange(first, first + step).clip(max=size - 1)
        chunk = placed((index, [a[index] for a in own]), mesh, SPLIT)
        return _analyse_chunk(layout, schedule, mesh, in_turn, *chunk, shared)

    whole, running, always_curved = None, launch(0), dict[str, Any]()
    for first in range(0, size, step):
        done = min(first + step, size)
        finished, running = running, launch(done) if done < size else None
        part, curved = gathered(finished)
        always_curved = {k: always_curved.get(k, True) and a.all() for k, a in curved.items()}
        whole = _room_for(part, size) if whole is None else whole
        for target, values in zip(jax.tree.leaves(whole), jax.tree.leaves(part), strict=True):
            target[first:done] = values[: done - first]
        if progress is not None:
            progress(done, size)
    assert whole is not None
    if size > 1:  # then the fault is the operator's, and no member's
        require_linear(always_curved)
    for stack in stacks.values():
        _mark_failures(whole, stack)
    warn_if_far(whole.status)
    return whole


def _stacks(background: Any, covariance: Any, observations: Any) -> dict[str, Stack]:
    arguments, users = (background, covariance, observations), None
    if any(map(has_labels, arguments)):
        users = [example(covariance, as_covariance), example(observations, as_named_parts)]
        background, covariance, observations = (ordered(a, users) for a in arguments)

    def state(one: Any) -> State:
        return as_state(in_grid_order(one, users, "The background"))

    states = stacked(background, state, "background")
    like = shapes_of(states.first())
    roots = stacked(covariance, as_covariance, "covariance", lambda b: recorded_covariance(b, like))
    sets = stacked(observations, as_named_parts, "observations", lambda y: recorded_sets(y, like))
    require_one_order(roots.first(), sets.first())
    return {"background": states, "covariance": roots, "observations": sets}


def _mark_failures(whole: Result, stack: Stack) -> None:
    """Fail each member whose input was refused, and blank the results of any stand-in."""
    size = len(whole.control)
    absent = np.broadcast_to(stack.absent, size)
    if absent.any():
        for array in jax.tree.leaves(whole):
            array[absent] = np.nan if array.dtype.kind == "f" else 0
    np.asarray(whole.status.code)[absent | stack.refused] = Code.NON_FINITE


def _arranged(stacks: dict[str, Stack]) -> tuple[_Layout, list[Any], list[Any], int]:
    """The layout, the leaves that vary, those that do not, and the number of members."""
    sizes = {name: stack.size for name, stack in stacks.items() if stack.size is not None}
    if not sizes:
        raise InputError(
            "No argument of analyse_batch differs by member. Wrap those that do, as in "
            "varqc.Members(backgrounds)."
        )
    if len(set(sizes.values())) > 1:
        raise InputError(f"The numbers of members differ: {sizes}. Give the same number of each.")
    structure = jax.tree_util.treedef_tuple(stack.structure for stack in stacks.values())
    pairs = [pair for s in stacks.values() for pair in zip(s.leaves, s.varies, strict=True)]
    own, shared = ([a for a, varies in pairs if varies == wanted] for wanted in (True, False))
    if is_traced(shared):
        raise InputError("analyse_batch runs on the host. Inside jax.jit, use jax.vmap of analyse.")
    return _Layout(structure, tuple(v for _, v in pairs)), own, shared, max(sizes.values())


@functools.partial(jax.jit, static_argnums=0)
def _cost(layout: _Layout, own: Sequence[Any], shared: Sequence[Any]) -> Cost:
    return Cost(*layout.problem(own, shared))


def _is_cpu(mesh: Mesh) -> bool:
    return bool(mesh.devices[0].platform == "cpu")


def _chunk_size(
    asked: int | None, cost: Cost, schedule: Schedule, own: Sequence[Any], mesh: Mesh, size: int
) -> int:
    each = working_bytes(cost, schedule) + sum(a.size * a.dtype.itemsize for a in own)
    share = math.ceil(size / mesh.size)
    if asked is None:
        # The same in every process, so long as their devices are alike.
        stats = None if _is_cpu(mesh) else mesh.local_devices[0].memory_stats()
        room = stats["bytes_limit"] / 4 if stats else _CPU_CHUNK_BYTES
        return math.ceil(share / math.ceil(share / max(room // each, 1)))
    if not isinstance(asked, int | np.integer) or asked < 1:
        raise InputError(f"chunk_size is {asked!r}, but must be a whole number from 1.")
    if _is_cpu(mesh):
        needed = each * min(asked, share) * len(mesh.local_devices)
        require_memory(needed, f"A chunk of {asked:,} members", "Lower chunk_size.")
    return int(min(asked, share))


@functools.partial(jax.jit, static_argnums=(0, 1, 2, 3))
def _analyse_chunk(
    layout: _Layout,
    schedule: Schedule,
    mesh: Mesh,
    in_turn: bool,
    index: jax.Array,
    own: list[jax.Array],
    shared: list[jax.Array],
) -> Any:
    """``index`` gives the chunk its length even where every member is the same."""

    def on_one_device(members: Any, shared: list[jax.Array]) -> Any:
        def one(member: Any) -> Any:
            return solve(*layout.problem(member[1], shared), None, schedule)

        return jax.lax.map(one, members) if in_turn else jax.vmap(one)(members)

    # check_vma would refuse loops whose counters start the same on every device.
    sharded = jax.shard_map(
        on_one_device, mesh=mesh, in_specs=(SPLIT, COPIED), out_specs=SPLIT, check_vma=False
    )
    return sharded((index, own), shared)


def _room_for(part: Result, size: int) -> Result:
    each = sum(a[0].nbytes for a in jax.tree.leaves(part))
    require_memory(each * size, f"The result of {size:,} analyses", "Split the batch.")
    return jax.tree.map(lambda a: np.empty((size, *a.shape[1:]), a.dtype), part)
