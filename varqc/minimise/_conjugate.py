"""Conjugate directions with no line search, for linear operators.

Along a direction p the departures are z + α q, where q = −H U p / σ costs one forward pass. The
penalties lie below the quadratic that has their current weights W, so its minimum

    α = −gᵀp / (pᵀp + qᵀWq)

can only lower J. One transposed pass then gives the new gradient. For a Gaussian J this is the
method of preconditioned conjugate gradients.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp

from varqc.cost import Cost, Departures
from varqc.minimise._compiled import dot
from varqc.minimise._preconditioner import Preconditioner
from varqc.minimise._solver import Point, Solver, Step, is_no_higher

_MOST_HALVINGS = 40


class _Memory(NamedTuple):
    z: Departures
    square: jax.Array
    """gᵀM⁻¹g."""
    direction: jax.Array
    farthest: jax.Array
    """The largest |v| since z was last computed afresh, which sets the rounding error in z."""
    share: jax.Array
    """How much of α to take. It is 1, unless a penalty has risen above its quadratic."""


def _start(cost: Cost, M: Preconditioner, control: jax.Array) -> tuple[Point, _Memory]:
    z = cost._z(control)
    point = _point(cost, control, z)
    scaled, whole = M.solve(point.gradient), jnp.ones_like(point.cost)
    return point, _Memory(z, dot(point.gradient, scaled), -scaled, jnp.linalg.norm(control), whole)


def _step(cost: Cost, M: Preconditioner, old: Point, memory: _Memory) -> Step:
    direction = memory.direction
    change = cost._z_change(direction)
    curvature = dot(direction, direction) + cost._curvature(memory.z, change)
    length = -memory.share * dot(old.gradient, direction) / curvature
    z = [own + length * step for own, step in zip(memory.z, change, strict=True)]
    new = _point(cost, old.control + length * direction, z)

    # Halving hides any rise in the rounding at last, so a shortened step must really descend.
    fell = ~is_no_higher(old.cost, new.cost)
    sound = is_no_higher(new.cost, old.cost) & (fell | (memory.share == 1))
    scaled = M.solve(new.gradient)
    polak_ribiere = dot(scaled, new.gradient - old.gradient) / memory.square
    size = jnp.linalg.norm(new.control)
    onward = _Memory(
        z,
        dot(new.gradient, scaled),
        jnp.maximum(polak_ribiere, 0) * direction - scaled,
        jnp.maximum(memory.farthest, size),
        jnp.ones_like(memory.share),
    )
    shorter = memory._replace(share=memory.share / 2)
    return Step(
        new,
        jax.tree.map(functools.partial(jnp.where, sound), onward, shorter),
        z,
        found=sound,
        stale=sound & (memory.farthest > 100 * (1 + size)),
        again=~sound & (memory.share > 2.0**-_MOST_HALVINGS),
    )


def _point(cost: Cost, control: jax.Array, z: Departures) -> Point:
    value, slopes = jax.value_and_grad(cost._observation_cost)(z)
    return Point(control, cost.background_term(control) + value, _gradient(cost, control, slopes))


def _gradient(cost: Cost, control: jax.Array, slopes: Departures) -> jax.Array:
    # The map is linear, so the compiler drops vjp's forward pass. Unlike jax.linear_transpose,
    # vjp accepts operators with hand-written adjoints.
    _, transposed = jax.vjp(cost._z_change, control)
    return control + transposed(slopes)[0]


def _recall(fresh: _Memory, earlier: _Memory) -> _Memory:
    # α takes either sign, so the direction is safe even if it no longer leads downhill.
    return fresh._replace(direction=earlier.direction)


CONJUGATE = Solver("conjugate", _start, _step, _recall)
