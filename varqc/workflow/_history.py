"""The stations' histories: used at one time, learnt from it, and handed on to the next."""

import dataclasses
from collections.abc import Sequence
from typing import Self

import numpy as np
import pandas as pd

from varqc._arrays import Integers
from varqc._errors import InputError
from varqc.checks import StationHistory
from varqc.io import HISTORY_COLUMNS, HISTORY_FORMAT, Texts, iso, plain_names, read_history
from varqc.settings import Settings, with_flag
from varqc.workflow._lessons import lessons_of, sites
from varqc.workflow._model import Case, Variable

_LEARNT = [field.name for field in dataclasses.fields(StationHistory)][1:]


@dataclasses.dataclass(frozen=True)
class Tracker:
    """What the run knows of its stations so far.

    Passive rows are left out, since they would sway the network's mean and any namesake's history.

    Attributes:
        table: The contents of station_history.csv; None if stations are not tracked.
        source: The file that the run started from, if any.
    """

    table: pd.DataFrame | None
    source: str | None = None
    warnings: tuple[str, ...] = ()

    @classmethod
    def starting(cls, settings: Settings) -> Self:
        """The tracker that the settings ask for."""
        path, tracking = settings.run["station_history"], settings.run["track_stations"]
        if path is not None and tracking is False:
            raise InputError(
                f"{with_flag('station_history')} is given, but {with_flag('track_stations')} is "
                "false. Leave out one of them."
            )
        if path is None:
            return cls(pd.DataFrame(columns=HISTORY_COLUMNS) if tracking else None)
        table, warnings = read_history(path)
        return cls(table, path, tuple(warnings))

    def apply(self, case: Case) -> Case:
        """The case with the columns ``bias`` and ``prior``, for the active rows."""
        if self.table is None:
            return case
        variables, warnings = {}, [*case.warnings, *self.warnings]
        for name, variable in case.variables.items():
            index, usual = variable.active, variable.setting("prior")
            keys = _keys(sites(variable, index, self._levels(variable)))
            bias, prior = np.full((2, *variable.rows.value.shape), np.nan)
            for component, label in enumerate(variable.labels):
                known = self._of(label, variable)
                history = _as_history(known)
                bias[index, component] = history.bias_of(keys)
                # Until a variable has a history its prior is not settled, and may yet be fitted.
                if len(known):
                    own = history.prior_of(keys, usual[index])
                    prior[index, component] = np.where(usual[index] > 0, own, 0)
                warnings += self._doubts(case, label, known, keys)
            rows = variable.rows.with_more_bias(bias).with_columns(prior=prior)
            variables[name] = variable.with_rows(rows)
        return case.replace(variables=variables, warnings=tuple(warnings))

    def learnt_from(self, members: Sequence[Case]) -> Self:
        """The tracker after one time. A report that several members or times judge counts once."""
        sound = [case for case in members if not case.error]
        if self.table is None or not sound:
            return self
        table = self.table
        for name, variable in sound[0].variables.items():
            levels = self._levels(variable)
            each = zip(*(lessons_of(c, c.variables[name], levels) for c in sound), strict=True)
            for label, lessons in zip(variable.labels, map(pd.concat, each), strict=True):
                known = self._of(label, variable)
                if sound[0].time is not None:
                    last = known["time"].reindex(_keys(lessons), fill_value="")
                    lessons = lessons[lessons["time"].to_numpy(str) > last.to_numpy(str)]
                known = _updated(known, lessons).assign(variable=label, units=variable.units or "")
                rest = table[table["variable"] != label]
                table = pd.concat([part for part in (rest, known) if len(part)] or [table])
        table = table.assign(varqc_format=HISTORY_FORMAT)[list(HISTORY_COLUMNS)]
        table = table.astype(dict.fromkeys(HISTORY_COLUMNS[:4], str) | {"reports": int})
        ordered = table.sort_values("variable", kind="stable", ignore_index=True)
        return type(self)(ordered, warnings=self.warnings)

    def network_biases(
        self, variable: Variable, index: Integers, groups: Texts
    ) -> dict[str, float]:
        """For each group of these rows, the latest bias of its network in the starting history."""
        if self.source is None or variable.is_wind:
            return {}
        known = self._of(variable.labels[0], variable)[["time", "network_bias"]]
        rows = (
            known.reindex(_keys(sites(variable, index, self._levels(variable))))
            .assign(group=groups)
            .dropna()
        )
        latest = rows[rows["time"] == rows.groupby("group")["time"].transform("max")]
        usual = latest.groupby("group")["network_bias"].quantile(0.5, interpolation="nearest")
        return {str(kind): float(bias) for kind, bias in usual.items()}

    def units_of(self, label: str) -> str | None:
        """Those in which the history has a variable, if it has that one."""
        table = self.table
        return (
            None if table is None else min(table["units"][table["variable"] == label], default=None)
        )

    def _levels(self, variable: Variable) -> pd.DataFrame:
        """The stations and levels for which any of the variable's components has a history."""
        assert self.table is not None
        return self.table.loc[self.table["variable"].isin(variable.labels), ["station", "level"]]

    def _of(self, label: str, variable: Variable) -> pd.DataFrame:
        """The history of one component, indexed by its stations' keys in order."""
        assert self.table is not None
        own = self.table[self.table["variable"] == label]
        if (units := set(own["units"]) - {variable.units or ""}) and self.source:
            raise InputError(
                f"{self.source} has {label} in {units.pop() or 'no units'}, but this run has it in "
                f"{variable.units or 'no units'}. Use a history of the same field, or start afresh."
            )
        return own.set_axis(_keys(own)).sort_index()

    def _doubts(self, case: Case, label: str, known: pd.DataFrame, keys: np.ndarray) -> list[str]:
        if self.source and not len(known):
            return [f"{self.source} has no history of {label}, so its stations start afresh."]
        if self.source and keys.size and not known.index.isin(keys).any():
            return [
                f"None of this run's stations of {label} is in {self.source} under the same name "
                "and level, so they all start afresh."
            ]
        if self.source and case.time is not None and (last := max(known["time"])) >= iso(case.time):
            return [
                f"{self.source} goes up to {last}, so it may hold this run's reports already. They "
                "are not counted twice, but are corrected by what was learnt from them."
            ]
        return []


