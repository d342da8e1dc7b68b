"""Noticing rejections that look like weather."""

import numpy as np

from varqc import checks
from varqc._arrays import Integers
from varqc.workflow._analysis import Outcome
from varqc.workflow._keys import with_flag
from varqc.workflow._nearby import Data, RowCovariance

_FEWEST, _NAMED = 3, 6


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
        if clusters:
            messages.append(_described(data, clusters))
    return messages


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
