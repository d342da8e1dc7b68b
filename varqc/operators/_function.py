"""An operator given as a function."""

from collections.abc import Callable, Mapping
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from varqc._arrays import State
from varqc.operators._host import on_host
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

    @classmethod
    def from_numpy(
        cls,
        function: Callable[[Any], ArrayLike],
        *,
        jacobian: Callable[[Any], ArrayLike],
        shape: int | tuple[int, ...],
    ) -> Self:
        """An operator from code that JAX cannot trace, such as NumPy, SciPy or wrapped Fortran.

        The compiled analysis calls back to it on the host, one member at a time. It has no second
        derivative, so ``jax.grad`` cannot pass through such an analysis. A ValueError or an
        ArithmeticError, as outside its domain, becomes a warning and NaN.

        Args:
            function: From the state, as NumPy arrays, to the model equivalents.
            jacobian: From the state to the matrix of derivatives, with a row for each output and
                a column for each value of the flattened state.
            shape: That of the function's output.
        """
        return cls(on_host(function, jacobian, np.broadcast_shapes(shape)))

    def __call__(self, state: State) -> State:
        result = self.function(state)
        return result if isinstance(result, Mapping) else jnp.asarray(result)


def as_operator(operator: OperatorLike) -> Operator:
    if isinstance(operator, Operator):
        return operator
    return FunctionOperator(operator) if callable(operator) else MatrixOperator(operator)
