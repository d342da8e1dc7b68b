"""The mistakes of the trade, which show only when a table is laid beside the background."""

import copy

import numpy as np

from varqc._arrays import Integers
from varqc._errors import InputError
from varqc._sorting import lexsort
from varqc.workflow._model import Variable
from varqc.workflow.read._inputs import Inputs
from varqc.workflow.read._mistaken_units import (
    FAR_BETTER,
    background_at,
    typical_size,
    unit_warnings,
    wind_warnings,
)

_SAMPLE = 2000
_FEWEST_IN_A_SERIES = 3
"""With fewer rows at one time of several, a gross error could pass for a mistake in the table."""


def guard(inputs: Inputs, variables: dict[str, Variable]) -> tuple[str, ...]:
    """Warnings of the mistakes that are likely at one time. A plain one raises InputError."""
    warnings = []
    for name, variable in variables.items():
        rows, used = variable.rows, variable.rows.having("used")
        used = used[lexsort((rows.level[used], rows.lon[used] % 360, rows.lat[used]))]
        owner = inputs.table_of(rows)[used]
        for number, column in enumerate(inputs.columns[name]):
            own, table = used[owner == number], inputs.tables[number]
            if column is not None and own.size:
                sample = own[np.linspace(0, own.size - 1, min(own.size, _SAMPLE)).astype(int)]
                try:
                    warnings += _positions(variable, sample)
                    if not variable.is_wind:
                        warnings += unit_warnings(variable, sample, column)
                    elif not inputs.fits_first_guess:
                        warnings += wind_warnings(variable, sample)
                except InputError as error:
                    if not inputs.times or own.size >= _FEWEST_IN_A_SERIES:
                        raise
                    warnings.append(f"{error} At this time it has too few reports to be sure.")
            elif (
                column is not None
                and not inputs.times
                and _has_other_times(inputs, variable, number)
            ):
                warnings.append(
                    f"{table.source} has no {name} at the analysis time. Check --time and the "
                    "time zone, or widen --window."
                )
    return tuple(warnings)


def _has_other_times(inputs: Inputs, variable: Variable, number: int) -> bool:
    """Whether the table has times, and rows that are not in this time's window."""
    start = sum(len(table.cells) for table in inputs.tables[:number])
    times = inputs.variables[variable.name].rows.time[start:][: len(inputs.tables[number].cells)]
    here = variable.rows.status[inputs.table_of(variable.rows) == number]
    timed = len(times) - np.isnat(times).sum()
    return bool(timed > (here != "other_time").sum())


def _positions(variable: Variable, index: Integers) -> list[str]:
    rows, axis, grid = variable.rows, variable.axis, copy.copy(variable.grid)
    source, lat, lon = rows.source[index[0]], rows.lat[index], (rows.lon[index] + 180) % 360 - 180
    grid.mask = None
    level = {} if axis is None else {axis.name: axis.values[0]}
    within, swapped, mirrored = (
        grid.contains(lat=north, lon=east, **level).mean()
        for north, east in ((lat, lon), (lon, lat), (lat, -lon))
    )
    if swapped > 0.5 and within < swapped / 4:
        raise InputError(
            f"{source}: latitude and longitude seem to be swapped. {within:.0%} of the rows lie on "
            f"the grid, and {swapped:.0%} would the other way round. Exchange the columns' names."
        )
    warnings = []
    unmasked = grid.contains(**variable.position(index))
    if within < 0.5:
        advice = "Check the positions, and that this is the right background."
        if mirrored > 0.5:
            advice = "They would lie on it if longitudes west of Greenwich were negative."
        warnings.append(f"Most rows of {source} ({1 - within:.0%}) are outside the grid. {advice}")
    elif unmasked.mean() < 0.5 and axis is not None and axis.size > 1:
        warnings.append(
            f"Most rows of {source} ({1 - unmasked.mean():.0%}) are outside the levels of "
            f"{variable.name}, {axis.values.max():g} to {axis.values.min():g} "
            f"{axis.coordinate.units}."
        )
    if (unmasked & ~variable.grid.contains(**variable.position(index))).any():
        warnings.append(
            f"Some rows of {source} lie where {variable.name} is masked or NaN in the background. "
            "Their status is outside."
        )
    if swapped > 0.9 and index.size >= 20 and not variable.is_wind:
        given, other = (background_at(variable, index, *p) for p in ((lat, lon), (lon, lat)))
        value = rows.value[index, 0]
        if typical_size(value - other) < FAR_BETTER * typical_size(value - given):
            warnings.append(
                f"{source} fits the background far better with latitude and longitude swapped. "
                "Check the columns' names."
            )
    return warnings
