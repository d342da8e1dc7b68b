"""What the square roots of horizontal correlations share."""

import abc
from typing import NamedTuple

import jax

from varqc._arrays import Floats
from varqc._errors import InputError
from varqc._memory import require_memory
from varqc._pytree import Immutable
from varqc.covariance._kernels import Kernel


class Scale(NamedTuple):
    """A kernel at one length, and the range of lengths whose transforms must share its shape."""

    kernel: Kernel
    length: float
    shortest: float
    longest: float

    def __call__(self, distance: Floats) -> Floats:
        return self.kernel.correlation(distance / self.length)

    @property
    def fixed(self) -> bool:
        return self.shortest == self.longest

    @property
    def spacing(self) -> float:
        return self.kernel.spacing * self.shortest

    @property
    def horizon(self) -> float:
        return self.kernel.horizon * self.longest

    @property
    def reach(self) -> float:
        return self.kernel.reach * self.longest

    @property
    def nugget(self) -> float:
        """Variance to add before factorising. More keeps the factor a smooth function of L."""
        return 1e-9 if self.fixed else 1e-6


class Root(Immutable, abc.ABC):
    """The square root of a correlation between the nodes of a level. It is built in NumPy."""

    control_shape: tuple[int, ...]

    @abc.abstractmethod
    def __call__(self, noise: jax.Array) -> jax.Array:
        """Correlated fields of unit variance, from white noise of shape (..., *control_shape)."""


def require_resolvable(needed_bytes: float, scale: Scale) -> None:
    """Raise if a root that resolves the shortest length would not fit in memory."""
    require_memory(
        needed_bytes,
        f"A correlation length of {scale.shortest:g} over this domain",
        "Check the length's units (km on the Earth), or use a smoother correlation, another "
        "length or a smaller domain.",
    )


def require_definite(added_variance: float, scale: Scale) -> None:
    """Raise if the correlation had no square root until more than 2% was added to its variance."""
    if added_variance > 0.02:
        raise InputError(
            f"With a length of {scale.length:g} this correlation is not positive definite, because "
            "it has not died away half way round the domain. Use a shorter length."
        )
