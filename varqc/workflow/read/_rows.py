"""Reading each variable's rows from the tables: beside its field, or as departures."""

import numpy as np

from varqc._errors import InputError
from varqc.grids import DEPTH, HEIGHT, PRESSURE, VerticalAxis
from varqc.io import (
    LEVELS,
    Column,
    Rows,
    Table,
    WindNames,
    annotation,
    columns_named,
    convert,
    convertible,
    find_column,
    has_values,
    read_rows,
    step_between,
    suits,
    with_errors,
    without_flagged,
)
from varqc.settings import UNTYPED, Names, Settings, suggestion, with_flag
from varqc.workflow._model import Variable
from varqc.workflow.read._fields import on_axis
from varqc.workflow.read._types import is_source

Reading = tuple[Rows, Column | None, list[str]]
"""One table's rows for one variable, the column that they came from, and any warnings."""

_ALOFT = 110, 450
"""In hPa: pressures that are neither a station's, nor a barometer's reading in other units."""
_ANY_LEVEL = (
    VerticalAxis(PRESSURE, [1200.0, 1e-3]),
    VerticalAxis(DEPTH, [0.0, 12e3]),
    VerticalAxis(HEIGHT, [-500.0, 1e6]),
)


def read_observations(
    variables: dict[str, Variable], tables: list[Table], settings: Settings
) -> dict[str, list[Reading]]:
    """What each table says of each variable.

    A table may lack some variables. A table that has none, or a variable in none, is an error.
    """
    every, names = list(variables.values()), list(settings.variables.values())
    wanted = [[_wanted(v, own, t) for t in tables] for v, own in zip(every, names, strict=True)]
    allowed = np.array(
        [[is_source(one.source, own.source) for one in tables] for own in names], bool
    )
    held = allowed.copy()
    for i, j in np.argwhere(allowed):
        held[i, j] = suits(tables[j], every[i].axis) and has_values(tables[j], wanted[i][j])
    layered = np.array([variable.axis is not None for variable in every])
    readings: dict[str, list[Reading]] = {name: [] for name in variables}
    for i, (name, variable) in enumerate(variables.items()):
        if tables and not allowed[i].any():
            raise InputError(
                f"The source of {name}, {', '.join(names[i].source)}, matches none of the tables: "
                f"{', '.join(table.source for table in tables)}."
            )
        advice = f"To say which tables serve {name}, give it a source in the settings file."
        for j, table in enumerate(tables):
            useless = suits(table, variable.axis) and not held[:, j].any()
            if allowed[i, j] and (held[i, j] or not held[i].any() or useless):
                rows, column, warnings = read_table_rows(
                    table, wanted[i][j], variable.units, variable
                )
                if not names[i].source and not layered[i] and held[layered, j].any():
                    warnings.append(f"{name} is read from every level of {table.source}. {advice}")
            else:
                rows, column, warnings = Rows.missing(table, len(variable.fields)), None, []
                if not names[i].source:
                    warnings.append(f"{table.source} has no column for {name}. {advice}")
            readings[name].append((rows, column, warnings))
    return readings


def variable_without_field(name: str, tables: list[Table], settings: Settings) -> Variable:
    """A variable of tables that come with no background, with the units and levels they show."""
    names = settings.variables[name]
    if len(names.field) > 1 or len(names.column) > 1 or names.direction:
        raise InputError(
            "Without a background, give the departures of a wind's components in two columns, and "
            "check them as two variables, as in --variable u --variable v."
        )
    column = (*names.column, name)[0]
    units = next(filter(None, (stated_units(table, column) for table in tables)), None)
    flat = Variable(name, settings.choices[name], units, None)
    values = [column, settings.choices[name][UNTYPED]["background_column"]]
    for axis in _ANY_LEVEL:
        if _has_levels(flat, axis, tables, [one for one in values if one]):
            return Variable(name, on_axis(flat.by_type, axis), units, axis)
    return flat


def read_departures(variable: Variable, table: Table, names: Names) -> Reading:
    """Rows that bring their own ``background``: zero, or the column that the settings name."""
    wanted, units = (*names.column, variable.name)[0], variable.units
    unheeded = _unheeded_levels(variable, table, wanted)
    if expected := variable.choices["background_column"]:
        rows, column, warnings = read_table_rows(table, wanted, units, variable)
        partner = read_table_rows(table, expected, units, variable)[0]
        status = np.where(rows.status == "used", partner.status, rows.status)
        fault = np.where(rows.fault == "", partner.fault, rows.fault)
        rows = rows.replace(status=status, fault=fault)
        return rows.with_columns(background=partner.value), column, warnings + unheeded
    stated = stated_units(table, wanted) or units
    rows, column, warnings = read_table_rows(table, wanted, stated, variable)
    if stated and units:
        step = step_between(stated, units, of=wanted)
        sizes = {name: step * own for name, own in rows.columns.items() if name == "sigma_o"}
        rows = rows.replace(value=step * rows.value).with_columns(**sizes)
    return rows.with_columns(background=np.zeros(rows.value.shape)), column, warnings + unheeded


