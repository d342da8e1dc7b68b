"""The interface of a penalty, and the Gaussian that every penalty falls back to."""

import inspect
import math
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
from numpy.typing import ArrayLike

from varqc._arrays import floats, require_broadcast
from varqc._errors import InputError
from varqc._names import REJECTION_PGE
from varqc._pytree import Immutable, parts, replace


class Penalty(Immutable):
    """The cost of normalised departures z = (y − H(x)) / σ. NaN in z means missing.

    For independent data a subclass defines ``rho`` alone. One that couples the data of a report
    overrides ``cost`` and ``weight`` instead. The engine asks nothing of a penalty but what is
    listed here, and everything else has a default.

    Two methods are optional. A model of gross errors adds ``pge(z)``, each datum's probability of
    gross error. A normalised density adds ``log_peak(z)``, the logarithm of each report's density
    at zero over the levels (the last axis) that are present in z, which SharedCause needs.
    """

    per_datum: ClassVar[tuple[str, ...]] = ()
    """The names of the parameters that must broadcast to the values."""

    @property
    def rejects_modes(self) -> bool:
        """Whether it rejects combinations of data, so that no datum can simply be dropped."""
        return False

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

    def can_reject(self) -> bool | jax.Array:
        """Whether each datum is subject to quality control: one answer, or one for each.

        The first-guess check holds out only those that are. ``False`` itself means that the
        penalty is quadratic, and a Huber stage or a search then leaves it as it is.
        """
        return True

    def check_shape(self, shape: tuple[int, ...]) -> None:
        """Raise InputError if the parameters do not suit departures of this shape."""
        for name in self.per_datum:
            require_broadcast(jnp.shape(getattr(self, name)), shape, name, "the values")

    def prepared(self, z: jax.Array) -> Self:
        """A copy that has done, once, the work that depends only on which of z are missing."""
        return self

    def reviewed(self, z: jax.Array) -> Self:
        """A copy that has made its discrete decisions at z. It is called between iterations.

        Keep the decisions in boolean or integer arrays. They hold until the next review.
        """
        return self

    def with_prior_times(self, factor: float) -> Self:
        """A copy whose prior probability of gross error is multiplied by ``factor``.

        The default builds the penalty again with a new ``prior``, so that whatever its constructor
        derives from the prior follows. Each argument must be kept, as given, under its own name.
        """
        names = list(inspect.signature(type(self).__init__).parameters)[1:]
        problem = InputError(
            f"A stage has a prior_factor, which {type(self).__name__} cannot honour. Define its "
            "with_prior_times(factor) to return a copy with a smaller prior, or the penalty itself "
            "if it has no prior."
        )
        if "prior" not in names or not all(hasattr(self, name) for name in names):
            raise problem
        given = {name: getattr(self, name) for name in names}
        try:
            return type(self)(**given | {"prior": factor * given["prior"]})
        except TypeError as error:  # which includes JAX's, where NumPy meets a traced prior
            raise problem from error

    def replace(self, **changes: Any) -> Self:
        """A copy with these attributes changed and nothing checked, for the methods above."""
        return replace(self, **changes)


def per_datum_parameters(penalty: Penalty) -> list[Any]:
    """Those of this penalty, and of any that it wraps, which must broadcast to the values."""
    return [getattr(one, name) for one in parts(penalty) for name in getattr(one, "per_datum", ())]


class WithoutPrior(Penalty):
    """A penalty that has no probability of gross error for a stage to scale."""

    def with_prior_times(self, factor: float) -> Self:
        return self


class Gaussian(WithoutPrior):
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

    def can_reject(self) -> bool:
        return False

    def log_peak(self, z: jax.Array) -> jax.Array:
        return -math.log(2 * math.pi) / 2 * (~jnp.isnan(z)).sum(axis=-1, dtype=z.dtype)


def verdict(
    penalty: Penalty, z: jax.Array, reject_above: float | jax.Array = REJECTION_PGE
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Each datum's PGE (NaN where the penalty has none), its weight, and whether it is rejected."""
    pge = penalty.pge(z) if hasattr(penalty, "pge") else jnp.full_like(z, jnp.nan)
    weight = penalty.weight(z)
    light = ~jnp.isnan(z) & (weight < 1 - reject_above)
    return pge, weight, jnp.where(jnp.isnan(pge), light, pge > reject_above)


def has_qc(penalty: Penalty) -> bool:
    """Whether the penalty is anything but quadratic."""
    return penalty.can_reject() is not False


def is_independent(penalty: Penalty) -> bool:
    """Whether its cost is known to be ``rho`` of each datum alone."""
    return type(penalty).cost is Penalty.cost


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
