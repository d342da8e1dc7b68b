"""Step 6: solving the problem, and handing each row its verdict. It needs none of the extras."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from varqc import checks, diagnostics
from varqc._arrays import Floats
from varqc._errors import InputError
from varqc.analysis import Result, analyse
from varqc.io._records import Texts
from varqc.minimise import Progress, Schedule
from varqc.workflow._keys import with_flag
from varqc.workflow._nearby import Data, RowCovariance
from varqc.workflow._problem import Problem, pose
from varqc.workflow._schedules import SCHEDULES
from varqc.workflow._settings import Settings
from varqc.workflow._stations import station_labels
from varqc.workflow._variable import Variable

COLUMNS = ("observed", "background", "analysis", "sigma_o", "pge", "weight")


class Verdicts(NamedTuple):
    """What became of each of a variable's rows."""

    columns: dict[str, Floats]
    """``COLUMNS`` and any that the method adds, of shape (rows, components)."""
    status: Texts


class Outcome(NamedTuple):
    problem: Problem
    result: Result
    increments: dict[str, Floats]
    """By field; NaN where the background is."""
    verdicts: dict[str, Verdicts]
    """By variable."""


def analyse_variables(
    variables: Sequence[Variable], settings: Settings, progress: Progress | None = None
) -> Outcome:
    return solve(pose(variables, settings), progress)


def solve(problem: Problem, progress: Progress | None = None) -> Outcome:
    method = functools.partial(_method(problem), progress=progress)
    arguments = problem.zero, problem.covariance, problem.observations
    outcome = conclude(problem, method(*arguments, schedule=schedule_of(problem.settings)))
    if problem.settings.of()["cross_validate"]:
        for name, values in _cross_validated(problem, method).items():
            outcome.verdicts[name].columns["cross_validated"] = values
    return outcome


def schedule_of(settings: Settings) -> Schedule:
    run = settings.of()
    return SCHEDULES[run["schedule"]](*run["iterations"])


def conclude(problem: Problem, result: Result) -> Outcome:
    result.status.raise_if_failed()
    increments = {
        field.name: np.where(
            np.isnan(field.values), np.nan, np.asarray(result.increment[field.name], float)
        )
        for own in problem.departures.values()
        for field in own.variable.fields
    }
    verdicts = {name: _verdicts(problem, name, result, increments) for name in problem.sets}
    return Outcome(problem, result, increments, verdicts)


def undecided(variable: Variable, status: Texts) -> Verdicts:
    """With only the observed values filled in."""
    observed = variable.rows.components
    columns = {name: np.full(observed.shape, np.nan) for name in COLUMNS}
    return Verdicts(columns | {"observed": observed}, status.astype(object))


def active_data(problem: Problem) -> list[Data]:
    """The values of the sets that are not passive, in the engine's order."""
    parts = []
    for name, sets in problem.sets.items():
        if active := [one for one in sets if not one.observations.passive]:
            rows = np.concatenate([one.rows.ravel() for one in active])
            components = np.concatenate([one.components.ravel() for one in active])
            parts.append(Data(problem.departures[name], rows, components))
    return parts


def _method(problem: Problem) -> Callable[..., Result]:
    if not (problem.settings.of()["adaptive"] and (data := active_data(problem))):
        return analyse
    S = RowCovariance(data, problem.statistics, problem.settings)
    return functools.partial(checks.adaptive_analysis, S=S)


def _cross_validated(problem: Problem, method: Callable[..., Result]) -> dict[str, Floats]:
    """At each row, the analysis that was made without its station."""
    owned = [(name, one) for name, sets in problem.sets.items() for one in sets]
    owned = [(name, one) for name, one in owned if not one.observations.passive]
    parts = [(problem.departures[name].variable.rows, o.rows[o.rows >= 0]) for name, o in owned]
    labels, folds = station_labels(parts) if parts else [], problem.settings.of()["cross_validate"]
    if (count := len({label for own in labels for label in own})) < folds:
        raise InputError(
            f"{with_flag('cross_validate')} is {folds}, but only {count} stations take part. Ask "
            "for fewer folds."
        )
    stations = {str(one.observations.name): np.zeros(one.rows.shape, int) for _, one in owned}
    for (_, one), arranged, own in zip(owned, stations.values(), labels, strict=True):
        arranged[one.rows >= 0] = own
    found = diagnostics.cross_validate(
        problem.zero,
        problem.covariance,
        problem.observations,
        folds=folds,
        stations=stations,
        schedule=schedule_of(problem.settings),
        method=method,
    )
    left = {name: np.full(d.background.shape, np.nan) for name, d in problem.departures.items()}
    for name, (observations, rows, components) in owned:
        departure = found.departure[str(observations.name)]
        left[name][rows[rows >= 0], components[rows >= 0]] = departure[rows >= 0]
    return {name: d.variable.rows.components - left[name] for name, d in problem.departures.items()}


def _verdicts(
    problem: Problem, name: str, result: Result, increments: dict[str, Floats]
) -> Verdicts:
    departures = problem.departures[name]
    variable, background = departures.variable, departures.background
    status, (pge, weight) = departures.status.copy(), np.full((2, *background.shape), np.nan)
    for observations, rows, components in problem.sets[name]:
        feedback, real = result.feedback[str(observations.name)], rows >= 0
        pge[rows[real], components[real]] = np.asarray(feedback.pge)[real]
        weight[rows[real], components[real]] = np.asarray(feedback.weight)[real]
        if not observations.passive:
            status[rows[np.asarray(feedback.rejected)]] = "rejected"
    columns = {
        "observed": variable.rows.components,
        "background": background,
        "analysis": background + variable.at_rows(increments, departures.inside),
        "sigma_o": np.broadcast_to(problem.statistics[name].sigma_o[:, None], background.shape),
        "pge": pge,
        "weight": weight,
    }
    return Verdicts(columns, status)
