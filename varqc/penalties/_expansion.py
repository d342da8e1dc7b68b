"""The order-o expansion of a correlated report's density (Andersson, equations 12 to 17).

With Q = C⁻¹ and u = Q z, rejecting the levels S leaves the quadratic form zᵀQz − u_Sᵀ Q_SS⁻¹ u_S
and the determinant |C| |Q_SS| (Ingleby and Lorenc, appendix D). Each Q_SS is one step of Gaussian
elimination away from those of smaller sets, so a term takes a few operations at any order.

Arrays here have the reports on their last axis, and terms are relative to the one that keeps
every level, at z = 0.
"""

import jax
import jax.numpy as jnp
from jax.nn import logsumexp

from varqc._arrays import Integers
from varqc._pytree import Immutable
from varqc.penalties._gross import log_or_minus_inf
from varqc.penalties._subsets import Layer, subset_layers

_NEGLIGIBLE = 55.0
"""2²⁰ terms that are each exp(−55) of the total do not change a float64 sum."""


class Expansion(Immutable):
    """The terms that reject up to ``order`` levels, by size, then the one that stands for more.

    It holds all that does not depend on z. Where a level is missing, the prior is 0 and the ratio
    √(2π) / 2l is 1.
    """

    def __init__(
        self,
        precision: jax.Array,
        log_det: jax.Array,
        prior: jax.Array,
        ratio: jax.Array,
        *,
        order: int,
    ) -> None:
        self._order, self._precision, self._trusted = order, precision, prior == 0
        pivots, self._multipliers = self._eliminate()
        self._roots = [jnp.sqrt(pivot) for pivot in pivots]

        log_gamma = self._last(log_or_minus_inf(ratio * prior / (1 - prior)))
        gains = [gamma - jnp.log(p) / 2 for gamma, p in zip(log_gamma, pivots, strict=False)]
        flat = (jnp.log(ratio) - jnp.log1p(-prior)).sum(axis=0) + log_det / 2
        remainder = log_probability_of_more(prior, order) + flat
        self._at_zero = [*self._accumulate(jnp.zeros_like(log_det), gains), remainder[None]]
        at_zero = jnp.concatenate(self._at_zero)
        self._log_peak = logsumexp(at_zero, axis=0)

        position = jnp.arange(len(at_zero))[:, None]
        last = jnp.where(jnp.isfinite(at_zero), position, 0).max(axis=0, keepdims=True)
        self._fall = self._log_peak - jnp.take_along_axis(at_zero, last, axis=0)[0]

    def log_peak(self, z: jax.Array) -> jax.Array:
        return jnp.broadcast_to(self._log_peak, z.shape[1:])

    def cost(self, z: jax.Array) -> jax.Array:
        shift, terms = self._terms(z)
        return self._log_peak - shift - jnp.log(_total(terms))

    def pge(self, z: jax.Array) -> jax.Array:
        """For each level, the share of the terms that reject it."""

        def total_if_rejected(level: jax.Array) -> list[jax.Array]:
            by_set = self._accumulate(jnp.zeros_like(level[0]), self._last(level))
            return [*by_set, level.sum(axis=0, keepdims=True)]

        terms = self._terms(z)[1]
        return jnp.minimum(jax.vjp(total_if_rejected, z)[1](terms)[0] / _total(terms), 1)

    def curvature(self, z: jax.Array, step: jax.Array) -> jax.Array:
        """stepᵀ W step, with W the posterior mean of the terms' precision matrices."""
        terms = self._terms(z)[1]
        forms = zip(terms, self._quadratic_forms(step), strict=True)
        return _total([term * form for term, form in forms]) / _total(terms)

    def _layers(self) -> tuple[Layer, ...]:
        return subset_layers(len(self._precision), self._order)

    def _terms(self, z: jax.Array) -> tuple[jax.Array, list[jax.Array]]:
        """The logarithm of a scale that keeps the terms in range, and each term over it."""
        forms = zip(self._at_zero, self._quadratic_forms(self._clipped(z)), strict=True)
        logs = [at_zero - form / 2 for at_zero, form in forms]
        shift = jax.lax.stop_gradient(self._shift(logs))
        return shift, [jnp.exp(own - shift) for own in logs]

    def _shift(self, logs: list[jax.Array]) -> jax.Array:
        return jnp.stack([own.max(axis=0) for own in logs]).max(axis=0)

    def _eliminate(self) -> tuple[list[jax.Array], list[jax.Array]]:
        """For each set S, the last pivot and the last multiplier in the LDLᵀ factors of Q_SS."""
        pivots = [jnp.diagonal(self._precision).T][: self._order]
        multipliers: list[jax.Array] = []
        for layer in self._layers():
            if not multipliers:
                coupling = self._precision[layer.without_j, layer.j]
            else:
                eliminated = multipliers[-1][layer.without_j] * coupling[layer.without_i]
                coupling = coupling[layer.without_h] - eliminated
            multipliers.append(coupling / pivots[-1][layer.without_j])
            pivots.append(pivots[-1][layer.without_i] - multipliers[-1] * coupling)
        return pivots, multipliers

    def _quadratic_forms(self, z: jax.Array) -> list[jax.Array]:
        """z_keptᵀ C_kept⁻¹ z_kept for every term."""
        u, residuals = self._residuals(z)
        whole = (z * u).sum(axis=0)
        return [*self._accumulate(whole, [-(r**2) for r in residuals]), jnp.zeros_like(whole)[None]]

    def _residuals(self, z: jax.Array) -> tuple[jax.Array, list[jax.Array]]:
        """Q z, and for each set the root of what rejecting its last level takes off the form."""
        residuals = [(self._precision * z).sum(axis=1)]
        for layer, multiplier in zip(self._layers(), self._multipliers, strict=True):
            earlier = residuals[-1]
            residuals.append(
                _rows(earlier, layer.without_i) - multiplier * _rows(earlier, layer.without_j)
            )
        # The compiler keeps a quotient, where it would redo a product and its gathers at each use.
        return residuals[0], [u / root for u, root in zip(residuals, self._roots, strict=False)]

    def _clipped(self, z: jax.Array) -> jax.Array:
        """z, cut back to where every term that keeps a level has already become negligible.

        That changes no result, and keeps a huge z from swamping the subtraction above. A term
        that keeps level i has a quadratic form of at least z_i². Some term, here the last one
        that is possible, depends only on the levels that cannot be rejected.
        """
        limit = jax.lax.stop_gradient(jnp.sqrt(2 * (self._fall + _NEGLIGIBLE) + self._depth(z)))
        return jnp.where(self._trusted, z, jnp.clip(z, -limit, limit))

    def _depth(self, z: jax.Array) -> jax.Array | float:
        """A bound on the quadratic form of the levels that cannot be rejected."""
        trusted = jnp.where(self._trusted, z, 0)
        return (trusted * (self._precision * trusted).sum(axis=1)).sum(axis=0)

    def _last(self, by_level: jax.Array) -> list[jax.Array]:
        """For each set, the value at its last level."""
        return [by_level, *(by_level[layer.j] for layer in self._layers())][: self._order]

    def _accumulate(self, empty: jax.Array, changes: list[jax.Array]) -> list[jax.Array]:
        """For each set, the value for the empty set plus the change that each level made."""
        totals = [empty[None], *(empty + change for change in changes[:1])]
        for layer, change in zip(self._layers(), changes[1:], strict=True):
            totals.append(_rows(totals[-1], layer.without_j) + change)
        return totals


def _total(terms: list[jax.Array]) -> jax.Array:
    return sum((own.sum(axis=0) for own in terms[1:]), start=terms[0][0])


def log_probability_of_more(prior: jax.Array, order: int) -> jax.Array:
    """ln P(G_>o), the prior probability that over ``order`` of the levels on axis 0 are wrong.

    It is summed level by level, since 1 − Σ (Andersson, equation 18) cancels for a small prior.
    """
    never = -1e30  # not −∞, for which logaddexp has no derivative

    def add_level(by_count: jax.Array, chance: jax.Array) -> tuple[jax.Array, None]:
        right = by_count.at[:-1].add(jnp.log1p(-chance))
        wrong = by_count[:-1] + jnp.maximum(log_or_minus_inf(chance), never)
        return right.at[1:].set(jnp.logaddexp(right[1:], wrong)), None

    start = jnp.full((order + 2, *prior.shape[1:]), never, prior.dtype).at[0].set(0)
    more = jax.lax.scan(add_level, start, prior)[0][-1]
    return jnp.where(more < never / 2, -jnp.inf, more)


def _rows(array: jax.Array, index: Integers) -> jax.Array:
    return array.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
