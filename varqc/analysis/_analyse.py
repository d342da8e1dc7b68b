"""The one verb."""

import functools
import warnings
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh
from numpy.typing import ArrayLike

from varqc._arrays import State, is_top_level, is_traced
from varqc._errors import ConvergenceWarning, InputError, MinimisationError
from varqc._hasty import haste_if_small, jit
from varqc._memory import require_memory
from varqc._pytree import replace
from varqc.analysis._devices import COPIED, gathered, mesh_of, placed, split_by_report
from varqc.analysis._footprint import working_bytes
from varqc.analysis._linearity import require_linear, with_linearity_checked
from varqc.analysis._padding import padded, trimmed
from varqc.analysis._posterior import of_one
from varqc.analysis._result import Result
from varqc.analysis._start import Start, as_start, start_control
from varqc.cost import (
    Cost,
    Covariances,
    Observations,
    ObservationSets,
    Part,
    as_problem,
    in_grid_order,
)
from varqc.covariance import Covariance
from varqc.minimise import Code, Minimum, Progress, Schedule, Status, is_stationary, minimise


def analyse(
    background: State,
    covariance: Covariances,
    observations: ObservationSets,
    *,
    schedule: Schedule | None = None,
    start: Result | State | None = None,
    devices: Sequence[Any] | None = None,
    progress: Progress | None = None,
    posterior: bool = False,
) -> Result:
    """Find the state that minimises J = J_b + Σ J_i^QC.

    It works inside ``jax.jit`` and ``jax.vmap``. Outside them bad input raises InputError; inside,
    a bad value gives the status "non-finite". A failed minimisation is reported in
    ``result.status``, and returns the last sound point. One that stops far from a minimum says so
    there, and with a ConvergenceWarning.

    ``jax.grad`` passes through it, by implicit differentiation. That holds only at a minimum, so
    if the last stage has not converged it raises MinimisationError, or inside ``jax.jit`` gives
    NaN.

    Args:
        background: An array, or a dict of arrays. Its dtype sets the precision.
        covariance: The covariance of its errors, or its matrix; for a dict, one overall or one
            for each key.
        observations: The observation sets, and any Term of your own.
        schedule: The stages and the solver. By default a first-guess check is made, and plain
            3D-Var and then VarQC each run until they have converged.
        start: A state to start from, or the Result of an earlier analysis. The
            default schedule then has no Gaussian stage, which would forget it.
        devices: Devices to divide the observations among, such as ``jax.devices()``. Under
            ``jax.distributed`` every process makes the same call, and gets the whole result.
        progress: Called on the host as ``progress(done, total)`` after each iteration.
        posterior: Whether to fill ``result.posterior``, with the defaults of ``varqc.posterior``.

    Examples:
        >>> y = [1.0, -2.0, 20.0]  # the last is a gross error
        >>> sensors = varqc.Observations(y, 1.0, np.eye(3), name="sensors")
        >>> result = varqc.analyse(np.zeros(3), np.eye(3), [sensors])
        >>> print(result.feedback["sensors"].rejected, f"{result.state[0]:.1f}")
        [False False  True] 0.5
    """
    problem = as_problem(background, covariance, observations)
    first = as_start(in_grid_order(start, problem[1:], "start", like=background), problem[0])
    schedule = as_schedule(schedule, started=first is not None)

    mesh = None if devices is None else mesh_of(devices)
    known = not is_traced((problem, first)) and is_top_level()
    moved = mesh is not None and not is_traced((problem, first))
    inputs = (*problem, first)
    if known:
        inputs = (*problem[:2], [padded(part) for part in problem[2]], first)
    if mesh and moved:
        inputs = placed(inputs, mesh, COPIED)
    try:
        result, curved = _solved(inputs, schedule, mesh, progress)
    except InputError as error:
        try:  # again without the padding, so that the message quotes the user's own shapes
            _prepare.eval_shape(*problem, first, schedule, mesh)
        except InputError as own:
            raise own from None
        raise error
    if moved:
        result, curved = gathered((result, curved))
    if known:
        result = trimmed(result, problem[2])

    if not is_traced(result.status):
        if Code.NON_FINITE in np.asarray(result.status.code):
            Cost(*problem)  # outside jit this raises, if the input is to blame
        require_linear(curved)
        if is_traced(result.control):  # which, with the status known, means differentiated
            _require_minimum(result)
        warn_if_far(result.status)
    return replace(result, posterior=of_one(problem, result)) if posterior else result


