"""Analysing the members of one time, and handing each row its verdict."""

import functools
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from varqc import checks, diagnostics
from varqc._arrays import Floats, Integers
from varqc._errors import ConvergenceWarning, InputError
from varqc.analysis import Members, Result, analyse, analyse_batch
from varqc.covariance import Covariance
from varqc.minimise import Progress, Status
from varqc.settings import schedule_of, with_flag
from varqc.workflow._identity import station_labels
from varqc.workflow._model import Case, Data, Variable
from varqc.workflow._sets import RowSet, row_sets
from varqc.workflow._uncertainty import with_errors
from varqc.workflow.errors import (
    background_covariance,
    departure_covariance,
    increments_at_nodes,
    increments_at_rows,
    terms_of,
    zero_increment,
)


def analyse_members(cases: Sequence[Case], progress: Progress | None) -> list[Case]:
    """The cases with their increments, the solver's record, and the columns of an analysis.

    The engine's state is the increment, and its data are departures. Members with the same errors
    and the same kinds of observation set share one B, and are solved as one batch.
    """
    done, sets = list(cases), {}
    groups: list[tuple[object, list[int]]] = []
    for number, case in enumerate(cases):
        try:
            if not case.error:
                sets[number] = row_sets(case)
                structure = _structure(case, sets[number])
                if not any(structure == other for other, _ in groups):
                    groups.append((structure, []))
                next(group for other, group in groups if structure == other).append(number)
        except InputError as error:
            done[number] = case.failed(error)
    for _, group in groups:
        try:
            # The summary gives this warning instead, in terms of the settings.
            with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
                steps = _steps(cases[group[0]], [sets[number] for number in group], progress)
                for number, step in zip(group, steps, strict=True):
                    done[number] = cases[number].then(step)
        except InputError as error:
            for number in group:
                done[number] = cases[number].failed(error)
    return done


def active_data(sets: Sequence[RowSet]) -> list[Data]:
    """For each variable, the values of its sets that are not passive, in the engine's order."""
    by_variable: dict[str, list[Data]] = {}
    for observations, data in sets:
        if not observations.passive:
            by_variable.setdefault(data.variable.name, []).append(data)
    return [
        Data(
            parts[0].variable,
            np.concatenate([part.rows.ravel() for part in parts]),
            np.concatenate([part.components.ravel() for part in parts]),
        )
        for parts in by_variable.values()
    ]


def _structure(case: Case, sets: list[RowSet]) -> object:
    """What the members of one batch must have in common. Their numbers of reports may differ."""
    leaves, tree = jax.tree.flatten([one.observations for one in sets])
    terms = [terms_of(variable) for variable in case.variables.values()]
    return terms, case.adaptive, tree, [np.shape(leaf)[1:] for leaf in leaves]


def _steps(
    first: Case, members: list[list[RowSet]], progress: Progress | None
) -> list[Callable[[Case], Case]]:
    """For each of some members like ``first``, the step that gives it its analysis."""
    covariance, run = background_covariance(first), first.settings.run
    singly = first.adaptive or run["cross_validate"] or run["uncertainty"]
    if len(members) == 1 or not members[0] or singly:
        return [functools.partial(_solved, sets, covariance, progress) for sets in members]
    observations = Members([[one.observations for one in sets] for sets in members])
    batch = analyse_batch(
        zero_increment(first),
        covariance,
        observations,
        schedule=schedule_of(run),
        progress=progress,
    )
    return [functools.partial(_concluded, sets, batch.member(n)) for n, sets in enumerate(members)]


def _solved(
    sets: list[RowSet], covariance: Covariance, progress: Progress | None, case: Case
) -> Case:
    run, method = case.settings.run, functools.partial(analyse, progress=progress)
    if case.adaptive and (data := active_data(sets)):
        S = departure_covariance(case, data) if case.supplied.covariance is None else None
        method = functools.partial(
            checks.adaptive_analysis, S=S, scale_prior=run["scale_prior"], progress=progress
        )
    problem = zero_increment(case), covariance, [one.observations for one in sets]
    result = method(*problem, schedule=schedule_of(run))
    case = _concluded(sets, result, case)
    if run["uncertainty"]:
        case = with_errors(problem, result, case)
    if not run["cross_validate"]:
        return case
    folds, active = run["cross_validate"], [one for one in sets if not one.observations.passive]
    found = diagnostics.cross_validate(
        *problem,
        folds=folds,
        stations=_stations(active, folds),
        schedule=schedule_of(run),
        method=method,
    )
    variables = {}
    for name, variable in case.variables.items():
        withheld = variable.rows.value - _by_row(variable, active, found.departure)
        variables[name] = variable.with_rows(variable.rows.with_columns(cross_validated=withheld))
    return case.replace(variables=variables)


