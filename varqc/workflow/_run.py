"""Reading, analysing and labelling: the body of ``analyse_dataset``."""

import dataclasses
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from varqc._errors import InputError
from varqc.io._background import as_background
from varqc.io._observations import Reading, read_rows
from varqc.io._records import Rows
from varqc.io._table import as_table
from varqc.io._times import NO_TIME, analysis_time, iso, listed
from varqc.minimise._minimise import Progress
from varqc.workflow._field import analyse_field
from varqc.workflow._labelled import DatasetResult
from varqc.workflow._products import analysis_dataset, feedback_table
from varqc.workflow._settings import Settings
from varqc.workflow._summary import summarise


def run(
    given: Any,
    observed: list[Any],
    variable: str,
    time: Any,
    settings: Settings,
    progress: Progress | None,
) -> DatasetResult:
    name, _, column = (part.strip() for part in str(variable).partition("="))
    column = column or name
    background = as_background(given, name, None if time is None else analysis_time(time))
    field = background.field
    observed = observed or [pd.DataFrame(columns=["lat", "lon", "pressure", column])]
    tables = [as_table(table, f"table{i}") for i, table in enumerate(observed)]
    readings = [read_rows(t, column, background.units, field.grid.pressure) for t in tables]
    time = _only_time(readings) if background.time is None else background.time
    rows = Rows.joined([reading.at(time) for reading in readings])

    outcome = analyse_field(field, rows, settings, progress)

    recorded = {
        "background": background.source,
        "observations": [table.source for table in tables],
        "variable": f"{name}={column}",
        "time": None if time is None else iso(time),
        **{key: np.asarray(value).tolist() for key, value in dataclasses.asdict(settings).items()},
        "precision": str(outcome.result.control.dtype),
    }
    sources = [getattr(given, "encoding", {}).get("source", given), *observed]
    return DatasetResult(
        analysis=analysis_dataset(background, outcome, time, recorded),
        feedback=feedback_table(tables, rows, name, outcome),
        summary=summarise(background, readings, rows, outcome, recorded),
        _inputs=tuple(Path(s).absolute() for s in sources if isinstance(s, str | os.PathLike)),
    )


def _only_time(readings: list[Reading]) -> np.datetime64 | None:
    """Where the background has no time, the one that the observations share."""
    times = np.concatenate([[NO_TIME], *(r.times for r in readings if r.times is not None)])
    distinct = np.unique(times[~np.isnat(times)])
    if distinct.size > 1:
        raise InputError(
            "The background has no time, and the observations have several. Choose with --time "
            f"from {listed(distinct)}."
        )
    return distinct[0] if distinct.size else None
