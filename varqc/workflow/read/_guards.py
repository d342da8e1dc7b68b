"""The mistakes of the trade, which show only when a table is laid beside the background."""

import numpy as np

from varqc._errors import InputError
from varqc._sorting import lexsort
from varqc.workflow._model import Variable
from varqc.workflow.read._inputs import Inputs
from varqc.workflow.read._mistaken_places import place_warnings
from varqc.workflow.read._mistaken_units import unit_warnings, wind_warnings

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
                    warnings += place_warnings(variable, sample)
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
