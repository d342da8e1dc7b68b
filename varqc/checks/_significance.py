"""Tests of the hypothesis that departures are N(0, S), which need no model of gross errors."""

import dataclasses
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from varqc._arguments import as_level, as_probability, log
from varqc._arrays import Flags, Floats, Integers, host_floats, positive_scalar, require
from varqc._errors import InputError
from varqc.checks._problem import BUDDIES, Covariances, Problem, by_size, chunks
from varqc.checks._verdict import Verdict
from varqc.departures import PAD, Matrix, log_normal, require_small, whiten


@dataclasses.dataclass(frozen=True, eq=False)
class ChiSquareVerdict(Verdict):
    """A Verdict that rejects the data of a test together.

    Attributes:
        statistic, degrees, p_value: χ², its degrees of freedom, and the chance of a greater one.
            They are single numbers, or where ``report`` is given, each datum has its report's.
    """

    statistic: Floats
    degrees: Integers
    p_value: Floats


@dataclasses.dataclass(frozen=True, eq=False)
class LinearVerdict(Verdict):
    """A Verdict on each linear function.

    Attributes:
        value, sigma: W d and its standard deviation; NaN if all its data are missing.
        p_value: The chance of a value further from zero.
    """

    value: Floats
    sigma: Floats
    p_value: Floats


def quadratic_form(
    d: ArrayLike, S: Covariances, *, report: ArrayLike | None = None, significance: float = 0.01
) -> ChiSquareVerdict:
    """Test r² = dᵀ S⁻¹ d against χ² (Ingleby and Lorenc, equation 37).

    For the Bayesian form of this test, (38) and (39), call ``shared_cause`` with ``prior=0``.

    Args:
        d, S: As for ``background``.
        report: A label for each datum, to test each report by itself. The default is one test.
        significance: Data are rejected where the p-value is under this.
    """
    problem, level = Problem(d, S), as_level(significance, "significance")
    distinct, labels = problem.labels(0 if report is None else report, "report")
    statistic, degrees = np.zeros(len(distinct)), np.zeros(len(distinct), int)
    for members in by_size(problem.rows, labels):
        require_small(members.shape[1])
        for part in chunks(len(members), members.shape[1] ** 2):
            own = members[part]
            white = whiten(problem.S._block(own), problem.d[own])[0]
            statistic[labels[own[:, 0]]] = (white**2).sum(axis=1)
            degrees[labels[own[:, 0]]] = own.shape[1]
    which = 0 if report is None else labels.reshape(problem.shape)
    tested = problem.present.reshape(problem.shape)
    return _chi_square(tested, statistic[which], degrees[which], level)


def joint_test(
    d: ArrayLike, S: Covariances, *, suspect: ArrayLike, significance: float = 0.01
) -> ChiSquareVerdict:
    """Test the suspects together, given the rest: χ² = (x − x*)ᵀ S*⁻¹ (x − x*) (Dee et al., 8).

    With a DepartureCovariance, the rest are the 25 best buddies of each suspect.

    Args:
        d, S, significance: As for ``quadratic_form``.
        suspect: True for the data to test.
    """
    problem, level = Problem(d, S), as_level(significance, "significance")
    tested = problem.flags(suspect, "suspect")
    x, y = problem.rows[tested[problem.rows]], problem.rows[~tested[problem.rows]]
    if not isinstance(problem.S, Matrix):
        near = [near[near != PAD] for _, near in problem.neighbourhoods(x, BUDDIES, among=y)]
        y = y[np.isin(y, np.concatenate([y[:0], *near]))]
    rows = np.concatenate([y, x])
    white = whiten(problem.whole(rows), problem.d[rows])[0][len(y) :]
    return _chi_square(problem.shaped(tested), white @ white, tested.sum(), level)


def _chi_square(tested: Flags, statistic: Any, degrees: Any, level: float) -> ChiSquareVerdict:
    from scipy.special import gammaincc

    p_value = np.where(degrees > 0, gammaincc(degrees / 2, statistic / 2), 1.0)[()]
    return ChiSquareVerdict(tested & (p_value < level), None, statistic, degrees, p_value)


def linear_test(
    d: ArrayLike,
    S: Covariances,
    *,
    weights: ArrayLike | None = None,
    significance: float = 0.01,
    bias: float | None = None,
    prior: float = 0.01,
) -> LinearVerdict:
    """Test a linear function W d, such as a bias, against N(0, W S Wᵀ) (Ingleby and Lorenc, 3.4).

    Missing data drop out of the sum, so set gross errors to NaN first. The work grows as the
    square of the number of weights that are not zero.

    Args:
        d, S, significance: As for ``quadratic_form``.
        weights: W, shaped like d, or with a first axis for several functions. The default is the
            mean of the data present.
        bias, prior: For a Bayesian test, which rejects above a PGE of 0.5: with probability
            ``prior`` the function has a further error, of standard deviation ``bias``.
    """
    from scipy.special import erfc, expit

    problem, level = Problem(d, S), as_level(significance, "significance")
    mean = np.full(problem.shape, 1 / max(problem.present.sum(), 1))
    W = mean if weights is None else host_floats(weights, "weights")
    if problem.shape not in (W.shape, W.shape[1:]):
        raise InputError(
            f"weights has shape {W.shape}, but must have the shape {problem.shape} of d, with or "
            "without a first axis for several functions."
        )
    functions = W.shape[: W.ndim - len(problem.shape)]
    W = np.where(problem.present, W.reshape(math.prod(functions), problem.size), 0)
    require(W, np.isfinite, "weights", "finite")
    variance = np.array([_variance(problem, w) for w in W]).reshape(functions)
    value = np.where(np.isnan(variance), np.nan, (W @ problem.d[:-1]).reshape(functions))[()]
    p_value, pge = erfc(np.abs(value) / np.sqrt(2 * variance)), None
    if bias is not None:
        chance, wide = as_probability(prior, "prior"), variance + positive_scalar(bias, "bias") ** 2
        evidence = log_normal(value, wide) - log_normal(value, variance)
        pge = expit(log(chance / (1 - chance)) + evidence)
    rejected = p_value < level if pge is None else pge > 0.5
    return LinearVerdict(rejected, pge, value, np.sqrt(variance), p_value)


def _variance(problem: Problem, w: Floats) -> float:
    rows = np.flatnonzero(w)
    parts = (rows[part] for part in chunks(len(rows), len(rows)))
    total = sum(w[own] @ problem.S._between(own, rows) @ w[rows] for own in parts)
    return float(total) if len(rows) else math.nan
