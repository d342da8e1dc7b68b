"""SYNOP and TEMP reports in BUFR, as a table."""

import collections
from pathlib import Path

import eccodes  # type: ignore[import-untyped]
import numpy as np
import pandas as pd
import pdbufr  # type: ignore[import-untyped]

from varqc._errors import InputError
from varqc.io._formats import damaged, require_last_message
from varqc.io._records import REPORT_WINDOW, Table
from varqc.io._vocabulary import meaning

_LAND, _SEA, _SOUNDING = 0, 1, 2  # the data categories of BUFR Table A
_STATION = {
    "stnid": "station_id",
    "time": "time",
    "lat": "lat",
    "lon": "lon",
    "elevation": "elevation [m]",
}
_SYNOP = {
    "t2m": "air_temperature [K]",
    "td2m": "dew_point_temperature [K]",
    "rh2m": "relative_humidity [%]",
    "mslp": "mslp [Pa]",
    "pressure": "station_pressure [Pa]",
    "wind10m_dir": "wind_direction [degree]",
    "wind10m_speed": "wind_speed [m/s]",
}
_TEMP = {
    "pressure": "pressure [Pa]",
    "z": "geopotential [m2 s-2]",
    "t": "air_temperature [K]",
    "td": "dew_point_temperature [K]",
    "wind_dir": "wind_direction [degree]",
    "wind_speed": "wind_speed [m/s]",
}
_LOWEST_SCREEN = 1.0
"""In metres. A thermometer below this is on the grass."""


def read_bufr(path: Path) -> Table:
    require_last_message(path, "BUFR")
    try:
        counts = _categories(path)
        aloft = counts.pop(_SOUNDING, 0) > 0
        surface = counts.pop(_LAND, 0) + counts.pop(_SEA, 0) > 0
        if aloft and surface:
            raise InputError(
                f"{path} mixes surface reports and soundings. Put them in two files, as with "
                f"bufr_copy -w dataCategory={_SOUNDING} and -w dataCategory!={_SOUNDING}."
            )
        others = f"{counts.total():,} messages of data category {', '.join(map(str, counts))}"
        if not (aloft or surface):
            raise InputError(
                f"{path} holds {others if counts else 'no messages'}. Only SYNOP and TEMP are "
                "read from BUFR: convert others to IODA or CSV."
            )
        reports = pdbufr.read_bufr(path, reader="temp") if aloft else _synop(path)
    except eccodes.CodesInternalError as error:
        raise damaged(path, "BUFR", error) from None
    names = _TEMP if aloft else _SYNOP
    cells = reports.reindex(columns=[*_STATION, *names]).rename(columns=_STATION | names)
    measured = [name for name in cells if name not in ("station_id", "time")]
    # ecCodes scales whole numbers by powers of ten, which leaves 58.470000000000006.
    cells[measured] = cells[measured].astype(float).round(8)
    meanings = {meaning(name.partition(" [")[0]): name for name in names.values()}
    warnings = [f"{path} also holds {others}, which are not SYNOP or TEMP and were not read."]
    return Table(
        str(path),
        cells,
        np.arange(1, len(cells) + 1),
        warnings=warnings if counts else [],
        window=REPORT_WINDOW,
        meanings=meanings,
        aloft=aloft,
    )


def _categories(path: Path) -> collections.Counter[int]:
    counts: collections.Counter[int] = collections.Counter()
    with path.open("rb") as file:
        while (message := eccodes.codes_bufr_new_from_file(file)) is not None:
            counts[eccodes.codes_get(message, "dataCategory")] += 1
            eccodes.codes_release(message)
    return counts


def _synop(path: Path) -> pd.DataFrame:
    columns = ["station", "t2m", "td2m", "rh2m", "mslp", "pressure", "wind10m"]
    reports = pdbufr.read_bufr(path, reader="synop", columns=columns, level_columns=True)
    for name in ("t2m", "td2m", "rh2m"):
        if f"{name}_level" in reports:
            on_the_grass = reports[f"{name}_level"].astype(float) < _LOWEST_SCREEN
            reports[name] = reports[name].mask(on_the_grass)
    if "wind10m_dir" in reports:  # north is 360, and 0 with some speed is a variable direction
        variable = (reports.wind10m_dir == 0) & (reports.wind10m_speed.astype(float) > 0)
        reports["wind10m_dir"] = reports.wind10m_dir.mask(variable)
    return reports
