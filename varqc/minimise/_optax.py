"""Any optax optimiser as the solver. It works on the control vector, with no preconditioner."""

import functools
from typing import Any

import jax
import jax.numpy as jnp

from varqc.cost import Cost
from varqc.minimise._preconditioner import Preconditioner
from varqc.minimise._solver import Point, Solver, Step


@functools.lru_cache(maxsize=16)  # so that one optimiser is one solver, and is compiled once
def from_optax(optimiser: Any) -> Solver:
    """The solver that takes every step that this ``optax.GradientTransformation`` proposes."""
    import optax

    transformation = optax.with_extra_args_support(optimiser)

    def start(cost: Cost, M: Preconditioner, control: jax.Array) -> tuple[Point, Any]:
        state = jax.tree.map(jnp.asarray, transformation.init(control))
        # optax.lookahead alone wants a second, slow copy of the unknowns.
        slow = control if isinstance(state, optax.LookaheadState) else None
        return Point(control, *jax.value_and_grad(cost)(control)), (state, slow)

    def step(cost: Cost, M: Preconditioner, point: Point, memory: Any) -> Step:
        state, slow = memory
        unknowns = point.control if slow is None else optax.LookaheadParams(point.control, slow)
        update, new = transformation.update(
            point.gradient,
            state,
            unknowns,
            value=point.cost,
            grad=point.gradient,
            value_fn=cost.__call__,
        )
        moved = optax.apply_updates(unknowns, update)
        control, slow = (moved, None) if slow is None else moved
        # In 64-bit mode some optimisers widen a float32 state, which a loop cannot carry.
        new = jax.tree.map(lambda own, old: jnp.asarray(own, old.dtype), new, state)
        reached = Point(control, *jax.value_and_grad(cost)(control))
        return Step(reached, (new, slow), cost._z(control), found=True, stale=False)

    return Solver("optax", start, step, recall=lambda fresh, earlier: earlier, descends=False)
