"""The groups in the CSV of NOAA's Integrated Surface Database, such as "+0168,1" for 16.8 °C."""

import dataclasses

import numpy as np
import pandas as pd

from varqc.io._columns import split_units
from varqc.io._numbers import texts
from varqc.io._records import Table
from varqc.io._vocabulary import meaning

_GROUPS = {  # the quantity, its units, and a pattern of its tenths and its quality code
    "TMP": ("air_temperature", "degC", r"^([+-]\d{4}),(\w)$"),
    "DEW": ("dew_point_temperature", "degC", r"^([+-]\d{4}),(\w)$"),
    "SLP": ("mslp", "hPa", r"^(\d{5}),(\w)$"),
}
_WIND = r"^(\d{3}),\w,(\w),(\d{4}),\w$"


def with_groups_split(table: Table) -> Table:
    """The table with numbers for its groups, if it is ISD's. Their quality codes get columns."""
    cells, meanings = table.cells, {}
    if not ({"STATION", "DATE"} <= set(cells.columns) and cells.columns.is_unique):
        return table
    for name, (quantity, units, pattern) in _GROUPS.items():
        if (parts := _parts(cells, name, pattern)) is not None:
            label = f"{name} [{units}]"
            others = (split_units(other)[0] for other in table.cells.columns if other != name)
            if meaning(quantity) not in map(meaning, others):  # a column of the user's own prevails
                meanings[meaning(quantity)] = label
            value = _scaled(parts[0], 10).astype(object).where(parts[0].notna(), cells[name])
            cells = cells.assign(**{name: value, f"{name}_quality": parts[1]})
            cells = cells.rename(columns={name: label})
    if (parts := _parts(cells, "WND", _WIND)) is not None:
        speed = _scaled(parts[2], 10).mask(parts[1] == "C", 0.0)  # a calm
        wind = {"wind_direction [degree]": _scaled(parts[0], 1), "wind_speed [m/s]": speed}
        cells = cells.assign(**wind)
    return dataclasses.replace(table, cells=cells, meanings=meanings)


def _parts(cells: pd.DataFrame, name: str, pattern: str) -> pd.DataFrame | None:
    parts = texts(cells[name]).str.extract(pattern) if name in cells else None
    return parts if parts is not None and parts[0].notna().mean() > 0.5 else None


def _scaled(digits: pd.Series, per_unit: int) -> pd.Series:
    """A missing value is all nines."""
    missing = digits.fillna("9").astype(str).str.fullmatch(r"\+?9+")
    return pd.Series(np.where(missing, np.nan, digits.astype(float) / per_unit), digits.index)
