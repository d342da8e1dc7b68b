"""Probabilities of gross error from what each datum's buddies predict, at any number of data.

This is expectation propagation for Ingleby and Lorenc's model. A datum that is good with
probability w moves the analysis w of the way that a good one would, which is what a datum does
whose error variance is larger by the doubt V (1 − w) / w. Here V is the variance of its prediction.
Sweeps over all the data bring the probabilities and the doubts into agreement.
"""

import dataclasses
import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from varqc._arguments import as_count, as_level
from varqc._arrays import Flags, Floats, Integers, host_floats, is_positive, require
from varqc._errors import InputError
from varqc.checks import _residuals as residuals
from varqc.checks._prediction import Buddies, Predicted
from varqc.checks._problem import BUDDIES, Covariances, Problem
from varqc.checks._residuals import SCALES, GrossErrors
from varqc.checks._verdict import Verdict
from varqc.departures import DepartureCovariance, log_normal
from varqc.penalties import USUAL_HALF_WIDTH, USUAL_PRIOR

_GENTLE, _FITTING, _MOST_SWEEPS = 2, 10, 40
"""The first sweeps only shrink large residuals, so that nothing is rejected before the scale has
grown. The fit then goes on for some sweeps, and the decisions settle in the rest."""
_DAMPING = 0.3
_CLOSENESS = 16
"""A buddy's say in a datum's scale is their correlation to this power: a half at 0.3 L for SOAR."""
_SETTLED = 0.01
"""A change in a datum's pull on the others, in deviations, that is not worth another sweep."""


@dataclasses.dataclass(frozen=True, eq=False)
class LeaveOneOutVerdict(Verdict):
    """Each decision with its reason. The arrays are shaped like d, with NaN where it is missing.

    Attributes:
        expected, expected_sigma: The departure that the buddies predict, and the standard deviation
            of a good datum about it. That includes the datum's own error and the local scale.
        scale: The local scale: how many times wider than S says the buddies' residuals are spread.
        weight: The share of its precision 1/σ_o² that the datum should have in a linear analysis.
        prior, half_width, gap: The model of gross errors, as given or as fitted.
        scale_prior: The prior probability of a scale above 1, as given or as fitted.
    """

    pge: Floats
    expected: Floats
    expected_sigma: Floats
    scale: Floats
    weight: Floats
    prior: Floats
    half_width: Floats
    gap: Floats
    scale_prior: float


def leave_one_out(
    d: ArrayLike,
    S: Covariances,
    *,
    sigma_o: ArrayLike | None = None,
    prior: ArrayLike | None = None,
    half_width: ArrayLike | None = None,
    scale_prior: float | None = None,
    reject_above: float = 0.5,
    group: ArrayLike = 0,
    report: ArrayLike | None = None,
    together: ArrayLike | None = None,
    buddies: int = BUDDIES,
    smoothing: float = 2.0,
) -> LeaveOneOutVerdict:
    """Judge each datum against what its buddies predict, with a tolerance that follows the weather.

    Where the buddies disagree with each other by more than S allows, as in a storm that the
    background missed, the tolerance widens. A datum has no part in its own prediction or in its own
    tolerance. With the scale fixed this approximates ``individual``, in time and memory that are in
    proportion to the data.

    Args:
        d, S, reject_above: As for ``background``.
        sigma_o: The observation errors. It is needed only if S is a matrix.
        prior, half_width: A, and l in units of σ_o: one value, or one for each datum. They are
            fitted to the departures where they are None or NaN.
        scale_prior: The prior probability that the local scale is above 1. It is fitted if None,
            and 0 fixes the scale.
        group: Labels, such as the type of observation. Each group has its own fitted A and l.
        report: Labels of data that cannot widen each other's tolerance, such as the levels of a
            sounding. With a DepartureCovariance, nor can data at one place.
        together: Labels of data that stand or fall together, such as a wind's two components.
        buddies: How many buddies predict each datum.
        smoothing: The larger it is, the more evidence the buddies must give to raise the scale.

    Examples:
        >>> d = np.array([0.5, -0.3, 12.0, 0.1])  # four stations that share one background error
        >>> print(varqc.checks.leave_one_out(d, 2.0**2 + np.eye(4), sigma_o=1.0).rejected)
        [False False  True False]
    """
    problem, threshold = Problem(d, S), as_level(reject_above, "reject_above")
    if scale_prior is not None and not 0 <= scale_prior < 1:
        raise InputError(
            f"scale_prior is {scale_prior!r}, but must be in [0, 1), or None to fit it."
        )
    if not smoothing >= 0:
        raise InputError(f"smoothing is {smoothing!r}, but must be 0 or more.")
    errors = _observation_errors(problem, sigma_o)
    chance, width = (
        problem.each(host_floats(np.nan if value is None else value, name), name)
        for name, value in (("prior", prior), ("half_width", half_width))
    )
    problem.prior(np.nan_to_num(chance).reshape(problem.shape))
    used = np.where(problem.present & ~np.isnan(width), width, 1).reshape(problem.shape)
    require(used, is_positive, "half_width", "positive and finite, or NaN to fit it")
    groups = problem.labels(group, "group")[1]
    partners = (
        np.arange(problem.size) if together is None else problem.labels(together, "together")[1]
    )

    rows = problem.rows
    model = _Model(chance[rows], width[rows], scale_prior, groups[rows])
    sweeps = _Sweeps(problem, errors, partners[rows], as_count(buddies, "buddies", 1), smoothing)
    for labels in (
        partners,
        problem.S._places(),
        None if report is None else problem.labels(report, "report")[1],
    ):
        if labels is not None:
            sweeps.silence(labels[rows])
    good = sweeps.run(model)

    def shaped(values: NDArray[Any]) -> NDArray[Any]:
        whole = np.zeros(problem.size, values.dtype)
        whole[rows] = values
        return problem.shaped(whole)

    scale, variance, noise = sweeps.scale(model), sweeps.variance, errors[rows] ** 2
    return LeaveOneOutVerdict(
        rejected=shaped(1 - good > threshold),
        pge=shaped(1 - good),
        expected=shaped(sweeps.mean),
        expected_sigma=shaped(scale * np.sqrt(variance)),
        scale=shaped(scale),
        weight=shaped(good * noise / (good * noise + (1 - good) * variance)),
        prior=shaped(model.gross.prior),
        half_width=shaped(model.gross.half_width),
        gap=shaped(model.gross.gap),
        scale_prior=model.scale_prior,
    )


