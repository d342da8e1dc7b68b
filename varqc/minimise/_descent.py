"""The compiled loop of one stage: which steps to take, when to start afresh and when to stop."""

import functools
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp

from varqc._hasty import jit
from varqc.cost import Cost
from varqc.minimise import _first_guess
from varqc.minimise._compiled import first_of, only_if
from varqc.minimise._goal import ROUGH, Goal, is_within
from varqc.minimise._preconditioner import Preconditioner
from varqc.minimise._saddle import way_down
from varqc.minimise._solver import Point, Solver, is_no_higher
from varqc.minimise._status import Code
from varqc.penalties import Inflated, Penalty

_PATIENCE = 5
"""A stage has stalled after this many steps in a row that are lost in the rounding of v."""

_EASING = 2.0
"""The factor on the errors with which an eased stage begins."""


class Plan(NamedTuple):
    """All that is fixed when a stage is compiled."""

    solver: Solver
    goal: Goal
    convex: bool
    """Whether every stationary point of J is known to be a minimum."""
    first_guess: float | None = None
    """The limit of the first-guess check, in a Gaussian stage that makes one."""
    inflation: float = 1.0
    eased: bool = False
    """Whether the stage begins with inflated errors."""


class Descent(NamedTuple):
    point: Point
    memory: Any
    penalties: list[Penalty]
    """With the decisions that they have made so far."""
    held: _first_guess.Held
    """The data that the first-guess check holds out. Empty where there is no check."""
    provisional: jax.Array
    """Whether the check has yet to confirm them, or the errors are still inflated."""
    record: jax.Array
    """An entry for each iteration. If the stage outruns it, the last row is the latest."""
    iteration: jax.Array
    code: jax.Array
    afresh: jax.Array
    """Whether J must be evaluated again before the next step."""
    forget: jax.Array
    """Whether the solver's memory must then be cleared."""
    failures: jax.Array
    idle: jax.Array


@functools.partial(jit, static_argnames="plan")
def begin(cost: Cost, M: Preconditioner, control: jax.Array, *, plan: Plan) -> Descent:
    """A stage that is about to start from ``control``."""
    held = []
    if plan.first_guess is not None:
        held = _first_guess.far_from_background(cost, plan.first_guess)
        cost = cost._with(_first_guess.holding_out(cost, held, plan.inflation))
    if plan.eased:
        cost = cost._with(_eased(cost._penalties, _EASING, control))
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(plan.solver.start, cost, M, control))
    zero = jnp.zeros((), jnp.int32)
    return Descent(
        point=blank[0]._replace(control=control),
        memory=blank[1],
        penalties=cost._reviewed(cost._z(control)),
        held=held,
        provisional=jnp.array(bool(held or plan.eased)),
        record=jnp.zeros((plan.goal.rows, 4), control.dtype),
        iteration=zero,
        code=zero + Code.RUNNING,
        afresh=jnp.array(True),
        forget=jnp.array(True),
        failures=zero,
        idle=zero,
    )


@functools.partial(jit, static_argnames="plan")
def advance(
    cost: Cost, M: Preconditioner, descent: Descent, pause_at: int, *, plan: Plan
) -> Descent:
    """Iterate until the stage ends, or until iteration ``pause_at``."""
    solver = plan.solver

    def start_afresh(d: Descent) -> Descent:
        point, memory = solver.start(cost._with(d.penalties), M, d.point.control)
        kept = solver.recall(memory, d.memory)
        memory = jax.tree.map(functools.partial(jnp.where, d.forget), memory, kept)
        d = d._replace(point=point, memory=memory, afresh=jnp.array(False))
        return _judged(cost, d, plan.goal)

    def can_step(d: Descent) -> jax.Array:
        return (d.code == Code.RUNNING) & ~d.afresh & (d.iteration < pause_at)

    def step(d: Descent) -> Descent:
        return _judged(cost, _stepped(cost._with(d.penalties), M, d, solver), plan.goal)

    def run_to_next_restart(d: Descent) -> Descent:
        d = jax.lax.while_loop(can_step, step, only_if(d.afresh, start_afresh, d))
        at_rest = (d.code == Code.CONVERGED) | (d.code == Code.STALLED)
        if d.held:
            return only_if(at_rest & d.provisional, lambda d: _looked_again(cost, d, plan), d)
        if plan.eased:
            d = only_if(at_rest & d.provisional, lambda d: _in_earnest(d, plan), d)
            at_rest &= d.code != Code.RUNNING
        return d if plan.convex else only_if(at_rest, lambda d: _off_saddle(cost, M, d, plan), d)

    def unfinished(d: Descent) -> jax.Array:
        return (d.code == Code.RUNNING) & (d.afresh | (d.iteration < pause_at))

    # Two loops rather than a branch in one, because jax.vmap would run both sides every time.
    return jax.lax.while_loop(unfinished, run_to_next_restart, descent)


