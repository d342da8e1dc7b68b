"""The levels of a table's rows, and which rows are not at the level of a field that has one."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from varqc._arrays import Flags, Floats
from varqc._errors import InputError
from varqc.grids import DEPTH, HEIGHT, PRESSURE, VerticalCoordinate
from varqc.io._columns import Column, columns_named, find_column
from varqc.io._records import Rows, Table
from varqc.io._units import convert, convertible, is_sea_pressure
from varqc.io._vertical import SURFACE_LAYER, Placing
from varqc.io._vocabulary import ALTITUDE, LEVELS, SEA_PRESSURE

ABOVE_ANY_STATION = 450.0
"""In hPa."""
_HIGHEST_PRESSURE = 1200.0
_MOST_IN_OTHER_UNITS = 110.0
"""A column that goes no higher holds kPa, inches of mercury, or a level that is no pressure."""
_STANDARD_LEVELS = (925, 850, 700, 600, 500)
_LEAST_SPAN = {PRESSURE: 30.0, DEPTH: 0.0, HEIGHT: 0.0}
"""Levels at one place and time that span no more than this are not a profile."""


def level_column(table: Table, placing: Placing, observed: Sequence[Column]) -> Column | None:
    """The column that gives the field's kind of level. A depth may come as the sea's pressure."""
    names = list(table.cells.columns)
    stated = [table.meanings[name] for name in placing.columns if name in table.meanings]
    column = find_column(names, [*placing.columns, *stated], table.source)
    if column is None and placing.in_water and placing.coordinate == DEPTH:
        column = _sea_pressure(names, in_water=True)
    return None if column in observed and placing.coordinate != PRESSURE else column


def in_units(
    values: Floats, column: Column, coordinate: VerticalCoordinate, lat: Floats, source: str
) -> Floats:
    """A column's levels in the coordinate's own units."""
    label = f"{column.name} in {source}"
    if coordinate == DEPTH and _sea_pressure([column.name], in_water=True):
        return _depth(convert(values, column.units or "dbar", "dbar", of=label), lat)
    if column.units is not None:
        values = convert(values, column.units, coordinate.units, of=label)
    elif coordinate == PRESSURE and _is_in_pascals(values):
        raise InputError(
            f"{source}: {column.name} reaches {np.nanmax(values):g}, which cannot be in "
            f"hPa. State its units, as in {column.name}_Pa."
        )
    if coordinate == DEPTH and not (values > 0).any():  # counted upward from the surface
        return np.abs(values)
    return values


def off_level(
    table: Table,
    rows: Rows,
    placing: Placing,
    observed: Sequence[Column],
    read: Callable[[Column], Floats],
) -> dict[str, Flags]:
    """For each column that shows it, which rows are not at the level of a field with only one.

    Args:
        observed: The columns of the values themselves.
        read: Gives a column's numbers.
    """
    own = None if placing.at_surface else level_column(table, placing, observed)
    if own is not None and placing.level is not None:
        levels = read(own)
        if placing.coordinate is not None:
            levels = in_units(levels, own, placing.coordinate, rows.lat, table.source)
        return {own.name: ~(np.abs(levels - placing.level) <= placing.tolerance)}

    found, given = {}, rows.status == "used"
    for coordinate, column in _level_columns(list(table.cells.columns), placing.in_water):
        if column in observed:
            continue
        levels = read(column)
        if coordinate == PRESSURE and column.units is None:
            if not (levels[given] > _MOST_IN_OTHER_UNITS).any():
                continue
            levels = levels / 100 if _is_in_pascals(levels) else levels
        else:
            levels = in_units(levels, column, coordinate, rows.lat, table.source)
        levels = np.where(given, levels, np.nan)
        if coordinate == PRESSURE:
            found[column.name] = _aloft(rows, levels)
        else:
            found[column.name] = _off_the_surface(rows, levels, coordinate, placing)
    return found


def _level_columns(names: list[str], in_water: bool) -> list[tuple[VerticalCoordinate, Column]]:
    """A column of each kind that the table has."""
    spellings = {c: LEVELS[c.name] for c in (PRESSURE, DEPTH)} | {
        HEIGHT: (*LEVELS[HEIGHT.name], *ALTITUDE)
    }
    found: dict[VerticalCoordinate, Column] = {}
    for coordinate, some in spellings.items():
        for column in (c for name in some for c in columns_named(names, name)):
            if convertible(column.units or coordinate.units, coordinate.units):
                found.setdefault(coordinate, column)
    if sea := _sea_pressure(names, in_water):
        found.pop(PRESSURE, None)
        found.setdefault(DEPTH, sea)
    return list(found.items())


def _sea_pressure(names: Sequence[str], in_water: bool) -> Column | None:
    """A pressure in decibars; or with no units, where the field is of the water."""
    for column in (c for name in SEA_PRESSURE for c in columns_named(names, name)):
        if is_sea_pressure(column.units) if column.units else in_water:
            return column
    return None


def _depth(decibars: Floats, lat: Floats) -> Floats:
    """For a standard ocean (Fofonoff and Millard 1983, UNESCO Technical Paper 44)."""
    p = np.where((decibars < 0) & (decibars > -5), 0, decibars)  # a sensor's offset
    x = np.sin(np.radians(lat)) ** 2
    gravity = 9.780318 * (1 + (5.2788e-3 + 2.36e-5 * x) * x) + 1.092e-6 * p
    return np.polyval([-1.82e-15, 2.279e-10, -2.2512e-5, 9.72659, 0], p) / gravity


def _is_in_pascals(values: Floats) -> bool:
    return bool((values > _HIGHEST_PRESSURE).sum() > (values <= _HIGHEST_PRESSURE).sum())


def _reports(
    rows: Rows, levels: Floats, *, drifting: bool = False
) -> pd.api.typing.DataFrameGroupBy:
    """The levels and values of each report. One that drifts is known by its name alone."""
    named = drifting & (rows.station != "")
    place = [np.where(named, 0, np.nan_to_num(angle).round(2)) for angle in (rows.lat, rows.lon)]
    value = np.where(np.isnan(levels), np.nan, rows.value @ [1, np.pi][: rows.value.shape[1]])
    keys = [rows.station, *place, rows.time.astype(np.int64)]
    return pd.DataFrame({"level": levels, "value": value}).groupby(keys)


def _profiles(
    reports: pd.api.typing.DataFrameGroupBy, coordinate: VerticalCoordinate
) -> tuple[Flags, Flags]:
    """Which rows are in profiles, and which only repeat a station's own value at every level."""
    span = reports.transform("max") - reports.transform("min")
    layered, varying = span["level"] > _LEAST_SPAN[coordinate], span["value"] > 0
    return (layered & varying).to_numpy(), (layered & ~varying).to_numpy()


