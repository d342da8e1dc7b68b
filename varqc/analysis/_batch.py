"""Many analyses at once, in chunks, over all devices."""

import dataclasses
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from varqc._arrays import Flags, State
from varqc._errors import ConvergenceWarning
from varqc._pytree import replace
from varqc.analysis._analyse import as_schedule, solve, warn_if_far
from varqc.analysis._chunks import Batch
from varqc.analysis._footprint import working_bytes
from varqc.analysis._linearity import require_linear
from varqc.analysis._members import Members
from varqc.analysis._posterior import of_batch
from varqc.analysis._result import Result
from varqc.cost import (
    Cost,
    Covariances,
    ObservationSets,
)
from varqc.minimise import (
    UNTIL_CONVERGED,
    Code,
    Schedule,
    choose_solver,
    suits_gauss_newton,
)

_MOST_POLISHED = 256


def analyse_batch(
    background: State | Members,
    covariance: Covariances | Members,
    observations: ObservationSets | Members,
    *,
    schedule: Schedule | None = None,
    chunk_size: int | None = None,
    devices: Sequence[Any] | None = None,
    progress: Callable[[int, int], object] | None = None,
    posterior: bool = False,
) -> Result:
    """Run ``analyse`` for each member of a batch.

    Each argument is either shared, as for ``analyse``, or a ``Members``. Members may have
    different numbers of reports, and the feedback of the shorter is padded as missing. A member
    that fails, or whose input is bad, says so in its own status, and changes no other. By default
    over 256 members with linear operators stop at the practical tolerance, as one large analysis
    does.

    Args:
        schedule: The stages and the solver, which all members share.
        chunk_size: How many members a device takes at a time. The default suits its memory.
        devices: The default is ``jax.devices()``. Under ``jax.distributed`` every process makes
            the same call with the whole batch, and each gets the whole result.
        progress: Called as ``progress(members done, total)`` after each chunk.
        posterior: Whether to fill ``result.posterior``, with the defaults of ``varqc.posterior``.

    Returns:
        One Result of NumPy arrays, with the members on the first axis of each.

    Examples:
        >>> backgrounds = varqc.Members(np.array([[0.0, 0, 0], [0, 0, 19]]))
        >>> sensors = varqc.Observations([1.0, -2.0, 20.0], 1.0, np.eye(3), name="sensors")
        >>> batch = varqc.analyse_batch(backgrounds, np.eye(3), [sensors])
        >>> print(batch.feedback["sensors"].rejected[:, 2])
        [ True False]
    """
    schedule = as_schedule(schedule, started=False)
    batch = Batch(background, covariance, observations, devices)
    schedule = _for_members(schedule, batch.cost)
    # The solvers of curved members need few more iterations to polish them.
    polish = batch.size <= _MOST_POLISHED or not batch.cost._is_linear()
    # Under vmap the slowest member sets the pace of all, which a processor can seldom afford.
    searches = choose_solver(batch.cost, schedule.solver).name != "conjugate"
    working = working_bytes(batch.cost, schedule)
    whole, curved = batch.map(
        _Analysis(schedule, polish),
        working,
        in_turn=batch.on_cpu and (searches or not batch.is_mostly_shared(working)),
        chunk_size=chunk_size,
        progress=progress,
    )
    if batch.size > 1:  # then the fault is the operator's, and no member's
        require_linear({name: each.all() for name, each in curved.items()})
    warn_if_far(whole.status, besides=_with_bad_input(whole, batch))
    return replace(whole, posterior=of_batch(batch, whole)) if posterior else whole


def _for_members(schedule: Schedule, cost: Cost) -> Schedule:
    """With Gauss–Newton for "auto", if the members are small and curved and are to converge.

    A count of iterations would mean something else with another solver.
    """
    converges = all(stage.iterations == UNTIL_CONVERGED for stage in schedule._stages())
    free = schedule.solver == "auto" and converges and schedule.precondition
    if free and not cost._is_linear() and suits_gauss_newton(cost):
        return dataclasses.replace(schedule, solver="gauss-newton")
    return schedule


@dataclasses.dataclass(frozen=True)
class _Analysis:
    schedule: Schedule
    polish: bool

    def __call__(self, problem: tuple, own: None) -> tuple[Result, dict[str, jax.Array]]:
        return solve(*problem, None, self.schedule, None, self.polish)


def _with_bad_input(whole: Result, batch: Batch) -> Flags:
    """The members whose input was refused, now marked as failed. Any stand-in is blanked."""
    absent = np.isin(np.arange(batch.size), list(batch.faults))
    for array in jax.tree.leaves(whole) if batch.faults else ():
        array[absent] = np.nan if array.dtype.kind == "f" else 0
    if (bad := absent | batch.refused).any():
        np.asarray(whole.status.code)[bad] = Code.NON_FINITE
        first = int(bad.argmax())
        cause = batch.faults.get(first, "Build it alone for a message that names the cause.")
        warnings.warn(
            f"{bad.sum()} of {bad.size} analyses failed because their input is bad, the first "
            f"being member {first}. {cause}",
            ConvergenceWarning,
            stacklevel=3,
        )
    return bad
