"""A term of J that the user adds."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from varqc._arrays import State
from varqc._errors import InputError
from varqc._pytree import Immutable
from varqc.operators import FunctionOperator, Operator


class Term(Immutable):
    """A further term of J, such as a penalty on roughness, on divergence or on model error.

    It goes in the list with the observation sets. It is part of J in every stage, has no quality
    control, and is reported apart from J_o. It is a negative log prior: a constraint c(x) = 0
    that holds to within σ is ½ Σ (c(x) / σ)².

    Args:
        function: A JAX function from the state to one number. Each analysis reads afresh whatever
            it closes over, and can be differentiated with respect to that.
        name: Its key in ``Result.terms``. The default is ``"term0"``, ``"term1"``, … by its
            position among the terms.
    """

    def __init__(self, function: Callable[[State], jax.Array], *, name: str | None = None) -> None:
        if not callable(function):
            raise InputError(
                f"A Term was given a {type(function).__name__}, but needs a function from the "
                "state to one number."
            )
        self.operator: Operator = FunctionOperator(function)
        self.name = name

    def __call__(self, state: State) -> jax.Array:
        """Its value at this state."""
        value = self.operator(state)
        if getattr(value, "shape", None) != ():
            raise InputError(
                f"The term {self.name!r} returns shape {jax.tree.map(jnp.shape, value)}, but "
                "must return one number. For residuals r, return (r**2).sum() / 2."
            )
        return value.astype(jax.tree.leaves(state)[0].dtype)
