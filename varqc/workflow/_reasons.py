"""The reason for each decision, which is what the row's neighbours predicted for it."""

import functools

import numpy as np

from varqc import checks
from varqc._arrays import Floats, Integers
from varqc._threads import meanwhile
from varqc.grids import EARTH_RADIUS, nearest, unit_vectors
from varqc.settings import MARINE_CHECKS, with_flag
from varqc.workflow._identity import place_labels, report_labels, where
from varqc.workflow._model import Case, Data, Variable
from varqc.workflow._sets import gross_errors
from varqc.workflow.errors import departure_covariance, lengths_of

_MOST_EXPLAINED, _DOUBTED = 100_000, 0.9
"""Of more rows than this, only those with less than this weight get a prediction made for them."""
_SMALLEST_STORM = 3
_FAR, _BEYOND_WEATHER = 5.0, 15.0
"""Departures that call for a note and for a warning if they are kept, in standard deviations."""
_ALONE = 1.5
"""In lengths. Beyond this, the first guess has most of the say in a row's prediction."""
_RECHECKED, _LEAST_AROUND = 3000, 30
"""How many places to check again for a storm: in all, and around each of its signs."""


def explain(case: Case) -> Case:
    """The case with ``expected`` and ``expected_sigma`` where its method left them out.

    After plain VarQC it also gains a warning of any storm that the adaptive method would keep.
    After that method, it tells of any large departures that were taken for such weather.
    """
    checking = case.settings.command == "check"
    if checking and case.settings.run["method"] in MARINE_CHECKS:
        return case
    if case.leaves_one_out:
        case = functools.reduce(_with_weather_told, case.variables.values(), case)
    if case.leaves_one_out and not checking and case.settings.run["grid"] is not None:
        doubts = [d for one in case.variables.values() for d in _without_forecast(case, one)]
        case = case.replace(warnings=(*case.warnings, *doubts))
    watched = [] if checking or case.adaptive else case.variables.values()
    with meanwhile(lambda: [_storm(case, one) for one in watched]) as storms:
        variables = {name: _with_expectations(case, one) for name, one in case.variables.items()}
    return case.replace(variables=variables, warnings=(*case.warnings, *filter(None, storms())))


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
    if not (suspects := _around_crowded_rejections(variable)).size:
        return None
    data = Data.at(variable, suspects)
    d, S = data.take(rows.departure), departure_covariance(case, [data])
    verdict = checks.leave_one_out(
        d,
        S,
        report=report_labels(data),
        together=data.rows,
        reject_above=variable.choices["reject_above"],
        **gross_errors(data),
    )
    lost = (rows.status[data.rows] == "rejected") & ~verdict.rejected
    if not (clusters := checks.rejected_clusters(d, S, rejected=lost, report=report_labels(data))):
        return None
    return f"{_agreeing(variable, data.rows, d, clusters)} {with_flag('adaptive')} would keep them."


def _without_forecast(case: Case, variable: Variable) -> list[str]:
    """Warnings of rejections that rest on a first guess, which knows of no storm and no climate."""
    rows, doubts = variable.rows, []
    if (index := _around_crowded_rejections(variable)).size:
        data = Data.at(variable, index)
        d, S = data.take(rows.departure), departure_covariance(case, [data])
        is_possible = np.abs(d) < _BEYOND_WEATHER * data.take(rows.columns["sigma_b"])
        rejected = (rows.status[data.rows] == "rejected") & is_possible
        if clusters := checks.rejected_clusters(d, S, rejected=rejected, report=data.rows):
            doubts.append(
                f"{_agreeing(variable, data.rows, d, clusters)} With no background, they may well "
                f"be sound. To be more lenient, give {with_flag('scale_prior')}, such as 0.6."
            )
    if (lone := _rejected_alone(variable)).size:
        doubts.append(
            f"{lone.size:,} of the rejected observations of {variable.name}, near "
            f"{where(rows, lone)}, have no neighbours, and were judged by the first guess alone. "
            "If their climate differs from the network's, give a background, or analyse them apart."
        )
    return doubts


def _rejected_alone(variable: Variable) -> Integers:
    """The rejected rows that are far from every row in use."""
    rows = variable.rows
    used, index = rows.having("used"), rows.having("rejected")
    if not (used.size and index.size):
        return index[:0]
    here, there = (EARTH_RADIUS * unit_vectors(rows.lat[a], rows.lon[a]) for a in (index, used))
    return index[nearest(there).query(here)[0] > _ALONE * lengths_of(variable)[0]]


def _agreeing(variable: Variable, rows: Integers, d: Floats, clusters: list[Integers]) -> str:
    """A sentence or two on the first of some clusters of data, which have these rows."""
    index = rows[clusters[0][np.argsort(-np.abs(d[clusters[0]]))]]
    others = f" It is the largest of {len(clusters)} such clusters." if clusters[1:] else ""
    return (
        f"{len(set(index))} rejected observations of {variable.name} near "
        f"{where(variable.rows, index)} agree with each other, as in a storm that the background "
        f"missed.{others}"
    )


def _with_weather_told(case: Case, variable: Variable) -> Case:
    """The case with a note of the data that are far from the background, yet kept by neighbours.

    Neighbours that share a fault look the same, so the largest departures get a warning instead.
    """
    rows, index = variable.rows, variable.rows.having("used")
    d, columns = rows.departure[index], rows.columns
    size = np.abs(d) / np.hypot(columns["sigma_b"][index], columns["sigma_o"][index])
    vouched = np.abs(variable.residual(index)) < _FAR * rows.column("expected_sigma")[index]
    size = np.where(vouched, size, 0).max(axis=1)
    if not (far := np.flatnonzero(size > _FAR)).size:
        return case
    index, largest = index[far[np.argsort(-size[far], kind="stable")]], size.max()
    note = (
        f"kept {far.size:,} of the rows as weather, since neighbours support their departures of "
        f"up to {largest:.0f} standard deviations, near {where(rows, index)}"
    )
    if largest > _BEYOND_WEATHER:
        warning = (
            f"{variable.name}: {note}. Weather is seldom so far from a background. If those "
            "stations share a fault, such as a fill value or other units, correct or remove them."
        )
        return case.replace(warnings=(*case.warnings, warning))
    return case.noted(variable.name, note)


def _around_crowded_rejections(variable: Variable) -> Integers:
    """The rows in which a storm may lie, with enough others to judge them by.

    Its sign is a place with a rejection that has two more among the four nearest.
    """
    rows, index = variable.rows, variable.active
    if (rejected := rows.status[index] == "rejected").sum() < _SMALLEST_STORM:
        return index[:0]
    first, place = place_labels(rows.lat[index], rows.lon[index])
    points = unit_vectors(rows.lat[index[first]], rows.lon[index[first]])
    tree, flagged = nearest(points), np.bincount(place, rejected) > 0

    def around(centres: Floats, count: int) -> Integers:
        return tree.query(centres, range(1, min(count, len(points)) + 1))[1]

    signs = points[flagged][flagged[around(points[flagged], 5)].sum(axis=1) >= _SMALLEST_STORM]
    if not len(signs) or len(points) <= _RECHECKED:
        return index if len(signs) else index[:0]
    return index[np.isin(place, around(signs, max(_RECHECKED // len(signs), _LEAST_AROUND)))]
