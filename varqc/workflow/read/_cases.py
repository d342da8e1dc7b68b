"""The cases of a run: for each time and member, the fields and the rows in the window."""

import dataclasses
import functools
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from varqc._arrays import Flags, Integers
from varqc._errors import InputError
from varqc.io import Rows, Texts, iso, listed
from varqc.workflow._codes import is_stuck
from varqc.workflow._copies import superseded
from varqc.workflow._model import Case, Variable
from varqc.workflow._transforms import is_impossible
from varqc.workflow.read._first_guess import active_on_grid, nothing_on_grid, with_first_guess
from varqc.workflow.read._guards import guard
from varqc.workflow.read._inputs import Inputs, read_members
from varqc.workflow.read._off_time import ReportTimes


def cases_by_time(inputs: Inputs) -> Iterator[list[Case]]:
    """The members of each time in turn. Of several times, those with no observations are left out.

    The work for one time is in proportion to its own rows, however many the tables hold.
    """
    windows = {name: _window(inputs, variable) for name, variable in inputs.variables.items()}
    timing = (
        ReportTimes(inputs.background)
        if inputs.background and not inputs.fits_first_guess
        else None
    )
    if not inputs.times:
        observed = {name: window(inputs.time) for name, window in windows.items()}
        yield _members(inputs, inputs.time, observed, timing)
        return
    _require_times(inputs)
    found = False
    for time in inputs.times:
        observed = {name: window(time) for name, window in windows.items()}
        if any(_calls_for_analysis(inputs, variable) for variable in observed.values()):
            found = True
            yield _members(inputs, time, observed, timing)
    if not found and inputs.fits_first_guess:
        raise nothing_on_grid(list(inputs.variables.values()))
    if not found:
        raise InputError(
            f"No observation is at any of the background's times, {listed(np.array(inputs.times))}"
            ". Take reports from the hours around them with --window, or choose with --time."
        )


def _calls_for_analysis(inputs: Inputs, variable: Variable) -> bool:
    """Whether a time has rows. With no background, it needs some to fit a first guess to."""
    rows = active_on_grid(variable) if inputs.fits_first_guess else variable.rows.having("used")
    return bool(rows.size)


def status_at_other_times(rows: Rows) -> Texts:
    """The status that each row has in a case whose window does not hold it."""
    return rows.with_status("other_time", ~np.isnat(rows.time)).status


def _window(inputs: Inputs, variable: Variable) -> Callable[[np.datetime64 | None], Variable]:
    """A function that gives the variable with only the rows in the window of a time."""
    every, reach = variable.rows, 3600 * inputs.window_of(variable.rows)
    widest = reach.max(initial=0)
    seconds = (every.time - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    order = np.argsort(seconds)
    rising = seconds[order]
    timeless = np.flatnonzero(np.isnat(every.time) & (every.status == "used"))
    total = functools.cache(lambda: _tally(every))

    def at(time: np.datetime64 | None) -> Variable:
        if time is None:
            known = rising[~np.isnan(rising)]
            usual = np.datetime64(int(np.median(known)) if known.size else 0, "s")
            return variable.with_rows(_dated(every, usual))
        centre = (time - np.datetime64(0, "s")) / np.timedelta64(1, "s")
        near = order[slice(*np.searchsorted(rising, [centre - widest, centre + widest + 1]))]
        index = np.sort(np.append(near[np.abs(seconds[near] - centre) <= reach[near]], timeless))
        rows, left_out = every, Counter[tuple[str, str]]()
        if len(index) < len(every):
            rows = every[index]
            left_out = total() - _tally(rows)
        rows, used = _dated(rows, time), rows.having("used")
        if (rows.time[used] != time).any():
            rows = rows.with_status("other_time", _displaced(variable, rows, used, time))
        return dataclasses.replace(variable, rows=rows, left_out=left_out)

    return at


def _displaced(variable: Variable, rows: Rows, used: Integers, time: np.datetime64) -> Flags:
    """Which rows give way to a nearer report.

    No report gives way to an impossible or a stuck value, nor an active one to a passive.
    """
    displaced = np.zeros(len(rows), bool)
    displaced[used] = superseded(rows[used], time)
    value = rows.value[used]
    possible = used[~(is_impossible(variable, value) | is_stuck(variable, value))]
    if len(possible) < len(used):
        displaced[possible] = superseded(rows[possible], time)
    active = possible[~variable.is_passive(rows.type[possible])]
    if len(active) < len(possible):
        displaced[active] = superseded(rows[active], time)
    return displaced


def _tally(rows: Rows) -> Counter[tuple[str, str]]:
    """How many of the rows there are of each type and status, at a time that is not theirs."""
    return Counter(zip(rows.type, status_at_other_times(rows), strict=True))


def _dated(rows: Rows, time: np.datetime64) -> Rows:
    """The rows with this time for those that have none."""
    return rows.replace(time=np.where(np.isnat(rows.time), time, rows.time))


def _require_times(inputs: Inputs) -> None:
    for rows in (variable.rows for variable in inputs.variables.values()):
        if (sources := rows.source[np.isnat(rows.time) & (rows.status == "used")]).size:
            raise InputError(
                f"The background has several times, and {sources[0]} gives none. "
                f"Choose with --time from {listed(np.array(inputs.times))}."
            )


def _members(
    inputs: Inputs,
    time: np.datetime64 | None,
    observed: dict[str, Variable],
    timing: ReportTimes | None,
) -> list[Case]:
    """A case for each member. One that cannot be read has failed, and holds another's fields."""
    labels: dict[str, Any] = (
        {"analysis_time": iso(time)} if inputs.times and time is not None else {}
    )
    if inputs.background is None:
        return [Case(inputs.settings, time, labels, observed)]
    found: list[dict[str, Variable] | InputError] = [observed]
    if inputs.times or inputs.members:
        found = list(read_members(inputs.background, inputs.settings, time, inputs.members))
    readable = [own for own in found if isinstance(own, dict)]
    for variables in readable:
        for name, own in observed.items():
            variables[name] = dataclasses.replace(
                variables[name], rows=own.rows, left_out=own.left_out
            )
    warnings: tuple[str, ...] = ()
    if inputs.fits_first_guess:
        for name, own in readable[0].items():
            readable[0][name], doubts = with_first_guess(own, in_series=bool(inputs.times))
            warnings += tuple(doubts)
    try:
        warnings += guard(inputs, readable[0])
    except InputError:
        if len(readable) == 1:
            raise
        warnings += guard(inputs, readable[1])  # the first member may be the one at fault

    cases = []
    for number, own_or_error in enumerate(found):
        named = labels | {"member": inputs.members[number]} if inputs.members else labels
        case = Case(inputs.settings, time, named, readable[0], warnings)
        if isinstance(own_or_error, InputError):
            cases.append(case.failed(own_or_error))
        else:
            case = case.replace(variables=own_or_error)
            member = named.get("member", inputs.settings.run["member"])
            cases.append(case.then(functools.partial(timing.applied, member)) if timing else case)
    return cases