def _stations(sets: list[RowSet], folds: int) -> dict[str, Integers]:
    """The station of each value, by set, so that a fold withholds all that a station reports."""
    parts = [data.variable.rows[data.rows[data.rows >= 0]] for _, data in sets]
    labels = station_labels(parts) if parts else []
    if (count := len({label for own in labels for label in own})) < folds:
        raise InputError(
            f"{with_flag('cross_validate')} is {folds}, but only {count} stations take part. Ask "
            "for fewer folds."
        )
    stations = {str(one.name): np.zeros(data.rows.shape, int) for one, data in sets}
    for (_, data), arranged, own in zip(sets, stations.values(), labels, strict=True):
        arranged[data.rows >= 0] = own
    return stations


def _by_row(variable: Variable, sets: list[RowSet], values: dict[str, Any]) -> Floats:
    """Arrays for some sets, by name, as one column of the variable's rows."""
    column = np.full(variable.rows.value.shape, np.nan)
    for observations, data in sets:
        if data.variable.name == variable.name:
            data.put(column, values[str(observations.name)])
    return column


def _concluded(sets: list[RowSet], result: Result, case: Case) -> Case:
    result = jax.device_get(result)  # on the host, nothing below is compiled
    result.status.raise_if_failed()
    increments: dict[str, Floats] = {}
    variables = {}
    for name, variable in case.variables.items():
        increments |= increments_at_nodes(variable, result.increment)
        pge, weight, rejected, expected, expected_sigma = (
            _by_row(variable, sets, _of_feedback(result, key))
            for key in ("pge", "weight", "rejected", "expected", "expected_sigma")
        )
        rows = variable.rows
        change = increments_at_rows(
            variable, result.increment, rows.having("used", "rejected", "passive", "duplicate")
        )
        rows = rows.with_columns(
            analysis=rows.columns["background"] + change,
            pge=pge,
            weight=weight,
            expected=rows.first_guess + expected,
            expected_sigma=expected_sigma,
        )
        variables[name] = variable.with_rows(rows.rejecting(np.nansum(rejected, axis=1) > 0))
    case = case.replace(variables=variables, increments=increments)
    record = case.record | {"quality_control": _method(case, sets, result)} | _record(result)
    doubts = (*case.warnings, *filter(None, [_unconverged(result.status)]))
    return case.replace(record=record, warnings=doubts)


def _method(case: Case, sets: list[RowSet], result: Result) -> dict[str, Any]:
    """The summary's entry ``quality_control``: the method, why, and its typical parameters."""
    if case.settings.run["adaptive"] is not None:
        reason = "as asked"
    elif case.adaptive:
        reason = "since statistics were estimated and no method was given"
    elif "supplied" in case.record:
        reason = "since a covariance or a penalty was given"
    elif case.record.get("estimated"):
        reason = "since a method, a parameter or a schedule was given"
    else:
        reason = "since the statistics were given"
    parameters = {}
    for name, variable in case.variables.items():
        columns = {
            key: _by_row(variable, sets, _of_feedback(result, key))[variable.taking_part]
            for key in ("prior", "half_width", "scale_prior")
        }
        if not np.isnan(columns["prior"]).all():
            parameters[name] = {k: float(f"{np.nanmean(a):.3g}") for k, a in columns.items()}
    method = "leave-one-out" if parameters else "varqc"
    return {"method": method, "reason": reason, "parameters": parameters}


def _of_feedback(result: Result, key: str) -> dict[str, Floats]:
    """One attribute of each set's feedback, in the shape of its values; NaN if it has none."""
    return {
        name: np.broadcast_to(getattr(one, key, np.nan), one.pge.shape)
        for name, one in result.feedback.items()
    }


def _unconverged(status: Status) -> str | None:
    if status.near_minimum:
        return None
    return (
        f"The minimisation stopped short ({status}), so the analysis and its decisions may be "
        f"wrong. Raise {with_flag('iterations')}, or leave it out."
    )


def _record(result: Result) -> dict[str, Any]:
    """The summary's entries ``solver`` and ``history``."""
    status, ran = result.status, np.asarray(result.history.ran)
    ends = zip(status.stages, status.reasons, status.iterations.tolist(), strict=True)
    stages = [{"name": name, "status": why, "iterations": count} for name, why, count in ends]
    names = ("stage", "cost", "background_cost", "observation_cost", "gradient_norm")
    history = {name: np.asarray(getattr(result.history, name))[ran].tolist() for name in names}
    solver = {"name": status.solver, "stages": stages, "near_minimum": bool(status.near_minimum)}
    return {"solver": solver | {"held_out": int(status.held_out)}, "history": history}
