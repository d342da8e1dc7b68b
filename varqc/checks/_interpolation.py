"""The check of Lorenc (1981), as Ingleby and Lorenc quote it in 2.4."""

import numpy as np
from numpy.typing import ArrayLike

from varqc._arguments import as_count
from varqc._arrays import Flags, positive_scalar
from varqc.checks._problem import BUDDIES, Covariances, Problem
from varqc.checks._sweep import Swept
from varqc.checks._verdict import Verdict

_WHOLE_LIMIT = 1000


def optimal_interpolation(
    d: ArrayLike, S: Covariances, *, tolerance: float = 4.0, neighbours: int | None = None
) -> Verdict:
    """Compare each datum with the analysis of the others, and reject the worst first.

    A datum fails if it is over ``tolerance`` standard deviations from that analysis. The worst
    is rejected, and the other failures are checked again without it.

    Args:
        d, S: As for ``background``.
        neighbours: Analyse from this many best buddies, and reject at once every failure that is
            the worst among its own. The default is all of up to 1000 data, and 25 beyond that.
    """
    problem, limit = Problem(d, S), positive_scalar(tolerance, "tolerance")
    size = len(problem.rows)
    if neighbours is None:
        neighbours = size if size <= _WHOLE_LIMIT else BUDDIES
    whole = as_count(neighbours, "neighbours") + 1 >= size
    rejected = _whole(problem, limit) if whole else _local(problem, limit, neighbours)
    return Verdict(problem.shaped(rejected), None)


def _whole(problem: Problem, limit: float) -> Flags:
    rows, rejected = problem.rows, np.zeros(problem.size, bool)
    failing = np.ones((1, len(rows)), bool)
    state = Swept(problem.whole(rows)[None], problem.d[rows][None], failing)
    while True:
        residual, variance = state.left_out()
        miss = np.abs(residual) / np.sqrt(variance)
        failing &= state.kept & (miss > limit)
        if not failing.any():
            rejected[rows] = ~state.kept[0]
            return rejected
        state.flip(np.where(failing, miss, 0).argmax(axis=1))


def _local(problem: Problem, limit: float, count: int) -> Flags:
    rows = failing = problem.rows
    rejected = np.zeros(problem.size, bool)
    while len(failing):
        miss, buddies = np.zeros(len(failing)), []
        for part, near in problem.neighbourhoods(failing, count, among=rows[~rejected[rows]]):
            estimate, variance, *_ = problem.predict(failing[part], near)
            miss[part] = np.abs(problem.d[failing[part]] - estimate) / np.sqrt(variance)
            buddies.append(near[miss[part] > limit])
        failing, miss = failing[miss > limit], miss[miss > limit]
        rank = np.zeros(problem.size + 1, int)
        rank[failing[np.argsort(miss, kind="stable")]] = 1 + np.arange(len(failing))
        worst = rank[failing] > rank[np.concatenate(buddies)].max(axis=1, initial=0)
        rejected[failing[worst]] = True
        failing = failing[~worst]
    return rejected
