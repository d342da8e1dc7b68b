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
from varqc.workflow.errors import Lender, settle_errors, with_stated_biases
from varqc.workflow.networks import (
    Network,
    Networks,
    Unequal,
    types_for,
    with_advice,
    with_types_told,
)
from varqc.workflow.read import Inputs, cases_by_time, open_inputs

Run = tuple[Inputs, list[Case], pd.DataFrame | None]
"""The inputs, the finished cases and any history."""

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
) -> Run:
    """Times are taken in turn, the earliest first.

    If the first with statistics of its own shows networks whose errors differ, the run makes types
    of them and starts again. ``made`` has the types of each such start so far.
    """
    finished: list[Case] = []
    tracker = Tracker.starting(settings)
    tracking = tracker.table is not None
    with open_inputs(background, observed, settings) as inputs:
        networks = Networks(inputs)
        lender = Lender(itertools.chain.from_iterable(_screened(inputs, supplied)))
        settle = functools.partial(settle_errors, estimator=lender.estimates)
        told = functools.partial(with_types_told, types=dict(ChainMap(*made)))

        def again_with(case: Case, found: Unequal) -> Run | None:
            """The whole run with types for these networks, unless there are none or it fails."""
            if not (types := types_for(case, found, tracking=tracking)):
                return None
            typed = settings.with_types({name: one.selector for name, one in types.items()})
            run = _through_times(
                background, inputs.tables, typed, progress, supplied, [*made, types]
            )
            return None if run[1][0].error else run  # as for too few rows of another variable

        for members in _screened(inputs, supplied):
            ready = [case.then(tracker.apply).then(settle) for case in members]
            may_restart = (
                settings.command == "analyse"
                and len(made) < _MOST_RESTARTS
                and all(map(_only_borrowed, finished))
            )
            if may_restart and (again := again_with(ready[0], networks.offset(ready[0]))):
                return again
            if settings.command == "check":
                judged = [case.then(check) for case in ready]
            else:
                judged = analyse_members([case.replace(posed=case) for case in ready], progress)
            judged = [case.then(explain) for case in judged]
            unequal = [networks.unequal(case) for case in judged]
            if may_restart and (again := again_with(judged[0], unequal[0])):
                return again
            judged = [
                case.then(told).then(with_misgivings).then(networks.with_offsets_told)
                for case in judged
            ]
            judged = list(map(with_advice, judged, unequal))
            tracker = tracker.learnt_from(judged)
            finished += map(restored, judged)
    return inputs, finished, tracker.table


def _only_borrowed(case: Case) -> bool:
    estimated = case.record.get("estimated")
    return bool(estimated and all("borrowed_from" in found for found in estimated.values()))


def _screened(inputs: Inputs, supplied: Supplied) -> Iterator[list[Case]]:
    """The members of each time in turn, with the departures of the rows that take part."""
    for members in cases_by_time(inputs):
        given = [case.then(functools.partial(with_supplied, supplied)) for case in members]
        screened = [case.then(bounded).then(screen).then(transformed) for case in given]
        yield [case.then(with_stated_biases) for case in screened]
