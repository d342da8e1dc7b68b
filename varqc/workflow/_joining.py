"""Step 7 for several times or members: one feedback table and one summary for them all."""

import warnings
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from varqc.io._records import STATUSES
from varqc.workflow._analysis import undecided
from varqc.workflow._products import feedback_table, places
from varqc.workflow._series import Case, Series
from varqc.workflow._summary import departures_of, summarise_rows

_SHARED = ("varqc_format", "varqc_version", "settings", "invalid", "warnings")
_TAKING_PART, _UNUSABLE, _AT_ANOTHER_TIME = range(3)


class Piece(NamedTuple):
    """The feedback and the summary of one case, or of the whole run."""

    labels: dict[str, Any]
    feedback: pd.DataFrame
    places: pd.DataFrame
    """Where each row of the feedback is, its type, and how far it got."""
    summary: dict[str, Any]
    paths: tuple[Path, ...]
    error: Exception | None = None

    @classmethod
    def of(cls, case: Case, feedback: pd.DataFrame, summary: dict[str, Any]) -> Self:
        where = places(case.inputs)
        as_read = where.pop("status")
        where["rank"] = np.select(
            [as_read == "used", as_read == "other_time"],
            [_TAKING_PART, _AT_ANOTHER_TIME],
            _UNUSABLE,
        )
        return cls(case.labels, feedback, where, summary, case.inputs.paths)


def failed(case: Case, error: Exception) -> Piece:
    """A case that came to nothing, whose rows are invalid. If it is the only one, the error."""
    if not case.labels:
        raise error
    verdicts = {
        one.name: undecided(one, np.where(one.rows.status == "used", "invalid", one.rows.status))
        for one in case.inputs.variables
    }
    summary = summarise_rows(case.inputs, verdicts, {}, {"error": str(error)}, [])
    summary["warnings"] = [f"It failed, and its rows are marked invalid. {error}"]
    feedback = feedback_table(case.inputs, verdicts, case.labels)
    return Piece.of(case, feedback, summary)._replace(error=error)


def joined(pieces: list[Piece], series: Series, title: str) -> Piece:
    """``title`` is the summary's key for the cases. If all failed, it raises the first error."""
    sound = [piece for piece in pieces if piece.error is None]
    if not sound:
        raise pieces[0].error  # type: ignore[misc]
    if not pieces[0].labels:
        return pieces[0]
    feedback, where = _rows(pieces)
    summaries = [piece.summary for piece in pieces]
    faults = {tuple(fault.values()): fault for one in summaries for fault in one["invalid"]}
    summary = {key: sound[0].summary[key] for key in _SHARED[:2]} | {
        "settings": _common([piece.summary["settings"] for piece in sound]),
        title: [
            piece.labels | {k: v for k, v in piece.summary.items() if k not in _SHARED}
            for piece in pieces
        ],
        "counts": {status: int((feedback["status"] == status).sum()) for status in STATUSES},
        "departures": {
            label: departures_of(feedback[own], where["type"][own].to_numpy(), entry["units"])
            for label, entry in sound[0].summary["departures"].items()
            for own in [feedback["variable"] == label]
        },
        "invalid": list(faults.values()),
        "warnings": series.notes + _warnings(pieces, sound),
    }
    return Piece({}, feedback, where, summary, pieces[0].paths)


def warn(summary: dict[str, Any]) -> None:
    for message in summary["warnings"]:
        warnings.warn(message, stacklevel=4)


def described(labels: dict[str, Any]) -> str:
    words = {"analysis_time": "{}", "member": "member {}"}
    return ", ".join(words[key].format(labels[key]) for key in words if key in labels)


def _rows(pieces: list[Piece]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each row once for each member: at every time that it served, or else once with no time."""
    members = list(dict.fromkeys(piece.labels.get("member") for piece in pieces))
    tables, keys = [], []
    for number, piece in enumerate(pieces):
        wanted = (piece.places["rank"] != _AT_ANOTHER_TIME) | (number < len(members))
        tables.append(piece.feedback[wanted])
        keys.append(piece.places[wanted].assign(member=members.index(piece.labels.get("member"))))
    where = pd.concat(keys).reset_index(names="row")
    where = where.sort_values(["row", "member", "rank"], kind="stable")
    where = where[(where["rank"] == _TAKING_PART) | ~where.duplicated(["row", "member"])]
    feedback = pd.concat(tables, ignore_index=True).take(where.index).reset_index(drop=True)
    where = where.drop(columns=["row", "member"]).reset_index(drop=True)
    if "analysis_time" in pieces[0].labels:
        feedback["analysis_time"] = feedback["analysis_time"].where(where["rank"] == _TAKING_PART)
    return feedback, where


def _common(values: list[Any]) -> Any:
    """What all the cases share, with None for what they do not."""
    if all(value == values[0] for value in values):
        return values[0]
    if all(isinstance(v, dict) and v.keys() == values[0].keys() for v in values):
        shared = {key: _common([value[key] for value in values]) for key in values[0]}
        return None if all(value is None for value in shared.values()) else shared
    return None


def _warnings(pieces: list[Piece], sound: list[Piece]) -> list[str]:
    """Each once, with the widest name that is true: none, its time, or its time and member."""
    by_time: dict[Any, list[set[str]]] = {}
    for piece in sound:
        own = set(piece.summary["warnings"])
        by_time.setdefault(piece.labels.get("analysis_time"), []).append(own)
    of_time = {time: set.intersection(*members) for time, members in by_time.items()}
    general, messages = set.intersection(*of_time.values()), []
    for piece in pieces:
        time = piece.labels.get("analysis_time")
        for message in piece.summary["warnings"]:
            name = time if message in of_time.get(time, ()) else described(piece.labels)
            messages.append(message if message in general else f"{name}: {message}")
    return list(dict.fromkeys(messages))
