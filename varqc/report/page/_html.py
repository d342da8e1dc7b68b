"""The page itself: its verdict, its sections, and the scripts and data that it carries."""

import base64
import hashlib
import importlib.util
import json
import string
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from varqc._errors import InputError
from varqc.report._products import Products
from varqc.report.page import _tables
from varqc.report.page._content import Content, content_of
from varqc.report.page._packing import compressed
from varqc.report.page._tables import note, text
from varqc.report.page._words import variable_title, words

_ASSETS = Path(__file__).with_name("assets")
_SCRIPTS = ("shared.js", "map.js", "station.js", "list.js", "charts.js", "start.js")
_SHOWN = ("settings", "solver", "history", "counts", "departures", "invalid", "warnings")
_SHOWN_BY_FRAME = ("analyses", "checks", "analysis_time", "member")
_TITLES = {"estimated": "Estimated error statistics", "chosen": "Chosen settings"}
_METHODS = {
    "leave-one-out": "the leave-one-out check",
    "varqc": "plain VarQC",
    "none": "an analysis with no quality control",
}
_FEW_WARNINGS = 2


def html(
    analysis: xr.Dataset | None,
    feedback: pd.DataFrame,
    summary: dict[str, Any],
    rows: pd.DataFrame | None = None,
) -> str:
    """The text of report.html, to be saved as UTF-8.

    Args:
        analysis, feedback, summary: The three products of a run. A check has no analysis.
        rows: One row for each of feedback's, in its order, with the columns ``lat`` and ``lon``
            in degrees, ``pressure`` in hPa (NaN where there is none), and ``station`` and ``type``
            as text ("" where there is none). It may have ``sigma_b``, the whole background error
            at the row, and ``vertical``, which names the kind of level where that is not pressure.
            Without it, types are unknown, and places are read only from plain numbers under the
            usual column names. The public plots look for it in the result's attribute ``_rows``.
    """
    run = Products(analysis, feedback, summary, rows)
    content, library = content_of(run), _plotly()
    script = "\n".join(_asset(name) for name in _SCRIPTS)
    return string.Template(_asset("page.html")).substitute(
        title=text(_title(run, content)),
        verdict=text(_verdict(run)),
        warnings=_warnings(summary["warnings"]),
        omissions=text(" ".join(content.omissions)),
        rejections=_tables.rejections(run, content.rows),
        counts=_tables.counts(run),
        statistics="\n".join(_statistics(run)),
        sections="\n".join(
            f"<details><summary>{text(name)}</summary>\n{body}</details>"
            for name, body in _sections(run, content)
        ),
        version=text(summary["varqc_version"]),
        style=_asset("page.css"),
        data=compressed(json.dumps(content.drawn, separators=(",", ":")).encode(), level=3),
        library=compressed(library, level=2),
        script=script,
        allowed=" ".join(map(_fingerprint, (script.encode(), library))),
    )


def _asset(name: str) -> str:
    return (_ASSETS / name).read_text(encoding="utf-8")


def _plotly() -> bytes:
    """plotly.js, from the installed package. That is not imported, which would take time."""
    found = importlib.util.find_spec("plotly")
    if found is None or found.origin is None:
        raise InputError("The report needs plotly. Install it, or the extra 'files' again.")
    return (Path(found.origin).parent / "package_data" / "plotly.min.js").read_bytes()


def _fingerprint(script: bytes) -> str:
    """The page's security policy runs no script but those that it names in this way."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(script).digest()).decode()}'"


def _title(run: Products, content: Content) -> str:
    kind = "Check" if run.analysis is None else "Analysis"
    title = f"{kind} of {', '.join(run.settings['variables'])}"
    times = {frame.time for frame in content.frames}
    if len(times) == 1 and (time := times.pop()):
        title += f" at {time.replace('T', ' ')} UTC"
    return title


def _verdict(run: Products) -> str:
    counts = run.summary["counts"]
    judged, rejected = counts["used"] + counts["rejected"], counts["rejected"]
    if not judged:
        return "No observation could be used."
    records = run.summary.get("analyses") or [run.summary]
    methods = {one["quality_control"]["method"] for one in records if "quality_control" in one}
    judge = " and ".join(_METHODS[method] for method in sorted(methods)) or "quality control"
    if run.analysis is None:
        judge = f"the {run.settings['method']} check"
    outcome = f"{rejected:,} ({rejected / judged:.1%})" if rejected else "none"
    sentences = [f"Of {judged:,} observations, {judge} rejected {outcome}."]
    if len(run.origins) > len(run.settings["variables"]):
        sentences.append("A wind counts twice, once for each component.")
    label, *others = run.origins
    used = run.summary["departures"][label]["used"]
    if not others and run.analysis is not None and used["count"]:
        before, after = (
            f"{used[key]['rms']:.3g} {run.units(label)}".rstrip()
            for key in ("background", "analysis")
        )
        sentences.append(
            f"Those kept differ from the background by {before}, and from the analysis by {after} "
            "(root mean square)."
        )
    return " ".join(sentences)


def _warnings(messages: list[str]) -> str:
    shown = "".join(f'<p class="warning">{text(message)}</p>' for message in messages[:100])
    if len(messages) <= _FEW_WARNINGS:
        return shown
    return f'<details><summary class="warning">{len(messages)} warnings</summary>{shown}</details>'


def _statistics(run: Products) -> Iterator[str]:
    for label in run.origins:
        title = ", ".join(filter(None, [variable_title(run, label), run.units(label)]))
        tables = _tables.statistics(run, label) + _tables.scores(run, label)
        yield (
            f'<h3>{text(title)}</h3><div class="pair"><div>{tables}</div>'
            '<div class="chart histogram"></div></div>'
        )


def _sections(run: Products, content: Content) -> Iterator[tuple[str, str]]:
    """The parts that start folded. What differs between times and members is of the first."""
    summary, first = run.summary, content.frames[0]
    which = "" if first.record is summary else f" ({first.title})"
    if "solver" in first.record:
        remark = note(
            "The minimum of the cost J was found in closed form, which counts as one iteration."
            if first.record["solver"].get("name") == "direct"
            else "The cost J jumps where a stage starts, because the penalty changes."
        )
        table = f"<div>{_tables.solver(first.record)}{remark}</div>"
        chart = '<div id="cost" class="chart"></div>'
        yield f"Minimisation{which}", f'<div class="pair">{table}{chart}</div>'
    for name, entry in first.record.items():
        if name in (*_SHOWN, *_SHOWN_BY_FRAME) or name.startswith("varqc_"):
            continue
        if table := _tables.labelled(run, entry, digits=3):
            yield _TITLES.get(name, words(name).capitalize()) + which, table
    if summary["invalid"]:
        faults = [[one["source"], one["line"], one["reason"]] for one in summary["invalid"]]
        yield "Invalid rows", _tables.capped(["file", "line", "reason"], faults, 100)
    yield "Settings", _tables.labelled(run, run.settings)
