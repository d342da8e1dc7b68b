"""The control vector of a start that the user gives."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jax.scipy.sparse.linalg import cg

from varqc._arrays import State, cast, require
from varqc._errors import InputError
from varqc.analysis._result import Result
from varqc.cost import Cost
from varqc.cost._inputs import as_state

_ITERATIONS = 200
_DAMPING = 1e-6


def as_start(start: "Result | State | None", background: State) -> "Result | State | None":
    if start is None or isinstance(start, Result):
        return start
    state = as_state(start)
    shape, wanted = (jax.tree.map(jnp.shape, fields) for fields in (state, background))
    if shape != wanted:
        raise InputError(
            f"start has shape {shape}, but the background has shape {wanted}. Pass a state, or "
            "the Result of an earlier analysis."
        )
    for own, field in zip(jax.tree.leaves(state), jax.tree.leaves(background), strict=True):
        require(jnp.where(jnp.isfinite(field), own, 0), np.isfinite, "start", "finite")
    return state


def start_control(start: "Result | State | None", cost: Cost) -> jax.Array | None:
    """For a state, the v whose U v is nearest to it: B may be singular, so not all are reached."""
    if start is None:
        return None
    zero = cost._zero()
    if isinstance(start, Result):
        if start.control.shape != zero.shape:
            raise InputError(
                f"start has a control vector of shape {start.control.shape}, but this covariance "
                f"needs {zero.shape}. Pass start=result.state instead."
            )
        return start.control.astype(zero.dtype)

    wanted = ravel_pytree(jax.tree.map(jnp.subtract, cast(start, zero.dtype), cost.background))[0]
    known = ~jnp.isnan(ravel_pytree(cost.background)[0])

    def increment(control: jax.Array) -> jax.Array:
        return jnp.where(known, ravel_pytree(cost.increment(control))[0], 0)

    _, transposed = jax.vjp(increment, zero)
    (target,) = transposed(jnp.where(known, wanted, 0))
    # Damped in proportion to B, so that a rough start does not make v, and so J_b, enormous.
    scale = jnp.square(increment(target)).sum() / jnp.square(target).sum().clip(1e-30)

    def normal(control: jax.Array) -> jax.Array:
        return transposed(increment(control))[0] + _DAMPING * scale * control

    return cg(normal, target, tol=_DAMPING, maxiter=_ITERATIONS)[0]
