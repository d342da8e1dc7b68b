"""Rejections that look like weather rather than error."""

import numpy as np
from numpy.typing import ArrayLike

from varqc._arguments import as_count
from varqc._arrays import Integers
from varqc.checks._problem import BUDDIES, Covariances, Problem

_CLOSE, _LEAST, _NEAREST = 0.4, 0.1, 4


def rejected_clusters(
    d: ArrayLike,
    S: Covariances,
    *,
    rejected: ArrayLike,
    report: ArrayLike | None = None,
    minimum: int = 3,
) -> list[Integers]:
    """Groups of rejected neighbours that agree with each other, as in a storm that was missed.

    Two data are neighbours if their correlation is at least 0.1, and at least 0.4 of the highest
    that one of them has with any datum. They agree if their normalised departures differ from the
    background in the same sense, and by no more than a factor of two. Half of a cluster must also
    lie side by side, each with another among its four nearest data.

    Args:
        d, S: As for ``background``.
        rejected: The decisions of any check or analysis.
        report: A label for each datum, so that the levels of one faulty report count once.
        minimum: The fewest reports that make a cluster. With a DepartureCovariance they must also
            be at that many places, to 0.1°, so that a station in several files counts once.

    Returns:
        The indices of each cluster in the flattened d, the largest cluster first.
    """
    problem, minimum = Problem(d, S), as_count(minimum, "minimum", 2)
    flagged = problem.flags(rejected, "rejected")
    labels = np.arange(problem.size) if report is None else problem.labels(report, "report")[1]
    if flagged.sum() < minimum:
        return []
    from scipy.sparse import coo_array, csgraph

    rows = problem.rows[flagged[problem.rows]]
    highest = np.zeros(len(rows))
    for part, near in problem.neighbourhoods(rows, 1):
        highest[part] = np.abs(problem.S._correlation(rows[part], near))[:, 0]
    z, place = problem.d[:-1] / np.sqrt(problem.S._variance), np.zeros(problem.size, int)
    place[rows] = np.arange(len(rows))
    links = []
    for part, near in problem.neighbourhoods(rows, BUDDIES, among=rows):
        correlation = problem.S._correlation(rows[part], near)
        close = np.abs(correlation) >= np.maximum(_CLOSE * highest[part, None], _LEAST)
        own, other = z[rows[part], None], np.sign(correlation) * z[near]
        agree = np.abs(own - other) <= np.minimum(np.abs(own), np.abs(other))
        links.append([part.start + np.nonzero(close & agree)[0], place[near[close & agree]]])
    ends = np.concatenate(links, axis=1)
    graph = coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=(len(rows), len(rows)))
    group = csgraph.connected_components(graph, directed=False)[1]
    groups = np.split(rows[np.argsort(group, kind="stable")], np.bincount(group).cumsum()[:-1])
    clusters = [np.sort(one) for one in groups if len(one) >= minimum]
    clusters = [
        one for one in clusters if min(len(set(labels[one])), problem.S._sites(one)) >= minimum
    ]
    compact = [
        one
        for one in clusters
        if _side_by_side(one, problem, labels) >= max(minimum, len(set(labels[one])) / 2)
    ]
    return sorted(compact, key=len, reverse=True)


def _side_by_side(cluster: Integers, problem: Problem, labels: Integers) -> int:
    """How many of its reports are next to another.

    Where the length is long beside the stations' spacing, gross errors that happen to agree are
    neighbours too, but with accepted data all among them.
    """
    adjacent = np.zeros(len(cluster), bool)
    for part, near in problem.neighbourhoods(cluster, _NEAREST):
        inside = np.isin(near, cluster)
        other = labels[np.where(inside, near, 0)] != labels[cluster[part], None]
        adjacent[part] = (inside & other).any(axis=1)
    return len(set(labels[cluster[adjacent]]))