def _keys(places: pd.DataFrame) -> np.ndarray:
    """One text for each station and level."""
    names = plain_names(places["station"])
    return np.array(
        [f"{name}\t{level:.2f}" for name, level in zip(names, places["level"], strict=True)], str
    )


def _as_history(known: pd.DataFrame) -> StationHistory:
    arrays = {name: known[name].to_numpy(float) for name in _LEARNT}
    return StationHistory(known.index.to_numpy(str), **arrays)


def _updated(known: pd.DataFrame, lessons: pd.DataFrame) -> pd.DataFrame:
    """The history of one component, with the place and the time of each station's last report."""
    found = ["residual", "expected_sigma", "sigma_o", "pge"]
    how = dict.fromkeys(lessons.columns.drop("number"), "first") | dict.fromkeys(found, "mean")
    reports = lessons.groupby("number").agg(how).sort_values(["time", "lat", "lon", "residual"])
    keys = _keys(reports)
    history = _as_history(known).updated(
        keys, **{name: reports[name].to_numpy() for name in (*found, "usual")}
    )
    about = ["station", "level", "lat", "lon", "time", "network_bias"]
    parts = [part for part in (known[about], reports[about].set_axis(keys)) if len(part)]
    latest = pd.concat(parts or [known[about]])
    latest = latest[~latest.index.duplicated(keep="last")].loc[history.stations]
    return latest.assign(**{name: getattr(history, name) for name in _LEARNT})
