"""An operator given as a function."""

from collections.abc import Callable, Mapping

import jax.numpy as jnp
from numpy.typing import ArrayLike

from varqc._arrays import State
from varqc.operators._matrix import MatrixOperator
from varqc.operators._operator import Operator

OperatorLike = Operator | Callable[[State], State] | ArrayLike


class FunctionOperator(Operator):
    """Any JAX function of the state. ``linear=True`` promises H(a x + y) = a H(x) + H(y).

    Each analysis reads afresh whatever the function closes over, and can be differentiated with
    respect to it. Another function that does the same arithmetic shares its compiled program.
    """

    _holds_function = True

    def __init__(self, function: Callable[[State], State], *, linear: bool = False) -> None:
        self.function = function
        self.linear = bool(linear)

    def __call__(self, state: State) -> State:
        result = self.function(state)
        return result if isinstance(result, Mapping) else jnp.asarray(result)


def as_operator(operator: OperatorLike) -> Operator:
    if isinstance(operator, Operator):
        return operator
    return FunctionOperator(operator) if callable(operator) else MatrixOperator(operator)
