"""Linear systems in the Hessian of J."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from varqc.minimise._compiled import dot

Map = Callable[[jax.Array], jax.Array]

_MOST_ITERATIONS = 10_000


def solve_hessian(hessian: Map, target: jax.Array, precondition: Map = lambda r: r) -> jax.Array:
    """The solution, to rounding. NaN if it is not found, or if J turns out to have a saddle."""
    eps, size = float(jnp.finfo(target.dtype).eps), jnp.linalg.norm(target)
    answer, _, saddle = conjugate_gradients(
        hessian, precondition, target, eps ** (2 / 3) * size, _MOST_ITERATIONS
    )
    solved = jnp.linalg.norm(hessian(answer) - target) <= eps**0.38 * size
    return jnp.where(solved & ~saddle, answer, jnp.nan)


def conjugate_gradients(
    hessian: Map, precondition: Map, target: jax.Array, within: float | jax.Array, most: int
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The solution so far, the last direction, and whether that had no positive curvature."""

    def unfinished(state: tuple) -> jax.Array:
        count, _, residual, _, _, saddle = state
        return (jnp.linalg.norm(residual) > within) & (count < most) & ~saddle

    def step(state: tuple) -> tuple:
        count, answer, residual, direction, earlier, _ = state
        scaled = precondition(residual)
        square = dot(residual, scaled)
        direction = scaled + square / earlier * direction
        image = hessian(direction)
        curvature = dot(direction, image)
        length = square / curvature
        answer, residual = answer + length * direction, residual - length * image
        return count + 1, answer, residual, direction, square, curvature <= 0

    zero = jnp.zeros_like(target)
    start = 0, zero, target, zero, jnp.ones((), target.dtype), jnp.array(False)
    _, answer, _, direction, _, saddle = jax.lax.while_loop(unfinished, step, start)
    return answer, direction, saddle
