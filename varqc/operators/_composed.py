"""One operator applied to the result of another."""

import jax

from varqc._arrays import State
from varqc.operators._function import OperatorLike, as_operator
from varqc.operators._operator import Operator


class ComposedOperator(Operator):
    """H(x) = outer(inner(x)), which is linear if both are.

    Each may be an Operator, a JAX function or a matrix. ``inner`` may return a dict of arrays.
    """

    def __init__(self, outer: OperatorLike, inner: OperatorLike) -> None:
        self.outer, self.inner = as_operator(outer), as_operator(inner)
        self.linear = self.outer.linear and self.inner.linear

    def __call__(self, state: State) -> jax.Array:
        return self.outer(self.inner(state))

    def tangent(self, increment: State) -> jax.Array:
        return self.outer.tangent(self.inner.tangent(increment))
