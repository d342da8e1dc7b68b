"""Reports that were not made at the analysis time."""

import dataclasses
import math

import numpy as np

from varqc._arrays import Floats, Integers
from varqc._errors import InputError
from varqc.grids import place_keys
from varqc.io import Background, Member
from varqc.settings import with_flag
from varqc.workflow._identity import joint_labels
from varqc.workflow._model import Case, Variable

_MATERIAL = 0.25
"""The share of the departures' typical size that a change in the background must reach."""
_NEARLY, _FEWEST, _MANY = 0.5, 10, 0.25
"""Reports within so many hours are missed if so many are, and so great a share of those taken."""


def at_report_times(background: Background, member: Member | None, case: Case) -> Case:
    """The case with the column ``change``, for each variable that takes its first guess on time.

    That is how far the background moves between the analysis time and the row's. This is known as
    FGAT: first guess at the appropriate time.
    """
    for variable in case.variables.values():
        if variable.choices["fgat"] is not False and case.time is not None:
            case = _with_change(background, member, case.time, case, variable)
    return case


def _with_change(
    background: Background,
    member: Member | None,
    time: np.datetime64,
    case: Case,
    variable: Variable,
) -> Case:
    name, rows, asked = variable.name, variable.rows, variable.choices["fgat"]
    index: Integers = np.flatnonzero((rows.status == "used") & (rows.time != time))
    if not (asked or index.size):
        return case
    if len(background.times(variable.fields[0].name)) < 2:
        idle = f"{with_flag('fgat')} has no effect on {name}, whose background has one time."
        return case.replace(warnings=(*case.warnings, idle)) if asked else case
    index, change = variable.inside(index), np.zeros(rows.value.shape)
    now = _at_rows(variable, index)
    change[index] = _change(background, member, time, variable, index, now)
    if not change.any():
        return case
    if not (asked or variable.estimates_sizes or variable.shapes):
        doubts = _unheeded(variable, change[index], rows.value[index] - now)
        return case.replace(warnings=(*case.warnings, *doubts))
    timed = variable.with_rows(rows.with_columns(change=change)).with_defaults({"fgat": True})
    case = case.replace(variables=case.variables | {name: timed})
    note = "each report was compared with the background at its own time"
    return case if asked else case.noted(name, note)


def _change(
    background: Background,
    member: Member | None,
    time: np.datetime64,
    variable: Variable,
    index: Integers,
    now: Floats,
) -> Floats:
    """At these rows. It is linear between the background's times, and constant beyond them."""
    times = background.times(variable.fields[0].name)
    knots, own = (
        (np.array(a) - time) / np.timedelta64(1, "h") for a in (times, variable.rows.time)
    )
    position, change = np.interp(own[index], knots, np.arange(len(knots))), np.zeros(now.shape)
    for number in np.union1d(np.floor(position), np.ceil(position)).astype(int):
        if times[number] == time:
            continue
        try:
            fields = tuple(background.field(f.name, times[number], member) for f in variable.fields)
        except InputError:  # a time that is missing must not stop the analysis of another
            continue
        then = _at_rows(dataclasses.replace(variable, fields=fields), index)
        change += (1 - np.abs(position - number)).clip(0)[:, None] * np.nan_to_num(then - now)
    return change


def _at_rows(variable: Variable, index: Integers) -> Floats:
    """The background at these rows; NaN at any that are off its grid."""
    fields = {field.name: field.values for field in variable.fields}
    return variable.interpolated(fields, variable.inside(index))[index]


def _unheeded(variable: Variable, change: Floats, departure: Floats) -> list[str]:
    """A warning of a change that is a material part of the departures of the rows off time."""
    size = float(np.mean(np.abs(change)))
    if size <= _MATERIAL * np.nanmedian(np.abs(departure)):
        return []
    return [
        f"{len(change):,} reports of {variable.name} were taken as made at the analysis time, "
        f"though the background differs at their own times by {variable.worded(size)} on average. "
        "To compare each with the background at its own time, give --fgat; to silence this, "
        "--no-fgat."
    ]


def nearly_in_time(variable: Variable, times: list[np.datetime64], reach: Floats) -> list[str]:
    """A warning of stations that miss their analysis by minutes, as airports do at ten to the hour.

    ``reach`` is the window of each row, in hours.
    """
    rows, knots = variable.rows, (np.array(times) - np.datetime64(0, "s")) / np.timedelta64(1, "h")
    hours = rows.hours
    nearest = np.searchsorted((knots[1:] + knots[:-1]) / 2, hours)
    off = np.abs(hours - knots[nearest]).round(6)
    if not ((off > reach) & (off <= _NEARLY)).any():
        return []
    index = variable.usable()
    index = index[off[index] <= np.maximum(reach[index], _NEARLY)]
    index = variable.inside(index) if variable.fields else index
    report = joint_labels(nearest[index], place_keys(rows.lat[index], rows.lon[index]))
    taken = np.bincount(report, off[index] <= reach[index]) > 0
    if (missed := int((~taken).sum())) < max(_FEWEST, _MANY * taken.sum()):
        return []
    least = np.full(len(taken), np.inf)
    np.minimum.at(least, report, off[index])
    window = math.ceil(20 * np.quantile(least[~taken], 0.9)) / 20
    return [
        f"{missed:,} reports of {variable.name}, against {taken.sum():,} that were taken, miss an "
        f"analysis time by minutes, and their stations have no other. To take them, give --window "
        f"{window:g}; to silence this, give any window."
    ]
