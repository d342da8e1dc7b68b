"""σ_b at the levels of a grid that lie beyond those of the observations.

Increments there are in proportion to σ_b. One that is too small forgoes a gain and understates the
analysis error, but one that is too large spoils the field, as above the last report of humidity.
"""

import numpy as np

from varqc._arrays import Floats
from varqc.grids import DEPTH
from varqc.settings import ByLevel
from varqc.workflow._model import Variable

_NEVER_FADING = ("height", "temperature", "wind")
"""In the air these have errors of like size at all levels, once above the boundary layer."""
_LEAST_SCATTER = 0.1
"""The sampling error of the logarithm of one level's σ_b, where the levels do not show a larger."""
_LEEWAY = 3.0
"""The factor within which σ_b follows the background's own variation from place to place."""
_SLIGHT, _LEAST = 0.8, 1e-4
"""Factors on σ_b: one that is not worth recording, and the smallest."""


def carried_on(variable: Variable, parts: list[ByLevel]) -> list[ByLevel]:
    """Each part's estimated σ_b, with the grid's further levels if it falls there.

    It never rises. It falls as it does over the outer half of the estimated levels, so far as the
    background bears that out.
    """
    if not variable.fields or variable.axis is None:
        return parts
    if variable.quantity in _NEVER_FADING and variable.axis.coordinate != DEPTH:
        return parts
    axis, levels = variable.axis, np.array([*parts[0]])
    total = np.linalg.norm([[*part.values()] for part in parts], axis=0)
    further: dict[float, tuple[float, float]] = {}
    for outward in (-1, 1):
        known, wanted = outward * axis.coordinate.metric(levels), outward * axis.metric
        beyond, edge = np.flatnonzero(wanted > known.max()), known.argmax()
        if not beyond.size:
            continue
        trend = np.exp(_fall(known, np.log(total)) * (wanted[beyond] - known[edge]))
        variety = _variety(variable, wanted, known[edge])[beyond]
        factors = np.fmin(np.fmax(trend, variety / _LEEWAY), _LEEWAY * variety).clip(_LEAST, 1)
        if (factors < _SLIGHT).any():
            pairs = zip(axis.values[beyond].tolist(), factors.tolist(), strict=True)
            further |= {level: (levels[edge], factor) for level, factor in pairs}
    order = sorted({*parts[0], *further}, reverse=bool(levels[0] >= levels[-1]))
    whole = {level: (level, 1.0) for level in order} | further
    return [ByLevel({level: part[at] * by for level, (at, by) in whole.items()}) for part in parts]


def beyond_note(variable: Variable, sigma_b: object) -> str | None:
    """What to say of an estimated σ_b that has levels beyond those of the rows."""
    if not (isinstance(sigma_b, dict) and variable.axis and variable.active.size):
        return None
    seen, levels = variable.rows.level[variable.active], np.array([*sigma_b], float)
    if np.isclose(levels, levels.clip(seen.min(), seen.max()), rtol=1e-3).all():
        return None
    return (
        f"the observations span only {seen.min():g} to {seen.max():g} "
        f"{variable.axis.coordinate.units}, so σ_b beyond them is extrapolated"
    )


def _fall(position: Floats, logs: Floats) -> float:
    """The slope over the outer half of the positions, as far as it is surely downward, or 0."""
    outer = position >= min(np.median(position), (position.min() + position.max()) / 2)
    if outer.sum() < 2:
        return 0.0
    x, y = (own[outer] - own[outer].mean() for own in (position, logs))
    slope = x @ y / (x @ x)
    scatter = max(np.linalg.norm(y - slope * x) / np.sqrt(max(len(x) - 2, 1)), _LEAST_SCATTER)
    return float(min(slope + scatter / np.linalg.norm(x), 0))


def _variety(variable: Variable, positions: Floats, edge: float) -> Floats:
    """The background's standard deviation on each level, over that at the ``edge``; or NaN."""
    values = np.hstack([field.values.reshape(len(positions), -1) for field in variable.fields])
    spread = np.ma.masked_invalid(values).std(axis=1).filled(np.nan)
    order = np.argsort(positions)
    at_edge = np.interp(edge, positions[order], spread[order])
    is_even = not at_edge > 1e-6 * np.nanmax(np.abs(values))
    return np.full(len(positions), np.nan) if is_even else spread / at_edge