def _solved(
    inputs: tuple, schedule: Schedule, mesh: Mesh | None, progress: Progress | None
) -> tuple[Result, dict[str, jax.Array]]:
    if progress is None:
        return solve(*inputs, schedule, mesh)  # type: ignore[no-any-return]
    with haste_if_small(size_of(*inputs[:3])):
        cost, control = _prepare(*inputs, schedule, mesh)
        if is_traced(cost):
            raise InputError("progress runs on the host. Leave it out inside jax.jit or jax.vmap.")
        return _conclude(minimise(cost, schedule, control, progress))  # type: ignore[no-any-return]


def size_of(background: State, covariance: Covariance, sets: list[Part]) -> int:
    """About how many numbers one iteration works on, apart from any matrices of B and H."""
    own = [(one.values, one.penalty) for one in sets if isinstance(one, Observations)]
    return covariance.control_size + sum(map(np.size, jax.tree.leaves((background, own))))


def as_schedule(schedule: Schedule | None, *, started: bool) -> Schedule:
    if schedule is None:
        return Schedule(gaussian=0) if started else Schedule()
    if not isinstance(schedule, Schedule):
        raise InputError(f"schedule is {schedule!r}. Pass a varqc.Schedule, or leave it out.")
    names = [stage.name for stage in schedule._stages()]
    if started and names[0] == "gaussian" and len(names) > 1:
        warnings.warn(
            "The schedule begins with a Gaussian stage, which has one minimum and so forgets the "
            "start. Use Schedule(gaussian=0) to let the start choose the minimum.",
            stacklevel=3,
        )
    return schedule


@functools.partial(jax.jit, static_argnums=(4, 5, 6))
def solve(
    background: State,
    covariance: Covariance,
    sets: list[Part],
    start: Start | None,
    schedule: Schedule,
    mesh: Mesh | None = None,
    polish: bool = True,
) -> tuple[Result, dict[str, jax.Array]]:
    cost, control = _prepare(background, covariance, sets, start, schedule, mesh)
    return _conclude(minimise(cost, schedule, control, polish=polish))


@functools.partial(jit, static_argnums=(4, 5))
def _prepare(
    background: State,
    covariance: Covariance,
    sets: list[Part],
    start: Start | None,
    schedule: Schedule,
    mesh: Mesh | None = None,
) -> tuple[Cost, jax.Array | None]:
    if mesh is not None:
        sets = [split_by_report(a, mesh) if isinstance(a, Observations) else a for a in sets]
    cost = Cost(background, covariance, sets)
    require_memory(
        working_bytes(cost, schedule),
        "An analysis of {:,} values, {:,} controls and {:,} data".format(*cost._sizes()),
        "Use float32, a smaller domain, fewer levels or a longer correlation length.",
    )
    return cost, start_control(start, cost)


@jit
def _conclude(minimum: Minimum) -> tuple[Result, dict[str, jax.Array]]:
    return with_linearity_checked(Result(minimum), minimum.cost)


def _require_minimum(result: Result) -> None:
    control, norm = jax.lax.stop_gradient((result.control, result.history.gradient_norm[-1]))
    if not is_stationary(control, norm):
        raise MinimisationError(
            f"The analysis has not converged ({result.status}; |∇J| = {float(norm):.2g}), so its "
            "derivatives would be wrong. Give its last stage more iterations, or no count."
        )


def warn_if_far(status: Status, besides: ArrayLike = False) -> None:
    """Warn of any analysis that ended far from a minimum, ``besides`` some members of a batch."""
    status = jax.device_get(status)  # on the host, nothing below is compiled
    far = ~(np.asarray(status.near_minimum) | np.asarray(besides))
    if not far.any():
        return
    if far.ndim:
        what = f"{far.sum()} of {far.size} analyses stopped far from a minimum of J, the first "
        what += f"being member {far.argmax()}. See status.near_minimum and status.reasons."
    else:
        what = f"The analysis is in doubt ({status})."
    if Code.ITERATION_LIMIT in np.asarray(status.code)[..., -1]:
        what += " Allow more iterations, or leave out the counts so that each stage converges."
    warnings.warn(what, ConvergenceWarning, stacklevel=3)
