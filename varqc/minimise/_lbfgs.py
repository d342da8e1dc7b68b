"""optax's L-BFGS with its zoom line search, for any operator."""

from typing import Any

import jax

from varqc.cost import Cost
from varqc.minimise._solver import Point, Solver, Step


def _optimiser() -> Any:
    import optax  # takes longer to import than most analyses take to run

    return optax.lbfgs()


def _start(cost: Cost, control: jax.Array) -> tuple[Point, Any]:
    return Point(control, *jax.value_and_grad(cost)(control)), _optimiser().init(control)


def _step(cost: Cost, point: Point, memory: Any) -> Step:
    update, memory = _optimiser().update(
        point.gradient,
        memory,
        point.control,
        value=point.cost,
        grad=point.gradient,
        value_fn=cost.__call__,
    )
    control, search = point.control + update, memory[-1]
    # optax keeps a pair of negative curvature, and its next direction may then lead uphill.
    convex = (update * (search.grad - point.gradient)).sum() > 0
    return Step(
        Point(control, search.value, search.grad),
        memory,
        cost._z(control),
        found=(search.value < point.cost)
        | ((search.info.decrease_error <= 0) & (search.info.curvature_error <= 0)),
        stale=~convex,
    )


LBFGS = Solver("lbfgs", _start, _step)
