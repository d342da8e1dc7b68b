"""Opening the background and reading the tables, once for the whole run."""

import contextlib
import dataclasses
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from varqc._arrays import Floats, Integers
from varqc._errors import InputError
from varqc.io import (
    Background,
    Column,
    Member,
    Rows,
    Table,
    analysis_time,
    as_table,
    listed,
    open_background,
    unread_times,
)
from varqc.settings import Settings, with_flag
from varqc.workflow._model import Variable
from varqc.workflow.read._fields import field_names, read_fields
from varqc.workflow.read._first_guess import blank_background
from varqc.workflow.read._off_time import nearly_in_time
from varqc.workflow.read._rows import (
    lacking_annotations,
    read_departures,
    read_observations,
    variable_without_field,
)
from varqc.workflow.read._surface import terrain_file
from varqc.workflow.read._types import is_source, require_hectopascals, with_types


@dataclasses.dataclass(frozen=True)
class Inputs:
    """What all the cases of a run are drawn from."""

    settings: Settings
    background: Background | None
    tables: list[Table]
    variables: dict[str, Variable]
    """Each has every row of every table, and the fields of the first case that could be read."""
    columns: dict[str, list[Column | None]]
    """For each variable, where each table has its values."""
    time: np.datetime64 | None
    """The run's time, unless it goes through several."""
    times: list[np.datetime64]
    members: list[Member]
    """Those to go through. A list is empty where there is only one, or the settings choose one."""
    paths: tuple[Path, ...]
    warnings: list[str]

    @property
    def fits_first_guess(self) -> bool:
        """Whether it analyses on a bare grid, with no background but what the data give."""
        return self.settings.command == "analyse" and self.settings.run["grid"] is not None

    def table_of(self, rows: Rows) -> Integers:
        """The position among ``tables`` of each row's own."""
        ends = np.cumsum([len(table.cells) for table in self.tables])
        return np.searchsorted(ends, rows.number, side="right")

    def window_of(self, rows: Rows) -> Floats:
        """In hours: how far from an analysis time each row may be."""
        asked = self.settings.run["window"]
        hours = [table.window if asked is None else asked for table in self.tables]
        return np.array(hours, float)[self.table_of(rows)]


@contextlib.contextmanager
def open_inputs(
    background: object, observed: Sequence[object], settings: Settings
) -> Iterator[Inputs]:
    """The inputs of a run. The background stays open, so that each field is read when needed."""
    if background is None and settings.command == "check":
        if not observed:
            raise InputError("There are no observations to check. Give at least one table.")
        yield _read(None, None, observed, settings)
        return
    if settings.command == "analyse" and (grid := settings.run["grid"]) is not None:
        if background is not None:
            raise InputError(
                f"There is both a background and a {with_flag('grid')}. Give only one."
            )
        tables = [as_table(table, f"table{i}") for i, table in enumerate(observed)]
        yield _read(blank_background(tables, settings), grid, tables, settings)
        return
    if background is None:
        raise InputError(
            f"There is no background. Give one, or a {with_flag('grid')} to analyse on."
        )
    name, names = next(iter(settings.variables.items()))
    origin = getattr(background, "encoding", {}).get("source", background)
    with open_background(background, (*names.field, name)[0]) as opened:
        yield _read(opened, origin, observed, settings)


def read_members(
    background: Background, settings: Settings, time: np.datetime64 | None, members: list[Member]
) -> Iterator[dict[str, Variable] | InputError]:
    """The variables of each member, or why they cannot be read. If none can be, that is raised."""
    errors = []
    for member in members or [settings.run["member"]]:
        try:
            yield read_fields(background, settings, time, member)
        except InputError as error:
            errors.append(error)
            yield error
    if len(errors) >= max(len(members), 1):
        raise errors[0]


