"""The interface of a penalty, and the Gaussian that every penalty falls back to."""

import math
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
from numpy.typing import ArrayLike

from varqc._arrays import floats, require_broadcast
from varqc._errors import InputError
from varqc._pytree import Immutable, replace

REJECTION_PGE = 0.75
"""A datum is rejected above this probability of gross error (Andersson, section 1)."""


class Penalty(Immutable):
    """The cost of normalised departures z = (y − H(x)) / σ. NaN in z means missing.

    For independent data a subclass defines ``rho`` alone. One that couples the data of a report
    overrides ``cost`` and ``weight`` instead. One with a model of gross errors adds ``pge(z)``.
    """

    _by_datum: ClassVar[tuple[str, ...]] = ()
    """The parameters that must broadcast to the values."""

    def rho(self, z: jax.Array) -> jax.Array:
        """The cost of each datum, zero at z = 0. It is never given NaN."""
        raise NotImplementedError(f"{type(self).__name__} must define rho, or cost and weight.")

    def cost(self, z: ArrayLike) -> jax.Array:
        """J for each report: zero at z = 0, and zero where the report is missing."""
        return self.rho(split_missing(z)[0])

    def weight(self, z: ArrayLike) -> jax.Array:
        """The share of its Gaussian influence that each datum keeps, ρ′(z) / z; 0 if missing."""
        filled, present = split_missing(z)
        filled = jnp.where(jnp.abs(filled) < 1e-10, 1e-10, filled)
        return jnp.where(present, jax.grad(lambda z: self.rho(z).sum())(filled) / filled, 0)

    def gaussian(self) -> "Penalty":
        """The same errors with no quality control, for the first stage of the minimisation."""
        return Gaussian()

    def curvature(self, z: jax.Array, step: jax.Array) -> jax.Array:
        """stepᵀ W step, where the quadratic with Hessian W touches the cost from above at z.

        ``step`` is zero where z is missing. It sets the step of the conjugate solver, which
        checks the step, so a guess will do.
        """
        return (self.weight(z) * step**2).sum()

    def _check_shape(self, shape: tuple[int, ...]) -> None:
        """Raise if the parameters do not suit departures of this shape."""
        for name in self._by_datum:
            require_broadcast(getattr(self, name).shape, shape, name, "the values")

    def _bound(self, z: jax.Array) -> Self:
        """A copy that has done, once, the work that depends only on which of z are missing."""
        return self

    def _reviewed(self, z: jax.Array) -> Self:
        """A copy that has made its discrete decisions, which hold until the next review."""
        return self

    def _with_prior_times(self, factor: float) -> Self:
        """A copy whose prior probability of gross error, if it has one, is scaled."""
        return replace(self, prior=factor * vars(self)["prior"]) if "prior" in vars(self) else self

    def _log_peak(self, z: jax.Array) -> jax.Array:
        """ln of each report's density at zero, over the levels (the last axis) present in z."""
        raise NotImplementedError


class Gaussian(Penalty):
    """J = z²/2: no quality control."""

    def rho(self, z: jax.Array) -> jax.Array:
        return z**2 / 2

    def weight(self, z: ArrayLike) -> jax.Array:
        filled, present = split_missing(z)
        return present.astype(filled.dtype)

    def pge(self, z: ArrayLike) -> jax.Array:
        """Zero, since there are no gross errors in this model; NaN if missing."""
        filled, present = split_missing(z)
        return jnp.where(present, jnp.zeros_like(filled), jnp.nan)

    def curvature(self, z: jax.Array, step: jax.Array) -> jax.Array:
        return (step**2).sum()

    def _log_peak(self, z: jax.Array) -> jax.Array:
        return -math.log(2 * math.pi) / 2 * (~jnp.isnan(z)).sum(axis=-1, dtype=z.dtype)


def verdict(penalty: Penalty, z: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Each datum's PGE (NaN where the penalty has none), its weight, and whether it is rejected."""
    pge = penalty.pge(z) if hasattr(penalty, "pge") else jnp.full_like(z, jnp.nan)
    weight = penalty.weight(z)
    light = ~jnp.isnan(z) & (weight < 1 - REJECTION_PGE)
    return pge, weight, jnp.where(jnp.isnan(pge), light, pge > REJECTION_PGE)


def checked_penalty(penalty: Any, name: str) -> Penalty:
    if not isinstance(penalty, Penalty):
        raise InputError(
            f"{name} is {penalty!r}, but must be an instance of a Penalty, such as "
            "varqc.GaussianFlat() or varqc.Gaussian()."
        )
    return penalty


def split_missing(z: Any) -> tuple[jax.Array, jax.Array]:
    """z with zeros where it is missing, and where it is present."""
    z = jnp.asarray(floats(z, "z"))
    present = ~jnp.isnan(z)
    return jnp.where(present, z, 0), present
