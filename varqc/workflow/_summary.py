"""The contents of summary.json."""

from typing import Any

import numpy as np

from varqc._arrays import Floats
from varqc._version import __version__
from varqc.analysis import Result
from varqc.io._outputs import FORMAT
from varqc.io._records import STATUSES, Texts
from varqc.workflow._analysis import Outcome, Verdicts
from varqc.workflow._inputs import Inputs
from varqc.workflow._settings import UNTYPED


def summarise(
    inputs: Inputs, outcome: Outcome, settings: dict[str, Any], notes: list[str]
) -> dict[str, Any]:
    """Counts are of the rows of feedback.csv, so a wind counts twice."""
    departures: dict[str, Any] = {}
    invalid, warnings = _invalid(inputs, outcome), list(dict.fromkeys(notes))
    if invalid:
        warnings.append(
            f"{len(invalid):,} of the rows could not be read, and are marked invalid. The first is "
            "{source}, line {line}: {reason}.".format(**invalid[0])
        )
    for variable in inputs.variables:
        verdicts = outcome.verdicts[variable.name]
        counts, kinds = _counts(verdicts.status), sorted(set(variable.types) - {UNTYPED})
        by_type = {kind: _counts(verdicts.status[variable.types == kind]) for kind in kinds}
        for component, label in enumerate(variable.labels):
            departures[label] = {
                "units": variable.fields[component].units,
                **{s: _departures(verdicts, component, s) for s in ("used", "rejected", "passive")},
                "counts": counts,
                "types": by_type,
            }
        warnings += _warnings(variable.name, counts)
    return {
        "varqc_format": FORMAT,
        "varqc_version": __version__,
        "settings": settings,
        "solver": _solver(outcome.result),
        "history": _history(outcome.result),
        "counts": {s: sum(one["counts"][s] for one in departures.values()) for s in STATUSES},
        "departures": departures,
        "invalid": invalid,
        "warnings": warnings,
    }


def _counts(status: Texts) -> dict[str, int]:
    return {name: int((status == name).sum()) for name in STATUSES}


def _invalid(inputs: Inputs, outcome: Outcome) -> list[dict[str, Any]]:
    """Each fault once, however many variables it spoils."""
    starts = np.cumsum([0, *(len(table.cells) for table in inputs.tables)])
    faults = {
        (start + row, reason)
        for name, readings in inputs.readings.items()
        for start, reading in zip(starts, readings, strict=False)
        for row, reason in reading.faults.items()
        if outcome.verdicts[name].status[start + row] == "invalid"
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


def _departures(verdicts: Verdicts, component: int, status: str) -> dict[str, Any]:
    chosen = verdicts.status == status
    own = {name: column[chosen, component] for name, column in verdicts.columns.items()}
    return {
        "count": len(own["observed"]),
        "background": _statistics(own["observed"] - own["background"]),
        "analysis": _statistics(own["observed"] - own["analysis"]),
    }


def _statistics(departures: Floats) -> dict[str, float | None]:
    if not departures.size:
        return dict.fromkeys(("mean", "std", "rms"))
    mean, std = float(departures.mean()), float(departures.std())
    return {"mean": mean, "std": std, "rms": float(np.hypot(mean, std))}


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
