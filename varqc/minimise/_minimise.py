"""Running the stages of a schedule, one after another."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from varqc._errors import InputError
from varqc.cost import Cost
from varqc.minimise import _descent, _search
from varqc.minimise._conjugate import CONJUGATE
from varqc.minimise._history import History
from varqc.minimise._implicit import differentiable, differentiable_record
from varqc.minimise._lbfgs import LBFGS
from varqc.minimise._schedule import Schedule
from varqc.minimise._solver import Solver
from varqc.minimise._stages import screened_penalties, stage_penalties
from varqc.minimise._status import Code, Status

Progress = Callable[[int, int], object]
"""Called with the iterations that are done or no longer needed, and the schedule's total."""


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
) -> Minimum:
    """Descend from ``start``, or else the background.

    With ``progress``, return to the host after each iteration.
    """
    solver = choose_solver(cost, schedule.solver)
    control = cost._zero() if start is None else _held(start)
    tolerance = schedule.tolerance
    if tolerance is None:
        tolerance = float(jnp.finfo(control.dtype).eps) ** (2 / 3)
    stages = schedule._stages()
    done, total = 0, sum(stage.iterations for stage in stages)
    ends: list[Any] = []
    staged = cost
    for position, stage in enumerate(stages):
        if stage.name == "vqc":
            judge = differentiable(staged, ends[-1].penalties, control)
            staged = cost._with(screened_penalties(*judge))
        else:
            staged = cost._with(stage_penalties(cost, stage=stage))
        held = _held(staged)
        if stage.name == "search":
            state: Any = _search.begin(held, ends[-1], limit=stage.iterations)
            advance = functools.partial(_search.advance, iterations=stages[position - 1].iterations)
        else:
            state = _descent.begin(held, control, solver=solver, limit=stage.iterations)
            advance = functools.partial(_descent.advance)
        if progress is not None:
            for pause_at in range(1, stage.iterations):
                state = advance(held, state, pause_at, tolerance, solver=solver)
                if int(state.code) != Code.RUNNING:
                    break
                progress(done + pause_at, total)
        state = advance(held, state, stage.iterations, tolerance, solver=solver)
        control, done = state.point.control, done + stage.iterations
        if progress is not None:
            control.block_until_ready()
            progress(done, total)
        ends.append(state if stage.name == "search" else state._replace(memory=None))

    iterations = [end.iteration for end in ends]
    codes = jnp.stack([end.code for end in ends])
    status = Status(tuple(s.name for s in stages), solver.name, codes, jnp.stack(iterations))
    final, control = differentiable(staged, ends[-1].penalties, control)
    records = [end.record for end in ends]
    records[-1] = differentiable_record(final, control, records[-1], iterations[-1])
    history = jax.jit(History)(records, iterations)
    return Minimum(final, control, status, history)


def choose_solver(cost: Cost, name: str) -> Solver:
    non_linear = [one.name for one in cost.observations if not one.operator.linear]
    if name == "conjugate" and non_linear:
        raise InputError(
            f"The conjugate solver needs linear operators, and that of {non_linear[0]!r} is not "
            "declared so. Use solver='lbfgs', or FunctionOperator(function, linear=True)."
        )
    return LBFGS if name == "lbfgs" or non_linear else CONJUGATE


_held = jax.lax.stop_gradient
"""Derivatives do not pass through the iterations."""
