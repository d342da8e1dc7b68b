"""A station's own reports, which may contradict each other though they cannot vouch for each other.

Each has been judged by other stations alone. Where those are far away, two reports can both seem
good, and yet differ by more than two good ones could.
"""

import numpy as np
from scipy.special import expit, logit, logsumexp

from varqc._arrays import Floats, Integers
from varqc.checks._problem import Problem, chunks
from varqc.checks._residuals import SCALES
from varqc.departures import log_normal

_MOST_ROUNDS, _SETTLED = 100, 0.01
_PACE = 0.25
"""With whole steps, reports that all doubt each other would all be trusted again in the next."""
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
    residual = problem.d[problem.rows] - expected

    def agreement(some: Integers) -> Floats:
        """ln of how much likelier each pair's difference is for two good data than by chance."""
        rows = problem.rows[some]
        between = problem.S._between(rows[0, :, None], rows[1, :, None])[:, 0, 0]
        apart = problem.S._variance[rows].sum(axis=0) - 2 * between
        errors = np.minimum(noise[some].sum(axis=0), apart)
        # The variance of the residuals' difference if they were independent, and as S bounds it.
        unrelated = np.outer(SCALES**2, variance[some].sum(axis=0))
        related = np.minimum(np.outer(SCALES**2, apart - errors) + errors, unrelated)
        difference, chances = np.subtract(*residual[some]), scales[:, some].mean(axis=1)
        near, far = (logsumexp(log_normal(difference, v), 0, chances) for v in (related, unrelated))
        return np.asarray(near - far)

    parts = chunks(pairs.shape[1], 8 * len(SCALES))
    log = np.concatenate([agreement(pairs[:, part]) for part in parts])
    if not (at_odds := log < 0).any():
        return good
    # One datum's error sets it at odds with all the others, and must count only once.
    pairs = pairs[:, at_odds]
    log = log[at_odds] / np.bincount(pairs.ravel())[pairs].max(axis=0)

    odds, told = logit(good.clip(_SURE, 1 - _SURE)), np.zeros(pairs.shape)
    for _ in range(_MOST_ROUNDS):
        others = (odds + _summed(pairs, told, len(good)))[pairs] - told
        change = (np.logaddexp(0, others + log) - np.logaddexp(0, others))[::-1] - told
        told += _PACE * change
        if np.abs(change).max() < _SETTLED:
            break
    return np.minimum(good, expit(odds + _summed(pairs, told, len(good))) / (1 - _SURE))


def _summed(pairs: Integers, told: Floats, size: int) -> Floats:
    """The change in each datum's log odds, from all that it is told."""
    return np.bincount(pairs.ravel(), told.ravel(), size).astype(float)
