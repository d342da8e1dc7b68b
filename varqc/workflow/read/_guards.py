"""The mistakes of the trade, which show only when a table is laid beside the background."""

import copy
import itertools

import numpy as np

from varqc._arrays import Floats, Integers
from varqc._errors import InputError
from varqc._sorting import lexsort
from varqc.io import Column, convert, convertible
from varqc.workflow._model import Variable
from varqc.workflow.read._inputs import Inputs

_CONFUSED = (
    ("K", "degC", "degF"),
    ("Pa", "hPa", "kPa", "inHg"),
    ("m", "m2 s-2", "dam", "ft", "cm", "mm"),
    ("kg/kg", "g/kg", "%"),
)
_WATER = {"m": ("mm", 0.05), "kg m-2 s-1": ("mm/h", 0.02)}
"""For the units of a model's rain: those of gauges, and more than a typical gauge catches."""
_SAMPLE = 2000
_FEWEST_IN_A_SERIES = 3
"""With fewer rows at one time of several, a gross error could pass for a mistake in the table."""
_FAR_BETTER = 0.2
"""The share of the median departure that a correction may leave, if it is to be believed."""
_LIGHT_WIND, _FEWEST_WINDS, _PLAINLY = 2.0, 20, 0.75
"""So many winds must be stronger than so many m/s, and this share reversed, to show a mistake."""
_OTHER_SPEEDS, _SHELTERED = 1.7, 3.0
"""The ratio of speeds that suggests other units, and that by which shelter may slow a station's."""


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
                        warnings += _units(variable, sample, column)
                    elif not inputs.fits_first_guess:
                        warnings += _wind_conventions(variable, sample)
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


def _background(variable: Variable, index: Integers, lat: Floats, lon: Floats) -> Floats:
    """The first field at these places and at the rows' levels; NaN outside."""
    position = variable.position(index) | {"lat": lat, "lon": lon}
    return variable.grid._stencil(**position).apply(variable.fields[0].values.ravel())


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
        given, other = (_background(variable, index, *p) for p in ((lat, lon), (lon, lat)))
        value = rows.value[index, 0]
        if _size(value - other) < _FAR_BETTER * _size(value - given):
            warnings.append(
                f"{source} fits the background far better with latitude and longitude swapped. "
                "Check the columns' names."
            )
    return warnings


def _units(variable: Variable, index: Integers, column: Column) -> list[str]:
    rows, field, value = variable.rows, variable.fields[0], variable.rows.value[index, 0]
    expected = _background(variable, index, rows.lat[index], rows.lon[index])
    if field.units is None and not np.nan_to_num(expected).any():
        return []  # a first guess of zero is no sign of freezing
    if field.units is None:
        pairs = [
            *itertools.permutations(_CONFUSED[0], 2),
            *itertools.permutations(_CONFUSED[1][:2]),
        ]
    else:
        like = [some for some in _CONFUSED if any(convertible(u, field.units) for u in some)]
        pairs = [(units, field.units) for some in like for units in some]
    # Values that merely vanish, as rain does when it is divided by 100, are no fit.
    least, found = _FAR_BETTER * _size(value - expected), None
    for have, want in pairs:
        try:
            zero, *converted = convert(np.append(0.0, value), have, want, of=column.name)
        except InputError:  # a ratio by mass, beside a field that is one by volume
            continue
        misfit = _size(converted - expected)
        if misfit < least and (zero != 0 or misfit < 0.3 * _size(expected)):
            least, found = misfit, (have, want)
    if found is None:
        _require_water_units(variable, index, column)
        return _field_units(variable, value, expected, column, rows.source[index[0]])
    both = np.isfinite(expected)
    finding = (
        f"{column.name} in {rows.source[index[0]]} seems to be in {found[0]}, and {field.name} in "
        f"{found[1]}: their medians are {np.median(value[both]):.5g} and "
        f"{np.median(expected[both]):.5g}."
    )
    if field.units is None:
        raise InputError(
            f"{finding} Give {field.name} a units attribute, and the column its units."
        )
    if column.units is None:
        remedy = f"State the units in the column's name, as in '{column.name} [{found[0]}]'."
        raise InputError(f"{finding} {remedy}")
    return [
        f"{column.name} in {rows.source[index[0]]} is far from {field.name}, as if it were taken "
        f"for {found[1]} when it is in {found[0]}. Check the units that both state."
    ]


def _wind_conventions(variable: Variable, index: Integers) -> list[str]:
    """A warning of winds that are reversed or in other units, if the background shows it plainly.

    Real winds can be half a model's or twice, so this is never an error.
    """
    inside = variable.inside(index)
    model = variable.interpolated({own.name: own.values for own in variable.fields}, inside)
    seen, expected = (a[inside] @ [1, 1j] for a in (variable.rows.value, model))
    blowing = (np.abs(expected) > _LIGHT_WIND * variable.per_si_unit) & (seen != 0)
    if blowing.sum() < _FEWEST_WINDS:
        return []
    ratio, source = seen[blowing] / expected[blowing], variable.rows.source[index[0]]
    if (share := np.mean(ratio.real < 0)) > _PLAINLY:
        return [
            f"{share:.0%} of the winds in {source} blow against the background's. A direction must "
            "say where the wind comes from, and u and v where it goes."
        ]
    least = 1 / (_SHELTERED if variable.axis is None else _OTHER_SPEEDS)
    if least < (factor := float(np.median(np.abs(ratio)))) < _OTHER_SPEEDS:
        return []
    return [
        f"The winds in {source} are typically {factor:.2g} times as strong as the background's. "
        "Check the units of both: 1 m/s is 1.9 knots, 2.2 mph or 3.6 km/h. State a column's in its "
        "name, as in 'wind_speed [knots]'."
    ]


def _field_units(
    variable: Variable, value: Floats, expected: Floats, column: Column, source: str
) -> list[str]:
    """A warning, if the field is on another scale of temperature than the one that it states."""
    field, scales = variable.fields[0], _CONFUSED[0]
    if field.units is None or not convertible(field.units, scales[0]):
        return []
    for scale in scales:
        corrected = convert(expected, scale, field.units, of=field.name)
        if _size(value - corrected) < _FAR_BETTER * _size(value - expected):
            return [
                f"{field.name} in {field.source} says that it is in {field.units}, but beside "
                f"{column.name} in {source} it seems to be in {scale}. Correct its units attribute."
            ]
    return []


def _require_water_units(variable: Variable, index: Integers, column: Column) -> None:
    """Where most gauges are dry the median departure is 0 in any units, so the wet ones judge."""
    field, value = variable.fields[0], variable.rows.value[index, 0]
    stated = next((units for units in _WATER if convertible(field.units or "", units)), None)
    if column.units or not field.units or stated is None or (wet := value[value > 0]).size < 3:
        return
    (usual, deluge), most = _WATER[stated], np.nanmax(np.abs(field.values))
    if (
        convert(np.median(wet), field.units, stated, of=field.name) > deluge
        and np.median(wet) > 100 * most > 0
    ):
        raise InputError(
            f"{column.name} in {variable.rows.source[index[0]]} seems to be in {usual}, and "
            f"{field.name} is in {field.units}: the wet gauges' median is {np.median(wet):.3g}, "
            f"and the field reaches only {most:.3g}. State the units in the column's name, as in "
            f"'{column.name} [{usual}]'."
        )


def _size(departures: Floats) -> float:
    known = departures[np.isfinite(departures)]
    return float(np.median(np.abs(known))) if known.size else np.nan
