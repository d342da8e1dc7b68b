"""Analysing the members of one time."""

import functools
import warnings
from collections.abc import Callable, Sequence

import jax
import numpy as np

from varqc import checks
from varqc._arrays import State
from varqc._errors import ConvergenceWarning, InputError
from varqc._pytree import Kept
from varqc.analysis import Members, Result, analyse, analyse_batch
from varqc.cost import Observations
from varqc.covariance import Covariance
from varqc.minimise import Progress
from varqc.settings import schedule_of
from varqc.workflow._direct import closed_form
from varqc.workflow._model import Case
from varqc.workflow._sets import RowSet, checking_covariance, row_sets
from varqc.workflow._solution import Solution, by_row, concluded
from varqc.workflow._uncertainty import variances_of, with_errors
from varqc.workflow._validation import cross_validated
from varqc.workflow.errors import (
    background_covariance,
    offsets_of,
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
    terms = [(terms_of(one), Kept(offsets_of(one))) for one in case.variables.values()]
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
    run, direct = case.settings.run, closed_form(case, sets)

    def problem(sets: list[RowSet]) -> tuple[State, Covariance, list[Observations]]:
        return zero_increment(case), covariance(), [one.observations for one in sets]

    method = functools.cache(lambda: _method(case, sets, progress))

    def solve(sets: list[RowSet]) -> Solution:
        found = direct.solution(sets) if direct else None
        return found or Solution.of(method()(*problem(sets), schedule=schedule_of(run)))

    solution = solve(sets)
    analysed = concluded(sets, solution, case)
    if run["uncertainty"]:
        weights = solution.by_set("weight")
        exact = direct.variances(weights) if direct else None
        variances, draws = (exact, 0) if exact else variances_of(problem(sets), weights, case)
        scale = solution.by_set("scale")
        scales = {name: by_row(one, sets, scale) for name, one in case.variables.items()}
        analysed = with_errors(variances, draws, scales, analysed)
    return cross_validated(sets, solve, analysed) if run["cross_validate"] else analysed


def _method(case: Case, sets: list[RowSet], progress: Progress | None) -> Callable[..., Result]:
    """The engine's analysis, with the quality control that the case uses."""
    if not case.adaptive or all(one.observations.passive for one in sets):
        return functools.partial(analyse, progress=progress)
    S = checking_covariance(case, sets)
    scale_prior = case.settings.run["scale_prior"]
    return functools.partial(
        checks.adaptive_analysis, S=S, scale_prior=scale_prior, progress=progress
    )
