"""From a table's cells to positions, times and values."""

import contextlib
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from varqc._arrays import Flags, Floats
from varqc._errors import InputError
from varqc.grids import VerticalAxis
from varqc.io._clock import row_times
from varqc.io._columns import Column, columns_named, find_column
from varqc.io._levels import in_units, level_column, off_level
from varqc.io._numbers import MISSING, decimal_mark, numbers, texts, trimmed
from varqc.io._records import Rows, Table, Texts
from varqc.io._times import NO_TIME, Times
from varqc.io._units import convert, in_degrees
from varqc.io._vertical import Placing
from varqc.io._vocabulary import (
    ELEVATION,
    LATITUDE,
    LEVELS,
    LONGITUDE,
    STATION,
)
from varqc.io._winds import WindNames, find_wind, in_figures, points_downwind
from varqc.operators import Wind

_MARKS = {None: None, "point": ".", "comma": ","}
_MISMATCH = {
    True: "soundings or aircraft reports, and the field has no pressure levels",
    False: "surface reports, and the field is on {} levels",
}
_NO_STATION = pa.array([*MISSING, "-999", "-9999", "-99999", "99999"], pa.large_string())
_LOWEST_STATION, _HIGHEST_STATION = -450.0, 9000.0


def suits(table: Table, axis: VerticalAxis | None) -> bool:
    """False for soundings and a surface field, and for surface reports and one on levels."""
    return not len(table.cells) or bool(_suited(table, axis).any())


def has_values(table: Table, wanted: str | WindNames) -> bool:
    """Whether the table has the ``wanted`` column, or the two of a wind."""
    if isinstance(wanted, WindNames):
        return find_wind(table, wanted) is not None
    return bool(columns_named(list(table.cells.columns), wanted))


def read_rows(
    table: Table,
    wanted: str | WindNames,
    units: str | None,
    axis: VerticalAxis | None,
    *,
    placing: Placing | None = None,
    elevation: bool = False,
    day_first: bool | None = None,
    decimal: str | None = None,
) -> tuple[Rows, Column, list[str]]:
    """The observations in the ``wanted`` columns, the first of those columns, and any warnings.

    Args:
        units, axis, placing: Those of the field that they are for.
        elevation: Whether the stations' heights are needed. If not, those that can be read are.
        day_first: Whether 02/01/2020 is in January. None, to tell from the table.
        decimal: ``"point"`` or ``"comma"``. None, to tell from the table.
    """
    return _Reader(table, placing, day_first, decimal).read(wanted, units, axis, elevation)


def _suited(table: Table, axis: VerticalAxis | None) -> Flags:
    if table.aloft is None:
        return np.ones(len(table.cells), bool)
    return table.aloft == (axis is not None)


def _stations(cells: pd.DataFrame) -> Texts:
    """For each row, the first of its identifiers that is filled in; empty if none is."""
    station = pa.repeat(pa.scalar("", pa.large_string()), len(cells))
    for spelling in STATION:
        for column in columns_named(list(cells.columns), spelling):
            labels = _identifiers(trimmed(cells.iloc[:, column.position]))
            station = pc.if_else(pc.equal(station, ""), labels, station)
    return station.to_numpy(zero_copy_only=False)  # type: ignore[no-any-return]


def _identifiers(cells: pa.Array) -> pa.Array:
    """The same for 03005, '03005, ="03005" and 3005.0."""
    odd = pc.invert(pc.ascii_is_alnum(cells))
    bare = pc.replace_substring_regex(cells.filter(odd), r"""^'|^="(.*)"$|[.,]0$""", r"\1")
    labels = pc.ascii_ltrim(pc.replace_with_mask(cells, odd, bare), "0")
    return pc.if_else(pc.is_in(pc.ascii_lower(labels), _NO_STATION), "", labels)


