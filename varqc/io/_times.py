"""Times as people write them. All are UTC unless they say otherwise."""

import datetime
import re
import zoneinfo
from collections.abc import Iterable
from typing import Any

import dateutil.parser
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from varqc._errors import InputError
from varqc.io._numbers import MISSING, distinct, trimmed

Times = NDArray[np.datetime64]
NO_TIME = np.datetime64("NaT", "s")

_COMPACT = re.compile(r"((?:1[89]|2[01])\d\d)(\d\d)(\d\d)[T_ ]?(\d\d)(\d\d)?(\d\d)?(?:\.0|Z)?")
_BARE_NUMBER = re.compile(r"[+-]?(\d{1,7}|\d{9,})([.,]\d*)?")
_REGION = re.compile(r"(.*\d)\s+([A-Z][A-Za-z_]+(?:/[A-Z][\w-]+)+)")
_MIDNIGHT = re.compile(r"(?<=[T ])24(?=:00(:00)?(?![:.\d]))")
_YEAR_LAST = re.compile(r"\d{1,2}[-/.] ?\d{1,2}[-/.] ?\d{2,4}\b")


def analysis_time(given: Any) -> np.datetime64:
    """A time that the user asked for."""
    text = str(given).strip()
    time = NO_TIME if _YEAR_LAST.match(text) else _parse(text, day_first=False)
    if np.isnat(time):
        raise InputError(f"time (--time) is {text!r}. Write it in the form 1991-08-19T12:00.")
    return time


def times(column: Iterable[Any], source: str, day_first: bool | None = None) -> Times:
    """NaT where a cell is missing or unreadable. One order of day and month holds throughout."""
    series = pd.Series(column)
    if series.dtype.kind == "M":
        return pd.to_datetime(series, utc=True).dt.round("s").to_numpy(NO_TIME.dtype)
    codes, cells = distinct(trimmed(series))
    by_month = np.array([_parse(cell, day_first=bool(day_first)) for cell in cells], NO_TIME.dtype)
    if day_first is not None or not any(map(_YEAR_LAST.match, cells)):
        return by_month[codes]
    by_day = np.array([_parse(cell, day_first=True) for cell in cells], NO_TIME.dtype)
    only_day = np.isnat(by_month) & ~np.isnat(by_day)
    only_month = np.isnat(by_day) & ~np.isnat(by_month)
    differ = by_day.astype(int) != by_month.astype(int)
    if only_day.any() == only_month.any() and differ.any():
        raise InputError(
            f"{source}: it is not clear whether the day or the month comes first in "
            f"{cells[differ.argmax()]!r}. Give --date-order day-first or --date-order month-first."
        )
    return (by_day if only_day.any() else by_month)[codes]


def listed(some: Times) -> str:
    """Distinct times, for a message."""
    return abridged([iso(time) for time in np.unique(some[~np.isnat(some)])], 8)


def abridged(words: list[str], most: int) -> str:
    return ", ".join(words if len(words) <= most else [*words[:4], "…", *words[-3:]])


def iso(time: np.datetime64) -> str:
    return str(time.astype("datetime64[s]")).removesuffix(":00")


def _parse(text: str, *, day_first: bool) -> np.datetime64:
    if text.casefold() in MISSING:
        return NO_TIME
    if compact := _COMPACT.fullmatch(text):
        text = "{}-{}-{}T{}:{}:{}".format(*compact.groups(default="00"))
    elif _BARE_NUMBER.fullmatch(text):
        return NO_TIME  # a count of days or seconds, from a start that is not stated
    if region := _REGION.fullmatch(text):
        return _from_region(_parse(region[1], day_first=day_first), region[2])
    if _MIDNIGHT.search(text):
        return _parse(_MIDNIGHT.sub("00", text), day_first=day_first) + np.timedelta64(1, "D")
    try:
        try:
            time = datetime.datetime.fromisoformat(text)
        except ValueError:
            time = _parse_loosely(text, day_first)
    except (ValueError, OverflowError):
        return NO_TIME
    if time.tzinfo is not None:
        time = time.astimezone(datetime.UTC).replace(tzinfo=None)
    return np.datetime64(time + datetime.timedelta(seconds=0.5), "s")


def _from_region(local: np.datetime64, region: str) -> np.datetime64:
    """NaT for the hours that a change of the clocks repeats or skips."""
    try:
        zone = zoneinfo.ZoneInfo(region)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        return NO_TIME
    if np.isnat(local):
        return NO_TIME
    naive = datetime.datetime.fromisoformat(str(local))
    early, late = (naive.replace(tzinfo=zone, fold=fold).utcoffset() for fold in (0, 1))
    return local - np.timedelta64(early, "s") if early == late else NO_TIME


def _parse_loosely(text: str, day_first: bool) -> datetime.datetime:
    # dateutil reads UTC+2 the POSIX way, as two hours behind.
    text = re.sub(r"(?i)(UTC|GMT)\s*(?=[+-]\d)", "", text)
    text = re.sub(r"(?<=\s)(\d\d?)[.h](\d\d)(?=$|\s|Z)", r"\1:\2", text)  # 12.30 and 12h30
    text = re.sub(r"(?i)(?<=\s)(\d\d)\s?(Z|UTC)$", r"\1:00Z", text)
    year_last = _YEAR_LAST.match(text)
    # Two defaults, so that a date which is incomplete shows itself.
    first, second = (
        dateutil.parser.parse(
            text,
            default=datetime.datetime(2000 + n, 1 + 2 * n, 1 + n),
            dayfirst=day_first and year_last is not None,
            tzinfos=_offset,
        )
        for n in (0, 1)
    )
    leading = re.findall(r"\d+", text)[0] if year_last else None
    if first != second or (leading and int(leading) != (first.day if day_first else first.month)):
        raise ValueError(text)
    return first


def _offset(zone: str | None, seconds: int | None) -> int | None:
    if zone is not None and seconds is None:
        raise ValueError(zone)  # an abbreviation such as CST means different things to people
    return seconds
