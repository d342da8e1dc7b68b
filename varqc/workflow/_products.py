"""The analysis as a Dataset, and the feedback as a DataFrame."""

import json
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from varqc._arrays import Floats
from varqc._version import __version__
from varqc.io._background import Background
from varqc.io._outputs import FORMAT
from varqc.workflow._analysis import COLUMNS, Verdicts
from varqc.workflow._inputs import Inputs
from varqc.workflow._series import Series


def analysis_dataset(inputs: Inputs, increments: dict[str, Floats]) -> xr.Dataset:
    dataset = inputs.backgrounds[0].labelled.copy()
    fields: dict[str, xr.Variable] = {}
    for background in inputs.backgrounds:
        labels = background.labelled.variables
        dataset = dataset.assign({key: a.copy() for key, a in labels.items() if key not in dataset})
        dataset = dataset.set_coords(list(background.labelled.coords))
        fields |= _fields(background, increments[background.field.name])
    dataset = dataset.assign(fields)
    if inputs.time is not None and {"time", "valid_time"}.isdisjoint(dataset.variables):
        dataset = dataset.assign_coords(time=((), inputs.time, {"standard_name": "time"}))
    for label, variable in dataset.variables.items():
        variable.attrs.pop("bounds", None)
        if label not in fields:
            kept = {k: v for k, v in variable.encoding.items() if k in ("units", "calendar")}
            variable.encoding = kept | {"_FillValue": None}
    dataset.encoding = {}
    return dataset


def stacked(fields: list[list[xr.Dataset]], series: Series) -> xr.Dataset:
    """The analyses by time and member as one, with the dimensions in the input's order."""
    first = fields[0][0]
    names = [key for key in first.data_vars if f"{key}_increment" in first]
    names += [f"{key}_increment" for key in names]

    def along(parts: list[xr.Dataset], dim: Hashable) -> xr.Dataset:
        own = [part[names] for part in parts]
        return xr.concat(own, dim, "all", coords="different", compat="equals", join="exact")

    times = [along(own, series.member_dim) if series.members else own[0] for own in fields]
    order = list(series.dims)
    if not series.times:
        whole = times[0]
    else:
        lost = [dim for dim in order if dim not in times[0].dims]
        whole = along(times, clock := "valid_time" if "valid_time" in first.coords else lost[0])
        order[order.index(lost[0])] = clock
    if whole is first:
        return whole
    arranged = {key: whole[key].transpose(..., *order, missing_dims="ignore") for key in names}
    variables = {key: arranged.get(key, array).variable for key, array in first.data_vars.items()}
    return whole.assign(variables)


def with_settings(fields: xr.Dataset, settings: dict[str, Any]) -> xr.Dataset:
    dataset = fields.copy()
    dataset.attrs = {"Conventions": "CF-1.8", "varqc_version": __version__, "varqc_format": FORMAT}
    for key, value in settings.items():
        if key == "observations":
            dataset.attrs[f"varqc_{key}"] = "\n".join(value)
        elif value is not None and value != {}:
            as_json = isinstance(value, dict | bool)
            dataset.attrs[f"varqc_{key}"] = json.dumps(value) if as_json else value
    return dataset


def _fields(background: Background, increment: Floats) -> dict[str, xr.Variable]:
    name, original = background.field.name, background.labelled[background.field.name]
    stated = original.encoding | original.attrs
    kept = ("units", "grid_mapping", "GRIB_uvRelativeToGrid")
    shared = {key: stated[key] for key in kept if key in stated}
    titles = {key: stated[key] for key in ("standard_name", "long_name") if key in stated}
    fields = {
        name: (background.field.values + increment, titles),
        f"{name}_increment": (increment, {"long_name": f"{name}, analysis minus background"}),
    }
    return {
        key: xr.Variable(original.dims, background.relabelled(values).values, attributes | shared)
        for key, (values, attributes) in fields.items()
    }


def feedback_table(
    inputs: Inputs, by_variable: Mapping[str, Verdicts], case: Mapping[str, Any]
) -> pd.DataFrame:
    """Each input row in turn, once for each variable, or twice for a wind."""
    labels = [label for variable in inputs.variables for label in variable.labels]
    verdicts, source = list(by_variable.values()), inputs.variables[0].rows.source
    statuses = [one.status for one in verdicts for _ in one.columns["observed"].T]
    columns = {
        key: np.hstack(
            [v.columns.get(key, v.columns["observed"] + np.nan) for v in verdicts]
        ).ravel()
        for key in dict.fromkeys(key for one in verdicts for key in one.columns)
    }
    added = {
        "source": source.repeat(len(labels)),
        "variable": np.tile(np.array(labels, object), len(source)),
        **{key: columns.pop(key) for key in COLUMNS},
        "status": np.column_stack(statuses).ravel(),
        **case,
        **columns,
    }
    parts = [t.cells.set_axis(_distinct(t.cells.columns, added), axis=1) for t in inputs.tables]
    names = list(dict.fromkeys(column for part in parts for column in part.columns))
    cells = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
    cells = cells.reindex(columns=names).take(np.arange(len(cells)).repeat(len(labels)))
    return cells.reset_index(drop=True).assign(**added)


def places(inputs: Inputs) -> pd.DataFrame:
    """For each row of the feedback: where it is, its station and type, and its status as read."""
    each = [variable for variable in inputs.variables for _ in variable.labels]
    names = ("lat", "lon", "pressure", "station", "status")
    columns = {name: [getattr(one.rows, name) for one in each] for name in names}
    columns["type"] = [one.types for one in each]
    return pd.DataFrame({name: np.column_stack(own).ravel() for name, own in columns.items()})


def _distinct(columns: pd.Index, reserved: dict[str, Any]) -> list[str]:
    """The same names, with a prefix on any that is repeated or that varqc adds itself."""
    names: list[str] = []
    for name in columns:
        renamed = name
        while renamed in reserved or renamed in names or (renamed != name and renamed in columns):
            renamed = f"input_{renamed}"
        names.append(renamed)
    return names
