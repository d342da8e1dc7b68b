"""Steps 2 to 6 for the members of an ensemble, of which a bad one spoils no other."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from varqc._errors import InputError, MinimisationError
from varqc.analysis import Members, analyse_batch
from varqc.minimise import Progress
from varqc.workflow._analysis import Outcome, conclude, schedule_of, solve
from varqc.workflow._problem import Problem, pose
from varqc.workflow._settings import Settings
from varqc.workflow._variable import Variable

_T = TypeVar("_T")


def analyse_members(
    members: Sequence[Sequence[Variable]], settings: Settings, progress: Progress | None
) -> list[Outcome | Exception]:
    """As one batch, unless each has a step of its own: estimation, adaptation or withholding."""
    results: dict[int, Outcome | Exception] = {}
    problems: dict[int, Problem] = {}
    for index, variables in enumerate(members):
        posed = _attempt(pose, variables, settings, next(iter(problems.values()), None))
        if isinstance(posed, Exception):
            results[index] = posed
        else:
            problems[index] = posed
    run, alike = settings.of(), list(problems.values())
    apart = run["adaptive"] or run["cross_validate"] or any(one.estimates for one in alike)
    if len(alike) > 1 and alike[0].observations and not apart:
        batch = analyse_batch(
            alike[0].zero,
            alike[0].covariance,
            Members([problem.observations for problem in alike]),
            schedule=schedule_of(settings),
            progress=progress,
        )
        for position, (index, problem) in enumerate(problems.items()):
            results[index] = _attempt(conclude, problem, batch.member(position))
    else:
        results |= {index: _attempt(solve, one, progress) for index, one in problems.items()}
    return [results[index] for index in range(len(members))]


def _attempt(step: Callable[..., _T], *arguments: Any) -> _T | Exception:
    try:
        return step(*arguments)
    except (InputError, MinimisationError) as error:
        return error
