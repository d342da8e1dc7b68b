"""The buddy check of Lorenc and Hammon (Ingleby and Lorenc, appendix C)."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from varqc._arguments import as_count, log
from varqc._arrays import Floats, Integers, host_floats, positive_scalar, require
from varqc.checks._individual import background_log_pge
from varqc.checks._problem import Covariances, Density, Problem
from varqc.checks._verdict import Verdict, by_threshold
from varqc.departures import PAD, require_definite


def pairwise(
    d: ArrayLike,
    S: Covariances,
    *,
    prior: ArrayLike = 0.01,
    density: Density = None,
    reject_above: float = 0.5,
    neighbours: int = 9,
    agreement_damping: float = 1.0,
    update_damping: float = 0.5,
    pge: ArrayLike | None = None,
) -> Verdict:
    """Start from the background check, and update the PGEs of one pair of data at a time.

    Both are divided by (1 − P(Ḡ₁) P(Ḡ₂) (1 − F^η₁))^η₂, where F is the agreement (C4). Undamped,
    this is exact for two data. The result depends on the order of the pairs, so they are taken
    from the most correlated to the least, whatever the order of the rows.

    Args:
        d, S, prior, density, reject_above: As for ``background``.
        neighbours: Each datum is paired with this many of its best buddies.
        agreement_damping, update_damping: η₁ and η₂, in (0, 1]; 1 is undamped.
        pge: Probabilities from an earlier check, to start from instead.
    """
    problem = Problem(d, S)
    power = _damping(agreement_damping, "agreement_damping")
    damping = _damping(update_damping, "update_damping")
    if pge is None:
        log_pge = background_log_pge(problem, problem.odds(prior, density))
    else:
        start = np.where(problem.present, problem.each(host_floats(pge, "pge"), "pge"), 0)
        require(start, lambda a: (a >= 0) & (a <= 1), "pge", "a probability")
        log_pge = log(start)

    rows = problem.rows
    pairs, correlation = _pairs(problem, as_count(neighbours, "neighbours"))
    z, current = problem.d[rows] / np.sqrt(problem.S._variance[rows]), log_pge[rows]
    for turn in _turns(pairs):
        pair, rho = pairs[turn].T, correlation[turn]
        (a, b), unexplained = z[pair], 1 - rho**2
        require_definite(unexplained)
        agreement = rho * (2 * a * b - rho * (a**2 + b**2)) / unexplained - np.log(unexplained)
        divisor = _log_divisor(current[pair], power * agreement / 2)
        current[pair] = np.minimum(current[pair] - damping * divisor, 0)
    log_pge[rows] = current
    return by_threshold(problem, np.exp(log_pge), reject_above)


def _damping(value: float, name: str) -> float:
    require(positive_scalar(value, name), lambda a: a <= 1, name, "at most 1, which is undamped")
    return float(value)


def _log_divisor(log_pge: Floats, log_agreement: Floats) -> Floats:
    """ln of (C7), with its digits kept both where it is near 1 and where it is far from it."""
    log_good = log(-np.expm1(log_pge))
    both = log_good.sum(axis=0)
    change = np.exp(np.minimum(both + log_agreement, 1)) - np.exp(both)
    either = np.logaddexp(log_pge[0], log_good[0] + log_pge[1])
    far = np.logaddexp(either, both + log_agreement)
    return np.where(np.abs(change) < 0.5, np.log1p(change.clip(-0.5)), far)


def _pairs(problem: Problem, count: int) -> tuple[Integers, Floats]:
    """Each pair once, as places in ``problem.rows``, from the most correlated to the least."""
    rows, place = problem.rows, np.zeros(problem.size, int)
    place[rows] = np.arange(len(rows))
    keys, correlations = [np.empty(0, int)], [np.empty(0)]
    for part, near in problem.neighbourhoods(rows, count):
        own, other = place[rows[part], None], place[near]
        keys.append((np.minimum(own, other) * len(rows) + np.maximum(own, other))[near != PAD])
        correlations.append(problem.S._correlation(rows[part], near)[near != PAD])
    key, first = np.unique(np.concatenate(keys), return_index=True)
    correlation = np.concatenate(correlations)[first]
    order = np.argsort(-np.abs(correlation).astype(np.float32), kind="stable")
    return np.column_stack(np.divmod(key[order], max(len(rows), 1))), correlation[order]


def _turns(pairs: Integers) -> Iterator[Integers]:
    """Batches of pairs that share no datum, with the same effect as taking the pairs in order."""
    ends = pairs.ravel()
    order = np.argsort(ends, kind="stable")
    same = ends[order[1:]] == ends[order[:-1]]
    following = np.full(len(ends), -1)  # the next pair that each datum of each pair is in
    following[order[:-1][same]] = order[1:][same] // 2
    waiting = np.bincount(following[following >= 0], minlength=len(pairs))
    ready = np.flatnonzero(waiting == 0)
    while len(ready):
        yield ready
        freed = following.reshape(-1, 2)[ready]
        freed, times = np.unique(freed[freed >= 0], return_counts=True)
        waiting[freed] -= times
        ready = freed[waiting[freed] == 0]
