"""Noticing rejections that look like weather."""

import numpy as np

from varqc import checks
from varqc._arrays import Integers
from varqc.checks._problem import Problem
from varqc.workflow._analysis import Outcome
from varqc.workflow._keys import with_flag
from varqc.workflow._nearby import Data, RowCovariance

_FEWEST, _NEAREST, _NAMED = 3, 4, 6


def cluster_warnings(outcome: Outcome) -> list[str]:
    """For each variable, its largest cluster of rejected neighbours that agree with each other."""
    problem, messages = outcome.problem, []
    for name, departures in problem.departures.items():
        status, taken = outcome.verdicts[name].status, departures.taken
        if problem.settings.of()["adaptive"] or (status == "rejected").sum() < _FEWEST:
            continue
        data = Data.at(departures, taken[status[taken] != "passive"])
        S, reports = RowCovariance([data], problem.statistics, problem.settings), data.reports()
        rejected = status[data.rows] == "rejected"
        clusters = checks.rejected_clusters(data.values, S, rejected=rejected, report=reports)
        if clusters := _compact(clusters, Problem(data.values, S), reports):
            messages.append(_described(data, clusters))
    return messages


def _compact(clusters: list[Integers], problem: Problem, reports: Integers) -> list[Integers]:
    """Those with enough members next to one another. Others are gross errors that happen to agree.

    Where the length is long beside the stations' spacing, accepted data lie all among those.
    """
    kept = []
    for cluster in clusters:
        adjacent = np.zeros(len(cluster), bool)
        for part, near in problem.neighbourhoods(cluster, _NEAREST):
            fellows = np.isin(near, cluster) & (reports[near] != reports[cluster[part], None])
            adjacent[part] = fellows.any(axis=1)
        if len(set(reports[cluster[adjacent]])) >= _FEWEST:
            kept.append(cluster)
    return kept


def _described(data: Data, clusters: list[Integers]) -> str:
    variable, largest = data.departures.variable, clusters[0]
    index = data.rows[largest[np.argsort(-np.abs(data.values[largest]))]]
    names = [name for name in dict.fromkeys(variable.rows.station[index]) if name]
    listed = ", ".join(names[:_NAMED] + ["…"] * (len(names) > _NAMED))
    place = f"lat {variable.rows.lat[index[0]]:.1f}, lon {variable.rows.lon[index[0]]:.1f}"
    others = f" It is the largest of {len(clusters)} such clusters." if clusters[1:] else ""
    return (
        f"{len(set(index))} rejected observations of {variable.name} near {place}"
        f"{f' ({listed})' if listed else ''} agree with each other, as in a storm that the "
        f"background missed.{others} Try {with_flag('adaptive')}."
    )
