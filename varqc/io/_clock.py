"""The time of each row, from whichever columns give it."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from varqc.io._columns import Column, columns_named, find_column, split_units
from varqc.io._netcdf import decoded
from varqc.io._numbers import MISSING, numbers, texts
from varqc.io._records import Table
from varqc.io._times import NO_TIME, Times, times
from varqc.io._vocabulary import (
    CALENDAR,
    DATE,
    DAY_OF_YEAR,
    HOUR,
    MINUTE,
    TIME,
    ZONE,
)

_NOT_A_ZONE = re.compile(
    r"(?i)(utc|gmt|z|h|hr|hours?|yr|years?|mo|months?|dy|days?)$|.*(yy|hh|iso)"
)
_SHORT_MINUTE = ("mm", "min", "mn", "mi")
"""Anywhere but just after the hour, these could be a month, rain or a minimum."""
_CLOCK_ONLY = re.compile(r"(\d{1,6})(?:\.0)?\s*(?:Z|z|UTC)?")


def row_times(table: Table, day_first: bool | None) -> tuple[Times, str, pd.Series] | None:
    """Each row's time, and for messages the name and the cells of what it was read from."""

    def find(spellings: tuple[str, ...]) -> Column | None:
        return find_column(list(table.cells.columns), spellings, table.source)

    def cells(column: Column) -> pd.Series:
        return table.cells.iloc[:, column.position]

    def read(name: str, written: pd.Series, *used: Column) -> tuple[Times, str, pd.Series]:
        stated = [c.units for c in used if c.units and not _NOT_A_ZONE.match(c.units)]
        if written.dtype.kind != "M" or written.dt.tz is None:
            if zone := find(ZONE):
                written = texts(written) + " " + texts(cells(zone)).map(_as_zone)
            elif stated:
                written = texts(written) + " " + _as_zone(stated[0])
        return times(written, table.source, day_first), name, written

    time, date, calendar = find(TIME), find(DATE), calendar_columns(table)
    parts = [column for column in calendar if column]
    ordinal = find(DAY_OF_YEAR) if calendar[0] else None
    if time and " since " in (time.units or ""):
        return _counted(cells(time), str(time.units)), time.name, cells(time)
    if time:
        whole = read(time.name, cells(time), time)
        if not (date or ordinal or len(parts) == 3) or not np.isnat(whole[0]).all():
            return whole
    if date:
        used, written = [date], texts(cells(date)).str.removesuffix(".0")
    elif len(parts) == 3:
        year, month, day = (texts(cells(c)).str.removesuffix(".0").str.zfill(2) for c in parts)
        used, written = parts, year.where(year.str.len() == 4, "?") + "-" + month + "-" + day
    elif calendar[0] and ordinal:
        used = [calendar[0], ordinal]
        year, day = (texts(cells(column)).str.removesuffix(".0") for column in used)
        dates = pd.to_datetime(year + " " + day, format="%Y %j", errors="coerce")
        written = texts(dates.dt.strftime("%Y-%m-%d").fillna("?"))
    else:
        return None
    if clock := time or find(HOUR):
        minute = find(MINUTE) or _following(table, clock, _SHORT_MINUTE)
        hours = _as_clock(cells(clock), None if minute is None else cells(minute))
        written = written.str.replace(r"[T ]00:00(:00)?$", "", regex=True) + " " + hours
        used = [*used, clock]
    return read(" and ".join(column.name for column in used), written, *used)


def calendar_columns(table: Table) -> list[Column | None]:
    """The year, the month and the day. Without a year, MM and DD are something else."""
    names = list(table.cells.columns)
    year = find_column(names, CALENDAR[0], table.source)
    if year is None:
        return [None] * 3
    month, day = (find_column(names, some, table.source) for some in CALENDAR[1:])
    # NDBC's MM and mm, the month and the minute, differ only in their case and their place.
    short = [c for c in columns_named(names, "mm", every=True) if _is_beside(c, year, day)]
    month = month or next(iter(short), None)
    return [year, month, day if month else None]


def _is_beside(column: Column, *others: Column | None) -> bool:
    return any(other and abs(other.position - column.position) == 1 for other in others)


def _following(table: Table, column: Column, spellings: tuple[str, ...]) -> Column | None:
    """The next column, if it has one of these names."""
    for name in table.cells.columns[column.position + 1 :][:1]:
        if split_units(name)[0] in spellings:
            return Column(column.position + 1, name, None)
    return None


def _as_clock(hours: pd.Series, minutes: pd.Series | None) -> pd.Series:
    """6, 600 and 060000 as 06:00:00, judged by the largest in the column."""
    cells = texts(hours)
    digits = {cell: m[1] for cell in cells.unique() if (m := _CLOCK_ONLY.fullmatch(cell))}
    width = max((len(one) + len(one) % 2 for one in digits.values()), default=2)
    if minutes is not None and width == 2 and digits:
        past = texts(minutes).str.removesuffix(".0").str.zfill(2)
        return cells.map(lambda cell: digits[cell].zfill(2) if cell in digits else "?") + ":" + past
    padded = {cell: one.zfill(width).ljust(6, "0") for cell, one in digits.items()}
    clocks = {cell: f"{one[:2]}:{one[2:4]}:{one[4:]}" for cell, one in padded.items()}
    return cells.map(lambda cell: "?" if cell.casefold() in MISSING else clocks.get(cell, cell))


def _as_zone(zone: str) -> str:
    """A bare number is the hours ahead of UTC."""
    if hours := re.fullmatch(r"([+-]?)(\d\d?(?:\.\d+)?)", zone):
        return "{}{:02}:{:02}".format(hours[1] or "+", *divmod(round(60 * float(hours[2])), 60))
    return zone


def _counted(cells: pd.Series, units: str) -> Times:
    counts = xr.Dataset({"counts": ("row", numbers(cells, ".")[0], {"units": units})})
    read = decoded(counts)["counts"].values
    return times(read, units) if read.dtype.kind == "M" else np.full(len(cells), NO_TIME)
