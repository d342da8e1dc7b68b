"""Running the stages of a schedule, one after another."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from varqc._errors import InputError
from varqc.cost._cost import Cost
from varqc.minimise._conjugate import CONJUGATE
from varqc.minimise._descent import advance, begin
from varqc.minimise._history import History
from varqc.minimise._lbfgs import LBFGS
from varqc.minimise._schedule import Schedule
from varqc.minimise._solver import Solver
from varqc.minimise._status import Code, Status

Progress = Callable[[int, int], object]
"""Called with the iterations that are done or no longer needed, and the schedule's total."""


class Minimum(NamedTuple):
    cost: Cost
    """As the last stage left it."""
    control: jax.Array
    status: Status
    history: History


def minimise(cost: Cost, schedule: Schedule, progress: Progress | None = None) -> Minimum:
    """Descend from the background. With ``progress``, return to the host after each iteration."""
    solver = choose_solver(cost, schedule.solver)
    control = cost._zero()
    tolerance = schedule.tolerance
    if tolerance is None:
        tolerance = float(jnp.finfo(control.dtype).eps) ** (2 / 3)
    stages = schedule._stages()
    done, total = 0, sum(stage.iterations for stage in stages)
    descents = []
    for stage in stages:
        stage_cost = cost if stage.qc else cost.gaussian()
        descent = begin(stage_cost, control, solver=solver, limit=stage.iterations)
        if progress is not None:
            for pause_at in range(1, stage.iterations):
                descent = advance(stage_cost, descent, pause_at, tolerance, solver=solver)
                if int(descent.code) != Code.RUNNING:
                    break
                progress(done + pause_at, total)
        descent = advance(stage_cost, descent, stage.iterations, tolerance, solver=solver)
        control, done = descent.point.control, done + stage.iterations
        if progress is not None:
            control.block_until_ready()
            progress(done, total)
        descents.append(descent._replace(memory=None))

    iterations = [d.iteration for d in descents]
    codes = jnp.stack([d.code for d in descents])
    status = Status(tuple(s.name for s in stages), solver.name, codes, jnp.stack(iterations))
    history = jax.jit(History)([d.record for d in descents], iterations)
    return Minimum(cost._with(descents[-1].penalties), control, status, history)


def choose_solver(cost: Cost, name: str) -> Solver:
    non_linear = [one.name for one in cost.observations if not one.operator.linear]
    if name == "conjugate" and non_linear:
        raise InputError(
            f"The conjugate solver needs linear operators, and that of {non_linear[0]!r} is not "
            "declared so. Use solver='lbfgs', or FunctionOperator(function, linear=True)."
        )
    return LBFGS if name == "lbfgs" or non_linear else CONJUGATE
