"""The three products of a run, arranged for drawing."""

import functools
import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from varqc._arrays import Floats
from varqc._errors import InputError

HECTOPASCALS = {"pa": 0.01, "pascal": 0.01, "pascals": 0.01, "kpa": 10.0, "bar": 1000.0}
HECTOPASCALS |= dict.fromkeys(
    ("hpa", "hectopascal", "hectopascals", "mb", "mbar", "mbars", "millibar", "millibars"), 1.0
)

_NUMBERS = ("observed", "background", "analysis", "sigma_o", "pge", "weight")
_USUAL_NAMES = {
    "lat": "lat|latitude",
    "lon": "lon|longitude|long|lng",
    "pressure": "pressure|airpressure|pressurelevel|plev|pres|press|level|p",
    "station": "stationid|station|stid|id|callsign|icao|wmo|wmoid",
}


class Products:
    """``rows`` is as ``html`` describes it. A label is a value of feedback's ``variable``."""

    def __init__(
        self,
        analysis: xr.Dataset,
        feedback: pd.DataFrame,
        summary: dict[str, Any],
        rows: pd.DataFrame | None = None,
    ) -> None:
        if rows is not None and len(rows) != len(feedback):
            raise InputError(
                f"rows has {len(rows):,} rows, and feedback has {len(feedback):,}. They must match."
            )
        self.analysis, self.feedback, self.summary, self.rows = analysis, feedback, summary, rows
        self.settings = summary["settings"]
        self.origins: dict[str, tuple[str, str]] = {}
        """Each label's variable and field."""
        for name, own in self.settings["variables"].items():
            labels = [name] if len(own["field"]) == 1 else [f"{name}_u", f"{name}_v"]
            for label, field in zip(labels, own["field"], strict=True):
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
        """The field's vertical dimension, if it has one, and its pressures in hPa."""
        axes = self.analysis[self.origins[label][1]].coords.values()
        for axis in sorted(axes, key=lambda axis: -axis.ndim):
            factor = HECTOPASCALS.get(str(axis.attrs.get("units")).strip().casefold())
            if factor and axis.ndim <= 1:
                return axis.dims, factor * np.atleast_1d(axis.values).astype(float)
        return (), None

    def setting(self, label: str, kind: str, key: str) -> Any:
        """The narrowest place that gives it, for a type of observation."""
        name = self.origins[label][0]
        of_type = self.settings["types"].get(kind, {}).get("variables", {}).get(name, {})
        return (self.settings | self.settings["variables"][name] | of_type).get(key)

    def of(self, label: str) -> pd.DataFrame:
        return self.compared[self.compared["variable"] == label]

    @functools.cached_property
    def compared(self) -> pd.DataFrame:
        """The used, rejected and passive rows, indexed by their position in feedback."""
        index = np.flatnonzero(self.feedback["status"].isin(["used", "rejected", "passive"]))
        own = self.feedback.iloc[index]
        places = _by_usual_names(own) if self.rows is None else self.rows.iloc[index]
        columns = {name: own[name].to_numpy(float) for name in _NUMBERS}
        columns |= {name: places[name].to_numpy(float) for name in ("lat", "lon", "pressure")}
        words = {name: pd.Categorical(own[name]) for name in ("variable", "status", "source")}
        texts = {name: _texts(places[name]) for name in ("station", "type")}
        table = pd.DataFrame(columns | words).set_axis(index)
        for name, text in texts.items():
            table[name] = pd.Series(text, index, dtype=object)
        flat = [label for label in self.origins if self.levels(label)[1] is None]
        table["pressure"] = table["pressure"].mask(table["variable"].isin(flat))
        table["rejected"] = table["status"] == "rejected"
        table["before"] = (table["observed"] - table["background"]) / table["sigma_o"]
        table["after"] = (table["observed"] - table["analysis"]) / table["sigma_o"]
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
    """The rejected rows, by their distance from the analysis in units of σ_o."""
    return rows[rows["rejected"]].sort_values("after", key=np.abs, ascending=False, kind="stable")


def _texts(cells: pd.Series) -> Any:
    return cells.astype(object).where(cells.notna(), "").astype(str).to_numpy(object)


def _by_usual_names(feedback: pd.DataFrame) -> pd.DataFrame:
    """Each table may have its own names, so a row takes the first column in which it has a cell."""
    found = pd.DataFrame(np.nan, feedback.index, [*_USUAL_NAMES, "type"])
    plain = {column: re.sub(r"[\W_]", "", str(column).casefold()) for column in feedback.columns}
    for key, names in _USUAL_NAMES.items():
        units = {"pressure": "|".join(HECTOPASCALS), "station": ""}.get(key, "deg.*")
        for name in names.split("|"):
            for column, spelling in plain.items():
                match = re.fullmatch(f"{name}({units})?", spelling)
                if match and found[key].isna().any():
                    cells = feedback[column]
                    if key == "station":
                        cells = cells.astype(object).where(cells != "")
                    else:
                        cells = pd.to_numeric(cells, errors="coerce").astype(float)
                        cells = cells * HECTOPASCALS.get(match[1], 1.0)
                    found[key] = found[key].astype(cells.dtype).where(found[key].notna(), cells)
    return found
