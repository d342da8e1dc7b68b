"""Quality control of the independent modes of a correlated report."""

from collections.abc import Callable
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from varqc._algebra import eigh
from varqc._arrays import floats, is_positive, require
from varqc._pytree import replace
from varqc.penalties._correlated import CorrelatedGaussian
from varqc.penalties._flat import GaussianFlat
from varqc.penalties._penalty import Penalty, split_missing
from varqc.penalties._wrapper import Wrapper


class Modes(NamedTuple):
    """Of shape (reports, levels, modes). The modes of missing levels come last."""

    rotation: jax.Array
    share: jax.Array
    """E², each row of which sums to 1."""


class Diagonalised(Wrapper):
    """A penalty of independent data, applied to δ = Λ^(−½) Eᵀ (y − H(x)) (Andersson, 2.3.3).

    E Λ Eᵀ is the covariance of the levels present. Gross errors are thereby taken to be correlated
    as the good errors are. A level's weight and PGE are those of the modes, averaged with E².

    Args:
        correlation: C, of shape (levels, levels) or (reports, levels, levels).
        penalty: The penalty of each mode. The default is ``GaussianFlat()``.
        sigma: The errors σ, so that the modes are those of the covariance, as in the paper.
            Without it they are those of C, which differ where σ varies with level.
    """

    per_datum = ("sigma",)

    def __init__(
        self, correlation: ArrayLike, *, penalty: Penalty | None = None, sigma: ArrayLike = 1.0
    ) -> None:
        super().__init__(GaussianFlat() if penalty is None else penalty)
        error = floats(sigma, "sigma")
        require(error, lambda a: is_positive(a) | np.isnan(a), "sigma", "positive and finite")
        self.sigma = jnp.asarray(error)
        self._errors = CorrelatedGaussian(correlation)
        self._modes: Modes | None = None

    def cost(self, z: ArrayLike) -> jax.Array:
        inner = self._inner(z)
        cost = self.penalty.cost(inner)
        return cost.sum(axis=-1) if cost.ndim == inner.ndim else cost

    @property
    def rejects_modes(self) -> bool:
        return True

    def gaussian(self) -> CorrelatedGaussian:
        return self._errors

    def curvature(self, z: jax.Array, step: jax.Array) -> jax.Array:
        rotated = self._inner(jnp.where(jnp.isnan(z), jnp.nan, step))
        return self.penalty.curvature(self._inner(z), split_missing(rotated)[0])

    def _inner(self, z: ArrayLike) -> jax.Array:
        filled, present = split_missing(z)
        rotated = (self._modes_for(filled, present).rotation * filled[..., None]).sum(axis=-2)
        real = jnp.arange(present.shape[-1]) < present.sum(axis=-1, keepdims=True)
        return jnp.where(real, rotated, jnp.nan)

    def _by_value(self, method: Callable[[jax.Array], jax.Array], z: ArrayLike) -> jax.Array:
        filled, present = split_missing(z)
        by_mode = method(self._inner(z))
        share = self._modes_for(filled, present).share
        by_level = (share * split_missing(by_mode)[0][..., None, :]).sum(axis=-1)
        # Where any level is missing so is the last mode, and it shows what is said of those.
        return jnp.where(present, by_level, by_mode[..., -1:])

    def check_shape(self, shape: tuple[int, ...]) -> None:
        self._errors.check_shape(shape)
        Penalty.check_shape(self, shape)
        self.penalty.check_shape((*shape[:-1], 1))  # a parameter of one level fits no mode

    def prepared(self, z: jax.Array) -> Self:
        modes = self._modes_for(*split_missing(z))
        return replace(super().prepared(z), _modes=modes, _errors=self._errors.prepared(z))

    def _modes_for(self, z: jax.Array, present: jax.Array) -> Modes:
        self.check_shape(z.shape)
        sigma = jnp.where(present, self.sigma.astype(z.dtype), 0)
        return self._modes or _decompose(self._errors.correlation.astype(z.dtype), sigma)


@jax.jit
def _decompose(correlation: jax.Array, sigma: jax.Array) -> Modes:
    """``sigma`` is zero at the missing levels."""
    levels, present = sigma.shape[-1], sigma != 0
    # A missing level gets a variance of its own that is above every real eigenvalue.
    spare = (1 + (sigma**2).sum(axis=-1, keepdims=True)) * (2 + jnp.arange(levels) / levels)
    apart = jnp.where(present, 0, spare).astype(sigma.dtype)[..., None] * jnp.eye(levels, dtype=int)
    values, vectors = eigh(correlation * sigma[..., None] * sigma[..., None, :] + apart)
    # An asymmetric penalty needs each mode's sign settled.
    lean = (vectors * jnp.cumsum(present, axis=-1)[..., None]).sum(axis=-2, keepdims=True)
    vectors = jnp.where(lean < 0, -vectors, vectors)
    return Modes(sigma[..., None] * vectors / jnp.sqrt(values)[..., None, :], vectors**2)
