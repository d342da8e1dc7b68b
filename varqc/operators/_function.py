"""An operator given as a function."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from varqc._arrays import State
from varqc.operators._operator import Operator


class FunctionOperator(Operator):
    """Any JAX function of the state. ``linear=True`` promises H(a x + y) = a H(x) + H(y).

    Each new function object compiles afresh. To vary a function's parameters without that, bind
    them with ``jax.tree_util.Partial``.
    """

    def __init__(self, function: Callable[[State], jax.Array], *, linear: bool = False) -> None:
        self.function = function
        self.linear = bool(linear)

    def __call__(self, state: State) -> jax.Array:
        return jnp.asarray(self.function(state))
