"""The three products of a run, arranged for drawing."""

import functools
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from varqc._arrays import Floats
from varqc._errors import InputError
from varqc.grids import PRESSURE, VERTICAL_COORDINATES, VerticalCoordinate
from varqc.io import (
    LATITUDE,
    LEVELS,
    LONGITUDE,
    STATION,
    axis_of,
    columns_named,
    convert,
    convertible,
    with_own_coordinates,
)

_NUMBERS = ("observed", "background", "analysis", "sigma_o", "pge", "weight")
_IN_SOME_RUNS = ("expected", "expected_sigma", "bias", "prior", "corrected")


class Products:
    """``rows`` is as ``html`` describes it. A label is a value of feedback's ``variable``."""

    def __init__(
        self,
        analysis: xr.Dataset | None,
        feedback: pd.DataFrame,
        summary: dict[str, Any],
        rows: pd.DataFrame | None = None,
    ) -> None:
        if rows is not None and len(rows) != len(feedback):
            raise InputError(
                f"rows has {len(rows):,} rows, and feedback has {len(feedback):,}. They must match."
            )
        self.analysis: Any = analysis
        """None after a check."""
        self.feedback, self.summary, self.rows = feedback, summary, rows
        self.settings = summary["settings"]
        self.origins: dict[str, tuple[str, str]] = {}
        """Each label's variable and field."""
        for name, own in self.settings["variables"].items():
            labels = [name] if name in summary["departures"] else [f"{name}_u", f"{name}_v"]
            for label, field in zip(labels, own.get("field") or labels, strict=True):
                self.origins[label] = name, field

    def label(self, wanted: object) -> str:
        if wanted is None and len(self.origins) == 1:
            return next(iter(self.origins))
        if not isinstance(wanted, str) or wanted not in self.origins:
            raise InputError(f"variable is {wanted!r}. Choose from {', '.join(self.origins)}.")
        return wanted

    def units(self, label: str) -> str:
        return self.summary["departures"][label]["units"] or ""

    def levels(self, label: str) -> tuple[tuple[Hashable, ...], Floats | None]:
        """The field's vertical dimension, if it has one, and its levels in hPa or metres."""
        axis = None if self.analysis is None else axis_of(self._field(label))
        return ((), None) if axis is None else (axis.array.dims, axis.values.astype(float))

    def vertical(self, label: str) -> VerticalCoordinate:
        """The kind of level that the column ``pressure`` holds for this label."""
        if self.analysis is None:
            return self._stated_verticals.get(label, PRESSURE)
        axis = axis_of(self._field(label))
        return PRESSURE if axis is None else axis.coordinate

    @functools.cached_property
    def _stated_verticals(self) -> dict[str, VerticalCoordinate]:
        if self.rows is None or "vertical" not in self.rows:
            return {}
        names = self.rows["vertical"].groupby(self.feedback["variable"].to_numpy()).first()
        return {label: VERTICAL_COORDINATES[name] for label, name in names.dropna().items()}

    def _field(self, label: str) -> xr.DataArray:
        name = self.origins[label][1]
        return with_own_coordinates(self.analysis, name)[name]

    def setting(self, label: str, kind: str, key: str) -> Any:
        """The narrowest place that gives it, for a type of observation."""
        name = self.origins[label][0]
        of_type = self.settings["types"].get(kind, {}).get("variables", {}).get(name, {})
        return (self.settings | self.settings["variables"][name] | of_type).get(key)

    def of(self, label: str) -> pd.DataFrame:
        return self.compared[self.compared["variable"] == label]

    def judged(self, label: str) -> pd.DataFrame:
        """The rows for a histogram. The passive are among them only if there are no others."""
        rows = self.of(label)
        rows = rows[np.isfinite(rows["before" if self.analysis is None else "after"])]
        active = rows[rows["status"] != "passive"]
        return active if len(active) else rows

    @functools.cached_property
    def compared(self) -> pd.DataFrame:
        """The used, rejected and passive rows, indexed by their position in feedback."""
        index = np.flatnonzero(self.feedback["status"].isin(["used", "rejected", "passive"]))
        taken = slice(None) if len(index) == len(self.feedback) else index  # which needs no copy
        own = self.feedback.iloc[taken]
        layered = [label for label in self.origins if self.levels(label)[1] is not None]
        if self.analysis is None:
            layered = list(self.origins if self.rows is None else self._stated_verticals)
        vertical = self.vertical(layered[0]) if layered else PRESSURE
        places = _by_usual_names(own, vertical) if self.rows is None else self.rows.iloc[taken]
        columns = {name: own[name].to_numpy(float) for name in _NUMBERS}
        columns |= {name: places[name].to_numpy(float) for name in ("lat", "lon", "pressure")}
        added = own.iloc[:, list(own.columns).index("status") :]  # the input may use these names
        columns |= {name: _floats(added, name) for name in _IN_SOME_RUNS}
        columns["sigma_b"] = _floats(places, "sigma_b")
        words = {name: pd.Categorical(own[name]) for name in ("variable", "status", "source")}
        texts = {name: _texts(places[name]) for name in ("station", "type")}
        table = pd.DataFrame(columns | words, index, copy=False)
        for name, text in texts.items():
            table[name] = pd.Series(text, index, dtype=object)
        table["pressure"] = table["pressure"].where(table["variable"].isin(layered))
        table["rejected"] = table["status"] == "rejected"
        unbiased = table["observed"] - table["bias"].fillna(0)
        table["before"] = (unbiased - table["background"]) / table["sigma_o"]
        table["after"] = (unbiased - table["analysis"]) / table["sigma_o"]
        # How many standard deviations it lies from its neighbours' prediction, if there is one.
        residual = (table["observed"] - table["expected"]) / table["expected_sigma"]
        table["surprise"] = residual.fillna(table["before"])
        return table


