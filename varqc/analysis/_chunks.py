"""Running one function over the members of a batch, in chunks and on all devices."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh

from varqc._arrays import State
from varqc._errors import InputError
from varqc._memory import require_memory
from varqc._threads import cores, in_parallel
from varqc.analysis._devices import COPIED, SPLIT, copy_rows, mesh_of, placed
from varqc.analysis._kernel import OPTIONS, PRODUCTS_ONLY, in_few_kernels
from varqc.analysis._members import Stack, example, has_labels, ordered, require_untraced, stacked
from varqc.analysis._overlap import may_overlap
from varqc.cost import (
    Cost,
    as_covariance,
    as_named_parts,
    as_state,
    in_grid_order,
    recorded_covariance,
    recorded_sets,
    require_one_order,
    shapes_of,
)

_CPU_CHUNK_BYTES = 2**24
"""Small, since a processor is fastest on what fits its cache."""
_SMALL_MEMBER_BYTES = 2**20
"""The working memory of a member whose vectors have no more than a few thousand numbers."""
_THREADED_MEMBER_BYTES = 2**26
"""Up to this, a core for each member is faster than to share the cores within one."""
_FEWEST_FOR_A_THREAD = 32


class _Layout(NamedTuple):
    structure: Any
    varies: tuple[bool, ...]

    def problem(self, own: Sequence[Any], shared: Sequence[Any]) -> Any:
        sources = iter(shared), iter(own)
        return self.structure.unflatten(next(sources[varies]) for varies in self.varies)


Job = Callable[[tuple, Any], Any]
"""From a member's problem and whatever else is its own, to arrays. Equal jobs share a program."""


