"""Derivatives of the minimum with respect to whatever J depends on.

At a minimum ∇J(v, θ) = 0, so ∇²J dv = −∂∇J/∂θ dθ. That needs one linear solve, however many
iterations the minimisation took, and holds only where ∇J is indeed zero.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from varqc.cost import Cost
from varqc.penalties import Penalty

_MOST_ITERATIONS = 5000


def is_stationary(control: jax.Array, gradient_norm: jax.Array) -> jax.Array:
    """Whether ∇J is small enough for derivatives: to about 1e-6 in float64, and 2e-3 in float32."""
    limit = jnp.finfo(control.dtype).eps ** 0.38
    return gradient_norm <= limit * (1 + jnp.linalg.norm(control, axis=-1))


@jax.jit
def with_decisions(cost: Cost, decided: list[Penalty], control: jax.Array) -> list[Penalty]:
    """The penalties of ``cost``, which carry derivatives, with the decisions in ``decided``."""
    return jax.tree.map(
        lambda own, other: own if jnp.issubdtype(own.dtype, jnp.floating) else other,
        cost._reviewed(cost._z(control)),
        decided,
    )


def differentiable(
    cost: Cost, decided: list[Penalty], control: jax.Array
) -> tuple[Cost, jax.Array]:
    """The final cost and its minimum ``control``, each with its derivatives."""
    final = cost._with(with_decisions(cost, decided, control))
    return final, _minimum(final, control)


@jax.custom_jvp
def differentiable_record(
    cost: Cost, control: jax.Array, record: jax.Array, last: jax.Array
) -> jax.Array:
    """The last stage's record, with derivatives for J and J_b in its ``last`` row."""
    return record


@differentiable_record.defjvp
def _record_jvp(primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    def row(cost: Cost, control: jax.Array) -> jax.Array:
        return jnp.stack([cost(control), cost.background_term(control), jnp.zeros_like(control[0])])

    record, last = differentiable_record(*primals), primals[-1]
    return record, jnp.zeros_like(record).at[last].set(jax.jvp(row, primals[:2], tangents[:2])[1])


@jax.custom_jvp
def _minimum(cost: Cost, control: jax.Array) -> jax.Array:
    return control


@_minimum.defjvp
def _minimum_jvp(primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    cost, control = primals[0], _minimum(*primals)
    gradient, hessian = jax.linearize(jax.grad(cost.__call__), control)
    _, push = jax.jvp(lambda cost: jax.grad(cost.__call__)(control), (cost,), tangents[:1])
    change = jax.lax.custom_linear_solve(hessian, -push, solve_hessian, symmetric=True)
    return control, change * jnp.where(
        is_stationary(control, jnp.linalg.norm(gradient)), 1, jnp.nan
    )


def solve_hessian(hessian: Callable[[jax.Array], jax.Array], target: jax.Array) -> jax.Array:
    """Conjugate gradients. NaN if they do not converge, or if they show that J has a saddle."""
    eps, size = float(jnp.finfo(target.dtype).eps), jnp.linalg.norm(target)

    def unfinished(state: tuple) -> jax.Array:
        return (jnp.linalg.norm(state[2]) > eps ** (2 / 3) * size) & (state[0] < _MOST_ITERATIONS)

    def step(state: tuple) -> tuple:
        count, answer, residual, direction = state
        image, square = hessian(direction), jnp.square(residual).sum()
        curvature = (direction * image).sum()
        length = square / jnp.where(curvature > 0, curvature, jnp.nan)
        residual = residual - length * image
        onward = residual + jnp.square(residual).sum() / square * direction
        return count + 1, answer + length * direction, residual, onward

    answer = jax.lax.while_loop(unfinished, step, (0, jnp.zeros_like(target), target, target))[1]
    return jnp.where(jnp.linalg.norm(hessian(answer) - target) <= eps**0.38 * size, answer, jnp.nan)
