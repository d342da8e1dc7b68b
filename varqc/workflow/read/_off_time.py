"""Reports that were not made at the analysis time."""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from varqc._arrays import Floats
from varqc._errors import InputError
from varqc.grids import nearest, place_keys, unit_vectors
from varqc.io import Background, Member, is_over_a_period, iso
from varqc.settings import with_flag
from varqc.workflow._identity import joint_labels
from varqc.workflow._model import Case, Variable

_MATERIAL = 0.25
"""The share of the departures' typical size that a change in the background must reach."""
_WORSE = 1.05
"""The factor on the departures' scatter beyond which they contradict that change."""
_DAY = np.timedelta64(24, "h")
_NEARLY, _FEWEST, _MANY = 0.5, 10, 0.25
"""Reports within so many hours are missed if so many are, and so great a share of those taken."""


class ReportTimes:
    """Takes the first guess at the appropriate time (FGAT), for the cases of a run in turn."""

    def __init__(self, background: Background) -> None:
        self._background = background
        self._first_told: dict[str, np.datetime64 | None] = {}

    def applied(self, member: Member | None, case: Case) -> Case:
        """The case with the column ``change``, for each variable that takes it so.

        That is how far the background moves between the analysis time and the row's.
        """
        for variable in case.variables.values():
            if variable.choices["fgat"] is not False and case.time is not None:
                case = self._to_one(member, case.time, case, variable)
        return case

    def _to_one(
        self, member: Member | None, time: np.datetime64, case: Case, variable: Variable
    ) -> Case:
        name, rows, asked = variable.name, variable.rows, variable.choices["fgat"]
        if not (asked or ((rows.status == "used") & (rows.time != time)).any()):
            return case
        if len(times := self._background.times(variable.fields[0].name)) < 2:
            idle = f"{with_flag('fgat')} has no effect on {name}, whose background has one time."
            return self._warned(case, idle) if asked else case
        if not asked and (is_over_a_period(variable.fields[0]) or min(np.diff(times)) >= _DAY):
            return case

        is_wanted = asked or variable.refines_background
        now, change = _at_rows(variable), np.zeros(rows.value.shape)
        for other, weight in _weights(times, time, variable):
            try:
                fields = (self._background.field(f.name, other, member) for f in variable.fields)
                then = _at_rows(dataclasses.replace(variable, fields=tuple(fields)))
                change += weight[:, None] * np.nan_to_num(then - now)
            except InputError as error:  # which must not stop the analysis of another time
                if is_wanted:
                    reason = f"The background of {iso(other)} could not serve for reports near it."
                    case = self._warned(case, f"{reason} {error}")
        departure = rows.value - now
        if not change.any() or not (asked or _is_borne_out(variable, departure, change)):
            return case
        if not is_wanted:
            return self._warned(case, *_unheeded(name, departure, change))
        timed = variable.with_rows(rows.with_columns(change=change)).with_defaults({"fgat": True})
        case = case.replace(variables=case.variables | {name: timed})
        note = "each report was compared with the background at its own time"
        return case if asked else case.noted(name, note)

    def _warned(self, case: Case, *warnings: str) -> Case:
        """The case with those of the warnings that no earlier time has had."""
        new = (one for one in warnings if self._first_told.setdefault(one, case.time) == case.time)
        return case.replace(warnings=(*case.warnings, *new))


def _weights(
    times: list[np.datetime64], time: np.datetime64, variable: Variable
) -> Iterator[tuple[np.datetime64, Floats]]:
    """Each other time that some row needs, with its weight at each row.

    The background is linear between its times, and constant beyond them.
    """
    rows = variable.rows
    knots, own = ((np.array(a) - time) / np.timedelta64(1, "h") for a in (times, rows.time))
    position = np.interp(np.where(rows.status == "used", own, 0), knots, np.arange(len(knots)))
    for number in np.union1d(np.floor(position), np.ceil(position)).astype(int):
        if times[number] != time:
            yield times[number], (1 - np.abs(position - number)).clip(0)


def _at_rows(variable: Variable) -> Floats:
    """The background at the rows that are in use and on its grid; NaN at the rest."""
    return variable.background_of(variable.inside(variable.rows.having("used")))


def _is_borne_out(variable: Variable, departure: Floats, change: Floats) -> bool:
    """False if the change scatters the departures, as where a report's time is only a label.

    Each is taken less its neighbour's, since a wide error of the background could cancel it.
    """
    index = variable.usable()
    if (index := index[np.isfinite(departure[index]).all(axis=1)]).size < _FEWEST:
        return True
    places = unit_vectors(variable.rows.lat[index], variable.rows.lon[index])
    other = index[nearest(places).query(places, [2])[1][:, 0]]
    before, after = (
        np.quantile(np.abs(d[index] - d[other]), 0.75) for d in (departure, departure - change)
    )
    return bool(after <= _WORSE * before)


def _unheeded(name: str, departure: Floats, change: Floats) -> list[str]:
    """A warning of a change that is a material part of the departures of the rows off time."""
    off = change != 0
    if np.mean(np.abs(change[off])) <= _MATERIAL * np.median(np.abs(departure[off])):
        return []
    return [
        f"The reports of {name} were taken as made at the analysis time, though the background "
        "differs materially at their own times. To compare each with the background at its own "
        "time, give --fgat; to silence this, --no-fgat."
    ]


def nearly_in_time(variable: Variable, times: list[np.datetime64], reach: Floats) -> list[str]:
    """A warning of stations that miss their analysis by minutes, as airports do at ten to the hour.

    ``reach`` is the window of each row, in hours.
    """
    rows, knots = variable.rows, (np.array(times) - np.datetime64(0, "s")) / np.timedelta64(1, "h")
    hours = rows.hours
    slot = np.searchsorted((knots[1:] + knots[:-1]) / 2, hours)
    off = np.abs(hours - knots[slot]).round(6)
    if not ((off > reach) & (off <= _NEARLY)).any():
        return []
    index = variable.usable()
    index = index[off[index] <= np.maximum(reach[index], _NEARLY)]
    index = variable.inside(index) if variable.fields else index
    report = joint_labels(slot[index], place_keys(rows.lat[index], rows.lon[index]))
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
