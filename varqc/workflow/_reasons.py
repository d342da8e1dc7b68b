"""The reason for each decision, which is what the row's neighbours predicted for it."""

import numpy as np

from varqc import checks
from varqc._arrays import Flags, Integers
from varqc._threads import cores
from varqc.grids import nearest, unit_vectors
from varqc.settings import MARINE_CHECKS, with_flag
from varqc.workflow._identity import report_labels
from varqc.workflow._model import Case, Data, Variable
from varqc.workflow._sets import gross_errors
from varqc.workflow.errors import departure_covariance

_MOST_EXPLAINED, _DOUBTED = 100_000, 0.9
"""Of more rows than this, only those with less than this weight get a prediction made for them."""
_SMALLEST_STORM, _MOST_NAMES = 3, 6
_MOST_RECHECKED, _MOST_CLUSTERS = 3000, 10
"""Of more data than this, a storm is sought only around the largest clusters of rejections."""


def explain(case: Case) -> Case:
    """The case with ``expected`` and ``expected_sigma`` where its method left them out.

    After plain VarQC it also gains a warning of any storm that the adaptive method would keep.
    """
    checking = case.settings.command == "check"
    if checking and case.settings.run["method"] in MARINE_CHECKS:
        return case
    variables = {name: _with_expectations(case, one) for name, one in case.variables.items()}
    storms = [] if checking or case.adaptive else [_storm(case, one) for one in variables.values()]
    return case.replace(variables=variables, warnings=(*case.warnings, *filter(None, storms)))


def _with_expectations(case: Case, variable: Variable) -> Variable:
    rows, data = variable.rows, Data.at(variable, variable.taking_part)
    expected, sigma = (rows.column(name).copy() for name in ("expected", "expected_sigma"))
    weight, wanted = np.nan_to_num(data.take(rows.column("weight"))), np.isnan(data.take(expected))
    if len(weight) > _MOST_EXPLAINED:
        wanted &= weight < _DOUBTED
    if wanted.any():
        S = departure_covariance(case, [data])
        mean, deviation = checks.expectations(data.take(rows.departure), S, weight, wanted)
        some = Data(variable, data.rows[wanted], data.components[wanted])
        some.put(expected, some.take(rows.first_guess) + mean[wanted])
        some.put(sigma, deviation[wanted])
    return variable.with_rows(rows.with_columns(expected=expected, expected_sigma=sigma))


def _storm(case: Case, variable: Variable) -> str | None:
    """A warning of the largest cluster of rejected data that the leave-one-out check would keep."""
    rows = variable.rows
    if rows.having("rejected").size < _SMALLEST_STORM:
        return None
    data = Data.at(variable, rows.having("used", "rejected"))
    d, S = data.take(rows.departure), departure_covariance(case, [data])

    def clusters_of(flags: Flags) -> list[Integers]:
        return checks.rejected_clusters(d, S, rejected=flags, report=report_labels(data))

    # A cheap test comes first. In a dense network, gross errors all around can hide a cluster.
    rejected = rows.status[data.rows] == "rejected"
    suspects = clusters_of(rejected)[:_MOST_CLUSTERS]
    if variable.axis is None:
        suspects += clusters_of(_crowded(data, rejected))[:_MOST_CLUSTERS]
    if not suspects:
        return None
    if len(d) > _MOST_RECHECKED:
        data = Data.at(variable, _around(data, np.concatenate(suspects)))
        d, S = data.take(rows.departure), departure_covariance(case, [data])
        rejected = rows.status[data.rows] == "rejected"
    verdict = checks.leave_one_out(
        d,
        S,
        report=report_labels(data),
        together=data.rows,
        reject_above=variable.choices["reject_above"],
        **gross_errors(data),
    )
    if not (clusters := clusters_of(rejected & ~verdict.rejected)):
        return None
    index = data.rows[clusters[0][np.argsort(-np.abs(d[clusters[0]]))]]
    names = [name for name in dict.fromkeys(rows.station[index]) if name]
    listed = ", ".join([*names[:_MOST_NAMES], "…"] if names[_MOST_NAMES:] else names)
    place = f"lat {rows.lat[index[0]]:.1f}, lon {rows.lon[index[0]]:.1f}"
    others = f" It is the largest of {len(clusters)} such clusters." if clusters[1:] else ""
    return (
        f"{len(set(index))} rejected observations of {variable.name} near {place}"
        f"{f' ({listed})' if listed else ''} agree with each other, as in a storm that the "
        f"background missed.{others} {with_flag('adaptive')} would keep them."
    )


def _crowded(data: Data, rejected: Flags) -> Flags:
    """Which rejected data have two more among their four nearest. A wind counts once."""
    rows, crowded = data.variable.rows, np.zeros_like(rejected)
    own = np.flatnonzero(data.components == 0)
    places = unit_vectors(rows.lat[data.rows[own]], rows.lon[data.rows[own]])
    near = nearest(places).query(places[rejected[own]], range(1, min(5, len(own)) + 1))[1]
    crowded[own[rejected[own]]] = rejected[own][near].sum(axis=1) >= _SMALLEST_STORM
    return crowded


def _around(data: Data, some: Integers) -> Integers:
    """The rows nearest to ``some`` of the data: enough to judge those by, and a few thousand."""
    rows, index = data.variable.rows, np.unique(data.rows)
    centres, places = (unit_vectors(rows.lat[a], rows.lon[a]) for a in (data.rows[some], index))
    distance = nearest(centres).query(places, workers=cores())[0]
    count = max(_MOST_RECHECKED, 4 * len(some))
    return np.sort(index[np.argsort(distance, kind="stable")[:count]])
