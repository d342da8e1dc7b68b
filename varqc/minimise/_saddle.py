"""Telling a minimum from a saddle or a maximum, where the gradient vanishes just the same."""

import jax
import jax.numpy as jnp

from varqc.cost import Cost
from varqc.minimise._compiled import dot, noise
from varqc.minimise._hessian import conjugate_gradients
from varqc.minimise._preconditioner import Preconditioner
from varqc.minimise._solver import is_no_higher

_MOST_WORK = 2**22
"""Numbers that the test may touch, which limits its iterations on a large problem."""
_MISSED = 0.02
"""The residual at which the test ends, and about the chance that it overlooks a saddle."""


def way_down(cost: Cost, M: Preconditioner, control: jax.Array) -> tuple[jax.Array, jax.Array]:
    """A point with a lower J than the stationary ``control``, and whether there is one.

    Conjugate gradients on ∇²J x = noise cannot reduce the residual along an eigenvector of
    negative curvature without meeting a direction that has negative curvature too.
    """
    step = jnp.finfo(control.dtype).eps ** 0.4
    value, gradient = jax.value_and_grad(cost)(control)

    def hessian(p: jax.Array) -> jax.Array:
        # By differences, since an operator with a hand-written adjoint has no second derivative.
        size = step / jnp.abs(p).max()
        return (jax.grad(cost)(control + size * p) - gradient) / size

    most = min(max(_MOST_WORK // sum(cost._sizes()), 8), 1000)
    target = noise(50, control.shape, control.dtype)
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
