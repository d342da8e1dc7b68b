"""The contents of summary.json. Counts are of the rows of feedback.csv, so a wind counts twice."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from varqc._arrays import Floats, Integers
from varqc._version import __version__
from varqc.diagnostics import desroziers_ratios
from varqc.io import FORMAT, STATUSES, Rows, listed
from varqc.settings import UNTYPED
from varqc.workflow._model import Case
from varqc.workflow._naming import described
from varqc.workflow.outputs._settings import idle_settings, recorded_settings
from varqc.workflow.read import Inputs

Columns = Mapping[str, Any]
"""Arrays for one component of a variable, under their names in the ledger."""


def summarise(inputs: Inputs, cases: list[Case], ledger: pd.DataFrame) -> dict[str, Any]:
    """The summary of one case, or that of several with an entry for each."""
    entries = [case.labels | case.record | _totals(_of_case(case)) for case in cases]
    content = entries[0]
    if cases[0].labels:
        departures = {}
        for variable in inputs.variables.values():
            for label in variable.labels:
                own = ledger[ledger["variable"] == label]
                columns = _with_bias({key: own[key].to_numpy() for key in own})
                departures[label] = _departures(columns, variable.units, Counter())
        title = "checks" if inputs.settings.command == "check" else "analyses"
        content = {title: entries} | _totals(departures)

    unread = ledger[(ledger["status"] == "invalid") & (ledger["fault"] != "")]
    unread = unread.drop_duplicates(["number", "fault"]).sort_values(["number", "fault"])
    invalid = unread.rename(columns={"fault": "reason"})[["source", "line", "reason"]]
    warnings = [*inputs.warnings, *_labelled(cases, list(map(_warnings, cases, entries)))]
    if cases[0].labels and (unused := set(inputs.times) - {case.time for case in cases}):
        warnings.insert(0, f"Left out for want of observations: {listed(np.array([*unused]))}.")
    if inputs.times:
        warnings += _never_in_time(ledger)
    if len(invalid):
        warnings.append(
            f"{len(invalid):,} of the rows could not be used, and are marked invalid. The first is "
            "{source}, line {line}: {reason}.".format(**invalid.iloc[0])
        )
    return {
        "varqc_format": FORMAT,
        "varqc_version": __version__,
        "settings": recorded_settings(inputs, [case for case in cases if not case.error]),
        **content,
        "invalid": invalid.to_dict("records"),
        "warnings": list(dict.fromkeys(warnings)),
    }


def _never_in_time(ledger: pd.DataFrame) -> list[str]:
    """Warnings of tables whose reports fall between all the times of a series."""
    timed = ledger[~ledger["status"].isin(["missing", "invalid"])]
    late = (timed["status"] == "other_time").groupby(timed["source"], sort=False).all()
    return [
        f"{source} has no report at any of the analysis times. Check the time zone, or widen "
        "--window."
        for source in late.index[late]
    ]


def _totals(departures: dict[str, Any]) -> dict[str, Any]:
    counts = {s: sum(one["counts"][s] for one in departures.values()) for s in STATUSES}
    return {"counts": counts, "departures": departures}


def _of_case(case: Case) -> dict[str, Any]:
    """The entry ``departures`` of one case."""
    departures = {}
    for variable in case.variables.values():
        for component, label in enumerate(variable.labels):
            columns = _columns(variable.rows, component)
            departures[label] = _departures(columns, variable.units, variable.left_out)
            if case.increments:
                rows = variable.analysed
                judged = columns if rows is None else _columns(rows, component)
                departures[label]["consistency"] = _consistency(
                    judged, variable.telling, case.adaptive
                )
            if "cross_validated" in columns:
                departures[label]["cross_validation"] = _cross_validation(columns)
    return departures


def _columns(rows: Rows, component: int) -> Columns:
    columns = {
        key: rows.column(key)[:, component] for key in ("background", "analysis", *rows.columns)
    }
    return _with_bias(columns) | {
        "observed": rows.value[:, component],
        "status": rows.status,
        "type": rows.type,
    }


def _with_bias(columns: dict[str, Any]) -> dict[str, Any]:
    """The background and the analysis now include any bias that a row was taken to have."""
    if "bias" not in columns:
        return columns
    bias = np.nan_to_num(columns["bias"])
    return columns | {key: columns[key] + bias for key in ("background", "analysis")}


def _departures(columns: Columns, units: str | None, left_out: Counter[tuple[str, str]]) -> Any:
    """The statistics and the counts of one component."""
    tally = left_out + Counter(zip(columns["type"], columns["status"], strict=True))
    kinds = sorted({kind for kind, _ in tally})
    entry: dict[str, Any] = {"units": units}
    for status in ("used", "rejected", "passive"):
        chosen = columns["status"] == status
        entry[status] = {"count": int(chosen.sum())} | {
            key: _statistics((columns["observed"] - columns[key])[chosen])
            for key in ("background", "analysis")
        }
    return entry | {
        "counts": {status: sum(tally[kind, status] for kind in kinds) for status in STATUSES},
        "types": {k: {s: tally[k, s] for s in STATUSES} for k in kinds if k != UNTYPED},
    }


def _statistics(departures: Floats) -> dict[str, float | None]:
    if np.isnan(departures).all():
        return dict.fromkeys(("mean", "std", "rms"))
    mean, std = float(departures.mean()), float(departures.std())
    return {"mean": mean, "std": std, "rms": float(np.hypot(mean, std))}


def _consistency(columns: Columns, telling: Integers, weighted: bool) -> dict[str, float | None]:
    """The errors that Desroziers's relations diagnose, over those assumed, for the telling rows.

    After the leave-one-out check, a row counts with the error that its weight stands for.
    """
    chosen = np.sort(telling[columns["status"][telling] == "used"])
    used = {key: column[chosen] for key, column in columns.items() if column.dtype != object}
    inverse = (np.sqrt(used["weight"]) if weighted else 1) / used["sigma_o"]
    before, after = ((used["observed"] - used[k]) * inverse for k in ("background", "analysis"))
    ratios = desroziers_ratios(before, after, (used["sigma_b"] * inverse) ** 2)
    names = ("sigma_o_ratio", "sigma_b_ratio")
    return {k: v if np.isfinite(v) else None for k, v in zip(names, ratios, strict=True)}


def _cross_validation(columns: Columns) -> dict[str, Any]:
    """Scores over all the data that took part, so that no method gains by rejecting hard ones."""
    scored = ~np.isnan(columns["cross_validated"])
    scores: dict[str, Any] = {"count": int(scored.sum())}
    for title, name in (("background", "background"), ("analysis", "cross_validated")):
        error = (columns["observed"] - columns[name])[scored]
        size = float(np.abs(error).mean()) if error.size else None
        scores[title] = {"mean_absolute": size, **_statistics(error)}
    return scores


def _warnings(case: Case, entry: dict[str, Any]) -> list[str]:
    if case.error:
        return [f"It failed, and its rows are marked invalid. {case.error}"]
    warnings = [*case.warnings, *idle_settings(case)]
    for name, variable in case.variables.items():
        counts = entry["departures"][variable.labels[0]]["counts"]
        if not variable.taking_part.size:
            tally = ", ".join(f"{n:,} {status}" for status, n in counts.items() if n) or "no rows"
            warnings.append(f"No observation of {name} could be used ({tally}).")
        elif counts["rejected"] > counts["used"]:
            warnings.append(
                f"Most observations were rejected for {name} ({counts['rejected']:,}, against "
                f"{counts['used']:,} used). Check that they are in the field's units, or state "
                "theirs in the column's name, and that the errors given are large enough."
            )
    return warnings


def _labelled(cases: list[Case], warnings: list[list[str]]) -> list[str]:
    """The cases' warnings, each under the widest label that is true: none, a time, or a case."""
    by_time: dict[str | None, list[set[str]]] = {}
    for case, own in zip(cases, warnings, strict=True):
        if not case.error:
            by_time.setdefault(case.labels.get("analysis_time"), []).append(set(own))
    of_time = {time: set.intersection(*members) for time, members in by_time.items()}
    general, messages = set.intersection(*of_time.values()), []
    for case, own in zip(cases, warnings, strict=True):
        time = case.labels.get("analysis_time")
        for message in own:
            name = time if message in of_time.get(time, ()) else described(case.labels)
            messages.append(message if message in general else f"{name}: {message}")
    return messages
