"""What the square roots of horizontal correlations share."""

import abc

import jax

from varqc._errors import InputError
from varqc._memory import require_memory
from varqc._pytree import Immutable
from varqc.covariance._kernels import Scale


class Root(Immutable, abc.ABC):
    """The square root of a correlation between the nodes of a level. It is built in NumPy."""

    control_shape: tuple[int, ...]

    @abc.abstractmethod
    def __call__(self, noise: jax.Array) -> jax.Array:
        """Correlated fields of unit variance, from white noise of shape (..., *control_shape)."""


def require_resolvable(needed_bytes: float, scale: Scale) -> None:
    require_memory(
        needed_bytes,
        f"A correlation length of {scale.shortest:g} over this domain",
        "Check the length's units (km on the Earth), or use a smoother correlation, another "
        "length or a smaller domain.",
    )


def require_definite(added_variance: float, scale: Scale) -> None:
    if added_variance > 0.02:
        raise InputError(
            f"With a length of {scale.length:g} this correlation is not positive definite, because "
            "it has not died away half way round the domain. Use a shorter length."
        )