def expectations(
    d: Floats, S: DepartureCovariance, weight: Floats, wanted: Flags
) -> tuple[Floats, Floats]:
    """What their buddies predict for the data ``wanted``, and its deviation; NaN for the rest.

    Each buddy counts with the ``weight`` that some analysis or check gave it.
    """
    problem, found = Problem(d, S), np.full((2, len(d)), np.nan)
    rows, among = (problem.rows[flags[problem.rows]] for flags in (wanted, weight > 0))
    doubt = np.append(S._sigma_o**2 * (1 / np.fmax(weight, 1e-20) - 1), 0)
    found[:, rows] = Buddies(problem, rows, among, BUDDIES).expected(doubt)
    return found[0], np.sqrt(found[1])


def _observation_errors(problem: Problem, sigma_o: ArrayLike | None) -> Floats:
    """σ_o for each row, and 1 where data are missing."""
    if sigma_o is not None:
        errors = problem.each(host_floats(sigma_o, "sigma_o"), "sigma_o")
    elif isinstance(problem.S, DepartureCovariance):
        errors = problem.S._sigma_o
    else:
        raise InputError("S is a matrix, which does not say what part of it is R. Give sigma_o.")
    errors = np.where(problem.present, errors, 1)
    require(errors.reshape(problem.shape), is_positive, "sigma_o", "positive and finite")
    return errors


class _Model:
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
                flat = GrossErrors(*(a[own] for a in gross)).density(*data)
                for _ in range(4):
                    prior = gross.prior[own]
                    pge = prior * flat / (prior * flat + (1 - prior) * good[own] + 1e-300)
                    gross.prior[own[free]] = residuals.fitted_prior(pge[free].sum(), free.sum())
        return not np.allclose(self._summary(), before, rtol=0.05, atol=1e-3)

    def _summary(self) -> Floats:
        return np.hstack([self.scale_prior, self.gross.prior / self.gross.half_width])


