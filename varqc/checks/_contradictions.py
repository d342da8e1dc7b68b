"""A station's own reports, which may contradict each other though they cannot vouch for each other.

Each has been judged by other stations alone. Where those are far away, two reports can both seem
good, and yet differ by more than two good ones could.
"""

import numpy as np
from scipy.special import expit, logit, logsumexp

from varqc._arrays import Floats, Integers
from varqc.checks._problem import Problem
from varqc.checks._residuals import SCALES
from varqc.departures import log_normal

_ROUNDS = 6
_SURE = 1e-12


def reconciled(
    problem: Problem,
    pairs: Integers,
    good: Floats,
    expected: Floats,
    variance: Floats,
    noise: Floats,
    scales: Floats,
) -> Floats:
    """Each datum's probability of being good, given the other reports of its station as well.

    The state in which both of a pair are good is weighed by their agreement, and belief propagation
    shares out the blame. So one report gives way to several, or else to a likelier one.

    Args:
        pairs: Of shape (2, pairs): places among ``problem.rows``, which the other arrays follow.
        good, expected, variance: What the other stations say of each datum, at a local scale of 1.
        noise: The variance of its observation error.
        scales: The probability of each local scale, in shape (scales, data).
    """
    residual, rows = problem.d[problem.rows] - expected, problem.rows[pairs]
    between = problem.S._between(rows[0, :, None], rows[1, :, None])[:, 0, 0]
    apart = problem.S._variance[rows].sum(axis=0) - 2 * between
    errors = np.minimum(noise[pairs].sum(axis=0), apart)
    # The variance of the residuals' difference if they were independent, and as S bounds it.
    unrelated = np.outer(SCALES**2, variance[pairs].sum(axis=0))
    related = np.minimum(np.outer(SCALES**2, apart - errors) + errors, unrelated)
    difference, chances = np.subtract(*residual[pairs]), scales[:, pairs].mean(axis=1)
    near, far = (logsumexp(log_normal(difference, v), 0, chances) for v in (related, unrelated))
    if not (at_odds := near < far).any():
        return good
    # One datum's error sets it at odds with all the others, and must count only once.
    pairs = pairs[:, at_odds]
    agreement = (near - far)[at_odds] / np.bincount(pairs.ravel())[pairs].max(axis=0)

    odds, told = logit(good.clip(_SURE, 1 - _SURE)), np.zeros(pairs.shape)
    for _ in range(_ROUNDS):
        others = odds[pairs] + _summed(pairs, told, len(good))[pairs] - told
        told = (np.logaddexp(0, others + agreement) - np.logaddexp(0, others))[::-1]
    return np.minimum(good, expit(odds + _summed(pairs, told, len(good))) / (1 - _SURE))


def _summed(pairs: Integers, told: Floats, size: int) -> Floats:
    """The change in each datum's log odds, from all that it is told."""
    return np.bincount(pairs.ravel(), told.ravel(), size).astype(float)
