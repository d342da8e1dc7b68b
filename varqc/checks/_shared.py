"""Causes of gross error that spoil a whole report (Ingleby and Lorenc, 3.1 and 3.2)."""

import dataclasses
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from varqc._arrays import Floats, Integers
from varqc._errors import InputError
from varqc.checks._inputs import as_level, log
from varqc.checks._problem import (
    Covariances,
    Density,
    Entries,
    Odds,
    Problem,
    as_odds,
    by_size,
    chunks,
)
from varqc.checks._source import NEGLIGIBLE, PAD, log_joint_normal
from varqc.checks._terms import (
    EXACT_LIMIT,
    expand,
    good_or_bad,
    is_bad,
    local_size,
    require_exact,
    shares,
)
from varqc.checks._verdict import Verdict

_LOCAL_BLOCK = 16
"""By default a long report takes only as many neighbours as bring it to this size."""


@dataclasses.dataclass(frozen=True, eq=False)
class SharedVerdict(Verdict):
    """A Verdict whose ``pge`` counts both causes.

    Attributes:
        report_pge: For each datum, the probability that the shared cause struck its report.
    """

    report_pge: Floats


def shared_cause(
    d: ArrayLike,
    S: Covariances,
    *,
    report: ArrayLike,
    shared_prior: ArrayLike = 0.01,
    climate: ArrayLike | None = None,
    prior: ArrayLike = 0.01,
    density: Density = None,
    reject_above: float = 0.5,
    neighbours: int | None = None,
    simultaneous: bool = False,
) -> SharedVerdict:
    """IQC or SQC where each report may be wrong as a whole, as well as datum by datum (33).

    It is exact for up to 20 data. In a larger set each report is summed with the best buddies
    of its data, whose own errors are then taken to be independent.

    Args:
        d, S, prior, density, reject_above, neighbours: As for ``individual``.
        report: A label for each datum. Those with the same label share the cause.
        shared_prior: Its prior probability: one value, or one for each datum.
        climate: C, for errors of position: a spoilt report is distributed as N(0, S + 2C) (36).
            Give variances, or a matrix like S. Without it, all its data are gross (34).
        simultaneous: Reject the most likely combination instead of those above ``reject_above``.
    """
    problem, level = Problem(d, S), as_level(reject_above, "reject_above")
    labels, cause = problem.labels(report, "report")[1], problem.prior(shared_prior, "shared_prior")
    own, k = problem.prior(prior), problem.density(density)
    C = None if climate is None else problem.entries(climate, "climate")
    rows, odds = problem.rows, as_odds(own, k)
    count = local_size(len(rows), neighbours)
    groups = list(by_size(rows, labels))
    spoilt = _log_spoilt(problem, groups, k, C) + log(cause)
    for members in groups:
        require_exact(members.shape[1], "Split the report, or use checks.quadratic_form.")
        if np.ptp(cause[members], axis=1).any():
            raise InputError("shared_prior varies within a report. Give each report one value.")

    pge, report_pge = np.zeros((2, problem.size))
    rejected = np.zeros(problem.size, bool)
    outside = as_odds(own + cause - own * cause, k)
    if count is None:
        batches = iter([([one[None] for members in groups for one in members], rows[None, :0])])
    else:
        batches = _local(
            problem, groups, count, _LOCAL_BLOCK if neighbours is None else EXACT_LIMIT
        )
    for reports, near in batches:
        block = np.column_stack([*reports, near])
        size, inside = block.shape[1], block.shape[1] - near.shape[1]
        # The priors of the reports are not products over their data, so they are added after.
        neutral = [
            choice._replace(good=0 * choice.good, bad=np.zeros(len(block)))
            for choice in good_or_bad(problem, odds, block[:, :inside])
        ]
        terms = expand(problem.S._block(block), neutral + good_or_bad(problem, outside, near)).log
        first, blame = 0, []
        for members in reports:
            table, fraction = _report_prior(members, odds, cause, spoilt)
            state = np.arange(2**size) >> first & (len(table) - 1)
            terms += table[state]
            blame.append((state == len(table) - 1, fraction))
            first += members.shape[1]
        share, best = shares(terms), terms.argmax(axis=0)
        for place in range(inside):
            pge[block[:, place]] = (is_bad(place, size) @ share).clip(max=1)
            rejected[block[:, place]] = best >> place & 1
        for members, (all_bad, fraction) in zip(reports, blame, strict=True):
            report_pge[members] = (share[all_bad].sum(axis=0) * fraction).clip(max=1)[:, None]
    decided = rejected if simultaneous else pge > level
    return SharedVerdict(*map(problem.shaped, (decided, pge, report_pge)))


def _report_prior(
    members: Integers, odds: Odds, cause: Floats, spoilt: Floats
) -> tuple[Floats, Floats]:
    """ln of each pattern's prior and gross densities; and the cause's share of "all bad"."""
    table, struck = np.log1p(-cause[members[:, 0]])[None], spoilt[members[:, 0]]
    for row in members.T:
        table = np.concatenate([table + odds.good[row], table + odds.bad[row]])
    table[-1] = np.logaddexp(table[-1], struck)
    return table, np.exp(struck - np.where(np.isneginf(struck), 0, table[-1]))


def _log_spoilt(
    problem: Problem, groups: list[Integers], k: Floats, climate: Entries | None
) -> Floats:
    """For each row, ln of the density of its report's departures if the cause has struck."""
    spoilt = np.zeros(problem.size)
    for members in groups:
        if climate is None:
            spoilt[members] = log(k[members]).sum(axis=1, keepdims=True)
        else:
            wide = problem.S._block(members) + 2 * climate(members, members)
            spoilt[members] = log_joint_normal(wide, problem.d[members])[:, None]
    return spoilt


def _local(
    problem: Problem, groups: list[Integers], count: int, most: int
) -> Iterator[tuple[list[Integers], Integers]]:
    """Chunks of reports of one size, each with the best buddies that lie outside it."""
    search = problem.S._search(problem.rows)
    for members in groups:
        size = members.shape[1]
        wanted = max(0, min(count, most - size))
        for part in chunks(len(members), 2 ** (size + wanted + 2)):
            own = members[part]
            found = search(own.ravel(), wanted + size)
            score = np.abs(problem.S._correlation(own.ravel(), found)).reshape(len(own), -1)
            found = found.reshape(len(own), -1)
            score[(found[:, :, None] == own[:, None]).any(axis=2)] = 0
            near, each = np.full((len(own), wanted), PAD), np.arange(len(own))
            for place in range(wanted):
                best = score.argmax(axis=1)
                near[:, place] = np.where(score[each, best] > NEGLIGIBLE, found[each, best], PAD)
                score[found == near[:, place, None]] = 0
            yield [own], near
