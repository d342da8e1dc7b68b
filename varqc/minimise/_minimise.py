"""Running the stages of a schedule, one after another."""

import functools
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from varqc._errors import InputError
from varqc._hasty import jit
from varqc.cost import Cost
from varqc.minimise import _descent, _search
from varqc.minimise._conjugate import CONJUGATE
from varqc.minimise._gauss_newton import GAUSS_NEWTON
from varqc.minimise._goal import ROUGH, goal, is_within
from varqc.minimise._history import History
from varqc.minimise._implicit import differentiable, differentiable_record
from varqc.minimise._lbfgs import LBFGS
from varqc.minimise._optax import from_optax
from varqc.minimise._preconditioner import Preconditioner, preconditioner
from varqc.minimise._schedule import Schedule, Stage
from varqc.minimise._solver import Solver
from varqc.minimise._stages import screened_penalties, stage_penalties
from varqc.minimise._status import Code, Status
from varqc.penalties import Gaussian, has_qc

Progress = Callable[[int, int], object]
"""Called with the iterations that are done or no longer needed, and the schedule's total.

One with an attribute ``interval`` is content with a call about every so many seconds.
"""


class Minimum(NamedTuple):
    cost: Cost
    """As the last stage left it."""
    control: jax.Array
    status: Status
    history: History


def minimise(
    cost: Cost,
    schedule: Schedule,
    start: jax.Array | None = None,
    progress: Progress | None = None,
    *,
    polish: bool = True,
) -> Minimum:
    """Descend from ``start``, or else the background.

    With ``progress``, return to the host between iterations. Without ``polish``, even a small
    problem stops at the practical tolerance.
    """
    control = cost._zero() if start is None else _held(start)
    M, stages = Preconditioner(), schedule._stages()
    if schedule.precondition:
        M = preconditioner(_held(cost.gaussian()), control, len(stages))
    done, total = 0, sum(stage.iterations for stage in stages)
    ends: list[Any] = []
    plans = [_plan(cost, schedule, position, polish) for position in range(len(stages))]
    staged, next_ready = cost, None
    for position, stage in enumerate(stages):
        ready, next_ready = next_ready, None
        if progress is not None and position + 1 < len(stages):
            next_ready = _compiling(cost, M, control, stages[position + 1], plans[position + 1])
        if stage.name == "vqc":
            judge = differentiable(staged, M, ends[-1].penalties, control)
            staged = cost._with(screened_penalties(*judge))
        else:
            staged = cost._with(stage_penalties(cost, stage=stage))
        held, plan = _held(staged), plans[position]
        if stage.name == "search":
            state: Any = _search.begin(held, ends[-1], limit=stage.iterations)
            advance = functools.partial(_search.advance, held, M, plan=plan)
        else:
            state = _descent.begin(held, M, control, plan=plan)
            advance = functools.partial(_descent.advance, held, M, plan=plan)
        if ready is not None:
            ready()
        if progress is not None:
            for pause_at in _pauses(progress, stage.iterations):
                state = advance(state, pause_at)
                if int(state.code) != Code.RUNNING:
                    break
                progress(done + pause_at, total)
        state = advance(state, stage.iterations)
        control, done = state.point.control, done + stage.iterations
        if progress is not None:
            control.block_until_ready()
            progress(done, total)
        if stage.name != "search":
            state = state._replace(memory=None, penalties=_descent.own_penalties(state, plan))
        ends.append(state)

    status = _status(tuple(stages), plan.solver.name, ends)
    final, control = differentiable(staged, M, ends[-1].penalties, control)
    records, iterations = [end.record for end in ends], [end.iteration for end in ends]
    records[-1] = differentiable_record(final, control, records[-1], iterations[-1])
    history = _history(records, iterations)
    return Minimum(final, control, status, history)


