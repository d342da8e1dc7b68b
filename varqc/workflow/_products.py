"""The analysis as a Dataset, and the feedback as a DataFrame."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from varqc._version import __version__
from varqc.io._background import Background
from varqc.io._outputs import FORMAT
from varqc.io._records import Rows
from varqc.io._table import Table
from varqc.workflow._field import Outcome


def analysis_dataset(
    background: Background, outcome: Outcome, time: np.datetime64 | None, settings: dict[str, Any]
) -> xr.Dataset:
    name, original = background.field.name, background.labelled[background.field.name]
    stated = original.encoding | original.attrs
    shared = {key: stated[key] for key in ("units", "grid_mapping") if key in stated}
    titles = {key: stated[key] for key in ("standard_name", "long_name") if key in stated}
    fields = {
        name: (background.field.values + outcome.increment, titles),
        f"{name}_increment": (
            outcome.increment,
            {"long_name": f"{name}, analysis minus background"},
        ),
    }
    dataset = background.labelled.copy()
    for key, (values, attributes) in fields.items():
        array = background.relabelled(values)
        dataset[key] = xr.Variable(array.dims, array.values, attributes | shared)
    if time is not None and {"time", "valid_time"}.isdisjoint(dataset.variables):
        dataset = dataset.assign_coords(time=((), time, {"standard_name": "time"}))
    for label, variable in dataset.variables.items():
        variable.attrs.pop("bounds", None)
        if label not in fields:
            kept = {k: v for k, v in variable.encoding.items() if k in ("units", "calendar")}
            variable.encoding = kept | {"_FillValue": None}
    dataset.encoding = {}
    dataset.attrs = {"Conventions": "CF-1.8", "varqc_version": __version__, "varqc_format": FORMAT}
    for key, value in settings.items():
        if value is not None:
            dataset.attrs[f"varqc_{key}"] = "\n".join(value) if key == "observations" else value
    return dataset


def feedback_table(
    tables: Sequence[Table], rows: Rows, name: str, outcome: Outcome
) -> pd.DataFrame:
    added = {"source": rows.source, "variable": name, **outcome.columns, "status": outcome.status}
    parts = [
        table.cells.set_axis(_distinct(table.cells.columns, added), axis=1) for table in tables
    ]
    columns = list(dict.fromkeys(column for part in parts for column in part.columns))
    inputs = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
    return inputs.reindex(columns=columns).assign(**added)


def _distinct(columns: pd.Index, reserved: dict[str, Any]) -> list[str]:
    """The same names, with a prefix on any that is repeated or that varqc adds itself."""
    names: list[str] = []
    for name in columns:
        renamed = name
        while renamed in reserved or renamed in names or (renamed != name and renamed in columns):
            renamed = f"input_{renamed}"
        names.append(renamed)
    return names
