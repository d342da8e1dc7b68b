"""A Result in words and as a table, for one analysis or a batch."""

import html
from collections import Counter
from typing import Any

import numpy as np

_COLUMNS = ("set", "used", "rejected", "missing", "J_o", "rms O − B", "rms O − A")


def as_text(result: Any) -> str:
    lines, rows = _headlines(result), [_COLUMNS, *_rows(result)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for name, *cells in rows if result.feedback else []:
        padded = (cell.rjust(width) for cell, width in zip(cells, widths[1:], strict=True))
        lines.append("  ".join([name.ljust(widths[0]), *padded]))
    return "\n".join(lines)


def as_html(result: Any) -> str:
    def row(cells: tuple[str, ...], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    heading = "<br>".join(map(html.escape, _headlines(result)))
    body = "".join(row(cells, "td") for cells in _rows(result))
    return f"<p>{heading}</p><table><thead>{row(_COLUMNS, 'th')}</thead>{body}</table>"


def _headlines(result: Any) -> list[str]:
    status, history = result.status, result.history
    parts = {"J_b": history.background_cost[..., -1], "J_o": history.observation_cost[..., -1]}
    named = [*parts.items(), *result.terms.items()]
    terms = " + ".join(f"{name} {_mean(result, values):.4g}" for name, values in named)
    cost = f"J = {_mean(result, history.cost[..., -1]):.4g} = {terms}"
    if result.control.ndim == 1:
        return [f"Result ({status})", cost]
    # A member's first failure, or else how its last stage ended.
    codes = np.asarray(status.code).reshape(-1, len(status.stages))
    reasons = np.reshape(status.reasons, codes.shape)
    ends = np.where(np.ravel(status.ok), -1, codes.argmax(axis=1))
    counts = Counter(reasons[np.arange(len(codes)), ends].tolist()).most_common()
    words = ", ".join(f"{count:,} {reason}" for reason, count in counts)
    if far := np.sum(np.asarray(status.ok) & ~np.asarray(status.near_minimum)):
        words += f"; {far:,} far from a minimum"
    return [f"Result of {len(codes):,} members ({words})", f"mean {cost}"]


def _rows(result: Any) -> list[tuple[str, ...]]:
    """Counts are totals over a batch's sound members, and departures are of the data kept."""
    rows = []
    for name, own in result.feedback.items():
        arrays = own.background_departure, own.analysis_departure, own.rejected
        before, after, rejected = (_sound(result, array) for array in arrays)
        missing = np.isnan(before)
        kept = ~missing & ~rejected
        used = "passive" if own.passive else f"{kept.sum():,}"
        counts = used, f"{rejected.sum():,}", f"{missing.sum():,}"
        sizes = [
            f"{np.mean(d[kept] ** 2) ** 0.5:.3g}" if kept.any() else "" for d in (before, after)
        ]
        rows.append((name, *counts, f"{_mean(result, own.cost):.4g}", *sizes))
    return rows


def _mean(result: Any, values: Any) -> float:
    return float(np.mean(_sound(result, values)))


def _sound(result: Any, values: Any) -> np.ndarray:
    """The values of one analysis, or of the members that did not fail, unless all did."""
    sound = np.asarray(result.status.ok)
    return np.asarray(values)[sound] if sound.any() else np.asarray(values)
