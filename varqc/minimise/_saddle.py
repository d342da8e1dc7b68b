"""Telling a minimum from a saddle or a maximum, where the gradient vanishes just the same."""

import jax
import jax.numpy as jnp

from varqc.cost import Cost
from varqc.minimise._compiled import dot, noise
from varqc.minimise._hessian import Map, conjugate_gradients
from varqc.minimise._preconditioner import Preconditioner
from varqc.minimise._solver import Point, is_no_higher
from varqc.penalties import is_independent

_MOST_WORK = 2**22
"""Numbers that the test may touch, which limits its iterations on a large problem."""
_MISSED = 0.02
"""The residual at which the test ends, and about the chance that it overlooks a saddle."""
_SEED = 50

_Test = tuple[jax.Array, Map, jax.Array]


def way_down(cost: Cost, M: Preconditioner, point: Point) -> tuple[jax.Array, jax.Array]:
    """A control with a lower J than the stationary ``point``, and whether there is one.

    Conjugate gradients on ∇²J x = noise cannot reduce the residual along an eigenvector of
    negative curvature without meeting a direction that has negative curvature too. The noise has
    a variance of at least 1 along any such eigenvector.
    """
    control, gradient = point.control, point.gradient
    step = float(jnp.finfo(control.dtype).eps) ** 0.4
    simple = cost._is_linear() and all(map(is_independent, cost._penalties))
    value, hessian, target = (_from_data if simple else _from_gradients)(cost, control, step)
    most = min(max(_MOST_WORK // sum(cost._sizes()), 8), 1000)
    _, direction, curved_down = conjugate_gradients(hessian, M.solve, target, _MISSED, most)
    direction *= jnp.where(dot(direction, gradient) > 0, -1, 1) / jnp.linalg.norm(direction)

    def shorten(state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        length = state[0] / 4
        new = cost(control + length * direction)
        return length, jnp.isfinite(new) & ~is_no_higher(value, new)

    length, lower = jax.lax.while_loop(
        lambda state: curved_down & ~state[1] & (state[0] > step),
        shorten,
        (jnp.ones_like(value), jnp.array(False)),
    )
    return jnp.where(lower, control + length * direction, control), lower


def _from_gradients(cost: Cost, control: jax.Array, step: float) -> _Test:
    """J, its Hessian and white noise, for any cost."""
    value, gradient = jax.value_and_grad(cost)(control)

    def hessian(p: jax.Array) -> jax.Array:
        # By differences, since an operator with a hand-written adjoint has no second derivative.
        size = step / jnp.abs(p).max()
        return (jax.grad(cost)(control + size * p) - gradient) / size

    return value, hessian, noise(_SEED, control.shape, control.dtype)


def _from_data(cost: Cost, control: jax.Array, step: float) -> _Test:
    """The same where the Hessian is I + Gᵀ diag(ρ″) G, with G = ∂z/∂v.

    Only data with ρ″ < 0 can make a saddle, and along its eigenvector e, Σ |ρ″| (G e)² over them
    exceeds 1. So the noise is drawn at those data alone. Where there are none, nothing is iterated.
    """
    z = cost._z(control)
    _, transposed = jax.vjp(cost._z_change, control)
    value, here = jax.value_and_grad(cost._observation_cost)(z)
    ahead = jax.grad(cost._observation_cost)([own + step for own in z])
    bends = [(after - before) / step for before, after in zip(here, ahead, strict=True)]

    def hessian(p: jax.Array) -> jax.Array:
        return p + transposed(jax.tree.map(jnp.multiply, bends, cost._z_change(p)))[0]  # type: ignore[no-any-return]

    draws = [
        jnp.sqrt(jnp.maximum(-bend, 0)) * noise(_SEED + position, bend.shape, bend.dtype)
        for position, bend in enumerate(bends)
    ]
    return cost.background_term(control) + value, hessian, transposed(draws)[0]
