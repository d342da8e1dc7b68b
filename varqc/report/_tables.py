"""The report's tables. Every cell is escaped here."""

import html
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from varqc.report._products import Products, worst_first

MOST_ROWS = 500
_MOST_CHARACTERS = 1000
_LONG = 80


def text(value: object) -> str:
    words = re.sub(r"[\x00-\x08\x0b-\x1f\x7f\ud800-\udfff]", "\ufffd", str(value))
    return html.escape(words if len(words) <= _MOST_CHARACTERS else f"{words[:_MOST_CHARACTERS]}…")


def note(words: str) -> str:
    return f'<p class="note">{text(words)}</p>'


def table(header: Sequence[str], rows: Iterable[Sequence[object]], words: int) -> str:
    """The first ``words`` columns are text, and the rest are figures."""

    def line(tag: str, cells: Sequence[object]) -> str:
        starts = [f"<{tag}>" if i < words else f'<{tag} class="n">' for i in range(len(cells))]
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
            rows.append(
                ["" if position else label, kind, *(f"{tally[s]:,}" for s in statuses), share]
            )
    return table(["variable", "type", *statuses, "share rejected"], rows, 2)


def statistics(run: Products, label: str) -> str:
    own, rows = run.summary["departures"][label], []
    pairs = [(of, name) for of in ("background", "analysis") for name in ("mean", "rms")]
    for status in ("used", "rejected", "passive"):
        if count := own[status]["count"]:
            scale = own[status]["background"]["rms"] / 10
            figures = (_figure(own[status][of][name], scale) for of, name in pairs)
            rows.append([status, f"{count:,}", *figures])
    header = ["status", "count", "mean O − B", "rms O − B", "mean O − A", "rms O − A"]
    return table(header, rows, 1) if rows else note("No observation was compared with it.")


def scores(run: Products, label: str) -> str:
    """Whatever else the summary says of a variable, such as its cross-validation."""
    shown = ("units", "used", "rejected", "passive", "counts", "types")
    rest = {key: v for key, v in run.summary["departures"][label].items() if key not in shown}
    rows = list(entries(rest, digits=3))
    return table(["diagnostic", "value"], rows, 1) if rows else ""


def rejections(run: Products) -> str:
    rejected = worst_first(run.compared)
    if not len(rejected):
        return note("Nothing was rejected.")
    shown = rejected.head(MOST_ROWS)
    level_units = {label: run.vertical(label).units for label in run.origins}
    rows = [
        {
            "station": row.station,
            "variable": row.variable,
            "type": row.type,
            "file": re.split(r"[/\\]", str(row.source))[-1],
            "units": run.units(row.variable),
            "lat": _figure(row.lat, 0.1),
            "lon": _figure(row.lon, 0.1),
            **{
                f"level, {units}": f"{row.pressure:g}"
                if level_units[row.variable] == units and row.pressure >= 0
                else ""
                for units in ("hPa", "m")
            },
            "observed": _figure(row.observed, row.sigma_o),
            "O − B": _figure(row.observed - row.background, row.sigma_o),
            "O − A": _figure(row.observed - row.analysis, row.sigma_o),
            "σₒ": _figure(row.sigma_o, row.sigma_o),
            "PGE": _figure(row.pge, 0.1),
            "weight": _figure(row.weight, 0.1),
        }
        for row in shown.itertuples()
    ]
    header = [key for key in rows[0] if any(row[key] for row in rows)]
    words = len({"station", "variable", "type", "file", "units"}.intersection(header))
    which = f"The worst {len(shown):,} of {len(rejected):,}; feedback.csv has them all. "
    order = "The furthest from the analysis, in units of σₒ, come first."
    lines = ([row[key] for key in header] for row in rows)
    return note(which * (len(shown) < len(rejected)) + order) + table(header, lines, words)


def solver(run: Products) -> str:
    stages = run.summary["solver"]["stages"]
    last = dict(zip(run.summary["history"]["stage"], run.summary["history"]["cost"], strict=True))
    rows = [
        [stage["name"], stage["status"], stage["iterations"], f"{last[i]:,.1f}"]
        for i, stage in enumerate(stages)
    ]
    return table(["stage", "ended by", "iterations", "final J"], rows, 2)


def capped(header: Sequence[str], rows: Sequence[Sequence[object]], most: int = MOST_ROWS) -> str:
    more = f"The first {most:,} of {len(rows):,}; summary.json has them all."
    return note(more) * (len(rows) > most) + table(header, rows[:most], len(header))


def entries(content: Any, path: str = "", digits: int = 6) -> Iterator[tuple[str, str]]:
    """Nested settings under dotted keys, as in the TOML file. Those not set are left out."""
    if isinstance(content, dict) and not all(str(key)[:1].isdigit() for key in content):
        for key, value in content.items():
            yield from entries(value, f"{path}.{key}" if path else key, digits)
    elif content not in (None, [], {}):
        yield path, _words(content, digits)


def _words(value: Any, digits: int) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key}: {_words(entry, digits)}" for key, entry in value.items())
    if isinstance(value, list):
        return ", ".join(_words(entry, digits) for entry in value)
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)


def _figure(value: float, scale: float) -> str:
    """With enough decimals to give two digits of ``scale``."""
    if not np.isfinite(value):
        return ""
    decimals = max(1 - int(np.floor(np.log10(scale))), 0) if 0 < scale < np.inf else 2
    return f"{value:.4g}" if abs(value) > 1e9 or decimals > 8 else f"{value:z.{decimals}f}"