class _Sweeps:
    """The state of the iteration. Its arrays follow the order of ``problem.rows``."""

    def __init__(
        self, problem: Problem, sigma_o: Floats, partners: Integers, count: int, smoothing: float
    ) -> None:
        rows = self._rows = problem.rows
        self._buddies, self._partners = Buddies(problem, rows, rows, count), partners
        self._buddies.keep_blocks()
        self._d, self._sigma_o, self._size = problem.d[rows], sigma_o[rows], problem.size
        place = np.zeros(problem.size + 1, int)
        place[rows] = np.arange(len(rows))
        self._near = place[self._buddies.index]

        # A buddy speaks for a datum's scale as far as the two share their weather.
        self.mean, self.variance = np.zeros(len(rows)), problem.S._variance[rows].copy()
        self._total, self._trust = self.variance.copy(), 3 / (1 + smoothing)
        signal = np.sqrt(np.maximum(self.variance - self._sigma_o**2, 1e-12 * self.variance))
        shared = np.abs(self._buddies.covariance) / (signal[:, None] * signal[self._near])
        self._say = np.minimum(shared, 1) ** _CLOSENESS * self._trust
        self._evidence = np.ones((len(SCALES), len(rows)))

    def silence(self, labels: Integers) -> None:
        """Take away the say in each other's scale of the data that share a label."""
        self._say[labels[self._near] == labels[:, None]] = 0

    def run(self, model: _Model) -> Floats:
        """Each datum's probability of being good, once the sweeps have settled."""
        checked = model.gross.prior > 0
        kept: Floats = np.where(checked, self._shrunk(1.0), 1)
        good = kept
        stale, fitting = np.arange(len(good)), True
        doubt, changed = np.zeros(self._size + 1), np.zeros(self._size + 1, bool)
        for sweep in range(_MOST_SWEEPS if len(good) else 0):
            doubt[self._rows] = self.variance * (1 - kept) / np.maximum(kept, 1e-20)
            self._buddies.predicted(doubt, stale, functools.partial(self._take, model.gross))
            residual = self._d - self.mean
            if sweep < _GENTLE:
                kept = np.where(checked, self._shrunk(self.scale(model)), 1)
                continue
            if fitting := fitting and sweep < _FITTING:
                fitting = model.fit(residual, self.variance, self._sigma_o, self._evidence)
            good = self._good(residual, model)
            pull = np.abs(good - kept) * np.maximum(np.abs(residual) / np.sqrt(self.variance), 1)
            changed[self._rows] = moved = pull > _SETTLED
            kept = np.where(moved, _DAMPING * kept + (1 - _DAMPING) * good, kept)
            if not fitting:
                if not moved.any():
                    break
                stale = np.flatnonzero(changed[self._buddies.index].any(axis=1))
        return good

    def scale(self, model: _Model) -> Floats:
        """The root mean square of the local scale, given each datum's buddies."""
        return np.sqrt(SCALES**2 @ residuals.scale_probabilities(self._evidence, model.scale_prior))

    def _take(self, gross: GrossErrors, own: Integers, predicted: Predicted) -> None:
        self.mean[own], self.variance[own] = predicted.mean, predicted.variance
        self._evidence[:, own] = self._scale_evidence(own, predicted, gross)

    def _shrunk(self, scale: Floats | float) -> Floats:
        """Weights under which no residual counts for more than one of three deviations would."""
        limit = 9 * scale**2 * self.variance
        return limit / np.maximum((self._d - self.mean) ** 2, limit)

    def _scale_evidence(self, own: Integers, predicted: Predicted, gross: GrossErrors) -> Floats:
        """The likelihood of each scale, given the buddies of these data: (scales, data)."""
        near, misfit, variance = self._near[own], predicted.misfit, predicted.misfit_variance
        theirs = GrossErrors(*(a[near] for a in gross))
        bad = theirs.prior * theirs.density(misfit, np.sqrt(variance), self._sigma_o[near])
        either = (1 - theirs.prior) * residuals.by_scale(misfit, variance) + bad
        log = np.vecdot(np.log(either + 1e-300), self._say[own])
        # A prediction that is far from the background says that the background is poor here.
        explained = np.maximum(self._total[own] - predicted.variance, 1e-9 * self._total[own])
        log += self._trust * log_normal(predicted.mean, np.outer(SCALES**2, explained))
        # With no buddies to confirm it, weather cannot be told from a gross error.
        log[1:] += np.log(explained / self._total[own])
        return np.exp(np.maximum(log - log.max(axis=0), -600))

    def _good(self, residual: Floats, model: _Model) -> Floats:
        gross, scales = (
            model.gross,
            residuals.scale_probabilities(self._evidence, model.scale_prior),
        )
        good = (1 - gross.prior) * (scales * residuals.by_scale(residual, self.variance)).sum(
            axis=0
        )
        bad = gross.prior * gross.density(residual, np.sqrt(self.variance), self._sigma_o)
        alone = np.where(bad > 0, good / np.where(bad > 0, good + bad, 1), 1)
        return np.exp(np.bincount(self._partners, np.log(alone + 1e-300)))[self._partners]