def _compiling(
    cost: Cost, M: Preconditioner, control: jax.Array, stage: Stage, plan: _descent.Plan
) -> Callable[[], None] | None:
    """Start to compile a later stage, unless it depends on how the one before it ends."""
    if stage.name in ("search", "vqc") or jax.config.values["jax_disable_jit"]:
        return None
    held = _held(cost._with(stage_penalties(cost, stage=stage)))
    state = _descent.begin(held, M, control, plan=plan)
    return _descent.advance.meanwhile(held, M, state, 0, plan=plan)  # type: ignore[no-any-return]


def _pauses(progress: Progress, limit: int) -> Iterator[int]:
    """The iterations after which to report. On a small problem a pause costs more than they do."""
    at, stride = 0, 1
    while (at := at + stride) < limit:
        began = time.monotonic()
        yield at
        if 2 * (time.monotonic() - began) < getattr(progress, "interval", 0):
            stride *= 2


def _plan(cost: Cost, schedule: Schedule, position: int, polish: bool) -> _descent.Plan:
    """How the stage at this position in the schedule descends. A search repeats the one before."""
    stages = schedule._stages()
    stage, *later = stages[position:]
    if stage.name == "search":
        return _plan(cost, schedule, position - 1, polish)._replace(eased=False)
    last = all(other.name in ("search", "vqc") for other in later)
    checked = any(map(has_qc, cost._penalties))
    leads_to_qc = checked and any(other.name != "gaussian" for other in later)
    return _descent.Plan(
        choose_solver(cost, schedule.solver),
        goal(cost, stage.iterations, schedule, last=last, polish=polish),
        convex=cost._is_linear() and not (checked and stage.name == "varqc"),
        first_guess=schedule.first_guess if stage.name == "gaussian" and leads_to_qc else None,
        inflation=stage.inflation,
        eased=_is_eased(cost, stages, position),
    )


def _is_eased(cost: Cost, stages: Sequence[Stage], position: int) -> bool:
    """Whether the stage at this position begins with inflated errors.

    A Gaussian analysis spreads a gross error over the levels whose errors are correlated with it.
    From there, VarQC at full strength often blames the wrong one.
    """
    follows_gaussian = position > 0 and stages[position - 1].name == "gaussian"
    correlated = (has_qc(one) and type(one.gaussian()) is not Gaussian for one in cost._penalties)
    return follows_gaussian and stages[position] == Stage("varqc") and any(correlated)


@functools.partial(jit, static_argnums=(0, 1))
def _status(stages: tuple[Stage, ...], solver: str, ends: list[Any]) -> Status:
    code, point = jnp.stack([end.code for end in ends]), ends[-1].point
    near = is_within(ROUGH, point.control, jnp.linalg.norm(point.gradient))
    near = near | (code[-1] != Code.ITERATION_LIMIT)
    held = [own.sum() for end in ends for own in getattr(end, "held", [])]
    iterations = jnp.stack([end.iteration for end in ends])
    names, held_out = tuple(stage.name for stage in stages), jnp.array(held, jnp.int32).sum()
    inflation = jnp.asarray(stages[-1].inflation, point.cost.dtype)
    return Status(names, solver, code, iterations, near, held_out, inflation)


def choose_solver(cost: Cost, name: Any) -> Solver:
    """The solver that a schedule names, or that runs its optax optimiser."""
    if not isinstance(name, str):
        return from_optax(name)
    if name == "gauss-newton":
        return GAUSS_NEWTON
    if name == "conjugate" and cost.terms:
        raise InputError(
            f"The conjugate solver cannot take the term {cost.terms[0].name!r}. Use solver='lbfgs'."
        )
    non_linear = [one.name for one in cost.observations if not one.operator.linear]
    if name == "conjugate" and non_linear:
        raise InputError(
            f"The conjugate solver needs linear operators, and that of {non_linear[0]!r} is not "
            "declared so. Use solver='lbfgs', or FunctionOperator(function, linear=True)."
        )
    return LBFGS if name == "lbfgs" or not cost._is_linear() else CONJUGATE


_history = jit(History)

_held = jax.lax.stop_gradient
"""Derivatives do not pass through the iterations."""
