"""optax's L-BFGS with its zoom line search, for any operator."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from varqc.cost import Cost
from varqc.minimise._preconditioner import Preconditioner
from varqc.minimise._solver import Point, Solver, Step


class _Memory(NamedTuple):
    position: jax.Array
    """In the preconditioned variable u, where v = S u and S Sᵀ = M⁻¹."""
    pairs: Any
    search: Any


def _parts() -> tuple[Any, Any]:
    """The two halves of ``optax.lbfgs``: the direction is found in u, and the step in v."""
    import optax  # takes longer to import than most analyses take to run

    # Beside a stiff constraint, the first step must be cut by many orders of magnitude.
    search = optax.scale_by_zoom_linesearch(max_linesearch_steps=60, initial_guess_strategy="one")
    return optax.scale_by_lbfgs(), search


def _start(cost: Cost, M: Preconditioner, control: jax.Array) -> tuple[Point, _Memory]:
    memory = _Memory(jnp.zeros_like(control), *(part.init(control) for part in _parts()))
    return Point(control, *jax.value_and_grad(cost)(control)), memory


def _step(cost: Cost, M: Preconditioner, point: Point, memory: _Memory) -> Step:
    lbfgs, zoom = _parts()
    uphill, pairs = lbfgs.update(M.root_transposed(point.gradient), memory.pairs, memory.position)
    update, search = zoom.update(
        -M.root(uphill),
        memory.search,
        point.control,
        value=point.cost,
        grad=point.gradient,
        value_fn=cost.__call__,
    )
    control = point.control + update
    # optax keeps a pair of negative curvature, and its next direction may then lead uphill.
    convex = (update * (search.grad - point.gradient)).sum() > 0
    return Step(
        Point(control, search.value, search.grad),
        _Memory(memory.position - search.learning_rate * uphill, pairs, search),
        cost._z(control),
        found=(search.value < point.cost)
        | ((search.info.decrease_error <= 0) & (search.info.curvature_error <= 0)),
        stale=~convex,
    )


LBFGS = Solver("lbfgs", _start, _step)
