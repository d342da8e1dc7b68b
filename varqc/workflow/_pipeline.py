"""One run of either command, from its inputs to its results."""

import functools
import itertools
from collections import ChainMap
from collections.abc import Iterable, Iterator, Sequence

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
from varqc.workflow._powers import Powers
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

    If one shows networks whose errors differ, the run makes types of them and starts again. Any
    time may show a bias, but σ_o varies more by chance, so only the first with statistics of its
    own is asked about that. ``made`` has the types of each such start so far.
    """
    finished: list[Case] = []
    tracker = Tracker.starting(settings)
    tracking = tracker.table is not None
    with open_inputs(background, observed, settings) as inputs:
        networks = Networks(inputs, tracker.network_biases)
        given = functools.partial(_given, inputs, supplied)
        powers = Powers(lambda: itertools.chain.from_iterable(given()), tracker.units_of)
        lender = Lender(
            itertools.chain.from_iterable(_screened(given(), powers)), tracker.network_biases
        )
        settle = functools.partial(settle_errors, estimator=lender.estimates)
        told = functools.partial(with_types_told, types=dict(ChainMap(*made)))

        may_restart = settings.command == "analyse" and len(made) < _MOST_RESTARTS

        def again_with(members: list[Case], found: Iterable[Unequal]) -> Run | None:
            """The whole run with types for the networks ``found``, unless none is or it fails."""
            nonlocal may_restart
            sound = (pair for pair in zip(members, found, strict=True) if not pair[0].error)
            first = next(sound, None) if may_restart else None
            if first is None or not (types := types_for(*first, tracking=tracking)):
                return None
            typed = settings.with_types({name: one.selector for name, one in types.items()})
            run = _through_times(
                background, inputs.tables, typed, progress, supplied, [*made, types]
            )
            pairs = zip([*finished, *members], run[1], strict=False)
            # A type may leave too few rows of another variable, and would do so again.
            may_restart = not any(new.error and not old.error for old, new in pairs)
            return run if may_restart else None

        for members in _screened(given(), powers):
            ready = [case.then(tracker.apply).then(settle) for case in members]
            if again := again_with(ready, map(networks.offset, ready)):
                return again
            if settings.command == "check":
                judged = [case.then(check) for case in ready]
            else:
                judged = analyse_members([case.replace(posed=case) for case in ready], progress)
            judged = [case.then(explain) for case in judged]
            unequal = [networks.unequal(case) for case in judged]
            if all(map(_only_borrowed, finished)) and (again := again_with(judged, unequal)):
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


def _given(inputs: Inputs, supplied: Supplied) -> Iterator[list[Case]]:
    """The members of each time in turn, with any objects of the user's own."""
    rows = sum(len(table.cells) for table in inputs.tables)
    for members in cases_by_time(inputs):
        yield [case.then(functools.partial(with_supplied, supplied, rows)) for case in members]


def _screened(times: Iterable[list[Case]], powers: Powers) -> Iterator[list[Case]]:
    """The same, with the departures of the rows that take part."""
    bound = functools.partial(bounded, power=powers.of)
    for members in times:
        screened = [case.then(bound).then(screen).then(transformed) for case in members]
        yield [case.then(with_stated_biases).then(powers.told) for case in screened]
