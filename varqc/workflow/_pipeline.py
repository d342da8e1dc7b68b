"""One run of either command, from its inputs to its results."""

import functools
import itertools
from collections.abc import Iterator, Sequence

from varqc.minimise import Progress
from varqc.settings import Settings
from varqc.workflow._analysis import analyse_members
from varqc.workflow._assemble import assemble
from varqc.workflow._checks import check
from varqc.workflow._history import Tracker
from varqc.workflow._misgivings import with_misgivings
from varqc.workflow._model import Case
from varqc.workflow._own_objects import with_supplied
from varqc.workflow._reasons import explain
from varqc.workflow._results import CheckResult, DatasetResult
from varqc.workflow._screening import screen
from varqc.workflow._supplied import Supplied
from varqc.workflow._transforms import bounded, restored, transformed
from varqc.workflow.errors import Lender, settle_errors
from varqc.workflow.read import Inputs, cases_by_time, open_inputs


def pipeline(
    background: object,
    observed: Sequence[object],
    settings: Settings,
    progress: Progress | None,
    supplied: Supplied,
) -> CheckResult | DatasetResult:
    """The results for every time and member. The times are taken in turn, the earliest first."""
    finished: list[Case] = []
    tracker = Tracker.starting(settings)
    with open_inputs(background, observed, settings) as inputs:
        lender = Lender(itertools.chain.from_iterable(_screened(inputs, supplied)))
        settle = functools.partial(settle_errors, estimator=lender.estimates)
        for members in _screened(inputs, supplied):
            ready = [case.then(tracker.apply).then(settle) for case in members]
            if settings.command == "check":
                judged = [case.then(check) for case in ready]
            else:
                judged = analyse_members([case.replace(posed=case) for case in ready], progress)
            judged = [case.then(explain).then(with_misgivings) for case in judged]
            tracker = tracker.learnt_from(judged)
            finished += map(restored, judged)
    return assemble(inputs, finished, tracker.table)


def _screened(inputs: Inputs, supplied: Supplied) -> Iterator[list[Case]]:
    """The members of each time in turn, with the departures of the rows that take part."""
    for members in cases_by_time(inputs):
        given = [case.then(functools.partial(with_supplied, supplied)) for case in members]
        yield [case.then(bounded).then(screen).then(transformed) for case in given]