def _looked_again(cost: Cost, d: Descent, plan: Plan) -> Descent:
    """Go on without the data that are now wild. If they are the same, the check is over."""
    z = cost._z(d.point.control)
    held, changed = _first_guess.revised(cost, z, d.held)
    penalties = cost._with(_first_guess.holding_out(cost, held, plan.inflation))
    d = d._replace(penalties=penalties._reviewed(z), held=held)
    d = d._replace(provisional=changed, afresh=changed, forget=changed)
    return _judged(cost, d._replace(code=jnp.full_like(d.code, Code.RUNNING)), plan.goal)


def _eased(penalties: list[Penalty], factor: float, like: jax.Array) -> list[Penalty]:
    return [Inflated(one, 1).replace(factor=jnp.asarray(factor, like.dtype)) for one in penalties]


def own_penalties(d: Descent, plan: Plan) -> list[Penalty]:
    """The stage's penalties with their decisions, and without any easing."""
    return [cast(Inflated, one).penalty for one in d.penalties] if plan.eased else d.penalties


def _in_earnest(d: Descent, plan: Plan) -> Descent:
    """Go on with the errors as they are."""
    penalties, yes = _eased(own_penalties(d, plan), 1, d.point.control), jnp.array(True)
    code = jnp.full_like(d.code, Code.RUNNING)
    return d._replace(
        penalties=penalties, provisional=~yes, afresh=yes, forget=yes, code=code, idle=0 * d.idle
    )


def _off_saddle(cost: Cost, M: Preconditioner, d: Descent, plan: Plan) -> Descent:
    """If the stage has come to rest on a saddle or a maximum, take one step down and go on."""
    metric = plan.solver.metric(M, d.memory)
    control, saddle = way_down(cost._with(d.penalties), metric, d.point)
    goes = saddle & (d.iteration < plan.goal.limit)
    code = first_of((goes, Code.RUNNING), (saddle, Code.SADDLE), otherwise=d.code)
    return d._replace(
        point=d.point._replace(control=jnp.where(goes, control, d.point.control)),
        iteration=d.iteration + goes,
        code=code,
        afresh=goes,
        forget=goes,
    )


def _stepped(cost: Cost, M: Preconditioner, d: Descent, solver: Solver) -> Descent:
    """Take the solver's step if it is sound. Otherwise try once more with a clear memory."""
    step = solver.step(cost, M, d.point, d.memory)
    taken = step.found & step.point.is_finite()
    if solver.descends:
        taken &= is_no_higher(step.point.cost, d.point.cost)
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
    # J's Hessian is about the identity or more, so at most about ½ |∇J|² is left to gain.
    to_gain = jnp.fmin(jnp.square(point.gradient).sum() / 2, step.to_gain)
    little_left = to_gain <= eps**0.5 * (1 + jnp.abs(point.cost))
    failure = first_of(
        (little_left, Code.STALLED),
        (step.point.is_finite(), Code.LINE_SEARCH_FAILED),
        otherwise=Code.NON_FINITE,
    )
    # An optimiser that need not descend may also pause, as it does while its rate warms up.
    idle = jnp.where(moved, 0, d.idle + (taken & (solver.descends | little_left)))
    stuck = jnp.where(little_left, Code.STALLED, Code.LINE_SEARCH_FAILED)
    code = first_of((failures >= 2, failure), (idle >= _PATIENCE, stuck), otherwise=Code.RUNNING)
    return d._replace(
        point=point,
        memory=step.memory,
        penalties=penalties,
        iteration=d.iteration + taken,
        code=code,
        afresh=failed | (taken & decided) | step.stale,
        forget=failed | step.stale,
        failures=failures,
        idle=idle,
    )


def _judged(cost: Cost, d: Descent, goal: Goal) -> Descent:
    """Record the current point, and end the stage if it should end there."""
    norm = jnp.linalg.norm(d.point.gradient)
    converged = goal.is_met(d.point.control, norm, d.iteration)
    converged |= d.provisional & is_within(ROUGH, d.point.control, norm)
    # To stall on the way to a tighter tolerance than is asked for is to have converged.
    as_asked = (d.code == Code.STALLED) & is_within(goal.enough, d.point.control, norm)
    code = first_of(
        (~d.point.is_finite(), Code.NON_FINITE),
        ((converged & ~d.afresh) | as_asked, Code.CONVERGED),
        ((d.code != Code.RUNNING) | d.afresh, d.code),
        (d.iteration >= goal.limit, Code.ITERATION_LIMIT),
        otherwise=Code.RUNNING,
    )
    # An index beyond the record is moved to its last row.
    record = jax.lax.dynamic_update_index_in_dim(
        d.record, entry(cost, d.point), d.iteration, 0, allow_negative_indices=False
    )
    return d._replace(code=code, record=record)


def entry(cost: Cost, point: Point) -> jax.Array:
    """A row of the record: J, J_b, |∇J| and the sum of the extra terms."""
    norm = jnp.linalg.norm(point.gradient)
    extra = cost._extra_cost(point.control)
    return jnp.stack([point.cost, cost.background_term(point.control), norm, extra])
