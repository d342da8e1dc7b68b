"""Steps 2 to 6: from variables of plain arrays to their analysis. It needs none of the extras."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from varqc._arrays import Floats
from varqc._errors import InputError
from varqc.analysis import Result, analyse
from varqc.covariance import Covariance
from varqc.io._records import Texts
from varqc.minimise._minimise import Progress
from varqc.workflow._covariance import build_covariance
from varqc.workflow._keys import KEYS
from varqc.workflow._reports import RowSet, row_sets
from varqc.workflow._schedules import SCHEDULES
from varqc.workflow._screening import Departures, screen
from varqc.workflow._settings import Settings
from varqc.workflow._statistics import Statistics, by_type, choose_statistics
from varqc.workflow._variable import Variable


class Problem(NamedTuple):
    """What the engine needs, by variable. Its state is the increment, and its data departures."""

    departures: dict[str, Departures]
    statistics: dict[str, Statistics]
    covariance: Covariance
    sets: dict[str, list[RowSet]]


class Verdicts(NamedTuple):
    """What became of each of a variable's rows."""

    columns: dict[str, Floats]
    """observed, background, analysis, sigma_o, pge and weight, of shape (rows, components)."""
    status: Texts


class Outcome(NamedTuple):
    result: Result
    increments: dict[str, Floats]
    """By field; NaN where the background is."""
    verdicts: dict[str, Verdicts]
    """By variable."""


def analyse_variables(
    variables: Sequence[Variable], settings: Settings, progress: Progress | None = None
) -> Outcome:
    departures = {variable.name: screen(variable, settings) for variable in variables}
    _require_named_variables(departures, settings)
    statistics = {name: choose_statistics(own, settings) for name, own in departures.items()}
    return solve(pose(departures, statistics, settings), settings, progress)


def pose(
    departures: dict[str, Departures], statistics: dict[str, Statistics], settings: Settings
) -> Problem:
    sets = {name: row_sets(d, statistics[name].sigma_o, settings) for name, d in departures.items()}
    variables = [own.variable for own in departures.values()]
    covariance = build_covariance(variables, statistics, settings.of())
    return Problem(departures, statistics, covariance, sets)


def solve(problem: Problem, settings: Settings, progress: Progress | None = None) -> Outcome:
    fields = [field for own in problem.departures.values() for field in own.variable.fields]
    run = settings.of()
    result = analyse(
        {field.name: np.zeros(field.grid.shape, jnp.result_type(float)) for field in fields},
        problem.covariance,
        [one.observations for sets in problem.sets.values() for one in sets],
        schedule=SCHEDULES[run["schedule"]](*run["iterations"]),
        progress=progress,
    )
    result.status.raise_if_failed()
    increments = {
        field.name: np.where(
            np.isnan(field.values), np.nan, np.asarray(result.increment[field.name], float)
        )
        for field in fields
    }
    verdicts = {name: _verdicts(problem, name, result, increments) for name in problem.sets}
    return Outcome(result, increments, verdicts)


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


def _require_named_variables(departures: Mapping[str, Departures], settings: Settings) -> None:
    """A size in a field's units cannot also serve a field in other units."""
    first: dict[str, Variable] = {}
    for name, own in departures.items():
        for kind in by_type(own) or [None]:
            for key, given in settings.of(name, kind).given.items():
                other = first.setdefault(given.label, own.variable)
                if KEYS[key].in_units and other.fields[0].units != own.variable.fields[0].units:
                    raise InputError(
                        f"{given.label} would serve both {other.name} and {name}, whose units "
                        f"differ. Give it for each: as {name}=X after the flag, or in the file "
                        f"under variables.{name}."
                    )