def products(result: Any) -> Products:
    if isinstance(result, Products):
        return result
    if not all(hasattr(result, name) for name in ("analysis", "feedback", "summary")):
        raise InputError(
            f"This plot needs the result of varqc.analyse_dataset, not a {type(result).__name__}."
        )
    result = getattr(result, "_shown", None) or result  # the first of several analyses
    rows = getattr(result, "_rows", None)
    return Products(result.analysis, result.feedback, result.summary, rows)


def worst_first(rows: pd.DataFrame) -> pd.DataFrame:
    """The rejected rows, by their distance from the analysis in units of σ_o.

    A check has no analysis, and there the distance is from what the neighbours predicted.
    """
    rejected = rows[rows["rejected"]]
    distance = rejected["after"].fillna(rejected["surprise"]).abs()
    return rejected.iloc[np.argsort(-distance.to_numpy(), kind="stable")]


def _floats(table: pd.DataFrame, name: str) -> Any:
    """A column, or NaN if the table has none of this name."""
    return table[name].to_numpy(float) if name in table else np.full(len(table), np.nan)


def _texts(cells: pd.Series) -> Any:
    if pd.api.types.infer_dtype(cells) == "string":
        return cells.to_numpy(object, na_value="")
    return cells.astype(object).where(cells.notna(), "").astype(str).to_numpy(object)


def _by_usual_names(feedback: pd.DataFrame, vertical: VerticalCoordinate) -> pd.DataFrame:
    """Each table may have its own names, so a row takes the first column in which it has a cell."""
    header = [str(name) for name in feedback.columns]
    found = pd.DataFrame({"station": "", "type": ""}, feedback.index)
    for column in (one for name in STATION for one in columns_named(header, name, every=True)):
        unnamed = found["station"] == ""
        found["station"] = found["station"].mask(unnamed, _texts(feedback.iloc[:, column.position]))
    for key, names in (("lat", LATITUDE), ("lon", LONGITUDE), ("pressure", LEVELS[vertical.name])):
        found[key] = np.nan
        for column in (one for name in names for one in columns_named(header, name, every=True)):
            cells = pd.to_numeric(feedback.iloc[:, column.position], errors="coerce").astype(float)
            if key == "pressure" and column.units and convertible(column.units, vertical.units):
                cells[:] = convert(cells.to_numpy(), column.units, vertical.units, of=column.name)
            found[key] = found[key].fillna(cells)
    return found