def _unheeded_levels(variable: Variable, table: Table, wanted: str) -> list[str]:
    """A warning of pressures that no station could have, in a table that is taken for one level."""
    header = list(table.cells.columns)
    level = None if variable.axis else find_column(header, LEVELS[PRESSURE.name], table.source)
    if level is None or level in columns_named(header, wanted):
        return []
    if not convertible(level.units or "hPa", "hPa"):
        return []
    pressure = read_table_rows(table, level.name, level.units, variable)[0].value[:, 0]
    pressure = convert(pressure[~np.isnan(pressure)], level.units or "hPa", "hPa", of=level.name)
    aloft = (pressure > _ALOFT[0]) & (pressure < _ALOFT[1])
    if aloft.sum() <= pressure.size / 10 or not 50 < np.ptp(pressure) <= pressure.max() < 1100:
        return []
    return [
        f"The rows of {table.source} lie at {pressure.min():.0f} to {pressure.max():.0f} hPa, but "
        "each report has only one pressure, so they were checked as one level. For the pressures "
        f"to count, give {with_flag('vertical_length')}, such as {PRESSURE.typical_length:g}."
    ]


def read_table_rows(
    table: Table, wanted: str | WindNames, units: str | None, variable: Variable
) -> Reading:
    """The rows of one table in these units, with their own errors and without those flagged."""
    order = variable.choices["date_order"]
    rows, column, warnings = read_rows(
        table,
        wanted,
        units,
        variable.axis,
        placing=variable.fields[0].placing if variable.fields else None,
        elevation=variable.terrain is not None and variable.choices["terrain"] != "auto",
        day_first=None if order is None else order == "day-first",
        decimal=variable.choices["decimal"],
    )
    choices = variable.choices
    if choices["sigma_o_column"] and (
        errors := annotation(table, choices["sigma_o_column"], column)
    ):
        rows = with_errors(rows, table, errors, column, units, choices["decimal"])
    if choices["flag_column"] and (flags := annotation(table, choices["flag_column"], column)):
        accepted = choices.required("flag_accept", f"the values of {flags.name} that mean good")
        rows = without_flagged(rows, table, flags, accepted)
    return rows, column, warnings


def lacking_annotations(
    variable: Variable, tables: list[Table], readings: list[Reading]
) -> list[str]:
    """Warnings of tables without the column of errors or of flags. If all are, that is raised."""
    read = [
        (table, column) for table, (_, column, _) in zip(tables, readings, strict=True) if column
    ]
    warnings = []
    for key in ("sigma_o_column", "flag_column"):
        if name := variable.choices[key]:
            lacking = [table for table, column in read if not annotation(table, name, column)]
            if read and len(lacking) == len(read):
                headers = {header: None for table in lacking for header in table.cells.columns}
                raise InputError(
                    f"{with_flag(key)} is {name!r}, but no table of {variable.name} has that "
                    f"column. {suggestion(name, headers)}"
                )
            warnings += [
                f"{one.source} has no column {name}, so its rows go without." for one in lacking
            ]
    return warnings


def _wanted(variable: Variable, names: Names, table: Table) -> str | WindNames:
    """What to look for among the table's columns."""
    if variable.is_wind:
        alike = () if variable.grid_relative else tuple(one.name for one in variable.fields)
        return wind_columns(names, alike)
    field = variable.fields[0]
    usual = field.name if has_values(table, field.name) else field.known_as
    return names.column[0] if names.column else table.meanings.get(field.meaning, usual)


def wind_columns(names: Names, fields: tuple[str, ...]) -> WindNames:
    """The two columns that the settings name, or else the usual ones or those of the ``fields``."""
    return WindNames(names.direction + names.speed or names.column, bool(names.direction), fields)


def stated_units(table: Table, column: str) -> str | None:
    found = find_column(list(table.cells.columns), [column], table.source)
    return found and found.units


def _has_levels(
    variable: Variable, axis: VerticalAxis, tables: list[Table], value_columns: list[str]
) -> bool:
    """Whether a column gives levels on this axis, and not the stations' own pressure or height.

    It does if a report has several; or, but for heights, if the settings have a vertical length.
    """
    levels = []
    for table in tables:
        header = list(table.cells.columns)
        level = find_column(header, LEVELS[axis.name], table.source)
        if level is None or any(level in columns_named(header, one) for one in value_columns):
            return False
        levels.append(level)
    if variable.choices["vertical_length"] is not None and axis.coordinate != HEIGHT:
        return True
    for table, level in zip(tables, levels, strict=True):
        rows = read_table_rows(table, level.name, level.units, variable)[0]
        keys = np.column_stack([rows.lat, rows.lon, np.nan_to_num(rows.hours), rows.value])
        keys = keys[rows.having("used")]
        if len(np.unique(keys, axis=0)) > 1.5 * len(np.unique(keys[:, :3], axis=0)):
            return True
    return False
