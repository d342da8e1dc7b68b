"""The mistakes of the trade, which show only when a table is laid beside the background."""

import copy
import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from varqc._arrays import Floats, Integers
from varqc._errors import InputError
from varqc.io._observations import Reading
from varqc.io._units import convert, convertible
from varqc.workflow._copies import originals
from varqc.workflow._variable import Variable

_CONFUSED = (
    ("K", "degC", "degF"),
    ("Pa", "hPa", "kPa", "inHg"),
    ("m", "m2 s-2", "dam", "ft"),
    ("kg/kg", "g/kg", "%"),
)
_SAMPLE = 2000
_FAR_BETTER = 0.2
"""The share of the median departure that a correction may leave, if it is to be believed."""


def guard(variable: Variable, readings: Sequence[Reading]) -> list[str]:
    """Raise for a mistake that is plain, and give warnings of those that are likely."""
    warnings, start = [], 0
    for reading in readings:
        status = variable.rows.status[start : start + reading.rows.status.size]
        own, start = start + np.flatnonzero(status == "used"), start + status.size
        if own.size:
            rows = variable.rows
            own = own[np.lexsort((rows.pressure[own], rows.lon[own] % 360, rows.lat[own]))]
            sample = own[np.linspace(0, own.size - 1, min(own.size, _SAMPLE)).astype(int)]
            warnings += _positions(variable, sample) + _units(variable, sample, reading)
        elif (status == "other_time").any() and reading.times is not None:
            warnings.append(
                f"{reading.rows.source[0]} has no {variable.name} at the analysis time. Check "
                "--time and the time zone, or widen --window."
            )
    return warnings + _repeated_levels(variable)


def _background(variable: Variable, index: Integers, lat: Floats, lon: Floats) -> Floats:
    """The first field at these places and at the rows' levels; NaN outside."""
    position = variable.rows.position(variable.grid, index) | {"lat": lat, "lon": lon}
    return variable.grid._stencil(**position).apply(variable.fields[0].values.ravel())


def _positions(variable: Variable, index: Integers) -> list[str]:
    rows, grid = variable.rows, copy.copy(variable.grid)
    source, lat, lon = rows.source[index[0]], rows.lat[index], (rows.lon[index] + 180) % 360 - 180
    grid.mask = None
    level = {} if grid.pressure is None else {"pressure": grid.pressure[0]}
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
    unmasked = grid.contains(**rows.position(grid, index))
    if within < 0.5:
        advice = "Check the positions, and that this is the right background."
        if mirrored > 0.5:
            advice = "They would lie on it if longitudes west of Greenwich were negative."
        warnings.append(f"Most rows of {source} ({1 - within:.0%}) are outside the grid. {advice}")
    elif unmasked.mean() < 0.5 and grid.pressure is not None and grid.pressure.size > 1:
        warnings.append(
            f"Most rows of {source} ({1 - unmasked.mean():.0%}) are outside the levels of "
            f"{variable.name}, {grid.pressure.max():g} to {grid.pressure.min():g} hPa."
        )
    if (unmasked & ~variable.grid.contains(**rows.position(grid, index))).any():
        warnings.append(
            f"Some rows of {source} lie where {variable.name} is masked or NaN in the background. "
            "Their status is outside."
        )
    if swapped > 0.9 and index.size >= 20 and not variable.is_wind:
        given, other = (_background(variable, index, *p) for p in ((lat, lon), (lon, lat)))
        if _size(rows.value[index] - other) < _FAR_BETTER * _size(rows.value[index] - given):
            warnings.append(
                f"{source} fits the background far better with latitude and longitude swapped. "
                "Check the columns' names."
            )
    return warnings


def _units(variable: Variable, index: Integers, reading: Reading) -> list[str]:
    rows, field, column = variable.rows, variable.fields[0], reading.column
    if variable.is_wind or column is None:
        return []
    value, expected = (
        rows.value[index],
        _background(variable, index, rows.lat[index], rows.lon[index]),
    )
    if field.units is None:
        pairs = [pair for some in _CONFUSED[:2] for pair in itertools.permutations(some[:2])]
    else:
        like = [some for some in _CONFUSED if any(convertible(u, field.units) for u in some)]
        pairs = [(units, field.units) for some in like for units in some]
    # Values that merely vanish, as rain does when it is divided by 100, are no fit.
    least, found = _FAR_BETTER * _size(value - expected), None
    for have, want in pairs:
        zero, *converted = convert(np.append(0.0, value), have, want, of=column.name)
        misfit = _size(converted - expected)
        if misfit < least and (zero != 0 or misfit < 0.3 * _size(expected)):
            least, found = misfit, (have, want)
    if found is None:
        return []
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


def _size(departures: Floats) -> float:
    known = departures[np.isfinite(departures)]
    return float(np.median(np.abs(known))) if known.size else np.nan


def _repeated_levels(variable: Variable) -> list[str]:
    if variable.grid.pressure is None:
        return []
    rows = variable.rows

    def repeats(index: Integers, keep: str | bool) -> Integers:
        where = {k: a.astype(np.float32) for k, a in rows.position(variable.grid, index).items()}
        keys = pd.DataFrame(where | {"station": rows.station[index]})
        return index[keys.duplicated(keep=keep).to_numpy()]

    own = repeats(np.flatnonzero(rows.status == "used"), False)
    own = own[variable.grid.contains(**rows.position(variable.grid, own))]
    again = repeats(np.sort(originals(variable, own, np.zeros_like(own))), "first")
    if not again.size:
        return []
    return [
        f"{again.size:,} levels of {variable.name} are given twice with different values, and both "
        f"are checked. The first is {rows.source[again[0]]}, line {rows.line[again[0]]}."
    ]
