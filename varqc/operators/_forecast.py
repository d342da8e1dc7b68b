"""Observations spread over time, through a forecast model: 4D-Var."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from varqc._arrays import State, host_floats, require
from varqc._errors import InputError
from varqc.operators._function import OperatorLike, as_operator
from varqc.operators._operator import Operator


class ForecastOperator(Operator):
    """H(Mᵏ(x)): each observation sees the forecast from x at its own time (Lorenc, 4.4).

    The model runs once, to the last time, and its adjoint comes from autodiff. Wrap it in
    ``jax.checkpoint`` to keep only the state at each step in memory.

    Args:
        model: M, which takes the state one step forward: a JAX function, a matrix or an Operator.
        operator: H, at any one time.
        steps: Each observation's time k, in steps from the state's. It broadcasts against H's
            result, so shape (times, 1) observes the same places again and again. Between whole
            steps the equivalents are interpolated linearly. NaN gives NaN.
    """

    def __init__(self, model: OperatorLike, operator: OperatorLike, *, steps: ArrayLike) -> None:
        times = host_floats(steps, "steps")
        rule = "zero or more: the state is at the start of the window"
        require(times, lambda a: ~(a < 0) & ~np.isinf(a), "steps", rule)
        self.model, self.operator = as_operator(model), as_operator(operator)
        self.steps = jnp.asarray(times)
        self.linear = self.model.linear and self.operator.linear
        self._length = math.ceil(np.nanmax(times, initial=0))

    def __call__(self, state: State) -> jax.Array:
        equivalents = self._along(self.model, self.operator, state)
        return jnp.where(jnp.isnan(self.steps), jnp.nan, equivalents)

    def tangent(self, increment: State) -> jax.Array:
        return self._along(self.model.tangent, self.operator.tangent, increment)

    def _along(
        self, model: Callable[[State], State], observe: Callable[[State], jax.Array], state: State
    ) -> jax.Array:
        def share(state: State, step: jax.Array | int) -> jax.Array:
            weight = jnp.fmax(1 - jnp.abs(self.steps - step), 0)
            return jnp.where(weight > 0, weight * observe(state), 0)

        def advance(carry: tuple[State, jax.Array], step: jax.Array) -> tuple[State, None]:
            later = jax.tree.map(lambda a, b: a.astype(b.dtype), model(carry[0]), carry[0])
            return (later, carry[1] + share(later, step)), None

        state = jax.tree.map(jnp.asarray, state)
        self._check_shapes(state)
        steps = jnp.arange(1, self._length + 1)
        return jax.lax.scan(advance, (state, share(state, 0)), steps)[0][1]

    def _check_shapes(self, state: State) -> None:
        before, after = (
            jax.tree.map(jnp.shape, x) for x in (state, jax.eval_shape(self.model, state))
        )
        if before != after:
            raise InputError(
                f"The model turns a state of shape {before} into one of shape {after}. It must "
                "return the whole state, one step later."
            )
        observed = jax.eval_shape(self.operator, state).shape
        try:
            np.broadcast_shapes(observed, self.steps.shape)
        except ValueError:
            raise InputError(
                f"steps has shape {self.steps.shape}, and the operator returns shape {observed}. "
                "Give one time for each value, or shape (times, 1) to repeat them all."
            ) from None
