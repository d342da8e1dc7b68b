"""Step 1: from a background and tables, in any form, to variables of plain arrays."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from varqc._errors import InputError
from varqc.io._background import Background, opened
from varqc.io._observations import Reading, has_values, no_values, read_rows, suits
from varqc.io._records import Rows, Texts
from varqc.io._slices import unread_times
from varqc.io._table import Table, as_table
from varqc.io._times import NO_TIME, analysis_time, listed
from varqc.io._window import in_window
from varqc.io._winds import WindNames
from varqc.workflow._config import Names
from varqc.workflow._fields import Fields, read_fields
from varqc.workflow._guards import guard
from varqc.workflow._settings import Settings
from varqc.workflow._types import is_source, members, row_types
from varqc.workflow._variable import Variable


class Inputs(NamedTuple):
    variables: list[Variable]
    """Each has an entry for every row of every table."""
    backgrounds: list[Background]
    tables: list[Table]
    readings: dict[str, list[Reading]]
    """For each variable, what was read from each table."""
    time: np.datetime64 | None
    paths: tuple[Path, ...]
    warnings: list[str]


def read(
    background: Any,
    observed: Sequence[Any],
    settings: Settings,
    *,
    member: Any = None,
    window: float | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
) -> Inputs:
    """Read the background and the tables.

    Args:
        observed: Paths, DataFrames, or the ``tables`` of an earlier call, which are not read again.
        member: The label of one member of an ensemble, as ``slices`` lists them.
        window: Hours either side of the analysis time. None leaves it to each file's format: 3
            for BUFR, IODA and IGRA2, whose reports are seldom on the hour, and 0 for the rest.
        day_first: Whether 02/01/2020 is in January. None, to tell from the table.
        decimal: ``"point"`` or ``"comma"``. None, to tell from the table.
    """
    asked = settings.of()["time"]
    time = None if asked is None else analysis_time(asked)
    first, names = next(iter(settings.variables.items()))
    with opened(background, (*names.field, first)[0], member=member) as (dataset, source):
        fields = {
            name: read_fields(dataset, source, name, names, time, settings.of(name))
            for name, names in settings.variables.items()
        }
    backgrounds = [one for own in fields.values() for one in own.backgrounds]
    _require_distinct([one.field.name for one in backgrounds])

    tables = [as_table(table, f"table{i}") for i, table in enumerate(observed)]
    warnings = [message for table in tables for message in table.warnings]
    warnings += [
        f"The units of {clock} in {one.source} cannot be read, so its time was not checked."
        for one in backgrounds
        for clock in unread_times(one.labelled[one.field.name])
    ]
    readings = _readings(tables, fields, settings, warnings, day_first=day_first, decimal=decimal)
    tables = tables or [as_table(pd.DataFrame(columns=["lat", "lon"]), "table0")]
    time = _only_time(backgrounds, [one for own in readings.values() for one in own])

    candidates = {name: members(name, one, tables) for name, one in settings.types.items()}
    hours = [table.window if window is None else window for table in tables]
    reach = 3600 * np.repeat(hours, [len(table.cells) for table in tables])
    variables = []
    for name, own in fields.items():
        parts = readings[name] or [no_values(tables[0], len(own.backgrounds))]
        seconds = np.concatenate([reading.seconds_after(time) for reading in parts])
        rows = in_window(Rows.joined([reading.rows for reading in parts]), seconds, reach)
        types = row_types(settings.types, candidates, rows.pressure)
        variables.append(_variable(name, own, rows, types))
        warnings += [message for reading in parts for message in reading.warnings]
        warnings += guard(variables[-1], parts)
    for name in settings.types:
        if not any((variable.types == name).any() for variable in variables):
            warnings.append(f"No row is of the type {name}. Each takes the first type it meets.")

    origin = getattr(background, "encoding", {}).get("source", background)
    given = [origin, *(table.path for table in tables), settings.path]
    paths = tuple(Path(s).absolute() for s in given if isinstance(s, str | os.PathLike))
    return Inputs(variables, backgrounds, tables, readings, time, paths, warnings)


def _require_distinct(fields: list[str]) -> None:
    for name in fields:
        if fields.count(name) > 1:
            raise InputError(f"The field {name} is named twice among the variables. Name it once.")


def _wanted(names: Names, fields: Fields, table: Table) -> str | WindNames:
    own = tuple(one.field.name for one in fields.backgrounds)
    if len(own) == 1:
        only = fields.backgrounds[0]
        usual = own[0] if has_values(table, own[0]) else only.known_as
        return names.column[0] if names.column else table.meanings.get(only.meaning, usual)
    given = names.direction + names.speed or names.column
    return WindNames(given, bool(names.direction), () if fields.grid_relative else own)


def _readings(
    tables: list[Table],
    fields: dict[str, Fields],
    settings: Settings,
    warnings: list[str],
    **style: Any,
) -> dict[str, list[Reading]]:
    """A table may lack some variables. One that has none, or a variable in none, is an error."""
    wanted = {
        name: [_wanted(names, fields[name], table) for table in tables]
        for name, names in settings.variables.items()
    }
    sources = [names.source for names in settings.variables.values()]
    allowed = np.array([[is_source(t, source) for t in tables] for source in sources], bool)
    pressures = [own.backgrounds[0].field.grid.pressure for own in fields.values()]
    held = allowed.copy()
    for i, (name, levels) in enumerate(zip(fields, pressures, strict=True)):
        for j, table in enumerate(tables):
            held[i, j] &= suits(table, levels) and has_values(table, wanted[name][j])
    layered = np.array([levels is not None for levels in pressures])
    readings: dict[str, list[Reading]] = {name: [] for name in fields}
    for i, (name, own) in enumerate(fields.items()):
        field, source = own.backgrounds[0].field, sources[i]
        if tables and not allowed[i].any():
            raise InputError(
                f"The source of {name}, {', '.join(source)}, matches none of the tables: "
                f"{', '.join(table.source for table in tables)}."
            )
        for j, table in enumerate(tables):
            advice = f"To say which tables serve {name}, give it a source in the settings file."
            useless = suits(table, pressures[i]) and not held[:, j].any()
            if allowed[i, j] and (held[i, j] or not held[i].any() or useless):
                levels, elevated = field.grid.pressure, own.terrain is not None
                reading = read_rows(
                    table, wanted[name][j], field.units, levels, elevation=elevated, **style
                )
                if not source and not layered[i] and held[layered, j].any():
                    warnings.append(f"{name} is read from every level of {table.source}. {advice}")
            else:
                reading = no_values(table, len(own.backgrounds))
                if not source:
                    warnings.append(f"{table.source} has no column for {name}. {advice}")
            readings[name].append(reading)
    unread = [table for j, table in enumerate(tables) if not allowed[:, j].any()]
    warnings += [f"{table.source} is the source of no variable." for table in unread]
    return readings


def _only_time(backgrounds: list[Background], readings: list[Reading]) -> np.datetime64 | None:
    """The fields' time, or where they have none, the one that the observations share."""
    stated = np.unique([NO_TIME, *(one.time for one in backgrounds if one.time is not None)])[:-1]
    if stated.size > 1:
        raise InputError(f"The fields have different times, {listed(stated)}. Analyse them apart.")
    if stated.size:
        return stated[0]
    times = np.concatenate([[NO_TIME], *(r.times for r in readings if r.times is not None)])
    distinct = np.unique(times[~np.isnat(times)])
    if distinct.size > 1:
        raise InputError(
            "The background has no time, and the observations have several. Choose with --time "
            f"from {listed(distinct)}."
        )
    return distinct[0] if distinct.size else None


def _variable(name: str, own: Fields, rows: Rows, types: Texts) -> Variable:
    fields, offset = tuple(one.field for one in own.backgrounds), None
    if own.terrain is not None:
        grid, placed = fields[0].grid, rows.status == "used"
        ground = grid._stencil(**rows.position(grid, placed)).apply(own.terrain.ravel())
        offset = np.full(placed.shape, np.nan)
        offset[placed] = own.lapse_rate * (ground - rows.elevation[placed])
    return Variable(name, fields, rows, types, own.grid_relative, offset)
