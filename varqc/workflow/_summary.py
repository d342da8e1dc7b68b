"""The contents of summary.json."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from varqc._arrays import Floats
from varqc._version import __version__
from varqc.analysis import Result
from varqc.io._background import Background
from varqc.io._observations import Reading
from varqc.io._outputs import FORMAT
from varqc.io._records import STATUSES, Rows
from varqc.workflow._field import Outcome


def summarise(
    background: Background,
    readings: Sequence[Reading],
    rows: Rows,
    outcome: Outcome,
    settings: dict[str, Any],
) -> dict[str, Any]:
    counts = {status: int((outcome.status == status).sum()) for status in STATUSES}
    faults = [r.faults.get(row) for r in readings for row in range(len(r.rows.status))]
    invalid = [
        {"source": rows.source[row], "line": int(rows.line[row]), "reason": faults[row]}
        for row in np.flatnonzero(outcome.status == "invalid")
    ]
    departures = {status: _departures(outcome, status) for status in ("used", "rejected")}
    return {
        "varqc_format": FORMAT,
        "varqc_version": __version__,
        "settings": settings,
        "solver": _solver(outcome.result),
        "history": _history(outcome.result),
        "counts": counts,
        "departures": {background.field.name: {"units": background.units, **departures}},
        "invalid": invalid,
        "warnings": [w for r in readings for w in r.warnings] + _warnings(counts, invalid),
    }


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


def _departures(outcome: Outcome, status: str) -> dict[str, Any]:
    own = {name: column[outcome.status == status] for name, column in outcome.columns.items()}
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


def _warnings(counts: dict[str, int], invalid: list[dict[str, Any]]) -> list[str]:
    messages = []
    if invalid:
        messages.append(
            f"{len(invalid):,} of the rows could not be read, and are marked invalid. The first is "
            "{source}, line {line}: {reason}.".format(**invalid[0])
        )
    if not counts["used"] + counts["rejected"]:
        tally = ", ".join(f"{n:,} {status}" for status, n in counts.items() if n) or "no rows"
        messages.append(f"No observation could be used ({tally}): the analysis is the background.")
    elif counts["rejected"] > counts["used"]:
        messages.append(
            f"Most observations were rejected ({counts['rejected']:,}, against {counts['used']:,} "
            "used). Check that they are in the field's units, or state theirs in the column's "
            "name, and that the errors given are large enough."
        )
    return messages
