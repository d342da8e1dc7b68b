"""Variational quality control of reports whose levels have correlated errors."""

import math
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from varqc._arrays import floats, is_traced
from varqc._errors import InputError
from varqc._pytree import replace
from varqc.penalties._common import CommonExpansion, is_worth_sharing
from varqc.penalties._correlated import CorrelatedGaussian, checked_square
from varqc.penalties._expansion import Expansion
from varqc.penalties._gross import USUAL_HALF_WIDTH, USUAL_PRIOR, FlatGrossErrors
from varqc.penalties._markov import MarkovFlat, markov_position
from varqc.penalties._orders import Method, Reports, Source, common, of_all, of_some, stored
from varqc.penalties._penalty import split_missing
from varqc.penalties._searched import SearchedFlat
from varqc.penalties._subsets import require_few_terms

ESCALATION_PGE = 0.05
"""Low, because two wrong neighbours can hide each other at order 1."""

_FEW_LEVELS = 12
"""Up to here all the terms are cheap whatever the correlation."""


class CorrelatedFlat(FlatGrossErrors):
    """Correlated Gaussian errors, and independent gross errors at each level (Andersson, 2.4).

    Values have shape (reports, levels), with NaN where a level is missing. The density is a sum
    over which levels are wrong. Order o keeps the terms with up to o wrong levels, and lets one
    term in which every level is rejected stand for the rest.

    Args:
        correlation: C, of shape (levels, levels), or (reports, levels, levels) where the reports
            have different levels.
        prior: A, the prior probability of gross error at each level.
        half_width: l, half the width of the flat density in units of σ.
        order: An integer; ``"exact"`` for all 2ⁿ terms; or ``"operational"`` for order 1, then
            order 3 for reports that look doubtful. In an analysis that choice is made between
            iterations, and a report that has gone to order 3 stays there. Or ``"search"``, which
            finds each report's likeliest rejections, however many, and sums the terms around them.

    With ``"exact"``, a long report whose C_ij is exp(−|x_i − x_j|) gives a MarkovFlat instead.
    ``"search"`` too gives a penalty of another class.
    """

    def __new__(
        cls,
        correlation: Any = None,
        *,
        prior: ArrayLike = USUAL_PRIOR,
        half_width: ArrayLike = USUAL_HALF_WIDTH,
        order: int | str = "operational",
    ) -> Any:
        if isinstance(order, str) and order == "search":
            return SearchedFlat(correlation, prior=prior, half_width=half_width)
        if isinstance(order, str) and order == "exact":
            matrix = checked_square(correlation)
            if matrix.shape[-1] > _FEW_LEVELS and (x := markov_position(matrix)) is not None:
                return MarkovFlat(x, prior=prior, half_width=half_width)
        return super().__new__(cls)

    def __init__(
        self,
        correlation: ArrayLike,
        *,
        prior: ArrayLike = USUAL_PRIOR,
        half_width: ArrayLike = USUAL_HALF_WIDTH,
        order: int | str = "operational",
    ) -> None:
        super().__init__(prior=prior, half_width=half_width)
        self.order = checked_order(order)
        levels = checked_square(correlation).shape[-1]
        require_few_terms(levels, self._highest_order(levels))
        self._errors = CorrelatedGaussian(correlation)
        self._stored: Expansion | None = None
        self._common: dict[int, CommonExpansion] = {}
        self._escalated: jax.Array | None = None

    @property
    def correlation(self) -> jax.Array:
        return self._errors.correlation

    def cost(self, z: ArrayLike) -> jax.Array:
        return self._evaluate(Expansion.cost, z)

    def pge(self, z: ArrayLike) -> jax.Array:
        return jnp.where(split_missing(z)[1], self._evaluate(Expansion.pge, z), jnp.nan)

    def gaussian(self) -> CorrelatedGaussian:
        return self._errors

    def curvature(self, z: jax.Array, step: jax.Array) -> jax.Array:
        step = _by_report(jnp.where(jnp.isnan(z), 0, step), z)
        return self._evaluate(Expansion.curvature, z, step).sum()

    def check_shape(self, shape: tuple[int, ...]) -> None:
        self._errors.check_shape(shape)
        super().check_shape(shape)

    def prepared(self, z: jax.Array) -> Self:
        own = replace(self, _errors=self._errors.prepared(z))
        terms = self._stored or stored(self._first_order(), own._reports(*split_missing(z)))
        orders = {self._first_order(), self._highest_order()}
        shared = {order: one for order in orders if (one := self._common_for(order, z))}
        return replace(own, _stored=terms, _common=shared)

    def with_prior_times(self, factor: float) -> Self:
        return replace(super().with_prior_times(factor), _stored=None, _common={})

    def reviewed(self, z: jax.Array) -> Self:
        if self.order != "operational":
            return self
        earlier = False if self._escalated is None else self._escalated
        return replace(self, _escalated=self._doubtful(z) | earlier)

    def log_peak(self, z: jax.Array) -> jax.Array:
        all_kept = jnp.where(jnp.isnan(z), 0, jnp.log1p(-self._parameters(z)[0])).sum(axis=-1)
        return self._errors.log_peak(z) + all_kept + self._evaluate(Expansion.log_peak, z)

    def _highest_order(self, levels: int | None = None) -> int:
        levels = levels or self.correlation.shape[-1]
        if isinstance(self.order, int):
            return min(self.order, levels)
        return levels if self.order == "exact" else min(3, levels)

    def _first_order(self) -> int:
        return 1 if self.order == "operational" else self._highest_order()

    def _reports(self, z: jax.Array, present: jax.Array) -> Reports:
        precision, log_det = self._errors._inverse_for(z, present)
        prior, ratio = self._parameters(z)
        prior, ratio = jnp.where(present, prior, 0), jnp.where(present, ratio, 1)
        return jax.tree.map(lambda a: _by_report(a, z), Reports(precision, log_det, prior, ratio))

    def _common_for(self, order: int, z: jax.Array) -> CommonExpansion | None:
        """None unless there are many reports, and no parameter is given by report."""
        if order in self._common:
            return self._common[order]
        self.check_shape(z.shape)
        rows = _by_report(z, z)
        by_report = max(self.correlation.ndim - 1, self.prior.ndim, self.half_width.ndim) > 1
        if by_report or not is_worth_sharing(len(rows), z.shape[-1], self._highest_order()):
            return None
        unbound = replace(self, _errors=replace(self._errors, _inverse=None))
        return common(order, unbound._reports(*split_missing(rows[:1])))

    def _at_order(
        self, method: Method, z: jax.Array, *extra: jax.Array, escalated: jax.Array | None = None
    ) -> jax.Array:
        """At the first order, or else at the highest for the reports that are ``escalated``."""
        order = self._first_order() if escalated is None else self._highest_order()
        filled, present = split_missing(z)

        def over(source: Source) -> jax.Array:
            if escalated is None:
                return of_all(method, order, source, _by_report(filled, z), *extra)
            return of_some(method, order, source, escalated, _by_report(filled, z), *extra)

        def separately() -> jax.Array:
            return over((escalated is None and self._stored) or self._reports(filled, present))

        if (shared := self._common_for(order, z)) is None:
            return separately()
        serves = shared.serves(_by_report(present, z))
        if is_traced(serves):
            return jax.lax.cond(serves, lambda: over(shared), separately)
        return over(shared) if serves else separately()

    def _doubtful(self, z: jax.Array) -> jax.Array:
        return (self._at_order(Expansion.pge, z) > ESCALATION_PGE).any(axis=-1)

    def _evaluate(self, method: Method, z: Any, *extra: jax.Array) -> jax.Array:
        z = jnp.asarray(floats(z, "z"))
        result = self._at_order(method, z, *extra)
        if self.order == "operational":
            escalated = self._doubtful(z) if self._escalated is None else self._escalated
            high = self._at_order(method, z, *extra, escalated=escalated)
            result = jnp.where(escalated, high.T, result.T).T
        return result.reshape(z.shape[:-1] + result.shape[1:])


def _by_report(array: jax.Array, z: jax.Array) -> jax.Array:
    """With the reports on one leading axis, however many they have in z."""
    return array.reshape(math.prod(z.shape[:-1]), *array.shape[z.ndim - 1 :])


def checked_order(order: object) -> int | str:
    if isinstance(order, str) and order in ("operational", "exact"):
        return order
    if isinstance(order, int | np.integer) and not isinstance(order, bool) and order >= 0:
        return int(order)
    raise InputError(
        f"order is {order!r}, but must be 'search', 'operational', 'exact' or a whole number "
        "from 0."
    )
