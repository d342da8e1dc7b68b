"""Looking for a lower minimum than a descent has found.

Each trial first minimises a convex J in which every datum has a fixed weight, and then descends
the true J from there. The first trials' weights give other starts. In each later one they are the
best analysis's own, but for one decision that is flipped.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from varqc._arrays import cast
from varqc._hasty import jit
from varqc.cost import Cost
from varqc.minimise import _descent
from varqc.minimise._preconditioner import Preconditioner
from varqc.minimise._solver import Point, is_no_higher
from varqc.minimise._status import Code
from varqc.penalties import Huber, Penalty, Weighted, has_qc

_QUADRATIC = 1e15
_STARTS = ((1.0, 1.5), (0.0, _QUADRATIC), (1 / 9, _QUADRATIC), (1.0, 0.5))
"""Weights and Huber thresholds: a Huber analysis, the background, errors tripled, nearly L1."""
_INSISTENCE = 10.0
"""The weight of a datum that is forced in: enough to overrule the neighbours that contradict it."""
_LEAST_DOUBT = 0.01


class Search(NamedTuple):
    point: Point
    penalties: list[Penalty]
    record: jax.Array
    """The entry of the best point after each trial."""
    iteration: jax.Array
    code: jax.Array
    ending: jax.Array
    """How the descent to the best point ended."""
    tried: jax.Array
    """Which decisions have been flipped since the best point's decisions last changed."""


@functools.partial(jit, static_argnames="limit")
def begin(cost: Cost, found: _descent.Descent, *, limit: int) -> Search:
    """A search of up to ``limit`` trials that is about to start from the descent ``found``."""
    data = sum(one.values.size for one in cost.observations)
    idle = (found.code == Code.NON_FINITE) | (limit == 0) | (data == 0)
    record = jnp.zeros((limit + 1, 4), found.record.dtype)
    record = record.at[0].set(_descent.entry(cost, found.point))
    code = jnp.where(idle, found.code, Code.RUNNING).astype(found.code.dtype)
    zero = jnp.zeros_like(found.iteration)
    return Search(
        found.point, found.penalties, record, zero, code, found.code, jnp.zeros(data, bool)
    )


@functools.partial(jit, static_argnames="plan")
def advance(
    cost: Cost, M: Preconditioner, search: Search, pause_at: int, *, plan: _descent.Plan
) -> Search:
    """Make trials until the search ends, or until trial ``pause_at``. Each follows ``plan``."""
    if not search.tried.size:
        return search

    def descend(penalties: list[Penalty], control: jax.Array, convex: bool) -> _descent.Descent:
        own, how = cost._with(penalties), plan._replace(convex=convex)
        descent = _descent.begin(own, M, control, plan=how)
        return _descent.advance(own, M, descent, plan.goal.limit, plan=how)

    def trial(s: Search) -> Search:
        weights, doubt = _decisions(cost._with(s.penalties), s.point.control)
        target = jnp.where(s.tried, -1, doubt).argmax()
        seed = descend(_seed(cost, weights, target, s.iteration), s.point.control, convex=True)
        found = descend(s.penalties, seed.point.control, convex=plan.convex)

        # The trial may have changed J by its decisions, so the best point is costed again.
        to_beat = cost._with(found.penalties)(s.point.control)
        better = (found.code <= Code.STALLED) & ~is_no_higher(to_beat, found.point.cost)
        point, penalties, ending = jax.tree.map(
            functools.partial(jnp.where, better),
            (found.point, found.penalties, found.code),
            (s.point, s.penalties, s.ending),
        )
        new_weights, doubt = _decisions(cost._with(penalties), point.control)
        same = ((new_weights > 0.5) == (weights > 0.5)).all()
        tried = (s.tried & same).at[target].max(s.iteration >= len(_STARTS))

        done = s.iteration + 1
        left = (done < len(_STARTS)) | (~tried & (doubt > _LEAST_DOUBT)).any()
        code = jnp.where(left & (done < len(s.record) - 1), Code.RUNNING, ending)
        record = s.record.at[done].set(_descent.entry(cost, point))
        return Search(point, penalties, record, done, code.astype(s.code.dtype), ending, tried)

    return jax.lax.while_loop(
        lambda s: (s.code == Code.RUNNING) & (s.iteration < pause_at), trial, search
    )


def _decisions(cost: Cost, control: jax.Array) -> tuple[jax.Array, jax.Array]:
    """For all the data in one vector, the weights, and the doubt in [0, 1) about each decision."""
    weights, doubts = [], []
    sets = zip(cost.observations, cost._penalties, cost._innovations, cost._z(control), strict=True)
    for one, penalty, innovation, z in sets:
        weight = penalty.weight(one._marked(z))
        # A datum that stands alone draws the analysis to it. z × its background departure is then
        # the χ² that it adds, which z² is where it has neighbours.
        strain = jnp.maximum(z**2, z * one._normalised(innovation))
        # Each is a half where the decision is about to turn, if σ_b is near σ_o or up to twice it.
        doubt = jnp.where(weight > 0.5, strain / (strain + 14), 50 / (z**2 + 50))
        weights.append(weight)
        doubts.append(jnp.where(has_qc(penalty) & ~jnp.isnan(one.values), doubt, 0))
    return ravel_pytree(weights)[0], ravel_pytree(doubts)[0]


def _seed(cost: Cost, weights: jax.Array, target: jax.Array, trial: jax.Array) -> list[Penalty]:
    """The convex penalties whose minimum starts this trial."""
    starts = jnp.array([*_STARTS, (0, _QUADRATIC)], weights.dtype)
    weight, threshold = starts[jnp.minimum(trial, len(_STARTS))]
    flipped = weights.at[target].set(jnp.where(weights[target] > 0.5, 0, _INSISTENCE))
    by_set = ravel_pytree(cost._innovations)[1](jnp.where(trial < len(_STARTS), weight, flipped))
    huber = cast(Huber(threshold=threshold), weights.dtype)
    return [
        Weighted(huber, own) if has_qc(penalty) else penalty
        for penalty, own in zip(cost._penalties, by_set, strict=True)
    ]
