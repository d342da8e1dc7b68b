"""titanlib's checks and gridpp's optimal interpolation, with the settings that score best.

Both work on departures from the same background as varqc's, in metres and in float32.
"""

from collections.abc import Callable
from typing import Any

import gridpp
import numpy as np
import pandas as pd
import titanlib

Choice = dict[str, Any]

_OPTIONS: dict[str, list[Any]] = {
    "check": [
        *(("buddy", radius, limit) for radius in (100e3, 200e3) for limit in (2, 2.5, 3, 4)),
        *(("sct", 500e3, limit) for limit in (4, 8, 16, 32)),
        None,
    ],
    "length": [10e3, 20e3, 35e3, 60e3, 100e3, 170e3, 250e3, 400e3],
    "ratio": [0.04, 0.1, 0.25, 0.5, 1.0, 2.0],
    "structure": ["SoarStructure", "BarnesStructure"],
}
_NEAREST = 30


def analysed(reports: pd.DataFrame, targets: pd.DataFrame, choice: Choice) -> np.ndarray:
    """The analysis at the targets. Both have ``lat``, ``lon``, ``height`` and ``background``."""
    transform = gridpp.BoxCox(choice["power"]) if choice["power"] < 1 else gridpp.Identity()
    value, first, guess = (
        np.asarray(transform.forward(a.to_numpy()))
        for a in (reports.observed, reports.background, targets.background)
    )
    kept = _passed(reports, value - first, choice)
    structure = getattr(gridpp, choice["structure"])(choice["length"], choice["height"])
    here, there = (gridpp.Points(*_places(one)) for one in (reports[kept], targets))
    ratios = np.full(kept.sum(), choice["ratio"])
    found = gridpp.optimal_interpolation(
        there, guess, here, value[kept], ratios, first[kept], structure, _NEAREST
    )
    found = np.asarray(transform.backward(found))
    return found if choice["floor"] is None else found.clip(choice["floor"])


def best(score: Callable[[Choice], float], *, heights: bool = False, rain: bool = False) -> Choice:
    """The settings with the lowest score, from two rounds of trying each option in turn."""
    options = _OPTIONS | {
        "height": [0, 200, 400, 800, 1600] if heights else [0],
        "power": [1, 0.5, 0.3] if rain else [1],
        "floor": [0 if rain else None],
    }
    choice = {name: values[len(values) // 3] for name, values in options.items()}
    known: dict[tuple[Any, ...], float] = {}

    def scored(trial: Choice) -> float:
        if (key := tuple(trial.values())) not in known:
            known[key] = score(trial)
        return known[key]

    for name in [*options, *options]:
        choice = min((choice | {name: value} for value in options[name]), key=scored)
    return choice


def _places(table: pd.DataFrame) -> list[list[float]]:
    return [table[name].astype(float).tolist() for name in ("lat", "lon", "height")]


def _passed(reports: pd.DataFrame, d: np.ndarray, choice: Choice) -> np.ndarray:
    if choice["check"] is None:
        return np.ones(len(d), bool)
    name, radius, limit = choice["check"]
    points, each = titanlib.Points(*_places(reports)), np.ones(len(d))
    if name == "buddy":
        least = max(0.7 * float(np.median(np.abs(d - np.median(d)))), 0.1)
        flags = titanlib.buddy_check(points, d, [radius], [3], limit, -1, 0, least, 3)
    else:
        tests = limit * each, limit * each, 0.5 * each
        flags = titanlib.sct(
            points, d, 5, 40, radius / 2, radius, 2, 10**6, 1e6, 50e3, 1e4, *tests
        )[0]
    return np.asarray(flags) == 0
