"""Soundings in the text of NOAA's Integrated Global Radiosonde Archive, version 2.

The columns are those of NCEI's "IGRA v2.2 Format Description: Sounding Data".
"""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from varqc._errors import InputError
from varqc.io._records import REPORT_WINDOW, Table
from varqc.io._vocabulary import meaning

_HEADER = re.compile(
    r"#(?P<id>\w{11}) (?P<day>\d{4} [ \d]\d [ \d]\d) (?P<hour>[ \d]\d) (?P<release>[ \d]{3}\d) "
    r"(?P<levels>[ \d]{3}\d) .{8} .{8} (?P<lat>[ \d-]{6}\d) (?P<lon>[ \d-]{7}\d)\s*"
)
_START = re.compile(r"\s*#[A-Z]{2}\w{9} \d{4} [ \d]\d ")
_LEVEL = {  # the characters of each value, and how many of it make one unit
    "pressure [Pa]": (slice(9, 15), 1),
    "geopotential_height [m]": (slice(16, 21), 1),
    "air_temperature [degC]": (slice(22, 27), 10),
    "relative_humidity [%]": (slice(28, 33), 10),
    "dew_point_depression [K]": (slice(34, 39), 10),
    "wind_direction [degree]": (slice(40, 45), 1),
    "wind_speed [m/s]": (slice(46, 51), 10),
}
_WIDTH = 51
_ABSENT = (-9999, -8888)  # missing, and removed by the archive's own checks


def is_igra(text: str) -> bool:
    return _START.match(text) is not None


def read_igra(text: str, source: str) -> Table:
    rows: list[list[Any]] = []
    lines, faults, promised = [], {}, []
    for number, line in enumerate(text.splitlines(), start=1):
        if line.lstrip().startswith("#"):
            sounding, count = _sounding(line.strip(), f"{source}, line {number}")
            promised.append((number, len(rows), count))
        elif line.strip():
            try:
                values = _values(line.rstrip())
            except ValueError:
                faults[len(rows)] = f"{line.strip()!r:.60} is not in the columns of an IGRA2 level"
                values = [np.nan] * len(_LEVEL)
            rows.append([*sounding, *values])
            lines.append(number)

    warnings = []
    ends = [start for _, start, _ in promised[1:]] + [len(rows)]
    for (number, start, count), end in zip(promised, ends, strict=True):
        problem = f"{source}, line {number}: the sounding has {end - start} of its {count} levels"
        if end - start != count and (end > start or not rows):
            raise InputError(f"{problem}. The file is cut short or damaged: fetch it again.")
        if end - start != count:
            warnings.append(f"{problem}. The file may be cut short.")
    cells = pd.DataFrame(rows, columns=["station_id", "igra_id", "time", "lat", "lon", *_LEVEL])
    dew_point = cells["air_temperature [degC]"] - cells["dew_point_depression [K]"]
    cells["dew_point_temperature [degC]"] = dew_point.round(1)
    meanings = {meaning(name.partition(" [")[0]): name for name in cells.columns[6:]}
    aloft = np.ones(len(cells), bool)
    return Table(
        source, cells, np.array(lines, int), faults, warnings, REPORT_WINDOW, meanings, aloft
    )


def _sounding(line: str, where: str) -> tuple[list[Any], int]:
    """What a header says of every level, and how many levels follow."""
    try:
        if (header := _HEADER.fullmatch(line)) is None:
            raise ValueError(line)
        year, month, day = map(int, header["day"].split())
        hour, minute = int(header["hour"]), 0
        if hour == 99:  # no nominal hour, so the release is all there is
            hour, minute = divmod(int(header["release"]), 100)
        time = None if hour == 99 else datetime.datetime(year, month, day, hour, minute % 99)
        lat, lon = int(header["lat"]) / 1e4, int(header["lon"]) / 1e4
    except ValueError:
        raise InputError(
            f"{where}: {line!r:.80} is not the header of an IGRA2 sounding. Use a whole -data.txt "
            "file as the archive gives it, and not one of derived parameters."
        ) from None
    name = header["id"]
    station = name[-5:] if name[2] == "M" else name  # the WMO number, as other formats have it
    return [station, name, time, lat, lon], int(header["levels"])


def _values(line: str) -> list[float]:
    if len(line) != _WIDTH:
        raise ValueError(line)
    counts = [(int(line[where]), per_unit) for where, per_unit in _LEVEL.values()]
    return [np.nan if count in _ABSENT else count / per_unit for count, per_unit in counts]
