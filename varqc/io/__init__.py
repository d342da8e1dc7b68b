"""Files and labelled data, in and out. It needs the ``files`` extra.

A background becomes one ``Field`` at a time. Observations of any format become a ``Table`` of
cells, from which each variable's ``Rows`` are read.
"""

from varqc.io._annotations import annotation, with_errors, without_flagged
from varqc.io._background import Background, Field, open_background
from varqc.io._choices import with_own_coordinates
from varqc.io._columns import Column, columns_named, find_column
from varqc.io._conventions import CONVENTIONS, write_netcdf
from varqc.io._csv import write_csv
from varqc.io._history import HISTORY_COLUMNS, HISTORY_FORMAT, plain_names, read_history
from varqc.io._numbers import texts
from varqc.io._observations import has_values, read_rows, suits
from varqc.io._outputs import (
    FORMAT,
    Writer,
    require_writable,
    write_json,
    write_together,
)
from varqc.io._quantities import is_over_a_period, physical_settings
from varqc.io._records import STATUSES, Rows, Table, Texts
from varqc.io._slices import Member, ensemble_of, unread_times
from varqc.io._table import as_table
from varqc.io._times import analysis_time, iso, listed
from varqc.io._units import convert, convertible, is_angle, step_between
from varqc.io._vertical import axis_of
from varqc.io._vocabulary import (
    GRID_WINDS,
    LATITUDE,
    LEVELS,
    LONGITUDE,
    NETWORK,
    STATION,
    WINDS,
    meaning,
)
from varqc.io._winds import WindNames

__all__ = [
    "CONVENTIONS",
    "FORMAT",
    "GRID_WINDS",
    "HISTORY_COLUMNS",
    "HISTORY_FORMAT",
    "LATITUDE",
    "LEVELS",
    "LONGITUDE",
    "NETWORK",
    "STATION",
    "STATUSES",
    "WINDS",
    "Background",
    "Column",
    "Field",
    "Member",
    "Rows",
    "Table",
    "Texts",
    "WindNames",
    "Writer",
    "analysis_time",
    "annotation",
    "as_table",
    "axis_of",
    "columns_named",
    "convert",
    "convertible",
    "ensemble_of",
    "find_column",
    "has_values",
    "is_angle",
    "is_over_a_period",
    "iso",
    "listed",
    "meaning",
    "open_background",
    "physical_settings",
    "plain_names",
    "read_history",
    "read_rows",
    "require_writable",
    "step_between",
    "suits",
    "texts",
    "unread_times",
    "with_errors",
    "with_own_coordinates",
    "without_flagged",
    "write_csv",
    "write_json",
    "write_netcdf",
    "write_together",
]
