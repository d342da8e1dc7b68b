"""The control vector of a start that the user gives."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jax.scipy.sparse.linalg import cg

from varqc._arrays import State, cast, require
from varqc._errors import InputError
from varqc.analysis._result import Result
from varqc.cost import Cost, as_state

_ITERATIONS = 200
_DAMPING = 1e-6


class Start(NamedTuple):
    state: State
    control: jax.Array | None
    """A guess, which is right if it comes from an analysis with the same background and U."""


def as_start(start: Result | State | None, background: State) -> Start | None:
    if start is None:
        return None
    state = as_state(start.state if isinstance(start, Result) else start)
    shape, wanted = (jax.tree.map(jnp.shape, fields) for fields in (state, background))
    if shape != wanted:
        raise InputError(
            f"start has shape {shape}, but the background has shape {wanted}. Pass a state, or "
            "the Result of an earlier analysis."
        )
    for own, field in zip(jax.tree.leaves(state), jax.tree.leaves(background), strict=True):
        require(jnp.where(jnp.isfinite(field), own, 0), np.isfinite, "start", "finite")
    return Start(state, start.control if isinstance(start, Result) else None)


def start_control(start: Start | None, cost: Cost) -> jax.Array | None:
    """The v whose state is nearest to the start. B may be singular, so not all can be reached."""
    if start is None:
        return None
    zero, cost = cost._zero(), jax.lax.stop_gradient(cost)
    state, guess = jax.lax.stop_gradient(cast(start, zero.dtype))
    guess = guess if guess is not None and guess.shape == zero.shape else zero
    sample = cost.increment(jax.random.normal(jax.random.key(0), zero.shape, zero.dtype))

    def scaled(increment: State) -> jax.Array:
        """With each variable over its typical error, so that none is lost for its small units."""

        def field(own: jax.Array, background: jax.Array, typical: jax.Array) -> jax.Array:
            size = jnp.sqrt(jnp.nanmean(typical**2))
            return jnp.where(jnp.isnan(background), 0, own) / jnp.where(size > 0, size, jnp.inf)

        return ravel_pytree(jax.tree.map(field, increment, cost.background, sample))[0]

    def forward(control: jax.Array) -> jax.Array:
        return scaled(cost.increment(control))

    reached, transposed = jax.vjp(forward, guess)
    wanted = scaled(jax.tree.map(jnp.subtract, state, cost.background))
    (whole,), (left,) = transposed(wanted), transposed(wanted - reached)
    # Damped in proportion to B, so that a rough start does not make v, and so J_b, enormous.
    scale = jnp.square(forward(whole)).sum() / jnp.square(whole).sum().clip(1e-30)

    def normal(control: jax.Array) -> jax.Array:
        return transposed(forward(control))[0] + _DAMPING * scale * control

    close = _DAMPING * jnp.linalg.norm(whole)
    return guess + cg(normal, left, tol=_DAMPING, atol=close, maxiter=_ITERATIONS)[0]
