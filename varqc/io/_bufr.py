"""Surface reports, soundings and aircraft reports in BUFR, as a table.

No template is assumed. As the code's regulations have it, a place, a time, a level or a sensor's
height holds for the elements that follow it, until it is given again.
"""

import collections
import datetime
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import eccodes  # type: ignore[import-untyped]
import numpy as np
import pandas as pd

from varqc._constants import GRAVITY
from varqc._errors import InputError
from varqc.io._bufr_elements import Element, subsets
from varqc.io._messages import frames, skipped
from varqc.io._records import REPORT_WINDOW, Table
from varqc.io._vocabulary import meaning

_REPORTS = {0: "land", 1: "sea", 2: "sounding", 4: "aircraft"}
"""By the data category of Table A."""
_TABLES = 11

# Each column's descriptors in Table B. The first that has a value is taken.
_TEMPERATURE, _DEW_POINT = "air_temperature [K]", "dew_point_temperature [K]"
_HUMIDITY, _SEA = "relative_humidity [%]", "sea_surface_temperature [K]"
_DIRECTION, _SPEED = "wind_direction [degree]", "wind_speed [m/s]"
_PRESSURE, _GEOPOTENTIAL = "pressure [Pa]", "geopotential [m2 s-2]"
_PLACE = {"lat": (5001, 5002), "lon": (6001, 6002), "elevation [m]": (7030, 7001, 7031)}
_SURFACE = {
    _TEMPERATURE: (12104, 12004, 12101, 12001, 12023),
    _DEW_POINT: (12106, 12006, 12103, 12003, 12024),
    _HUMIDITY: (13003, 13009),
    "mslp [Pa]": (10051,),
    "station_pressure [Pa]": (10004,),
    _DIRECTION: (11011, 11001),
    _SPEED: (11012, 11002, 11084, 11083),
    _SEA: (22049, 22043, 22042, 22045),
}
_ALOFT = {
    _PRESSURE: (7004,),
    _GEOPOTENTIAL: (10008, 10003, 10009, 7009),
    _TEMPERATURE: (12101, 12001),
    _DEW_POINT: (12103, 12003),
    _DIRECTION: (11001,),
    _SPEED: (11002, 11084),
    _HUMIDITY: (13003, 13009),
}
_IN_SI = {  # a factor and an offset, for the descriptors that are in other units than their column
    **dict.fromkeys((12023, 12024), (1.0, 273.15)),
    **dict.fromkeys((10009, 7009), (GRAVITY, 0.0)),
    11083: (1 / 3.6, 0.0),
    11084: (1852 / 3600, 0.0),
}
_TIME = (4001, 4002, 4003, 4004, 4005, 4006)
_BLOCK, _NUMBER, _WIGOS = 1001, 1002, (1125, 1126, 1127, 1128)
_NAMES = (1011, 1087, 1005, 1008, 1110, 1006, 1063, 1015, 1019, 1010, 1018)
"""In order of choice, after the WMO and WIGOS numbers. Stored settings select stations by it."""
_FLIGHT_LEVELS = (7010, 7002, 10070, 7007)
_LEVELS = {"sounding": (7004, 7009), "aircraft": (7004, 7010, 7002)}
_SENSOR_HEIGHTS, _DEPTHS, _STATISTIC = (7032, 7006), (7062, 7063), 8023

_COORDINATES = {*_TIME, *(code for codes in _PLACE.values() for code in codes)}
_SCREEN = {code for name in (_TEMPERATURE, _DEW_POINT, _HUMIDITY) for code in _SURFACE[name]}
_SCREEN -= {12104, 12004, 12106, 12006}  # which are at 2 m by definition
_MEASURED = {code for some in (_SURFACE, _ALOFT) for codes in some.values() for code in codes}
_WANTED = {*_COORDINATES, *_MEASURED, _BLOCK, _NUMBER, *_WIGOS, *_NAMES}
_WANTED |= {*_FLIGHT_LEVELS, *_SENSOR_HEIGHTS, *_DEPTHS, _STATISTIC}

_LOWEST_SCREEN = 1.0
"""In metres. On land, a thermometer below this is on the grass."""
_DEEPEST_INTAKE = 20.0
"""In metres. Water from below this is not the sea's surface."""


def read_bufr(path: Path) -> Table:
    rows: list[dict[str, Any]] = []
    others: collections.Counter[int] = collections.Counter()
    faults = {}
    with path.open("rb") as file:
        for frame in frames(path, "BUFR"):
            file.seek(frame.offset)
            try:
                if not frame.fields:
                    raise ValueError("its length is not as it states")
                rows += _message_rows(file.read(frame.length), others)
            except (eccodes.CodesInternalError, ValueError, IndexError) as error:
                faults[frame.number] = str(error)
    if _TABLES in others and not rows:
        raise InputError(
            f"{path} is PREPBUFR, or other BUFR that brings its own tables as NCEP's does, which "
            "varqc does not read. Convert it to IODA, with bufr2ioda of JCSDA's ioda-converters."
        )
    warnings = skipped(path, "BUFR", faults, others=bool(rows or others))
    unread = f"{others.total():,} messages of data category {', '.join(map(str, others))}"
    if not rows:
        raise InputError(
            f"{path} holds {unread if others else 'no reports'}. Only surface reports, soundings "
            "and aircraft reports are read from BUFR: convert others to IODA or CSV."
        )
    if others:
        warnings.append(
            f"{path} also holds {unread}, which were not read: they are not surface reports, "
            "soundings or aircraft reports."
        )
    aloft = np.array([row["report"] in _LEVELS for row in rows])
    names = ({} if aloft.all() else _SURFACE) | (_ALOFT if aloft.any() else {})
    cells = pd.DataFrame(rows, columns=["station_id", "time", *_PLACE, *names, "report"])
    cells = cells.astype(dict.fromkeys([*_PLACE, *names], float))
    return Table(
        str(path),
        cells,
        np.arange(1, len(cells) + 1),
        warnings=warnings,
        window=REPORT_WINDOW,
        meanings={meaning(name.partition(" [")[0]): name for name in names},
        aloft=aloft,
    )


