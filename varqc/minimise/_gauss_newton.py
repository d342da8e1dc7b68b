"""Gauss–Newton steps with secant corrections, for small problems with any operator.

The Jacobian of H costs a pass for each datum, so it is formed only at the start and when that is
long past. In between, a few L-BFGS pairs correct its Hessian for the curvature of H and for the
changing weights. Then nearly every whole step is good, so there is no line search.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp

from varqc._algebra import InverseRoot, inverse_root
from varqc.cost import Cost, Departures, weighted_root, whitened
from varqc.minimise._compiled import dot
from varqc.minimise._preconditioner import Preconditioner
from varqc.minimise._solver import Point, Solver, Step, is_no_higher

_PAIRS = 4
_LONGEST_USE = 20
"""The iterations for which one Jacobian serves."""
_PROMISE = 0.3
"""The share of the fall along the tangent that J must make. A quadratic makes a half."""
_LEAST_SHARE = 2.0**-40
_MOST_PASSES, _MOST_NUMBERS = 100, 2**17


def suits_gauss_newton(cost: Cost) -> bool:
    """Whether the Jacobian is small, and takes fewer passes than L-BFGS takes iterations."""
    states, controls, data = cost._sizes()
    passes = min(controls, data)
    small = passes <= _MOST_PASSES and passes * max(states, controls, data) <= _MOST_NUMBERS
    return small and not cost.terms


class _Secants(NamedTuple):
    steps: jax.Array
    changes: jax.Array
    """In the gradient, over each step. The newest is first, and those not yet made are zero."""
    share: jax.Array
    """How much of the next step to take."""
    age: jax.Array
    envelope: jax.Array
    """A bound on the recent |∇J|, which shrinks at each step."""


class _Memory(NamedTuple):
    root: InverseRoot
    secants: _Secants


def _evaluated(cost: Cost, control: jax.Array) -> tuple[Point, Departures]:
    def total(v: jax.Array) -> tuple[jax.Array, Departures]:
        z = cost._z(v)
        return cost.background_term(v) + cost._observation_cost(z) + cost._extra_cost(v), z

    (value, z), gradient = jax.value_and_grad(total, has_aux=True)(control)
    return Point(control, value, gradient), z


def _start(cost: Cost, M: Preconditioner, control: jax.Array) -> tuple[Point, _Memory]:
    point, z = _evaluated(cost, control)
    parts = zip(cost.observations, cost._penalties, cost._marked(z), strict=True)
    roots = [weighted_root(one, penalty.weight(own)) for one, penalty, own in parts]
    white, adjoint = jax.vjp(lambda v: whitened(roots, cost._z(v), v.dtype), control)
    if white.size <= control.size:
        (A,) = jax.vmap(adjoint)(jnp.eye(white.size, dtype=control.dtype))
    else:  # transposing back serves an operator that has only an adjoint
        _, tangent = jax.vjp(adjoint, white)
        (A,) = jax.vmap(tangent, out_axes=1)((jnp.eye(control.size, dtype=control.dtype),))
    root, _ = inverse_root(A)
    none = jnp.zeros((_PAIRS, control.size), control.dtype)
    whole, norm = jnp.ones_like(point.cost), jnp.linalg.norm(point.gradient)
    return point, _Memory(root, _Secants(none, none, whole, jnp.int32(0), norm))


def _uphill(memory: _Memory, gradient: jax.Array) -> jax.Array:
    """The inverse Hessian times the gradient, by L-BFGS's two loops around Gauss–Newton's."""
    steps, changes = memory.secants[:2]
    curvatures = (steps * changes).sum(axis=1)
    inverses = jnp.where(curvatures > 0, 1 / curvatures, 0)
    vector, amounts = gradient, []
    for k in range(_PAIRS):
        amounts.append(inverses[k] * dot(steps[k], vector))
        vector -= amounts[k] * changes[k]
    vector = memory.root.solve(vector)
    for k in reversed(range(_PAIRS)):
        vector += (amounts[k] - inverses[k] * dot(changes[k], vector)) * steps[k]
    return vector


def _step(cost: Cost, M: Preconditioner, old: Point, memory: _Memory) -> Step:
    past = memory.secants
    step = -past.share * _uphill(memory, old.gradient)
    new, z = _evaluated(cost, old.control + step)
    # Where rounding hides the change in J, only a whole step that tames the gradient is progress.
    fell, norm = ~is_no_higher(old.cost, new.cost), jnp.linalg.norm(new.gradient)
    level = new.is_finite() & is_no_higher(new.cost, old.cost)
    # A step that gains far less than it promised has left the valley, perhaps for a worse one.
    along = dot(old.gradient, step)
    as_promised = is_no_higher(new.cost, old.cost + _PROMISE * along)
    sound = level & jnp.where(fell, as_promised, (past.share == 1) & (norm < past.envelope))
    onward = _Secants(
        jnp.vstack([step, past.steps[:-1]]),
        jnp.vstack([new.gradient - old.gradient, past.changes[:-1]]),
        jnp.ones_like(past.share),
        past.age + 1,
        jnp.maximum(norm, 0.8 * past.envelope),
    )
    shorter = past._replace(share=past.share / 3)
    secants = jax.tree.map(functools.partial(jnp.where, sound), onward, shorter)
    return Step(
        new,
        _Memory(memory.root, secants),
        z,
        found=sound,
        stale=secants.age >= _LONGEST_USE,
        again=~sound & (past.share > _LEAST_SHARE),
        to_gain=jnp.abs(along) / (2 * past.share),
    )


GAUSS_NEWTON = Solver("gauss-newton", _start, _step, metric=lambda M, memory: memory.root)
