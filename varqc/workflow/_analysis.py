"""Analysing the members of one time."""

import functools
import warnings
from collections.abc import Callable, Sequence

import jax
import numpy as np

from varqc import checks, diagnostics
from varqc._arrays import Integers
from varqc._errors import ConvergenceWarning, InputError
from varqc.analysis import Members, Result, analyse, analyse_batch
from varqc.covariance import Covariance
from varqc.minimise import Progress
from varqc.settings import schedule_of, with_flag
from varqc.workflow._direct import solved_directly
from varqc.workflow._identity import station_labels
from varqc.workflow._model import Case
from varqc.workflow._sets import RowSet, active_data, row_sets
from varqc.workflow._solution import Solution, by_row, concluded
from varqc.workflow._uncertainty import with_errors
from varqc.workflow.errors import (
    background_covariance,
    departure_covariance,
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


def _structure(case: Case, sets: list[RowSet]) -> object:
    """What the members of one batch must have in common. Their numbers of reports may differ."""
    leaves, tree = jax.tree.flatten([one.observations for one in sets])
    terms = [terms_of(variable) for variable in case.variables.values()]
    return terms, case.adaptive, tree, [np.shape(leaf)[1:] for leaf in leaves]


def _steps(
    first: Case, members: list[list[RowSet]], progress: Progress | None
) -> list[Callable[[Case], Case]]:
    """For each of some members like ``first``, the step that gives it its analysis."""
    covariance, run = functools.cache(lambda: background_covariance(first)), first.settings.run
    singly = first.adaptive or run["cross_validate"] or run["uncertainty"]
    if len(members) == 1 or not members[0] or singly:
        return [functools.partial(_solved, sets, covariance, progress) for sets in members]
    observations = Members([[one.observations for one in sets] for sets in members])
    batch = analyse_batch(
        zero_increment(first),
        covariance(),
        observations,
        schedule=schedule_of(run),
        progress=progress,
    )

    def step(number: int, case: Case) -> Case:
        return concluded(members[number], Solution.of(batch.member(number)), case)

    return [functools.partial(step, number) for number in range(len(members))]


def _solved(
    sets: list[RowSet], covariance: Callable[[], Covariance], progress: Progress | None, case: Case
) -> Case:
    run, solution = case.settings.run, solved_directly(case, sets)
    if solution and not (run["uncertainty"] or run["cross_validate"]):
        return concluded(sets, solution, case)
    method = functools.partial(analyse, progress=progress)
    if case.adaptive and (data := active_data(sets)):
        S = departure_covariance(case, data) if case.supplied.covariance is None else None
        method = functools.partial(
            checks.adaptive_analysis, S=S, scale_prior=run["scale_prior"], progress=progress
        )
    problem = zero_increment(case), covariance(), [one.observations for one in sets]
    solution = solution or Solution.of(method(*problem, schedule=schedule_of(run)))
    case = concluded(sets, solution, case)
    if run["uncertainty"]:
        case = with_errors(problem, solution.by_set("weight"), case)
    return _cross_validated(problem, sets, method, case) if run["cross_validate"] else case


def _cross_validated(
    problem: tuple, sets: list[RowSet], method: Callable[..., Result], case: Case
) -> Case:
    """The case with each row's value in the analysis that withheld its station."""
    run, active = case.settings.run, [one for one in sets if not one.observations.passive]
    found = diagnostics.cross_validate(
        *problem,
        folds=run["cross_validate"],
        stations=_stations(active, run["cross_validate"]),
        schedule=schedule_of(run),
        method=method,
    )
    variables = {}
    for name, variable in case.variables.items():
        withheld = variable.rows.value - by_row(variable, active, found.departure)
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
