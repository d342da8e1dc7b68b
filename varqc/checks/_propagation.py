"""The sweeps of the leave-one-out check.

This is expectation propagation for Ingleby and Lorenc's model. A datum that is good with
probability w moves the analysis w of the way that a good one would, which is what a datum does
whose error variance is larger by the doubt V (1 − w) / w. Here V is the variance of its prediction.
Sweeps over all the data bring the probabilities and the doubts into agreement.

Left to that, two data that contradict each other would end with one trusted and the other rejected,
however even the odds. So for each datum one buddy, its rival, is not given a doubt: the datum is
judged with the rival trusted and without it, at odds in which the datum itself has no part.
"""

import functools
from collections.abc import Iterator, Sequence

import numpy as np

from varqc._arrays import Floats, Integers
from varqc.checks import _residuals as residuals
from varqc.checks._contradictions import reconciled
from varqc.checks._prediction import Buddies, Predicted
from varqc.checks._problem import Problem, chunks
from varqc.checks._residuals import SCALES, GrossErrors
from varqc.departures import PAD, log_normal
from varqc.penalties import USUAL_HALF_WIDTH, USUAL_PRIOR

_GENTLE, _FITTING, _MOST_SWEEPS = 2, 10, 40
"""The first sweeps only shrink large residuals, so that nothing is rejected before the scale has
grown. The fit then goes on for some sweeps, and the decisions settle in the rest."""
_PACE = 0.7
"""The share of the way to its new probability that a datum goes, until it turns back."""
_CLOSENESS = 16
"""A buddy's say in a datum's scale is their correlation to this power: a half at 0.3 L for SOAR."""
_SETTLED = 0.01
"""A change in a datum's pull on the others, in deviations, that is not worth another sweep."""


class Model:
    """The parameters for the rows present. Those that were given as NaN or None are fitted."""

    def __init__(
        self, prior: Floats, half_width: Floats, scale_prior: float | None, group: Integers
    ) -> None:
        self._free = np.isnan(prior), np.isnan(half_width), scale_prior is None
        groups = (np.flatnonzero(group == label) for label in np.unique(group))
        self._groups = [own for own in groups if len(own) >= residuals.FEWEST]
        self.scale_prior = 0.03 if scale_prior is None else float(scale_prior)
        self.gross = GrossErrors(
            np.nan_to_num(prior, nan=USUAL_PRIOR),
            np.nan_to_num(half_width, nan=USUAL_HALF_WIDTH),
            np.zeros(len(prior)),
            np.isnan(half_width) * residuals.LEAST_SPAN,
        )

    def fit(self, residual: Floats, variance: Floats, sigma_o: Floats, evidence: Floats) -> bool:
        """Fit the parameters once more, and return whether they are still changing."""
        free_prior, free_width, free_scale = self._free
        gross, deviation, before = self.gross, np.sqrt(variance), self._summary()
        densities = residuals.by_scale(residual, variance)
        if free_scale:
            bad = gross.prior * gross.density(residual, deviation, sigma_o)
            self.scale_prior = residuals.fitted_scale_prior(
                evidence, (1 - gross.prior) * densities, bad
            )
        good = (residuals.scale_probabilities(evidence, self.scale_prior) * densities).sum(axis=0)
        for own in self._groups:
            data = residual[own], deviation[own], sigma_o[own]
            if (free := own[free_width[own]]).size:
                box = residuals.fitted_box(*data, good[own], gross.prior[own])
                gross.half_width[free], gross.gap[free], gross.span[free] = box
            if (free := free_prior[own]).any():
                flat = gross.at(own).density(*data)
                for _ in range(4):
                    prior = gross.prior[own]
                    pge = prior * flat / (prior * flat + (1 - prior) * good[own] + 1e-300)
                    gross.prior[own[free]] = residuals.fitted_prior(pge[free].sum(), free.sum())
        return not np.allclose(self._summary(), before, rtol=0.05, atol=1e-3)

    def _summary(self) -> Floats:
        return np.hstack([self.scale_prior, self.gross.prior / self.gross.half_width])


