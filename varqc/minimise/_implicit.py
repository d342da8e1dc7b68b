"""Derivatives of the minimum with respect to whatever J depends on.

At a minimum ∇J(v, θ) = 0, so ∇²J dv = −∂∇J/∂θ dθ. That needs one linear solve, however many
iterations the minimisation took, and holds only where ∇J is indeed zero.
"""

import functools

import jax
import jax.numpy as jnp

from varqc._hasty import jit
from varqc.cost import Cost
from varqc.minimise._goal import PRACTICAL, is_within
from varqc.minimise._hessian import solve_hessian
from varqc.minimise._preconditioner import Preconditioner
from varqc.penalties import Penalty


def is_stationary(control: jax.Array, gradient_norm: jax.Array) -> jax.Array:
    """Whether ∇J is small enough for derivatives: as small as the default schedule leaves it."""
    rounding = float(jnp.finfo(control.dtype).eps) ** 0.38
    return is_within(max(2 * PRACTICAL, rounding), control, gradient_norm)


@jit
def with_decisions(cost: Cost, decided: list[Penalty], control: jax.Array) -> list[Penalty]:
    """The penalties of ``cost``, which carry derivatives, with the decisions in ``decided``."""
    return jax.tree.map(
        lambda own, other: own if jnp.issubdtype(own.dtype, jnp.floating) else other,
        cost._reviewed(cost._z(control)),
        decided,
    )


def differentiable(
    cost: Cost, M: Preconditioner, decided: list[Penalty], control: jax.Array
) -> tuple[Cost, jax.Array]:
    """The final cost and its minimum ``control``, each with its derivatives."""
    final = cost._with(with_decisions(cost, decided, control))
    return final, _minimum(final, M, control)


@jax.custom_jvp
def differentiable_record(
    cost: Cost, control: jax.Array, record: jax.Array, last: jax.Array
) -> jax.Array:
    """The last stage's record, with derivatives for J and its terms in its ``last`` row."""
    return record


@differentiable_record.defjvp
def _record_jvp(primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    def row(cost: Cost, control: jax.Array) -> jax.Array:
        norm, extra = jnp.zeros_like(control[0]), cost._extra_cost(control)
        return jnp.stack([cost(control), cost.background_term(control), norm, extra])

    record = differentiable_record(*primals)
    last = jnp.minimum(primals[-1], len(record) - 1)
    return record, jnp.zeros_like(record).at[last].set(jax.jvp(row, primals[:2], tangents[:2])[1])


@jax.custom_jvp
def _minimum(cost: Cost, M: Preconditioner, control: jax.Array) -> jax.Array:
    return control


@_minimum.defjvp
def _minimum_jvp(primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    cost, control = primals[0], _minimum(*primals)
    gradient, hessian = jax.linearize(jax.grad(cost.__call__), control)
    _, push = jax.jvp(lambda cost: jax.grad(cost.__call__)(control), (cost,), tangents[:1])
    solve = functools.partial(solve_hessian, precondition=primals[1].solve)
    change = jax.lax.custom_linear_solve(hessian, -push, solve, symmetric=True)
    return control, change * jnp.where(
        is_stationary(control, jnp.linalg.norm(gradient)), 1, jnp.nan
    )
