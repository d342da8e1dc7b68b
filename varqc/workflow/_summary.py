"""The contents of summary.json."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from varqc._arrays import Floats, Integers
from varqc._version import __version__
from varqc.analysis import Result
from varqc.io._outputs import FORMAT
from varqc.io._records import STATUSES, Texts
from varqc.workflow._analysis import Outcome, Verdicts
from varqc.workflow._inputs import Inputs
from varqc.workflow._settings import UNTYPED
from varqc.workflow._statistics import sigma_b_at


def summarise(
    inputs: Inputs, outcome: Outcome, settings: dict[str, Any], notes: list[str]
) -> dict[str, Any]:
    problem = outcome.problem
    own = {
        "estimated": problem.estimates,
        "solver": _solver(outcome.result),
        "history": _history(outcome.result),
    }
    summary = summarise_rows(inputs, outcome.verdicts, settings, own, notes)
    for variable in inputs.variables:
        verdicts = outcome.verdicts[variable.name]
        used = np.flatnonzero(verdicts.status == "used")
        sigma_b = sigma_b_at(variable, problem.settings.of(variable.name), used)
        for component, label in enumerate(variable.labels):
            columns = {name: column[:, component] for name, column in verdicts.columns.items()}
            scores = {"consistency": _desroziers(columns, used, sigma_b)}
            if "cross_validated" in columns:
                scores["cross_validation"] = _cross_validation(columns)
            summary["departures"][label] |= scores
    return summary


def summarise_rows(
    inputs: Inputs,
    by_variable: Mapping[str, Verdicts],
    settings: dict[str, Any],
    own: dict[str, Any],
    notes: list[str],
) -> dict[str, Any]:
    """Counts are of the rows of feedback.csv, so a wind counts twice."""
    departures: dict[str, Any] = {}
    invalid, warnings = _invalid(inputs, by_variable), list(dict.fromkeys(notes))
    if invalid:
        warnings.append(
            f"{len(invalid):,} of the rows could not be read, and are marked invalid. The first is "
            "{source}, line {line}: {reason}.".format(**invalid[0])
        )
    for variable in inputs.variables:
        verdicts = by_variable[variable.name]
        for component, label in enumerate(variable.labels):
            columns = {name: column[:, component] for name, column in verdicts.columns.items()}
            units = variable.fields[component].units
            departures[label] = departures_of(
                columns | {"status": verdicts.status}, variable.types, units
            )
        warnings += _warnings(variable.name, departures[variable.labels[0]]["counts"])
    return {
        "varqc_format": FORMAT,
        "varqc_version": __version__,
        "settings": settings,
        **own,
        "counts": {s: sum(one["counts"][s] for one in departures.values()) for s in STATUSES},
        "departures": departures,
        "invalid": invalid,
        "warnings": warnings,
    }


def departures_of(rows: Any, types: Texts, units: str | None) -> dict[str, Any]:
    """The statistics and counts of one component. ``rows`` has the columns of feedback.csv."""
    status = np.asarray(rows["status"])
    return {
        "units": units,
        **{name: _departures(rows, name) for name in ("used", "rejected", "passive")},
        "counts": _counts(status),
        "types": {kind: _counts(status[types == kind]) for kind in sorted(set(types) - {UNTYPED})},
    }


def _counts(status: Texts) -> dict[str, int]:
    return {name: int((status == name).sum()) for name in STATUSES}


def _invalid(inputs: Inputs, by_variable: Mapping[str, Verdicts]) -> list[dict[str, Any]]:
    """Each fault once, however many variables it spoils."""
    starts = np.cumsum([0, *(len(table.cells) for table in inputs.tables)])
    faults = {
        (start + row, reason)
        for name, readings in inputs.readings.items()
        for start, reading in zip(starts, readings, strict=False)
        for row, reason in reading.faults.items()
        if by_variable[name].status[start + row] == "invalid"
    }
    rows = inputs.variables[0].rows
    return [
        {"source": rows.source[row], "line": int(rows.line[row]), "reason": reason}
        for row, reason in sorted(faults)
    ]


def _solver(result: Result) -> dict[str, Any]:
    status = result.status
    stages = zip(status.stages, status.reasons, status.iterations.tolist(), strict=True)
    return {
        "name": status.solver,
        "stages": [{"name": name, "status": why, "iterations": n} for name, why, n in stages],
    }


def _history(result: Result) -> dict[str, list[float]]:
    ran = np.asarray(result.history.ran)
    names = ("stage", "cost", "background_cost", "observation_cost", "gradient_norm")
    return {name: np.asarray(getattr(result.history, name))[ran].tolist() for name in names}


def _departures(rows: Any, status: str) -> dict[str, Any]:
    chosen = np.asarray(rows["status"] == status)
    own = {name: np.asarray(rows[name])[chosen] for name in ("observed", "background", "analysis")}
    return {
        "count": len(own["observed"]),
        "background": _statistics(own["observed"] - own["background"]),
        "analysis": _statistics(own["observed"] - own["analysis"]),
    }


def _statistics(departures: Floats) -> dict[str, float | None]:
    if np.isnan(departures).all():
        return dict.fromkeys(("mean", "std", "rms"))
    mean, std = float(departures.mean()), float(departures.std())
    return {"mean": mean, "std": std, "rms": float(np.hypot(mean, std))}


def _desroziers(columns: dict[str, Floats], used: Integers, sigma_b: Floats) -> dict[str, Any]:
    """The errors that Desroziers's relations diagnose, over those assumed."""
    if not used.size:
        return dict.fromkeys(("sigma_o_ratio", "sigma_b_ratio"))
    observed, sigma_o = columns["observed"][used], columns["sigma_o"][used]
    before, after = ((observed - columns[k][used]) / sigma_o for k in ("background", "analysis"))
    squares = {
        "sigma_o_ratio": np.mean(after * before),
        "sigma_b_ratio": np.sum((before - after) * before) / np.sum((sigma_b / sigma_o) ** 2),
    }
    return {
        k: float(np.sqrt(np.maximum(v, 0))) if np.isfinite(v) else None for k, v in squares.items()
    }


def _cross_validation(columns: dict[str, Floats]) -> dict[str, Any]:
    """Over all the data that took part, so that no method gains by rejecting what it cannot fit."""
    scored = ~np.isnan(columns["cross_validated"])
    scores: dict[str, Any] = {"count": int(scored.sum())}
    for title, name in (("background", "background"), ("analysis", "cross_validated")):
        error = (columns["observed"] - columns[name])[scored]
        size = float(np.abs(error).mean()) if error.size else None
        scores[title] = {"mean_absolute": size, **_statistics(error)}
    return scores


def _warnings(name: str, counts: dict[str, int]) -> list[str]:
    if not counts["used"] + counts["rejected"] + counts["passive"]:
        tally = ", ".join(f"{n:,} {status}" for status, n in counts.items() if n) or "no rows"
        return [f"No observation of {name} could be used ({tally})."]
    if counts["rejected"] > counts["used"]:
        return [
            f"Most observations were rejected for {name} ({counts['rejected']:,}, against "
            f"{counts['used']:,} used). Check that they are in the field's units, or state theirs "
            "in the column's name, and that the errors given are large enough."
        ]
    return []