class Sweeps:
    """The state of the iteration. Its arrays follow the order of ``problem.rows``.

    Data that share a label in any of the ``silenced`` have no say in each other's scale. What has
    an entry for each buddy is worked out a chunk at a time, since it would set the peak of memory.
    """

    def __init__(
        self,
        problem: Problem,
        sigma_o: Floats,
        partners: Integers,
        silenced: Sequence[Integers],
        count: int,
        smoothing: float,
    ) -> None:
        rows = self._rows = problem.rows
        self._buddies, self._partners = Buddies(problem, rows, rows, count), partners
        self._buddies.keep_blocks()
        self._d, self._sigma_o, self._problem = problem.d[rows], sigma_o[rows], problem
        place = self._place = np.zeros(problem.size + 1, int)
        place[rows] = np.arange(len(rows))
        datum, slot = np.nonzero(self._buddies.own != PAD)
        self._own = np.unique(np.sort([datum, place[self._buddies.own[datum, slot]]], 0), axis=1)

        self.mean, self.variance = np.zeros(len(rows)), problem.S._variance[rows].copy()
        self._total, self._trust = self.variance.copy(), 3 / (1 + smoothing)
        self._signal = np.sqrt(np.maximum(self.variance - self._sigma_o**2, 1e-12 * self.variance))
        self._silenced, self._evidence = silenced, np.ones((len(SCALES), len(rows)))

        # The predictions with the rival trusted and without it, and its odds at each scale.
        self._means, self._variances = (np.tile(a, (2, 1)) for a in (self.mean, self.variance))
        self._rival_good, self._partners_good = np.ones_like(self._evidence), np.ones(len(rows))

    def run(self, model: Model) -> Floats:
        """Each datum's probability of being good, once the sweeps have settled."""
        checked = model.gross.prior > 0
        kept: Floats = np.where(checked, self._shrunk(1.0), 1)
        good = kept
        stale, fitting = np.arange(len(good)), True
        pace, change = np.full(len(good), _PACE), np.zeros(len(good))
        doubt, changed = np.zeros(self._problem.size + 1), np.zeros(self._problem.size + 1, bool)
        for sweep in range(_MOST_SWEEPS if len(good) else 0):
            doubt[self._rows] = self.variance * (1 - kept) / np.maximum(kept, 1e-20)
            self._buddies.predicted(doubt, stale, functools.partial(self._take, model.gross))
            residual = self._d - self.mean
            if sweep < _GENTLE:
                kept = np.where(checked, self._shrunk(self.scale(model)), 1)
                continue
            if fitting := fitting and sweep < _FITTING:
                fitting = model.fit(residual, self.variance, self._sigma_o, self._evidence)
            good = self._good(model)
            pull = np.abs(good - kept) * np.maximum(np.abs(residual) / np.sqrt(self.variance), 1)
            changed[self._rows] = moved = pull > _SETTLED
            # Data that all doubt each other at once would all be trusted again at the next sweep.
            before, change = change, np.where(moved, good - kept, 0)
            pace[(before * change < 0) & (not fitting)] /= 2
            kept = kept + pace * change
            if not fitting:
                if not moved.any():
                    break
                stale = np.flatnonzero(changed[self._buddies.index].any(axis=1))
        return self._reconciled(model, good) if self._own.size else good

    def scale(self, model: Model) -> Floats:
        """The root mean square of the local scale, given each datum's buddies."""
        return np.sqrt(SCALES**2 @ residuals.scale_probabilities(self._evidence, model.scale_prior))

    def expected(self, model: Model) -> tuple[Floats, Floats]:
        """The mean and the deviation of a good datum, over the scales and its rival's verdicts."""
        mean, variance = np.empty((2, len(self._d)))
        for part, chances in self._chances(model):
            means, variances = self._means[:, part], self._variances[:, part]
            mean[part] = (chances * means).sum(axis=(0, 1))
            spread = np.multiply.outer(SCALES**2, variances) + (means - mean[part]) ** 2
            variance[part] = (chances * spread).sum(axis=(0, 1))
        return mean, np.sqrt(variance)

    def _reconciled(self, model: Model, good: Floats) -> Floats:
        scales = residuals.scale_probabilities(self._evidence, model.scale_prior)
        found = reconciled(
            self._problem, self._own, good, self.mean, self.variance, self._sigma_o**2, scales
        )
        least = np.ones(self._partners.max() + 1)
        np.minimum.at(least, self._partners, np.where(model.gross.prior > 0, found, 1))
        return least[self._partners]

    def _take(self, gross: GrossErrors, own: Integers, predicted: Predicted) -> None:
        self.mean[own], self.variance[own] = predicted.mean, predicted.variance
        near = self._place[self._buddies.index[own]]
        misfit, variance = predicted.misfit, predicted.misfit_variance
        theirs = gross.at(near)
        bad = theirs.prior * theirs.density(misfit, np.sqrt(variance), self._sigma_o[near])
        either = (1 - theirs.prior) * residuals.by_scale(misfit, variance) + bad + 1e-300
        self._evidence[:, own] = self._scale_evidence(own, near, predicted, either)
        if near.size:
            others = self._partners_good[near]
            rival, self._means[:, own], self._variances[:, own] = predicted.either_way(
                (1 - bad / either[0]) * others
            )
            at = np.arange(len(own)), rival
            self._rival_good[:, own] = (1 - bad[at] / either[:, *at]) * others[at]

    def _shrunk(self, scale: Floats | float) -> Floats:
        """Weights under which no residual counts for more than one of three deviations would."""
        limit = 9 * scale**2 * self.variance
        return limit / np.maximum((self._d - self.mean) ** 2, limit)

    def _say(self, own: Integers, near: Integers) -> Floats:
        """A buddy speaks for a datum's scale as far as the two share their weather."""
        sizes = self._signal[own, None] * self._signal[near]
        say = np.minimum(np.abs(self._buddies.covariance[own]) / sizes, 1) ** _CLOSENESS
        for labels in self._silenced:
            say[labels[near] == labels[own, None]] = 0
        return say * self._trust

    def _scale_evidence(
        self, own: Integers, near: Integers, predicted: Predicted, densities: Floats
    ) -> Floats:
        """The likelihood of each scale, from the ``densities`` of the buddies ``near`` at each."""
        log = np.vecdot(np.log(densities), self._say(own, near))
        # A prediction that is far from the background says that the background is poor here.
        explained = np.maximum(self._total[own] - predicted.variance, 1e-9 * self._total[own])
        log += self._trust * log_normal(predicted.mean, np.outer(SCALES**2, explained))
        # With no buddies to confirm it, weather cannot be told from a gross error.
        log[1:] += np.log(explained / self._total[own])
        return np.exp(np.maximum(log - log.max(axis=0), -600))

    def _chances(self, model: Model) -> Iterator[tuple[slice, Floats]]:
        """Chunks of the data, with P(scale, the rival's verdict | the buddies) for each.

        That has shape (scales, 2, data).
        """
        for part in chunks(len(self._d), 2 * len(SCALES)):
            scales = residuals.scale_probabilities(self._evidence[:, part], model.scale_prior)
            good = self._rival_good[:, part]
            yield part, scales[:, None] * np.stack([good, 1 - good], axis=1)

    def _good(self, model: Model) -> Floats:
        alone, apart = np.empty((2, len(self._d)))
        for part, chances in self._chances(model):
            gross, variances = model.gross.at(part), self._variances[:, part]
            residual = self._d[part] - self._means[:, part]
            normal = residuals.by_scale(residual, variances)
            flat = gross.density(residual, np.sqrt(variances), self._sigma_o[part])
            bad = gross.prior * np.broadcast_to(flat, residual.shape)
            good = (1 - gross.prior) * np.einsum("srd,srd->d", chances, normal)
            alone[part] = _log_share(good, np.einsum("srd,rd->d", chances, bad))
            # A wind must not excuse itself by the doubt that it casts on its rival's other part.
            unrivalled = (1 - gross.prior) * np.einsum("srd,sd->d", chances, normal[:, 1])
            apart[part] = np.maximum(alone[part], _log_share(unrivalled, bad[1]))
        self._partners_good = np.exp(self._together(apart) - apart)
        return np.exp(self._together(alone))

    def _together(self, logarithms: Floats) -> Floats:
        return np.bincount(self._partners, logarithms).astype(float)[self._partners]


def _log_share(good: Floats, bad: Floats) -> Floats:
    """The logarithm of the probability of being good, from the two weighted densities."""
    return np.log(np.where(bad > 0, good / np.where(bad > 0, good + bad, 1), 1) + 1e-300)
