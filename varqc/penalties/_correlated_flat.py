"""Variational quality control of reports whose levels have correlated errors."""

import functools
import math
from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from varqc._errors import InputError
from varqc._pytree import replace
from varqc.penalties._chunks import map_reports
from varqc.penalties._correlated import CorrelatedGaussian
from varqc.penalties._expansion import Expansion, Reports
from varqc.penalties._gross import FlatGrossErrors
from varqc.penalties._markov import MarkovFlat, markov_position
from varqc.penalties._penalty import split_missing
from varqc.penalties._subsets import count_terms, require_few_terms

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
            iterations, and a report that has gone to order 3 stays there.

    With ``"exact"``, a long report whose C_ij is exp(−|x_i − x_j|) gives a MarkovFlat instead.
    """

    def __new__(
        cls, correlation: Any = None, *, order: int | str = "operational", **gross: Any
    ) -> Any:
        if isinstance(order, str) and order == "exact":
            matrix = CorrelatedGaussian(correlation).correlation
            if matrix.shape[-1] > _FEW_LEVELS and (x := markov_position(matrix)) is not None:
                return MarkovFlat(x, **gross)
        return super().__new__(cls)

    def __init__(
        self,
        correlation: ArrayLike,
        *,
        prior: ArrayLike = 0.01,
        half_width: ArrayLike = 5.0,
        order: int | str = "operational",
    ) -> None:
        super().__init__(prior=prior, half_width=half_width)
        self.order = checked_order(order)
        self._errors = CorrelatedGaussian(correlation)
        self._escalated: jax.Array | None = None
        require_few_terms(self.correlation.shape[-1], self._highest_order())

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
        step = jnp.where(jnp.isnan(z), 0, step).reshape(-1, z.shape[-1])
        return self._evaluate(Expansion.curvature, z, step).sum()

    def _check_shape(self, shape: tuple[int, ...]) -> None:
        self._errors._check_shape(shape)
        super()._check_shape(shape)

    def _bound(self, z: jax.Array) -> Self:
        return replace(self, _errors=self._errors._bound(z))

    def _reviewed(self, z: jax.Array) -> Self:
        if self.order != "operational":
            return self
        doubtful = _doubtful(self._reports(*split_missing(z)))
        earlier = False if self._escalated is None else self._escalated
        return replace(self, _escalated=doubtful | earlier)

    def _log_peak(self, z: jax.Array) -> jax.Array:
        all_kept = jnp.where(jnp.isnan(z), 0, jnp.log1p(-self._parameters(z)[0])).sum(axis=-1)
        return self._errors._log_peak(z) + all_kept + self._evaluate(Expansion.log_peak, z)

    def _highest_order(self) -> int:
        levels = self.correlation.shape[-1]
        if isinstance(self.order, int):
            return min(self.order, levels)
        return levels if self.order == "exact" else min(3, levels)

    def _reports(self, z: jax.Array, present: jax.Array) -> Reports:
        """What the expansion needs, with the reports on one leading axis."""
        precision, log_det = self._errors._inverse_for(z, present)
        prior, ratio = self._parameters(z)
        prior, ratio = jnp.where(present, prior, 0), jnp.where(present, ratio, 1)
        count = math.prod(z.shape[:-1])
        reports = Reports(z, precision, log_det, prior, ratio)
        return jax.tree.map(lambda a: a.reshape(count, *a.shape[z.ndim - 1 :]), reports)

    def _evaluate(self, method: Callable[..., jax.Array], z: Any, *extra: jax.Array) -> jax.Array:
        filled, present = split_missing(z)
        reports = self._reports(filled, present)
        if self.order == "operational":
            escalated = _doubtful(reports) if self._escalated is None else self._escalated
            low = _expand(method, 1, reports, extra)
            high = _expand(method, self._highest_order(), reports, extra, escalated)
            result = jnp.where(escalated, high.T, low.T).T
        else:
            result = _expand(method, self._highest_order(), reports, extra)
        return result.reshape(filled.shape[:-1] + result.shape[1:])


def checked_order(order: object) -> int | str:
    if isinstance(order, str) and order in ("operational", "exact"):
        return order
    if isinstance(order, int | np.integer) and not isinstance(order, bool) and order >= 0:
        return int(order)
    raise InputError(
        f"order is {order!r}, but must be 'operational', 'exact' or a whole number from 0."
    )


def _doubtful(reports: Reports) -> jax.Array:
    return (_expand(Expansion.pge, 1, reports, ()) > ESCALATION_PGE).any(axis=-1)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _expand(
    method: Callable[..., jax.Array],
    order: int,
    reports: Reports,
    extra: tuple[jax.Array, ...],
    wanted: jax.Array | None = None,
) -> jax.Array:
    return map_reports(
        lambda reports, *extra: method(Expansion(reports, order), *extra),
        (reports, *extra),
        values_per_report=count_terms(reports.z.shape[-1], order),
        wanted=wanted,
    )
