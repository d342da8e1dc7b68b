"""Steps 1 and 2 for tables that come with no grid, because they already hold the departures."""

import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from varqc._arrays import Floats
from varqc._errors import InputError
from varqc.grids import LatLonGrid
from varqc.io import _columns
from varqc.io._observations import Reading, read_rows
from varqc.io._records import Field, Rows
from varqc.io._table import Table, as_table
from varqc.io._times import analysis_time
from varqc.io._units import convert
from varqc.io._window import in_window
from varqc.workflow._inputs import Inputs
from varqc.workflow._keys import with_flag
from varqc.workflow._screening import Departures
from varqc.workflow._series import table_style
from varqc.workflow._settings import Settings
from varqc.workflow._types import members, row_types
from varqc.workflow._variable import Variable

_EPOCH = np.datetime64(0, "s")
_ALL_LEVELS = np.array([1200.0, 1e-3])


def read_departures(
    observed: Sequence[Any], settings: Settings
) -> tuple[Inputs, dict[str, Departures]]:
    """Without a ``time``, the rows of all times take part."""
    tables = [as_table(table, f"table{i}") for i, table in enumerate(observed)]
    if not tables:
        raise InputError("There are no observations to check. Give at least one table.")
    asked, given = settings.of()["time"], [*observed, settings.path]
    time = None if asked is None else analysis_time(asked)
    paths = tuple(Path(s).absolute() for s in given if isinstance(s, str | os.PathLike))
    notes = [message for table in tables for message in table.warnings]
    inputs = Inputs([], [], tables, {}, time, paths, notes)
    return inputs, {name: _added(inputs, name, settings) for name in settings.variables}


def hours_of(inputs: Inputs, name: str) -> Floats:
    """Each row's time since 1970. One with none takes the run's, or else the others' median."""
    parts = [one.seconds_after(_EPOCH) / 3600 for one in inputs.readings[name]]
    hours = np.concatenate([[], *parts])
    known = hours[~np.isnan(hours)]
    usual = np.median(known) if known.size else 0.0
    if inputs.time is not None:
        usual = (inputs.time - _EPOCH) / np.timedelta64(1, "h")
    return np.where(np.isnan(hours), usual, hours)


def _added(inputs: Inputs, name: str, settings: Settings) -> Departures:
    """Read one variable, and add it to ``inputs``."""
    names, tables = settings.variables[name], inputs.tables
    if len(names.field) > 1 or len(names.column) > 1 or names.direction:
        raise InputError(
            "Without a background, check a wind's components as two variables, as in "
            "--variable u --variable v."
        )
    column, expected = (names.column or (name,))[0], settings.of(name)["background_column"]
    units = next(filter(None, (_units(table, column) for table in tables)), None)
    layered = _has_levels(tables, [column, expected], settings, name)

    def read(table: Table, wanted: str) -> Reading:
        levels, style = _ALL_LEVELS if layered else None, table_style(settings)
        if expected or not units:
            return read_rows(table, wanted, units, levels, **style)
        own = _units(table, wanted) or units  # a difference of 1 °C is 1 K, and not 274.15
        reading = read_rows(table, wanted, own, levels, **style)
        reading.rows.value[:] *= np.diff(convert(np.array([0.0, 1]), own, units, of=wanted))
        return reading

    readings = inputs.readings[name] = [read(table, column) for table in tables]
    rows = Rows.joined([one.rows for one in readings])
    background: Floats = np.zeros(rows.value.shape)
    if expected:
        others = [read(table, expected) for table in tables]
        partner = Rows.joined([one.rows for one in others])
        status = np.where(rows.status == "used", partner.status, rows.status)
        rows, background = dataclasses.replace(rows, status=status), partner.value
        for one, other in zip(readings, others, strict=True):
            one.faults.update(other.faults | one.faults)
    if inputs.time is not None:
        window = settings.of()["window"]
        hours = [table.window if window is None else window for table in tables]
        reach = 3600 * np.repeat(hours, [len(table.cells) for table in tables])
        seconds = np.concatenate([one.seconds_after(inputs.time) for one in readings])
        rows = in_window(rows, seconds, reach)

    grid = LatLonGrid(lat=[-90, 90], lon=[0, 120, 240], pressure=_ALL_LEVELS if layered else None)
    candidates = {kind: members(kind, one, tables) for kind, one in settings.types.items()}
    types = row_types(settings.types, candidates, rows.pressure)
    field = Field(name, np.zeros(grid.shape), grid, units=units)
    inputs.variables.append(Variable(name, (field,), rows, types, gridded=False))
    departures = _screened(inputs.variables[-1], background, hours_of(inputs, name), settings)
    inputs.warnings.extend(message for one in readings for message in one.warnings)
    inputs.warnings.extend(_not_departures(departures, column))
    return departures


def _units(table: Table, column: str) -> str | None:
    found = _columns.find(list(table.cells.columns), [column], table.source)
    return found and found.units


def _has_levels(tables: list[Table], values: list[Any], settings: Settings, name: str) -> bool:
    """A column of pressure gives levels, and not the stations' own, if a report has several."""
    for table in tables:
        header = list(table.cells.columns)
        level = _columns.find(header, _columns.PRESSURE, table.source)
        if level is None or any(level in _columns.matching(header, v) for v in values if v):
            return False
    if settings.of(name)["vertical_length"] is not None:
        return True
    for table in tables:
        level = _columns.find(list(table.cells.columns), _columns.PRESSURE, table.source)
        assert level is not None
        reading = read_rows(table, level.name, level.units, None, **table_style(settings))
        rows, used = reading.rows, reading.rows.status == "used"
        when = np.nan_to_num(reading.seconds_after(_EPOCH))
        keys = np.column_stack([rows.lat, rows.lon, when, rows.value])[used]
        if len(np.unique(keys, axis=0)) > 1.5 * len(np.unique(keys[:, :3], axis=0)):
            return True
    return False


def _screened(
    variable: Variable, background: Floats, hours: Floats, settings: Settings
) -> Departures:
    """A repeat has the same time too. Of several copies, one that is not passive counts."""
    rows, status = variable.rows, variable.rows.status.astype(object)
    inside, passive = np.flatnonzero(status == "used"), np.zeros(len(status), bool)
    for kind in set(variable.types[inside]):
        passive[variable.types == kind] = settings.of(variable.name, kind)["passive"]
    inside = inside[np.argsort(passive[inside], kind="stable")]
    keys = [rows.lat, rows.lon % 360, np.nan_to_num(rows.pressure), rows.value]
    reports = np.column_stack([*(key.astype(np.float32) for key in keys), hours])[inside]
    taken = inside[np.unique(reports + 0.0, axis=0, return_index=True)[1]]
    status[inside] = "duplicate"
    status[taken] = np.where(passive[taken], "passive", "used")
    background = np.where(rows.status == "used", background, np.nan)[:, None]
    return Departures(variable, status, taken, inside, background)


def _not_departures(departures: Departures, column: str) -> list[str]:
    d = departures.values[departures.taken]
    if not d.size or abs(centre := np.median(d)) <= 2 * d.std():
        return []
    return [
        f"The departures of {column} lie around {centre:.4g}, far from zero. If that column holds "
        f"the observations themselves, give a background or {with_flag('background_column')}."
    ]
