"""The most likely combination of good and bad data (Ingleby and Lorenc, 2.4)."""

import numpy as np
from numpy.typing import ArrayLike

from varqc._arguments import as_count
from varqc._arrays import Flags, Floats, Integers
from varqc.checks._individual import background_log_pge, individual_pge
from varqc.checks._problem import BUDDIES, Covariances, Density, Odds, Problem
from varqc.checks._sweep import Swept
from varqc.checks._terms import EXACT_LIMIT, expand, good_or_bad
from varqc.checks._verdict import Verdict
from varqc.departures import PAD, log_joint_normal, log_normal, require_small

_RESTARTS = 6
_WHOLE_LIMIT = 300
_SCREEN_NEIGHBOURS, _SCREEN_PGE = 7, 0.05


def simultaneous(
    d: ArrayLike,
    S: Covariances,
    *,
    prior: ArrayLike = 0.01,
    density: Density = None,
    neighbours: int | None = None,
    restarts: int | None = None,
) -> Verdict:
    """Simultaneous quality control (SQC): the combination C with the greatest p(d | C) P(C).

    By default all 2ⁿ are tried for up to 20 data. Beyond that a search changes one decision at a
    time, starting from all the data, from the background check, and from random combinations.
    Beyond 300 data each doubtful datum is settled by such a search among its 25 best buddies.

    Args:
        d, S, prior, density: As for ``background``.
        neighbours: Search in neighbourhoods of this size, however many data there are.
        restarts: Search, however few data there are, with this many random starts (default 6).
            They are the same at every call.
    """
    problem = Problem(d, S)
    odds = problem.odds(prior, density)
    rows, rejected = problem.rows, np.zeros(problem.size, bool)
    if neighbours is None:
        neighbours = len(rows) if len(rows) <= _WHOLE_LIMIT else BUDDIES
    whole = as_count(neighbours, "neighbours") + 1 >= len(rows)
    tries = _RESTARTS if restarts is None else as_count(restarts, "restarts")
    require_small(min(len(rows), neighbours + 1))
    doubt = np.append(np.exp(background_log_pge(problem, odds)), 0)

    if not len(rows) or (whole and restarts is None and len(rows) <= EXACT_LIMIT):
        terms = expand(problem.S._block(rows[None]), good_or_bad(problem, odds, rows[None]))
        rejected[rows] = terms.log.argmax() >> np.arange(len(rows)) & 1
    elif whole:
        rejected[rows] = ~_search(problem, odds, doubt, rows[None], tries)[0]
    else:
        screen = individual_pge(problem, odds, min(neighbours, _SCREEN_NEIGHBOURS))
        doubtful = rows[np.maximum(screen, doubt[:-1])[rows] > _SCREEN_PGE]
        rank = np.full(problem.size + 1, problem.size)
        rank[rows] = np.arange(len(rows))
        for part, near in problem.neighbourhoods(doubtful, neighbours):
            # In one order, so that two data with the same neighbourhood settle a tie alike.
            block = np.column_stack([doubtful[part], near])
            block = np.take_along_axis(block, rank[block].argsort(axis=1), 1)
            kept = _search(problem, odds, doubt, block, tries)
            rejected[doubtful[part]] = ~kept[block == doubtful[part, None]]
    return Verdict(problem.shaped(rejected), None)


def _search(problem: Problem, odds: Odds, doubt: Floats, block: Integers, restarts: int) -> Flags:
    """The data kept at the best of several local maxima, for each list of rows."""
    S, d = problem.S._block(block), problem.d[block]
    good, bad = odds.good[block], odds.bad[block]
    draws = np.random.default_rng(0).random((restarts, block.shape[1]))
    best, highest = np.ones(block.shape, bool), np.full(len(block), -np.inf)
    questioned = doubt[block] > 0.5
    for attempt in range(restarts + 2):
        if attempt < 2:
            start = ~questioned if attempt else best
        else:  # mostly among the data that some earlier answer rejected
            start = draws[attempt - 2] > np.where(questioned, 0.5, 0.15)
        kept = _climb(Swept(S, d, start | np.isneginf(bad)), good - bad)
        normal = log_joint_normal(problem.S._block(np.where(kept, block, PAD)), d * kept)
        height = normal + np.where(kept, good, bad).sum(axis=1)
        best = np.where((height > highest + 1e-9)[:, None], kept, best)
        highest, questioned = np.maximum(highest, height), questioned | ~kept
    return best


def _climb(state: Swept, log_odds: Floats) -> Flags:
    """Make the change that raises p(d | C) P(C) most, until none does."""
    summit, active = state.kept.copy(), np.arange(len(log_odds))
    for _ in range(10 * log_odds.shape[1]):  # a bound only against cycles of rounding error
        worth = log_odds[active] + log_normal(*state.left_out())
        gain = np.where(state.kept, -worth, worth)
        rising = gain.max(axis=1) > 1e-9
        if not rising.any():
            break
        state.retain(rising)
        state.flip(gain.argmax(axis=1)[rising])
        active = active[rising]
        summit[active] = state.kept
    return summit
