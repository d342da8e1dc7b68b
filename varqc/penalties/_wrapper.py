"""What the penalties that are built on another share."""

import abc
import functools
from collections.abc import Callable
from typing import Self

import jax
from numpy.typing import ArrayLike

from varqc._pytree import replace
from varqc.penalties._penalty import Penalty, checked_penalty


class Wrapper(Penalty, abc.ABC):
    """A penalty that hands transformed departures to the one inside it."""

    def __init__(self, penalty: Penalty) -> None:
        self.penalty = checked_penalty(penalty, "penalty")

    @property
    def pge(self) -> Callable[[ArrayLike], jax.Array]:
        """``pge(z)``, where the penalty inside has a model of gross errors."""
        return functools.partial(self._by_value, self.penalty.pge)  # type: ignore[attr-defined]

    def weight(self, z: ArrayLike) -> jax.Array:
        return self._by_value(self.penalty.weight, z)

    @abc.abstractmethod
    def _inner(self, z: ArrayLike) -> jax.Array:
        """The departures that the penalty inside sees."""

    def _by_value(self, method: Callable[[jax.Array], jax.Array], z: ArrayLike) -> jax.Array:
        """What a method of the penalty inside says of each value of z."""
        return method(self._inner(z))

    def check_shape(self, shape: tuple[int, ...]) -> None:
        super().check_shape(shape)
        self.penalty.check_shape(shape)

    def prepared(self, z: jax.Array) -> Self:
        return replace(self, penalty=self.penalty.prepared(self._inner(z)))

    def reviewed(self, z: jax.Array) -> Self:
        return replace(self, penalty=self.penalty.reviewed(self._inner(z)))

    def with_prior_times(self, factor: float) -> Self:
        return replace(self, penalty=self.penalty.with_prior_times(factor))

    def can_reject(self) -> bool | jax.Array:
        return self.penalty.can_reject()

    @property
    def rejects_modes(self) -> bool:
        return self.penalty.rejects_modes
