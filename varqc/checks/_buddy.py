"""The adaptive buddy check of Dee et al. (2001)."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from varqc._arguments import as_count, as_labels
from varqc._arrays import Flags, Floats, Integers, host_floats, positive_scalar, require_broadcast
from varqc._errors import InputError
from varqc.checks._problem import BUDDIES, Covariances, Prediction, Problem
from varqc.checks._verdict import Verdict
from varqc.departures import Matrix


class Rates(NamedTuple):
    """How many data are present, and the fractions of them that were suspect and rejected."""

    data: int
    suspect: float
    rejected: float


@dataclasses.dataclass(frozen=True, eq=False)
class BuddyVerdict(Verdict):
    """A Verdict with the workings of each suspect's last test.

    Attributes:
        present, suspect: Which data are not missing, and which were suspect at the start.
        estimate, sigma, factor: x*, √S* and α; NaN for data that were never suspect.
        iterations: How many rounds of tests were made.
    """

    iterations: int
    present: Flags
    suspect: Flags
    estimate: Floats
    sigma: Floats
    factor: Floats

    def rates(self, kind: ArrayLike = "all") -> dict[Any, Rates]:
        """The monitoring of their table 1, for each label in ``kind``, such as a type or region.

        Where S is right, 4.55% of clean data are suspect at the default tolerance.
        """
        distinct, codes = as_labels(kind, "kind")
        require_broadcast(codes.shape, self.present.shape, "kind", "d")
        codes = np.broadcast_to(codes, self.present.shape)
        counts = (
            np.bincount(codes[flags], minlength=len(distinct)).tolist()
            for flags in (self.present, self.suspect, self.rejected)
        )
        return {
            label: Rates(data, suspect / data, rejected / data)
            for label, data, suspect, rejected in zip(distinct.tolist(), *counts, strict=True)
            if data
        }


def adaptive_buddy(
    d: ArrayLike,
    S: Covariances,
    *,
    background_tolerance: float = 2.0,
    tolerance: float = 3.0,
    smoothing: float = 0.0,
    buddies: int | None = None,
    suspect: ArrayLike = False,
    report: ArrayLike | None = None,
) -> BuddyVerdict:
    """Test the outliers against the other data, with limits that follow those data's spread.

    Data beyond τ_b √S_ii are suspect. One within α τ √S* of its buddies' estimate x* becomes a
    buddy itself, and those left when none does are rejected (A.0 to A.6). For m buddies y,
    α² = (yᵀ S_y⁻¹ y + m*) / (m + m*). A suspect with no buddies has x* = 0 and α = 1, so that it
    is checked against the background at τ.

    Args:
        d, S: As for ``background``.
        background_tolerance, tolerance: τ_b and τ.
        smoothing: m*. 0 adapts fully, a few steady α where buddies are scarce, and ``math.inf``
            turns adaptation off.
        buddies: Test each suspect against this many best buddies, with its own α (section 3b).
            The default is 25 for a DepartureCovariance; for a matrix, all the data and one α.
        suspect: True for data that are suspect for some other reason.
        report: A label for each datum. A wind or profile is rejected whole if any of it is.
    """
    problem = Problem(d, S)
    first = positive_scalar(background_tolerance, "background_tolerance")
    limit, smoothing = positive_scalar(tolerance, "tolerance"), _as_smoothing(smoothing)
    if buddies is not None or not isinstance(problem.S, Matrix):
        buddies = BUDDIES if buddies is None else as_count(buddies, "buddies")
    outlying = np.abs(problem.d[:-1]) > first * np.sqrt(problem.S._variance)
    initial = problem.flags(suspect, "suspect") | outlying
    labels = None if report is None else problem.labels(report, "report")[1]

    rows, rejected, iterations = problem.rows, initial.copy(), 0
    estimate, sigma, factor = np.full((3, problem.size), np.nan)
    while rejected.any():
        x, iterations = rows[rejected[rows]], iterations + 1
        found = _predict(problem, x, rows[~rejected[rows]], buddies)
        estimate[x], sigma[x] = found.estimate, np.sqrt(found.variance)
        factor[x] = _factor(found, smoothing)
        rejected[x] = np.abs(problem.d[x] - estimate[x]) > factor[x] * limit * sigma[x]
        if rejected[x].all():
            break
    if labels is not None:
        rejected = np.isin(labels, labels[rejected])
    workings = map(problem.shaped, (problem.present, initial, estimate, sigma, factor))
    return BuddyVerdict(problem.shaped(rejected), None, iterations, *workings)


def tolerance_factor(
    d: ArrayLike,
    S: Covariances,
    *,
    rejected: ArrayLike = False,
    buddies: int = BUDDIES,
    smoothing: float = 2.0,
) -> Floats:
    """α at every datum: how much larger than S expects the departures around it are.

    It is equation 20 of Dee et al. over the datum's best buddies, leaving out itself and those
    ``rejected``. It is 1 where there are none, and NaN where the datum is missing.
    """
    problem, factor = Problem(d, S), np.ones(np.size(d))
    accepted, rows = ~problem.flags(rejected, "rejected"), problem.rows
    found = _predict(problem, rows, rows[accepted[rows]], as_count(buddies, "buddies"))
    factor[rows] = _factor(found, _as_smoothing(smoothing))
    return problem.shaped(factor)


def _as_smoothing(value: float) -> float:
    smoothing = host_floats(value, "smoothing")
    if smoothing.ndim or not smoothing >= 0:
        raise InputError(f"smoothing is {value!r:.60}, but must be one number from 0 to math.inf.")
    return float(smoothing)


def _factor(found: Prediction, smoothing: float) -> Floats:
    weight = np.where(found.buddies > 0, found.buddies + smoothing, 1)
    return np.sqrt((1 + (found.misfit - found.buddies) / weight).clip(0))


def _predict(problem: Problem, x: Integers, y: Integers, buddies: int | None) -> Prediction:
    if buddies is None:
        cross = problem.S._between(y, x)
        solved = np.linalg.solve(problem.whole(y), np.column_stack([problem.d[y], cross]))
        variance = problem.S._variance[x] - (cross * solved[:, 1:]).sum(axis=0)
        misfit, count = problem.d[y] @ solved[:, 0], np.full(len(x), len(y))
        return Prediction(solved[:, 0] @ cross, variance, np.full(len(x), misfit), count)
    found = np.zeros((4, len(x)))
    for part, near in problem.neighbourhoods(x, buddies, among=y):
        found[:, part] = problem.predict(x[part], near)
    return Prediction(*found)