def _read(
    background: Background | None, origin: object, observed: Sequence[object], settings: Settings
) -> Inputs:
    time = None if settings.run["time"] is None else analysis_time(settings.run["time"])
    times, members = _times_and_members(background, settings) if background else ([], [])
    if background:
        each = read_members(background, settings, times[0] if times else time, members)
        variables = next(found for found in each if isinstance(found, dict))
    tables = [as_table(table, f"table{i}") for i, table in enumerate(observed)]
    if background:
        readings = read_observations(variables, tables, settings)
    else:
        variables = {n: variable_without_field(n, tables, settings) for n in settings.variables}
        readings = {
            name: [read_departures(variables[name], table, names) for table in tables]
            for name, names in settings.variables.items()
        }

    if all(one.axis is None or one.on_pressure_levels for one in variables.values()):
        require_hectopascals(settings.types)
    warnings = [*settings.warnings, *(message for table in tables for message in table.warnings)]
    for name, variable in variables.items():
        rows = Rows.joined([Rows.none(len(variable.labels)), *(r for r, _, _ in readings[name])])
        rows = with_types(rows.replace(number=np.arange(len(rows))), tables, settings.types)
        variables[name] = variable.with_rows(rows)
        warnings += [message for _, _, messages in readings[name] for message in messages]
        warnings += lacking_annotations(variable, tables, readings[name])
    if background:
        warnings += background.warnings + _unused(variables, tables, settings)
        time = None if times else _only_time(list(variables.values()))
    given = [origin, *(table.path for table in tables), settings.path]
    terrains = {variable.choices["terrain"] for variable in variables.values()} - {None}
    given += [path for path, _ in map(terrain_file, terrains) if path.is_file()]
    paths = tuple(Path(one).absolute() for one in given if isinstance(one, str | os.PathLike))
    columns = {name: [column for _, column, _ in own] for name, own in readings.items()}
    inputs = Inputs(
        settings, background, tables, variables, columns, time, times, members, paths, warnings
    )
    if settings.run["window"] is None and (analysed := times or ([] if time is None else [time])):
        for variable in variables.values():
            warnings += nearly_in_time(variable, analysed, inputs.window_of(variable.rows))
    return inputs


def _times_and_members(
    background: Background, settings: Settings
) -> tuple[list[np.datetime64], list[Member]]:
    """Those of the first field, where it has several and the settings choose none."""
    field = field_names(background, *next(iter(settings.variables.items())))[0]
    times = background.times(field) if settings.run["time"] is None else []
    members = background.members(field) if settings.run["member"] is None else []
    return times if len(times) > 1 else [], members if len(members) > 1 else []


def _unused(variables: dict[str, Variable], tables: list[Table], settings: Settings) -> list[str]:
    """Warnings of the clocks, the tables and the types that play no part."""
    warnings = [
        f"The units of {clock} in {field.source} cannot be read, so its time was not checked."
        for variable in variables.values()
        for field in variable.fields
        for clock in unread_times(field.array)
    ]
    for table in tables:
        if not any(is_source(table.source, own.source) for own in settings.variables.values()):
            warnings.append(f"{table.source} is the source of no variable.")
    for kind in settings.types:
        if not any((variable.rows.type == kind).any() for variable in variables.values()):
            warnings.append(f"No row is of the type {kind}. Each takes the first type it meets.")
    return warnings


def _only_time(variables: list[Variable]) -> np.datetime64 | None:
    """The fields' time, or where they have none, the one that the observations share."""
    stated = np.unique([f.time for one in variables for f in one.fields if f.time is not None])
    if stated.size > 1:
        raise InputError(f"The fields have different times, {listed(stated)}. Analyse them apart.")
    if stated.size:
        return stated[0]
    times = np.concatenate([variable.rows.time for variable in variables])
    distinct = np.unique(times[~np.isnat(times)])
    if distinct.size > 1:
        raise InputError(
            "The background has no time, and the observations have several. Choose with --time "
            f"from {listed(distinct)}."
        )
    return distinct[0] if distinct.size else None
