"""The compiled loop of one stage: which steps to take, when to start afresh and when to stop."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from varqc.cost import Cost
from varqc.minimise._solver import Point, Solver, is_no_higher
from varqc.minimise._status import Code
from varqc.penalties import Penalty

_PATIENCE = 5
"""A stage has stalled after this many steps in a row that are lost in the rounding of v."""


class Descent(NamedTuple):
    point: Point
    memory: Any
    penalties: list[Penalty]
    """With the decisions that they have made so far."""
    record: jax.Array
    """J, J_b and |∇J| by iteration."""
    iteration: jax.Array
    code: jax.Array
    afresh: jax.Array
    """Whether J must be evaluated again before the next step."""
    forget: jax.Array
    """Whether the solver's memory must then be cleared."""
    failures: jax.Array
    idle: jax.Array


@functools.partial(jax.jit, static_argnames=("solver", "limit"))
def begin(cost: Cost, control: jax.Array, *, solver: Solver, limit: int) -> Descent:
    """A stage of up to ``limit`` iterations that is about to start from ``control``."""
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(solver.start, cost, control))
    zero = jnp.zeros((), jnp.int32)
    return Descent(
        point=blank[0]._replace(control=control),
        memory=blank[1],
        penalties=cost._reviewed(cost._z(control)),
        record=jnp.zeros((limit + 1, 3), control.dtype),
        iteration=zero,
        code=zero + Code.RUNNING,
        afresh=jnp.array(True),
        forget=jnp.array(True),
        failures=zero,
        idle=zero,
    )


@functools.partial(jax.jit, static_argnames="solver")
def advance(
    cost: Cost, descent: Descent, pause_at: int, tolerance: float, *, solver: Solver
) -> Descent:
    """Iterate until the stage ends, or until iteration ``pause_at``."""

    def start_afresh(d: Descent) -> Descent:
        point, memory = solver.start(cost._with(d.penalties), d.point.control)
        kept = solver.recall(memory, d.memory)
        memory = jax.tree.map(functools.partial(jnp.where, d.forget), memory, kept)
        d = d._replace(point=point, memory=memory, afresh=jnp.array(False))
        return _judged(cost, d, tolerance)

    def can_step(d: Descent) -> jax.Array:
        return (d.code == Code.RUNNING) & ~d.afresh & (d.iteration < pause_at)

    def step(d: Descent) -> Descent:
        return _judged(cost, _stepped(cost._with(d.penalties), d, solver), tolerance)

    def run_to_next_restart(d: Descent) -> Descent:
        # This runs once at most. As a branch, jax.vmap would copy H and U for every member.
        d = jax.lax.while_loop(lambda d: d.afresh, start_afresh, d)
        return jax.lax.while_loop(can_step, step, d)

    def unfinished(d: Descent) -> jax.Array:
        return (d.code == Code.RUNNING) & (d.afresh | (d.iteration < pause_at))

    # Two loops rather than a branch in one, because jax.vmap would run both sides every time.
    return jax.lax.while_loop(unfinished, run_to_next_restart, descent)


def _stepped(cost: Cost, d: Descent, solver: Solver) -> Descent:
    """Take the solver's step if it is sound. Otherwise try once more with a clear memory."""
    step = solver.step(cost, d.point, d.memory)
    taken = step.found & step.point.is_finite() & is_no_higher(step.point.cost, d.point.cost)
    point = jax.tree.map(functools.partial(jnp.where, taken), step.point, d.point)

    # A new decision changes J itself, so it is made here and never inside the solver's search.
    decided = jnp.array(False)

    def adopt(new: jax.Array, old: jax.Array) -> jax.Array:
        nonlocal decided
        if new is old:
            return old
        decided |= (new != old).any()
        return jnp.where(taken, new, old)

    penalties = jax.tree.map(adopt, cost._reviewed(step.z), d.penalties)

    eps = jnp.finfo(point.cost.dtype).eps
    moved = jnp.linalg.norm(point.control - d.point.control) > eps * jnp.linalg.norm(point.control)
    failed = ~(taken | step.again)
    failures = jnp.where(taken, 0, d.failures + failed)
    # J's Hessian is about the identity or more, so ½ |∇J|² is about all that is left to gain.
    little_left = jnp.square(point.gradient).sum() / 2 <= eps**0.5 * (1 + jnp.abs(point.cost))
    failure = jnp.select(
        [little_left, step.point.is_finite()],
        [Code.STALLED, Code.LINE_SEARCH_FAILED],
        Code.NON_FINITE,
    )
    idle = jnp.where(moved, 0, d.idle + taken)
    stuck = jnp.where(little_left, Code.STALLED, Code.LINE_SEARCH_FAILED)
    code = jnp.select([failures >= 2, idle >= _PATIENCE], [failure, stuck], Code.RUNNING)
    return Descent(
        point=point,
        memory=step.memory,
        penalties=penalties,
        record=d.record,
        iteration=d.iteration + taken,
        code=code.astype(jnp.int32),
        afresh=failed | (taken & decided) | step.stale,
        forget=failed | step.stale,
        failures=failures,
        idle=idle,
    )


def _judged(cost: Cost, d: Descent, tolerance: float) -> Descent:
    """Record the current point, and end the stage if it should end there."""
    norm = jnp.linalg.norm(d.point.gradient)
    converged = norm <= tolerance * (1 + jnp.linalg.norm(d.point.control))
    code = jnp.select(
        [
            ~d.point.is_finite(),
            converged & ~d.afresh,
            (d.code != Code.RUNNING) | d.afresh,
            d.iteration >= len(d.record) - 1,
        ],
        [Code.NON_FINITE, Code.CONVERGED, d.code, Code.ITERATION_LIMIT],
        Code.RUNNING,
    )
    record = d.record.at[d.iteration].set(entry(cost, d.point))
    return d._replace(code=code.astype(jnp.int32), record=record)


def entry(cost: Cost, point: Point) -> jax.Array:
    """A row of the record: J, J_b and |∇J|."""
    norm = jnp.linalg.norm(point.gradient)
    return jnp.stack([point.cost, cost.background_term(point.control), norm])