def _message_rows(content: bytes, others: collections.Counter[int]) -> list[dict[str, Any]]:
    """The rows of one message. One of a category that is not read is counted in ``others``."""
    message = eccodes.codes_new_from_message(content)
    try:
        category = eccodes.codes_get(message, "dataCategory")
        if category not in _REPORTS:
            others[category] += 1
            return []
        return [row for one in subsets(message, _WANTED) for row in _rows(one, _REPORTS[category])]
    finally:
        eccodes.codes_release(message)


def _rows(elements: list[Element], report: str) -> Iterator[dict[str, Any]]:
    """One row for a surface report, and one for each level of any other."""
    first = {code: value for code, value in reversed(elements) if value is not None}
    station, columns = _station(first), _ALOFT if report in _LEVELS else _SURFACE
    for level in _levels(elements, report):
        where = first | {code: value for code, value in level.items() if code in _COORDINATES}
        row: dict[str, Any] = {"station_id": station, "time": _time(where), "report": report}
        row |= {name: _taken(where, codes) for name, codes in _PLACE.items()}
        row |= {name: _taken(level, codes) for name, codes in columns.items()}
        if report == "aircraft" and row[_PRESSURE] is None:
            altitude = _taken(level, _FLIGHT_LEVELS)
            row[_PRESSURE] = None if altitude is None else _standard_pressure(altitude)
        if columns is _SURFACE and row[_DIRECTION] == 0 and row[_SPEED]:
            row[_DIRECTION] = None  # north is 360, and 0 with some speed is a variable direction
        yield row


def _levels(elements: list[Element], report: str) -> list[dict[int, Any]]:
    """For each level, the first value of each descriptor, and the coordinates then in force.

    Later values in a level are of other times and sensors, so they do not stand in for the first.
    """
    levels: list[dict[int, Any]] = [{}]
    coordinates: dict[int, Any] = {}
    starts = _LEVELS.get(report, ())
    on_the_grass = deep = statistic = located = False
    for code, value in elements:
        if code in _COORDINATES:
            if value is not None:
                coordinates[code] = value
        elif code in _SENSOR_HEIGHTS:
            on_the_grass = report == "land" and value is not None and value < _LOWEST_SCREEN
        elif code in _DEPTHS:
            deep = value is not None and value > _DEEPEST_INTAKE
        elif code == _STATISTIC:  # what follows is a monthly mean, a deviation or the like
            statistic = value is not None
        elif not (
            statistic or (on_the_grass and code in _SCREEN) or (deep and code in _SURFACE[_SEA])
        ):
            if code in starts and code in levels[-1]:
                levels.append({})
                located = False
            levels[-1].setdefault(code, value)
            if not located and code in _MEASURED and code not in starts and value is not None:
                levels[-1] |= coordinates
                located = True
    return levels


def _taken(values: dict[int, Any], codes: tuple[int, ...]) -> float | None:
    for code in codes:
        if (value := values.get(code)) is not None:
            factor, offset = _IN_SI.get(code, (1.0, 0.0))
            return round(factor * value + offset, 8)
    return None


def _station(values: dict[int, Any]) -> str | None:
    def text(code: int) -> str:
        return values[code] if isinstance(values[code], str) else f"{values[code]:.0f}"

    if _BLOCK in values and _NUMBER in values:
        return f"{1000 * values[_BLOCK] + values[_NUMBER]:05.0f}"
    if all(code in values for code in _WIGOS):
        return "-".join(map(text, _WIGOS))
    return next((text(code) for code in _NAMES if code in values), None)


def _time(values: dict[int, Any]) -> datetime.datetime | None:
    """The minute and the second may be missing."""
    try:
        year, month, day, hour = (int(values[code]) for code in _TIME[:4])
        past = datetime.timedelta(
            hours=hour, minutes=values.get(4005, 0), seconds=values.get(4006, 0)
        )
        return datetime.datetime(year, month, day) + past
    except (KeyError, ValueError):
        return None


def _standard_pressure(altitude: float) -> float:
    """In Pa. A flight level is a pressure, given as its height in the ICAO standard atmosphere."""
    troposphere = 101325 * (1 - 0.0065 * min(altitude, 11000) / 288.15) ** 5.25588
    return round(troposphere * float(np.exp(-max(altitude - 11000, 0) / 6341.62)), 1)
