"""The interface of an observation operator."""

import abc

import jax

from varqc._arrays import State
from varqc._pytree import Immutable


class Operator(Immutable, abc.ABC):
    """An observation operator H. A subclass defines ``__call__``, and needs no adjoint."""

    linear: bool = False
    """Whether H(x + δ) = H(x) + tangent(δ) for all x and δ. It selects the fast solver."""

    @abc.abstractmethod
    def __call__(self, state: State) -> jax.Array:
        """The model equivalents H(x), shaped like the observed values, or flat."""

    def tangent(self, increment: State) -> jax.Array:
        """The change in a linear H that an increment makes. Override it if H adds a constant."""
        return self(increment)

    def _by_point(self, shape: tuple[int, ...]) -> list[jax.Array] | None:
        """Its arrays that have a row for each report in values of this shape, if that is known."""
        return None
