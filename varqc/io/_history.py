"""Reading station_history.csv, which a user may have opened, edited and saved again."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import SupportsIndex

import numpy as np
import pandas as pd

from varqc._arrays import Flags, Floats
from varqc._errors import InputError
from varqc.io._numbers import decimal_mark, numbers, texts
from varqc.io._table import read_table
from varqc.io._times import iso

HISTORY_FORMAT = 1
"""The version of its layout."""

_NUMBERS: dict[str, tuple[Callable[[Floats], Flags], str]] = {
    "level": (lambda a: ~np.isinf(a), "a number, or empty"),
    "lat": (lambda a: np.abs(a) <= 90, "in degrees"),
    "lon": (lambda a: np.abs(a) <= 720, "in degrees"),
    "reports": (lambda a: (a >= 1) & (a % 1 == 0), "a whole number, 1 or more"),
    "bias": (np.isfinite, "a number"),
    "biased": (lambda a: (a > 0) & (a <= 1), "a probability above 0"),
    "bias_sigma": (lambda a: a >= 0, "a standard deviation, 0 or more"),
    "prior": (lambda a: (a >= 0) & (a < 1), "a probability below 1"),
    "network_bias": (np.isfinite, "a number"),
    "varqc_format": (lambda a: (a >= 1) & (a % 1 == 0), "a whole number"),
}
HISTORY_COLUMNS = ("variable", "units", "station", "time", *_NUMBERS)
"""The version comes last, so that a file which stops in the middle of a row is found out."""

_REMEDY = "Give the station_history.csv of an earlier run as it was written, or start afresh."


def plain_names(stations: Iterable[str]) -> list[str]:
    """Without the zeros before a number, which a spreadsheet may have dropped."""
    return [(name.lstrip("0") or "0") if name.isdecimal() else name for name in stations]


def read_history(path: str) -> tuple[pd.DataFrame, list[str]]:
    """The history in its own columns and types, and what was doubtful in reading it."""
    table = read_table(Path(path))
    cells = table.cells.rename(columns=lambda name: name.strip().casefold())

    def damaged(row: SupportsIndex, problem: str) -> InputError:
        return InputError(f"{path}, line {table.lines[row]}: {problem}. {_REMEDY}")

    if "varqc_format" in cells and (numbers(cells["varqc_format"], ".")[0] > HISTORY_FORMAT).any():
        raise InputError(f"{path} was written by a later release of varqc. Upgrade to read it.")
    if "network_bias" not in cells:
        cells["network_bias"] = "0"
    if absent := [name for name in HISTORY_COLUMNS if list(cells).count(name) != 1]:
        raise InputError(
            f"{path} is no station history: it needs one column {absent[0]}. {_REMEDY}"
        )
    if table.faults:
        raise damaged(*min(table.faults.items()))

    # An apostrophe guards a name that a spreadsheet would take for a formula.
    words = {
        k: texts(cells[k]).str.replace(r"^'(?=[=@+-])", "", regex=True) for k in HISTORY_COLUMNS
    }
    history = pd.DataFrame({name: words[name] for name in HISTORY_COLUMNS[:3]})
    for name in ("variable", "station"):
        if (empty := words[name] == "").any():
            raise damaged(empty.argmax(), f"{name} is empty")
    # The time serves only for a warning, so one that a spreadsheet has reworded is let go.
    times = pd.to_datetime(words["time"], format="ISO8601", errors="coerce", utc=True)
    history["time"] = ["" if pd.isna(time) else iso(time.to_datetime64()) for time in times]
    mark = decimal_mark([cells[name] for name in _NUMBERS], [], path)
    for name, (holds, rule) in _NUMBERS.items():
        history[name], unreadable = numbers(cells[name], mark)
        if (wrong := ~holds(history[name].to_numpy()) | unreadable).any():
            row = wrong.argmax()
            raise damaged(row, f"{name} is {words[name][row]!r}, but must be {rule}")
    plain = history.assign(station=plain_names(history["station"]))
    if (repeated := plain.duplicated(["variable", "station", "level"])).any():
        row = repeated.argmax()
        raise damaged(row, f"the station {words['station'][row]} is there twice")
    return history, list(table.warnings)
