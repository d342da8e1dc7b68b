"""What the commands say of a summary."""

import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from varqc.settings import shapes_as_text, stretch_as_text
from varqc.workflow import described

_MOST_CASES = 12
_APART = ("types", "uncertainty", "shapes", "stretch", "guessed_biases", "carried_biases")


def finish(summary: dict[str, Any], written: list[Path]) -> int:
    """Print the summary, and return the exit status: 1 if some time or member failed."""
    cases = summary.get("analyses") or summary.get("checks") or []
    last = f"Wrote {', '.join(path.name for path in written)} to {written[0].parent}"
    try:
        print(*_lines(summary), *_cases(cases), last, sep="\n", flush=True)
    except BrokenPipeError:  # as with `| head`; Python would complain again as it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return int(any("error" in case for case in cases))


def _lines(summary: dict[str, Any]) -> Iterator[str]:
    yield from _estimates(summary)
    yield from _method(summary.get("analyses") or [summary])
    yield _tally(summary["counts"])
    for name, departures in summary["departures"].items():
        for status, which in (("used", "for those used"), ("passive", "for the passive")):
            if departures[status]["count"]:
                sizes = [("O-B", "background"), ("O-A", "analysis")]
                rms = [(label, departures[status][key]["rms"]) for label, key in sizes]
                parts = [f"{label} {_size(x, departures)}" for label, x in rms if x is not None]
                yield f"{name}: rms {', '.join(parts)} {which}"
    yield from _scores(summary)
    for name, kinds in summary.get("rates", {}).items():
        for kind, rates in kinds.items():
            shares = [
                f"{rates[k]:.1%} {k}" for k in ("suspect", "rejected") if rates[k] is not None
            ]
            yield f"{name}, {kind}: {rates['data']:,} data, {', '.join(shares)}"
    solver = summary.get("solver", {})
    if solver.get("name") == "direct":
        yield "solved in closed form"
        return
    for stage in solver.get("stages", []):
        yield "{name} stage: {status} after {iterations} iterations".format(**stage)


def _cases(cases: list[dict[str, Any]]) -> Iterator[str]:
    for case in cases[:_MOST_CASES]:
        counts = {status: case["counts"][status] for status in ("used", "rejected")}
        outcome = ", ".join(f"{n:,} {status}" for status, n in counts.items())
        yield f"{described(case)}: {'failed' if 'error' in case else outcome}"
        yield from (f"  {line}" for line in (*_estimates(case), *_scores(case)))
    if cases[_MOST_CASES:]:
        yield f"and {len(cases) - _MOST_CASES:,} more, which summary.json lists"


def _tally(counts: dict[str, int]) -> str:
    tally = ", ".join(f"{n:,} {status}" for status, n in counts.items() if n)
    return f"{sum(counts.values()):,} rows: {tally or 'none'}"


def _estimates(summary: dict[str, Any]) -> Iterator[str]:
    for name, chosen in summary.get("chosen", {}).items():
        yield f"{name}: chose {_listed(chosen)}"
    for name, note in summary.get("notes", {}).items():
        yield f"{name}: {note}"
    for name, found in summary.get("estimated", {}).items():
        values = {key: v for key, v in found.items() if key not in _APART}
        for kind, own in found.get("types", {}).items():
            values |= {f"{key} of {kind}": value for key, value in own.items()}
        yield f"{name}: estimated {_listed(values)}"
        if any(isinstance(shape["sigma"], dict) for shape in found.get("shapes", ())):
            for shape in found["shapes"]:  # which no flag can state
                entries = {key: value for key, value in shape.items() if key != "kind"}
                yield f"{name}: estimated a {shape['kind']} of {_listed(entries)}"
        elif "shapes" in found:
            yield f"{name}: estimated shapes {shapes_as_text(found['shapes'])}"
        if stretch := found.get("stretch"):
            yield (
                f"{name}: estimated stretch {stretch_as_text(stretch)}: errors reach "
                f"{stretch['ratio']:g} times as far along a bearing of {stretch['bearing']:g}°"
            )


def _method(cases: list[dict[str, Any]]) -> Iterator[str]:
    entries = [case["quality_control"] for case in cases if "quality_control" in case]
    titles = {"leave-one-out": "leave-one-out (--adaptive)", "varqc": "plain VarQC", "none": "none"}
    yield from dict.fromkeys(
        f"quality control: {titles[entry['method']]}, {entry['reason']}" for entry in entries
    )
    for name, used in entries[0]["parameters"].items() if len(entries) == 1 else ():
        yield f"{name}: {_listed(used)}"


def _scores(summary: dict[str, Any]) -> Iterator[str]:
    for name, departures in summary["departures"].items():
        if (scores := departures.get("cross_validation")) and scores["count"]:
            after, before = (
                f"mean absolute {_size(own['mean_absolute'], departures)}, "
                f"rms {_size(own['rms'], departures)}"
                for own in (scores["analysis"], scores["background"])
            )
            yield f"{name}: cross-validated error: {after} (background: {before})"


def _listed(settings: dict[str, Any]) -> str:
    """Each setting under the name of its flag, with its value."""
    return ", ".join(f"{key.replace('_', '-')} {_range(value)}" for key, value in settings.items())


def _range(value: str | float | dict[str, float]) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, dict):
        return f"{value:g}"
    return f"{min(value.values()):g} to {max(value.values()):g} by level"


def _size(value: float, departures: dict[str, Any]) -> str:
    return f"{value:.3g} {departures['units'] or ''}".rstrip()
