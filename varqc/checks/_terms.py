"""Every combination of good and bad data at once (Ingleby and Lorenc, 2.3 and appendix D).

Data are taken in turn, and each splits every term so far: where it is good, the rest are
conditioned on it. The matrices shrink as the terms multiply, so 2ⁿ terms cost O(2ⁿ) in all.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from varqc._arguments import as_count
from varqc._arrays import Floats, Integers
from varqc._errors import InputError
from varqc.checks._problem import Odds, Problem
from varqc.departures import log_normal, require_definite

EXACT_LIMIT = 20
"""The most data whose 2ⁿ terms are all summed."""

NEIGHBOURS = 9
"""The default size of a neighbourhood that is summed in full, besides the datum itself."""


class Choice(NamedTuple):
    """What may be true of one report, in each of a batch of problems.

    Attributes:
        values: (batch, readings, components): the departures, if that reading is the good one.
        good: (batch, readings): ln of the prior probability of each reading.
        bad: (batch,): ln k P(G).
    """

    values: Floats
    good: Floats
    bad: Floats


class Terms(NamedTuple):
    """ln p(d | C) P(C), of shape (terms, batch), and the mean of any rows left over, given C.

    The first report's state varies fastest. Its readings come in order, and then "bad".
    """

    log: Floats
    mean: Floats


def expand(S: Floats, choices: Sequence[Choice]) -> Terms:
    """Equation 27 for every combination, in each of a batch of matrices S."""
    covariance = np.moveaxis(S, 0, -1)[:, :, None].copy()
    log, mean = np.zeros((1, len(S))), np.zeros((S.shape[1], 1, len(S)))
    for values, good, bad in choices:
        readings, width = values.shape[1:]
        # These gain an axis for the reading, which the covariance does not depend on.
        kept_log, kept_mean, kept = log + good.T[:, None], mean[:, None], covariance
        for value in values.T:
            variance = kept[0, 0]
            require_definite(variance)
            gain, residual = kept[1:, 0] / variance, value[:, None] - kept_mean[0]
            kept_log = kept_log + log_normal(residual, variance)
            kept_mean = kept_mean[1:] + gain[:, None] * residual
            kept = kept[1:, 1:] - gain[:, None] * kept[0, 1:]
        log = np.concatenate([*kept_log, log + bad])
        mean = np.concatenate([*kept_mean.swapaxes(0, 1), mean[width:]], axis=1)
        covariance = np.concatenate([*[kept] * readings, covariance[width:, width:]], axis=2)
    return Terms(log, mean)


def good_or_bad(problem: Problem, odds: Odds, block: Integers) -> list[Choice]:
    """The plain choice for each column of ``block``, which holds rows."""
    return [Choice(problem.d[r, None, None], odds.good[r, None], odds.bad[r]) for r in block.T]


def shares(log: Floats) -> Floats:
    """The posterior probability of each term (equation 28)."""
    weight = np.exp(log - log.max(axis=0))
    return weight / weight.sum(axis=0)


def marginal(share: Floats, place: int, states: int = 2) -> Floats:
    """(states, batch): the probabilities for one report, of several with ``states`` each."""
    return share.reshape(-1, states, states**place, share.shape[-1]).sum(axis=(0, 2))


def is_bad(place: int, size: int) -> Integers:
    """Whether each of the 2^size terms rejects the datum at ``place``, as 0 or 1."""
    return np.arange(2**size) >> place & 1


def local_size(size: int, neighbours: int | None) -> int | None:
    """How many neighbours to sum over; None where the whole set is summed at once."""
    if neighbours is None:
        return None if size <= EXACT_LIMIT else NEIGHBOURS
    require_exact(min(size, as_count(neighbours, "neighbours") + 1))
    return None if neighbours + 1 >= size else neighbours


def require_exact(size: int, remedy: str = f"Use neighbours={NEIGHBOURS}.") -> None:
    if size > EXACT_LIMIT:
        raise InputError(
            f"Summing all 2ⁿ terms for n = {size:,} data is over the limit of n = {EXACT_LIMIT}. "
            + remedy
        )
