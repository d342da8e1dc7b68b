"""Conjugate directions with no line search, for linear operators.

Along a direction p the departures are z + α q, where q = −H U p / σ costs one forward pass. The
penalties lie below the quadratic that has their current weights W, so its minimum

    α = −gᵀp / (pᵀp + qᵀWq)

can only lower J. One transposed pass then gives the new gradient. For a Gaussian J this is the
method of conjugate gradients.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from varqc.cost._cost import Cost, Departures
from varqc.minimise._solver import Point, Solver, Step, is_no_higher

_MOST_HALVINGS = 40


class _Memory(NamedTuple):
    z: Departures
    direction: jax.Array
    farthest: jax.Array
    """The largest |v| since z was last computed afresh, which sets the rounding error in z."""


class _Trial(NamedTuple):
    halvings: jax.Array | int
    length: jax.Array
    cost: jax.Array
    slopes: Departures


def _start(cost: Cost, control: jax.Array) -> tuple[Point, _Memory]:
    z = cost._z(control)
    value, slopes = jax.value_and_grad(cost._observation_cost)(z)
    gradient = _gradient(cost, control, slopes)
    point = Point(control, cost.background_term(control) + value, gradient)
    return point, _Memory(z, -gradient, jnp.linalg.norm(control))


def _step(cost: Cost, point: Point, memory: _Memory) -> Step:
    direction = memory.direction
    change = cost._z_change(direction)

    def moved(length: jax.Array) -> tuple[jax.Array, Departures]:
        z = [own + length * step for own, step in zip(memory.z, change, strict=True)]
        return point.control + length * direction, z

    def halve(trial: _Trial) -> _Trial:
        control, z = moved(trial.length / 2)
        value, slopes = jax.value_and_grad(cost._observation_cost)(z)
        total = cost.background_term(control) + value
        return _Trial(trial.halvings + 1, trial.length / 2, total, slopes)

    def too_long(trial: _Trial) -> jax.Array:
        # Halving hides any rise in the rounding at last, so a shortened step must really descend.
        fell = ~is_no_higher(point.cost, trial.cost)
        sound = is_no_higher(trial.cost, point.cost) & (fell | (trial.halvings == 1))
        return ~sound & (trial.halvings < _MOST_HALVINGS)

    # The first trial is α itself. Only a penalty that rises above its quadratic needs another.
    curvature = _dot(direction, direction) + cost._curvature(memory.z, change)
    alpha = -_dot(point.gradient, direction) / curvature
    untried = _Trial(0, 2 * alpha, jnp.full_like(point.cost, jnp.inf), memory.z)
    trial = jax.lax.while_loop(too_long, halve, untried)

    control, z = moved(trial.length)
    gradient = _gradient(cost, control, trial.slopes)
    polak_ribiere = _dot(gradient, gradient - point.gradient) / _dot(point.gradient, point.gradient)
    direction = jnp.maximum(polak_ribiere, 0) * direction - gradient
    size = jnp.linalg.norm(control)
    return Step(
        Point(control, trial.cost, gradient),
        _Memory(z, direction, jnp.maximum(memory.farthest, size)),
        z,
        found=trial.halvings < _MOST_HALVINGS,
        stale=memory.farthest > 100 * (1 + size),
    )


def _gradient(cost: Cost, control: jax.Array, slopes: Departures) -> jax.Array:
    # The map is linear, so the compiler drops vjp's forward pass. Unlike jax.linear_transpose,
    # vjp accepts operators with hand-written adjoints.
    _, transposed = jax.vjp(cost._z_change, control)
    return control + transposed(slopes)[0]


def _dot(a: jax.Array, b: jax.Array) -> jax.Array:
    return jnp.vdot(a, b, precision="highest")


def _recall(fresh: _Memory, earlier: _Memory) -> _Memory:
    # α takes either sign, so the direction is safe even if it no longer leads downhill.
    return fresh._replace(direction=earlier.direction)


CONJUGATE = Solver("conjugate", _start, _step, _recall)