def _aloft(rows: Rows, pressure: Floats) -> Flags:
    """Which pressures are levels in the free air, and not the stations' own."""
    known = pressure > 0
    high, standard = known & (pressure < ABOVE_ANY_STATION), np.isin(pressure, _STANDARD_LEVELS)
    soundings = high.sum() > 0.05 * known.sum()
    in_profile, repeated = _profiles(_reports(rows, pressure, drifting=soundings), PRESSURE)
    on_levels = soundings or (standard | (pressure == 1000)).sum() > known.sum() / 2
    return known & ~repeated & (in_profile | (high & soundings) | (standard & on_levels))


def _off_the_surface(
    rows: Rows, levels: Floats, coordinate: VerticalCoordinate, placing: Placing
) -> Flags:
    """A lone height may be the station's, and a lone depth that of the snow or the sea bed."""
    is_level = _profiles(_reports(rows, levels), coordinate)[0]
    is_level = ~np.isnan(levels) & (is_level | (coordinate == DEPTH and placing.in_water))
    if not placing.at_surface:
        return is_level
    distance = np.abs(levels - (placing.level or 0.0))
    nearest = distance == _reports(rows, distance)["level"].transform("min").to_numpy()
    return is_level & ~(nearest & (np.abs(levels) <= SURFACE_LAYER))
