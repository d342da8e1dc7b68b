"""What became of every row of the input, over all the times and members."""

from typing import Any

import numpy as np
import pandas as pd

from varqc._sorting import lexsort
from varqc.io import Rows
from varqc.workflow._model import Case
from varqc.workflow.read import Inputs, status_at_other_times

_ALWAYS = ("background", "analysis", "sigma_o", "pge", "weight")
"""The columns that feedback.csv has in any run. Any others that the rows gain come last."""
_SOMETIMES = {"analysis_time", "member", "expected", "expected_sigma", "cross_validated", "bias"}
_SOMETIMES |= {"prior", "p_value", "correction", "corrected", "correction_probability"}
"""Those that some runs add. In an earlier run's feedback they must not pass for this run's."""
_UNWRITTEN = ("number", "lat", "lon", "level", "station", "type", "line", "fault", "sigma_b")


def ledger(inputs: Inputs, cases: list[Case]) -> pd.DataFrame:
    """The feedback without the input's cells, but with each row's place, station and type.

    Each row is there for each component of each variable and for each member: at every time that
    it served, or else once with no time.
    """
    members: dict[object, list[Case]] = {}
    for case in cases:
        members.setdefault(case.labels.get("member"), []).append(case)
    parts = []
    for name, variable in inputs.variables.items():
        for component, label in enumerate(variable.labels):
            for own in members.values():
                rows, times = _rows(variable.rows, name, own)
                columns = {key: column[:, component] for key, column in rows.columns.items()}
                table = {"source": rows.source, "variable": label}
                table["observed"] = rows.value[:, component]
                table |= {key: columns.get(key, np.nan) for key in _ALWAYS}
                table["status"] = rows.status
                table |= own[0].labels | ({"analysis_time": times} if inputs.times else {})
                table |= {key: _as_it_is(getattr(rows, key, np.nan)) for key in _UNWRITTEN}
                table |= columns
                parts.append(pd.DataFrame(table, copy=False))
    if len(parts) == 1:  # which is in order already
        return parts[0]
    return pd.concat(parts).sort_values("number", kind="stable", ignore_index=True)


def feedback_table(inputs: Inputs, rows: pd.DataFrame) -> pd.DataFrame:
    """The ``ledger`` as feedback.csv has it, after the input's own cells."""
    added = rows.drop(columns=list(_UNWRITTEN))
    parts = [t.cells.set_axis(_distinct(t.cells.columns, added), axis=1) for t in inputs.tables]
    parts = parts or [pd.DataFrame(columns=["lat", "lon"])]
    names = list(dict.fromkeys(column for part in parts for column in part.columns))
    parts = [part for part in parts if len(part)] or parts[:1]
    cells = pd.concat([_kept_whole(part, parts) for part in parts], ignore_index=True)
    cells = cells.reindex(columns=names).take(rows["number"]).reset_index(drop=True)
    return pd.concat([cells, added], axis=1)


def _as_it_is(column: Any) -> Any:
    """A column of texts that pandas will not take the time to convert."""
    is_text = np.asarray(column).dtype == object
    return pd.Series(column, dtype=object, copy=False) if is_text else column


def _kept_whole(part: pd.DataFrame, parts: list[pd.DataFrame]) -> pd.DataFrame:
    """A table whose whole numbers will stay whole when it is joined to the others."""
    types = {}
    for name, dtype in part.dtypes.items():
        kinds = {other[name].dtype.kind if name in other else "" for other in parts}
        if dtype.kind in "iu" and len(kinds) > 1:
            types[name] = "Int64" if kinds == {"i", ""} else object
    return part.astype(types)


def _rows(every: Rows, name: str, cases: list[Case]) -> tuple[Rows, pd.Series]:
    """One member's entries for a variable, and the time at which each served."""
    parts = [case.variables[name].rows for case in cases]
    idle = every[~np.isin(every.number, np.concatenate([a.number[a.usable] for a in parts]))]
    parts.append(idle.replace(status=status_at_other_times(idle), columns={}))
    rows, owner = Rows.joined(parts), np.arange(len(parts)).repeat([len(one) for one in parts])
    served = rows.usable & (owner < len(cases))
    # A row that never served keeps its most telling entry: one from a window that held it.
    order = lexsort((rows.status == "other_time", ~served, rows.number))
    first = np.diff(rows.number[order], prepend=-1) > 0
    kept = order[served[order] | first]
    times = pd.Series([case.labels.get("analysis_time") for case in cases])
    return rows[kept], times.reindex(np.where(served, owner, -1)[kept]).reset_index(drop=True)


def _distinct(columns: pd.Index, added: pd.DataFrame) -> list[str]:
    """The same names, with a prefix on any that is repeated or that varqc adds itself."""
    is_feedback = set(_ALWAYS) <= set(columns)
    reserved = set(added.columns) | (_SOMETIMES if is_feedback else set())
    names: list[str] = []
    for name in columns:
        renamed = name
        while renamed in reserved or renamed in names or (renamed != name and renamed in columns):
            renamed = f"input_{renamed}"
        names.append(renamed)
    return names
