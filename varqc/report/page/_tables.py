"""The report's tables. Every cell is escaped here."""

import html
import re
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from varqc.report._products import Products
from varqc.report.page._words import entries, figure, variable_title, words

_MOST_ROWS, _MOST_REJECTIONS = 500, 50
_MOST_CHARACTERS = 1000
_LONG = 80


def text(value: object) -> str:
    clean = re.sub(r"[\x00-\x08\x0b-\x1f\x7f\ud800-\udfff]", "\ufffd", str(value))
    return html.escape(clean if len(clean) <= _MOST_CHARACTERS else f"{clean[:_MOST_CHARACTERS]}…")


def note(message: str) -> str:
    return f'<p class="note">{text(message)}</p>'


def table(header: Sequence[str], rows: Iterable[Sequence[object]], texts: int) -> str:
    """The first ``texts`` columns are text, and the rest are figures."""

    def line(tag: str, cells: Sequence[object]) -> str:
        starts = [f"<{tag}>" if i < texts else f'<{tag} class="n">' for i in range(len(cells))]
        parts = (f"{start}{text(cell)}</{tag}>" for start, cell in zip(starts, cells, strict=True))
        return f"<tr>{''.join(parts)}</tr>"

    lines = [line("td", row) for row in rows]
    style, body = "table long" if len(lines) > _LONG else "table", "\n".join(lines)
    return f'<div class="{style}"><table><thead>{line("th", header)}</thead>\n{body}</table></div>'


def counts(run: Products) -> str:
    statuses = [s for s, n in run.summary["counts"].items() if n or s in ("used", "rejected")]
    rows = []
    for label, own in run.summary["departures"].items():
        groups = [("all", own["counts"]), *own["types"].items()]
        rest = {
            s: own["counts"][s] - sum(one[s] for one in own["types"].values()) for s in statuses
        }
        groups += [("(no type)", rest)] if own["types"] and any(rest.values()) else []
        for position, (kind, tally) in enumerate(groups):
            judged = tally["used"] + tally["rejected"]
            share = f"{tally['rejected'] / judged:.1%}" if judged else ""
            title = "" if position else variable_title(run, label)
            rows.append([title, kind, *(f"{tally[s]:,}" for s in statuses), share])
    return table(["variable", "type", *map(words, statuses), "share rejected"], rows, 2)


def statistics(run: Products, label: str) -> str:
    own, rows = run.summary["departures"][label], []
    fields = ["background"] if run.analysis is None else ["background", "analysis"]
    pairs = [(of, name) for of in fields for name in ("mean", "rms")]
    for status in ("used", "rejected", "passive"):
        if count := own[status]["count"]:
            scale = own[status]["background"]["rms"] / 10
            figures = (figure(own[status][of][name], scale) for of, name in pairs)
            rows.append([status, f"{count:,}", *figures])
    header = ["status", "count", *(f"{name} O − {of[0].upper()}" for of, name in pairs)]
    return table(header, rows, 1) if rows else note("No observation was compared with it.")


def scores(run: Products, label: str) -> str:
    """Whatever else the summary says of a variable, such as its cross-validation."""
    shown = ("units", "used", "rejected", "passive", "counts", "types")
    rest = {key: v for key, v in run.summary["departures"][label].items() if key not in shown}
    return labelled(run, rest, digits=3)


def rejections(run: Products, rows: pd.DataFrame) -> str:
    """The worst rejections, for a reader whose browser runs no scripts."""
    lines = []
    for row in rows[rows["rejected"]].head(_MOST_REJECTIONS).itertuples():
        level = f"{row.pressure:g} {run.vertical(row.variable).units}" if row.pressure >= 0 else ""
        lines.append([row.station, variable_title(run, row.variable), level, row.reason])
    header = ["station", "variable", "level", "reason"]
    return table(header, lines, len(header)) if lines else note("Nothing was rejected.")


def solver(record: dict[str, Any]) -> str:
    last = dict(zip(record["history"]["stage"], record["history"]["cost"], strict=True))
    rows = [
        [stage["name"], words(stage["status"]), stage["iterations"], figure(last.get(i), 1)]
        for i, stage in enumerate(record["solver"]["stages"])
    ]
    return table(["stage", "outcome", "iterations", "final J"], rows, 2)


def labelled(run: Products, content: Any, digits: int = 6) -> str:
    """A part of the summary, with its keys in words."""
    names = {*run.origins, *run.settings["variables"], *run.settings["types"]}
    rows = list(entries(content, names, digits))
    return capped(["what", "value"], rows) if rows else ""


def capped(header: Sequence[str], rows: Sequence[Sequence[object]], most: int = _MOST_ROWS) -> str:
    more = f"The first {most:,} of {len(rows):,}; summary.json has them all."
    return note(more) * (len(rows) > most) + table(header, rows[:most], len(header))