class _Reader:
    def __init__(
        self, table: Table, placing: Placing | None, day_first: bool | None, decimal: str | None
    ) -> None:
        self.placing = placing
        self.day_first, self.mark = day_first, _MARKS[decimal]
        self.table, self.source = table, table.source
        self.names = list(table.cells.columns)
        self.faults = dict(table.faults)
        self.warnings: list[str] = []

    def read(
        self, wanted: str | WindNames, units: str | None, axis: VerticalAxis | None, elevated: bool
    ) -> tuple[Rows, Column, list[str]]:
        if not suits(self.table, axis):
            held = _MISMATCH[axis is None].format(axis and axis.name)
            raise InputError(
                f"{self.source} holds {held}. Choose another field, or give the variable a source."
            )
        observed, polar = self.value_columns(wanted)
        north = self.require(LATITUDE, "Name the latitudes lat.")
        east = self.require(LONGITUDE, "Name the longitudes lon.")
        level = self.level_column(axis, observed)
        height = self.require(ELEVATION, "Add elevation_m.") if elevated else None
        quantities = [self.cells(c) for c in (*observed, level, height) if c is not None]
        mark = self.mark or decimal_mark(
            [self.cells(north), self.cells(east)], quantities, self.source
        )

        value = (self.polar_wind if polar else self.values)(observed, mark, units)
        given = ~np.isnan(value.sum(axis=-1)) & _suited(self.table, axis)
        value[~given] = np.nan
        lat, lon = self.position(north, east, mark, given)
        levels = np.full(len(value), np.nan if axis is None else axis.values[0])
        if axis is not None and level is not None:
            levels = numbers(self.cells(level), mark)[0]
            levels = in_units(levels, level, axis.coordinate, lat, self.source)
            # Soundings in WMO formats have some levels by height alone.
            if self.table.aloft is not None:
                value[np.isnan(levels)], given = np.nan, given & ~np.isnan(levels)
            self.blame(given & ~axis.coordinate.is_valid(levels), level, f"a {axis.name}")
        elevation = np.full(len(value), np.nan)
        if height is None and axis is None:
            elevation = self.any_elevations(mark)
        if height is not None:
            elevation = numbers(self.cells(height), mark)[0]
            elevation = convert(elevation, height.units or "m", "m", of=self.label(height))
            self.blame(given & ~(np.abs(elevation) < _HIGHEST_STATION), height, "an elevation")
        when = self.times(given)

        status = np.array(["missing", "used"], object)[given.astype(int)]
        status[list(self.faults)] = "invalid"
        if self.faults and "used" not in status:
            row = min(self.faults)
            raise InputError(
                f"No row of {self.source} can be used. In line {self.table.lines[row]}, for one, "
                f"{self.faults[row]}. Correct the file."
            )
        fault = np.full(len(value), "", object)
        fault[list(self.faults)] = list(self.faults.values())
        rows = Rows.missing(self.table, len(observed)).replace(
            value=value,
            lat=lat,
            lon=lon,
            level=levels,
            elevation=elevation,
            time=when,
            station=_stations(self.table.cells),
            status=status,
            fault=fault,
        )
        if self.placing is not None and level is None:
            rows = self.at_level(rows, self.placing, observed, mark)
        return rows, observed[-1] if polar else observed[0], self.warnings

    def any_elevations(self, mark: str) -> Floats:
        """The stations' heights in metres, with NaN and no complaint where there is none."""
        with contextlib.suppress(InputError):
            if column := self.find(ELEVATION):
                values = numbers(self.cells(column), mark)[0]
                metres = convert(values, column.units or "m", "m", of=self.label(column))
                possible = (metres > _LOWEST_STATION) & (metres < _HIGHEST_STATION)
                return np.where(possible, metres, np.nan)
        return np.full(len(self.table.cells), np.nan)

    def at_level(self, rows: Rows, placing: Placing, observed: list[Column], mark: str) -> Rows:
        """The rows, with those ``outside`` that are not at the level of a field that has one."""
        where = "at the surface" if placing.at_surface else "at the field's level"
        shown = off_level(
            self.table, rows, placing, observed, lambda c: numbers(self.cells(c), mark)[0]
        )
        for name, elsewhere in shown.items():
            if (elsewhere := elsewhere & (rows.status == "used")).any():
                rows = rows.with_status("outside", elsewhere)
                self.warnings.append(
                    f"By their {name}, {elsewhere.sum():,} rows of {self.label(observed[0])} are "
                    f"not {where}. Their status is outside. If that column is no level, rename it."
                )
        return rows

    def position(self, north: Column, east: Column, mark: str, needed: Flags) -> list[Floats]:
        angles = []
        for column, letters, limit, what in ((north, "NS", 90, "lat"), (east, "EW", 360, "long")):
            angle, bad = numbers(self.cells(column), mark, letters)
            angles.append(in_degrees(angle, column.units))
            bad |= needed & ~(np.abs(angles[-1]) <= limit)
            self.blame(bad, column, f"a {what}itude in degrees")
        lat, lon = np.abs(angles)[:, needed]
        beyond = (lat > 90) & (lat <= 360)
        if beyond.sum() > max(1, lat.size / 4) and not (lon > 90).any():
            raise InputError(
                f"{self.source}: latitude and longitude seem to be swapped. {north.name} reaches "
                f"{lat[beyond].max():g}, and {east.name} stays within 90. Exchange their names."
            )
        return angles

    def value_columns(self, wanted: str | WindNames) -> tuple[list[Column], bool]:
        """The columns that hold the values, and whether they are direction and speed."""
        if not isinstance(wanted, WindNames):
            remedy = "Name the one to use, as in --variable FIELD=COLUMN."
            return [self.require([wanted], remedy)], False
        wind = find_wind(self.table, wanted)
        if wind is None:
            pair = " and ".join(map(repr, wanted.names)) or "of direction and speed, or of u and v"
            raise InputError(
                f"{self.source} has no columns {pair}. Its columns are {', '.join(self.names)}. "
                "Name the two to use, as in --variable U,V=DIRECTION,SPEED."
            )
        return wind

    def values(self, columns: list[Column], mark: str, units: str | None) -> Floats:
        parts = []
        for column in columns:
            value, unreadable = numbers(self.cells(column), mark)
            if mark == "." and unreadable.any():
                comma = unreadable & texts(self.cells(column)).str.contains(",").to_numpy(bool)
                self.blame(comma, column, "a number with a decimal point (see --decimal)")
            self.blame(unreadable, column, "a number")
            parts.append(self.in_field_units(value, column, units))
        return np.stack(parts, axis=-1)

    def polar_wind(self, columns: list[Column], mark: str, units: str | None) -> Floats:
        heading, size = columns
        cells = in_figures(self.cells(heading), self.cells(size))
        (direction, bad_direction), (speed, bad_speed) = (numbers(c, mark) for c in cells)
        direction = convert(direction, heading.units or "degree", "degree", of=self.label(heading))
        bad_direction = (bad_direction | (direction < 0) | (direction > 360)) & (speed != 0)
        self.blame(bad_direction, heading, "a direction from 0 to 360 degrees")
        self.blame(bad_speed | (speed < 0), size, "a speed")
        speed = self.in_field_units(np.where(speed < 0, np.nan, speed), size, units)
        direction = direction + 180 * points_downwind(self.table, heading)
        return Wind.components(direction=np.where(bad_direction, np.nan, direction), speed=speed)

    def label(self, column: Column) -> str:
        return f"{column.name} in {self.source}"

    def cells(self, column: Column) -> pd.Series:
        return self.table.cells.iloc[:, column.position]

    def find(self, spellings: Sequence[str]) -> Column | None:
        return find_column(self.names, spellings, self.source)

    def require(self, spellings: Sequence[str], remedy: str) -> Column:
        column = self.find(spellings)
        if column is None:
            raise InputError(
                f"{self.source} has no column {spellings[0]!r}. Its columns are "
                f"{', '.join(self.names)}. {remedy}"
            )
        return column

    def blame(self, bad: Flags, column: Column, expected: str) -> None:
        self.blame_cells(bad, column.name, self.cells(column), expected)

    def blame_cells(self, bad: Flags, name: str, cells: pd.Series, expected: str) -> None:
        for row, cell in zip(np.flatnonzero(bad), texts(cells[bad]), strict=True):
            self.faults.setdefault(int(row), f"{name} is {cell!r}, which is not {expected}")

    def level_column(self, axis: VerticalAxis | None, observed: list[Column]) -> Column | None:
        if axis is None:
            return None
        placing = self.placing or Placing(axis.coordinate, LEVELS[axis.name])
        column = level_column(self.table, placing, observed)
        if column is None and axis.size > 1:
            usual = f"{axis.name}_{axis.coordinate.units}"
            remedy = f"The field has levels: add a column {usual}, or give the variable a source."
            return self.require([axis.name], remedy)
        return column

    def in_field_units(self, value: Floats, column: Column, units: str | None) -> Floats:
        if column.units is None:
            return value
        if units is None:
            self.warnings.append(
                f"The field states no units, so it was taken to be in {column.units}, like "
                f"{column.name} in {self.source}."
            )
            return value
        return convert(value, column.units, units, of=self.label(column))

    def times(self, needed: Flags) -> Times:
        found = row_times(self.table, self.day_first)
        if found is None:
            unread = [
                n for n in self.names if re.search(r"(?i)time|date|(?<![a-z])(hour|year|yyyy)\b", n)
            ]
            if unread:
                self.warnings.append(
                    f"Every row of {self.source} was taken to be at the analysis time. If "
                    f"{unread[0]} holds their dates and times, name it time."
                )
            return np.full(len(needed), NO_TIME)
        when, name, cells = found
        expected = "a date and time such as 1991-08-19T12:00, in UTC or with an offset"
        self.blame_cells(needed & np.isnat(when), name, cells, expected)
        return when