class Batch:
    """The arguments of ``analyse_batch``, with what the members share kept only once.

    Attributes:
        cost: The shapes of one member's Cost.
        faults, refused: As for a Stack.
    """

    def __init__(
        self, background: Any, covariance: Any, observations: Any, devices: Sequence[Any] | None
    ) -> None:
        stacks = _stacks(background, covariance, observations)
        self._layout, self._own, shared, self.size = _arranged(stacks)
        self._mesh = mesh_of(jax.devices() if devices is None else devices)
        self._shared = placed(shared, self._mesh, COPIED)
        like = tuple(jax.ShapeDtypeStruct(a.shape[1:], a.dtype) for a in self._own)
        self.cost: Cost = _cost.eval_shape(self._layout, like, self._shared)
        self.refused = np.zeros(self.size, bool)
        self.faults: dict[int, Exception] = {}
        for stack in stacks.values():
            self.faults |= stack.faults
            self.refused |= stack.refused

    @property
    def on_cpu(self) -> bool:
        return bool(self._mesh.devices[0].platform == "cpu")

    def is_mostly_shared(self, working_bytes: int) -> bool:
        """Whether a member's work is mostly to read what all share, as with a large matrix for B.

        Under vmap that is read once for a whole chunk, in a product of two matrices.
        """
        return bool(sum(a.nbytes for a in self._shared) > 8 * self._bytes_each(working_bytes))

    def map(
        self,
        job: Job,
        working_bytes: int,
        *,
        own: Any = None,
        in_turn: bool = False,
        chunk_size: int | None = None,
        progress: Callable[[int, int], object] | None = None,
    ) -> Any:
        """The job's results in NumPy, with the members on their first axis, as in ``own``."""
        size, mesh, light = self.size, self._mesh, working_bytes <= _THREADED_MEMBER_BYTES
        alone = light and self.on_cpu and mesh.size == 1 and chunk_size is None
        threads = max(min(cores(), size // _FEWEST_FOR_A_THREAD), 1) if alone else 1
        step = mesh.size * self._chunk_size(chunk_size, working_bytes, threads)
        run, across = _run_chunk, _in_turn if in_turn else _together
        if in_turn and working_bytes <= _SMALL_MEMBER_BYTES:
            run, across = _run_small_in_turn, _each_in_few_kernels
        elif threads > 1 and working_bytes <= _SMALL_MEMBER_BYTES:
            run = _run_small_together
        static = self._layout, job, mesh, across

        def arrays(rows: slice) -> tuple:
            index = np.arange(rows.start, rows.start + step).clip(max=size - 1)
            view = rows if step <= size else index
            members = index, *jax.tree.map(lambda a: a[view], (self._own, own))
            # To place arrays takes ten times as long as to let the call do it.
            return members if mesh.size == 1 else placed(members, mesh, SPLIT), self._shared

        # The last chunk overlaps the one before, so that it too is a view and not a copy.
        ends = [min(first + step, size) for first in range(0, size, step)]
        chunks = [slice(max(end - step, 0), end) for end in ends]
        first = arrays(chunks[0])
        whole = _room_for(run.eval_shape(*static, *first), size)
        targets = jax.tree.leaves(whole)

        def launched(rows: slice) -> Any:
            return run(*static, *arrays(rows))

        def stored(rows: slice, results: Any) -> slice:
            for target, array in zip(targets, jax.tree.leaves(results), strict=True):
                copy_rows(array, target[rows])
            return rows

        if threads > 1 and may_overlap(run, static, first):
            finished = in_parallel(lambda rows: stored(rows, launched(rows)), chunks)
        else:
            finished = map(stored, chunks, _one_ahead(map(launched, chunks)))
        for rows in finished:
            if progress is not None:
                progress(rows.stop, size)
        return whole

    def _bytes_each(self, working_bytes: int) -> int:
        return working_bytes + sum(a[0].nbytes for a in self._own)

    def _chunk_size(self, asked: int | None, working_bytes: int, threads: int) -> int:
        each, mesh = self._bytes_each(working_bytes), self._mesh
        share = math.ceil(self.size / (mesh.size * threads))
        if asked is None:
            # The same in every process, so long as their devices are alike.
            stats = None if self.on_cpu else mesh.local_devices[0].memory_stats()
            room = stats["bytes_limit"] / 4 if stats else _CPU_CHUNK_BYTES
            return math.ceil(share / math.ceil(share / max(room // each, 1)))
        if not isinstance(asked, int | np.integer) or asked < 1:
            raise InputError(f"chunk_size is {asked!r}, but must be a whole number from 1.")
        if self.on_cpu:
            needed = each * min(asked, share) * len(mesh.local_devices)
            require_memory(needed, f"A chunk of {asked:,} members", "Lower chunk_size.")
        return int(min(asked, share))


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
    require_one_order(states.first(), roots.first(), sets.first())
    return {"background": states, "covariance": roots, "observations": sets}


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
    require_untraced(shared)
    return _Layout(structure, tuple(v for _, v in pairs)), own, shared, max(sizes.values())


@functools.partial(jax.jit, static_argnums=0)
def _cost(layout: _Layout, own: Sequence[Any], shared: Sequence[Any]) -> Cost:
    return Cost(*layout.problem(own, shared))


def _chunk(
    layout: _Layout, job: Job, mesh: Mesh, across: Callable, chunk: tuple, shared: list[jax.Array]
) -> Any:
    """``chunk`` starts with an index, which gives it a length even where all members are alike."""

    def one(member: Any, shared: list[jax.Array]) -> Any:
        return job(layout.problem(member[1], shared), member[2])

    on_one_device = functools.partial(across, one)
    # check_vma would refuse loops whose counters start the same on every device.
    sharded = jax.shard_map(
        on_one_device, mesh=mesh, in_specs=(SPLIT, COPIED), out_specs=SPLIT, check_vma=False
    )
    return sharded(chunk, shared)


def _together(one: Callable, members: Any, shared: list[jax.Array]) -> Any:
    return jax.vmap(one, in_axes=(0, None))(members, shared)


def _in_turn(one: Callable, members: Any, shared: list[jax.Array]) -> Any:
    return jax.lax.map(lambda member: one(member, shared), members)


def _each_in_few_kernels(one: Callable, members: Any, shared: list[jax.Array]) -> Any:
    return _in_turn(functools.partial(in_few_kernels, one), members, shared)


def _compiled(**options: Any) -> Any:
    return jax.jit(_chunk, static_argnums=(0, 1, 2, 3), compiler_options=options)


# A small member's time goes on starting kernels. These passes of XLA's split each sum into three
# kernels, and share kernels and products among threads, which pays only for long arrays.
_FOR_SMALL = {
    "xla_disable_hlo_passes": "tree_reduction_rewriter,cpu-parallel-task-assigner",
    "xla_cpu_multi_thread_eigen": False,
}
_run_chunk = _compiled()
_run_small_in_turn = _compiled(**_FOR_SMALL, **OPTIONS)
_run_small_together = _compiled(**_FOR_SMALL, **PRODUCTS_ONLY)


def _one_ahead(launched: Iterator[Any]) -> Iterator[Any]:
    """Each result once the next has been launched, so that the devices do not wait for the host."""
    for result, _ in itertools.pairwise(itertools.chain(launched, [None])):
        yield result


def _room_for(part: Any, size: int) -> Any:
    each = sum(a.dtype.itemsize * math.prod(a.shape[1:]) for a in jax.tree.leaves(part))
    require_memory(each * size, f"The result of {size:,} analyses", "Split the batch.")
    return jax.tree.map(lambda a: np.empty((size, *a.shape[1:]), a.dtype), part)
