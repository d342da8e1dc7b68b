"""One run of either command, from its inputs to its results."""

import functools
import itertools
from collections import ChainMap
from collections.abc import Iterator, Sequence

import pandas as pd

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
from varqc.workflow.networks import Network, Networks, types_for, with_advice, with_types_told
from varqc.workflow.read import Inputs, cases_by_time, open_inputs

_MOST_RESTARTS = 3


def pipeline(
    background: object,
    observed: Sequence[object],
    settings: Settings,
    progress: Progress | None,
    supplied: Supplied,
) -> CheckResult | DatasetResult:
    """The results for every time and member."""
    return assemble(*_through_times(background, observed, settings, progress, supplied, []))


def _through_times(
    background: object,
    observed: Sequence[object],
    settings: Settings,
    progress: Progress | None,
    supplied: Supplied,
    made: list[dict[str, Network]],
) -> tuple[Inputs, list[Case], pd.DataFrame | None]:
    """The inputs, the finished cases and any history. Times are taken in turn, the earliest first.

    If the first shows networks whose errors differ, the run makes types of them and starts again.
    ``made`` has the types of each such start so far.
    """
    finished: list[Case] = []
    tracker = Tracker.starting(settings)
    tracking = tracker.table is not None
    with open_inputs(background, observed, settings) as inputs:
        networks = Networks(inputs)
        lender = Lender(itertools.chain.from_iterable(_screened(inputs, supplied)))
        settle = functools.partial(settle_errors, estimator=lender.estimates)
        told = functools.partial(with_types_told, types=dict(ChainMap(*made)))
        for members in _screened(inputs, supplied):
            ready = [case.then(tracker.apply).then(settle) for case in members]
            if settings.command == "check":
                judged = [case.then(check) for case in ready]
            else:
                judged = analyse_members([case.replace(posed=case) for case in ready], progress)
            judged = [case.then(explain) for case in judged]
            unequal = [networks.unequal(case) for case in judged]
            may_restart = not finished and len(made) < _MOST_RESTARTS
            if may_restart and (types := types_for(judged[0], unequal[0], tracking=tracking)):
                typed = settings.with_types({name: one.selector for name, one in types.items()})
                again = _through_times(
                    background, inputs.tables, typed, progress, supplied, [*made, types]
                )
                if not again[1][0].error:  # as it may be, for too few rows of another variable
                    return again
            judged = [
                case.then(told).then(with_misgivings).then(networks.with_offsets_told)
                for case in judged
            ]
            judged = list(map(with_advice, judged, unequal))
            tracker = tracker.learnt_from(judged)
            finished += map(restored, judged)
    return inputs, finished, tracker.table


def _screened(inputs: Inputs, supplied: Supplied) -> Iterator[list[Case]]:
    """The members of each time in turn, with the departures of the rows that take part."""
    for members in cases_by_time(inputs):
        given = [case.then(functools.partial(with_supplied, supplied)) for case in members]
        yield [case.then(bounded).then(screen).then(transformed) for case in given]
