"""Gross errors that spoil a whole report at once."""

from collections.abc import Callable
from typing import Self

import jax
import jax.numpy as jnp
from numpy.typing import ArrayLike

from varqc._arrays import floats, positive, require_broadcast
from varqc._errors import InputError
from varqc.penalties._correlated import CorrelatedGaussian
from varqc.penalties._gross import log_or_minus_inf, probability
from varqc.penalties._penalty import Penalty, split_missing
from varqc.penalties._wrapper import Wrapper


class SharedCause(Wrapper):
    """One more cause of gross error, common to a whole report (Ingleby and Lorenc, 3.3).

    The density is (1 − A_s) p(z) + A_s ∏ 1/2l, where p is that of the penalty inside, with each
    datum's own gross errors. Values have shape (reports, levels).

    Args:
        penalty: A Gaussian penalty, or one with a model of gross errors.
        prior: A_s: one value, or one for each report, with shape (reports, 1).
        half_width: l, half the width of each level's flat density, in units of σ.
    """

    per_datum = ("half_width",)

    def __init__(
        self, penalty: Penalty, *, prior: ArrayLike = 0.01, half_width: ArrayLike = 5.0
    ) -> None:
        super().__init__(penalty)
        if not hasattr(penalty, "log_peak"):
            raise InputError(
                f"SharedCause needs a penalty with a normalised density, which "
                f"{type(penalty).__name__} does not give. Use one such as GaussianFlat(), or "
                "define log_peak."
            )
        self.prior = probability(prior, "prior (A)")
        self.half_width = positive(half_width, "half_width (l)")

    def cost(self, z: ArrayLike) -> jax.Array:
        log_odds, own = self._terms(self._inner(z))
        return jnp.logaddexp(log_odds, 0) - jnp.logaddexp(log_odds, -own)

    @property
    def pge(self) -> Callable[[ArrayLike], jax.Array]:
        """``pge(z)``: each datum's probability of gross error from either cause."""
        own = self.penalty.pge  # type: ignore[attr-defined]
        return lambda z: 1 - self._by_value(lambda z: 1 - own(z), z)

    def gaussian(self) -> Penalty:
        return self.penalty.gaussian()

    def curvature(self, z: jax.Array, step: jax.Array) -> jax.Array:
        return self.penalty.curvature(z, step * jnp.sqrt(self._sound(z)))

    def can_reject(self) -> jax.Array:
        return (self.prior > 0) | self.penalty.can_reject()

    def with_prior_times(self, factor: float) -> Self:
        return super().with_prior_times(factor).replace(prior=factor * self.prior)

    def _inner(self, z: ArrayLike) -> jax.Array:
        return jnp.asarray(floats(z, "z"))

    def _by_value(self, method: Callable[[jax.Array], jax.Array], z: ArrayLike) -> jax.Array:
        own, given = split_missing(method(self._inner(z)))
        return jnp.where(given, self._sound(self._inner(z)) * own, jnp.nan)

    def check_shape(self, shape: tuple[int, ...]) -> None:
        if not shape:
            raise InputError(f"{type(self).__name__} needs values of shape (reports, levels).")
        require_broadcast(self.prior.shape, (*shape[:-1], 1), "prior", "(reports, 1)")
        super().check_shape(shape)

    def _sound(self, z: jax.Array) -> jax.Array:
        """The probability that the shared cause is absent, with shape (reports, 1)."""
        log_odds, own = self._terms(z)
        return jax.nn.sigmoid(-log_odds - own)[..., None]

    def _terms(self, z: jax.Array) -> tuple[jax.Array, jax.Array]:
        """For each report, the log odds of the shared cause at z = 0, and its cost without it."""
        self.check_shape(z.shape)
        prior = jnp.atleast_1d(self.prior.astype(z.dtype))[..., 0]
        widths = jnp.where(split_missing(z)[1], 2 * self.half_width.astype(z.dtype), 1)
        flat = log_or_minus_inf(prior) - jnp.log(widths).sum(axis=-1)
        own = self.penalty.cost(z)
        own = own.sum(axis=-1) if own.ndim == z.ndim else own
        peak = self.penalty.log_peak(z)  # type: ignore[attr-defined]
        return flat - jnp.log1p(-prior) - peak, own


class WholeReportFlat(SharedCause):
    """A correlated report that is kept or rejected as a whole (Andersson, 2.3.2).

    Args:
        correlation: C, of shape (levels, levels) or (reports, levels, levels).
        prior: The prior probability that the report has a gross error at one level or more.
        half_width: l, half the width of each level's flat density, in units of σ.
    """

    def __init__(
        self, correlation: ArrayLike, *, prior: ArrayLike = 0.01, half_width: ArrayLike = 5.0
    ) -> None:
        super().__init__(CorrelatedGaussian(correlation), prior=prior, half_width=half_width)
