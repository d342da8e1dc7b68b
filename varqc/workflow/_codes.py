"""Values that many rows share, and that are not measurements.

A ceiling, such as a visibility of 9999 m, means "at least this". A stuck value, such as the 0 that
a logger writes for a dead sensor, means nothing.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.linalg import norm

from varqc._arrays import Flags, Floats, Integers
from varqc._constants import MEDIAN_TO_SIGMA
from varqc.estimation import find_ties, spread_ratio_error
from varqc.grids import nearest, unit_vectors
from varqc.workflow._identity import place_labels
from varqc.workflow._model import Variable

_FEWEST, _MOST_BEYOND = 10, 0.02
"""The rows that must lie at a ceiling, and the share of gross errors that may lie above it."""
_FAR = 2.0
"""In standard deviations of the other rows' departures."""
_WELL_ABOVE = 0.25
"""As a share of the ceiling. It serves where the other rows are few, or are all in a missed fog."""
_FEWEST_STEPS = 10
"""Within so many steps of rounding from zero, the highest value can be the commonest by chance."""
_ODD_REPORTS = 0.02
"""The share of the winds that may be lighter than the least speed that the rest can report."""
_ROUNDING = 1e-5
_OUTSTANDING = 3
"""A stuck value is so many times as common as any other."""
_NEIGHBOURS, _CONTRADICTED = 5, 1.3
"""Its stations lie over so many times as far from what their neighbours predict as others do."""
_UNFORETOLD = 0.7
"""Neighbours predict a stuck value no more closely at its stations than elsewhere, which is a ratio
of 1. For a real value the ratio is about a half or less."""
_NEARER = 2.5
"""A smaller difference than that shows a real value too, if it is of so many standard errors."""
_MIXED, _ONE_SIDED = 1 / 3, 1.5
"""Where only some sensors have a ceiling, this share of the neighbours of a station that reports
more are at it, and that is so many times the share beside one that reports less."""


def evident_ceiling(variable: Variable) -> float | None:
    """A value that many rows share, where the background at a quarter of them is far above it.

    It is the highest value or, if only some sensors have the ceiling, by far the commonest. It is
    None too where the settings speak of a ceiling.
    """
    rows, index = variable.rows, variable.usable()
    if index.size < _FEWEST or variable.choices["ceiling"] is not None:
        return None
    values = rows.value[index, 0]
    top = np.quantile(values, 1 - _MOST_BEYOND, method="lower")
    is_common = (values == top).sum() >= max(_FEWEST, 2 * _MOST_BEYOND * index.size)
    if is_common and _is_far_below_background(variable, top):
        return float(f"{top:.6g}")
    mode = _commonest(values)
    if mode is not None and mode < top and _is_far_below_background(variable, mode):
        return float(f"{mode:.6g}") if _caps_some(variable, mode) else None
    return None


def _is_far_below_background(variable: Variable, ceiling: float) -> bool:
    index, background = _on_grid(variable, variable.usable())
    value = variable.rows.value[index, 0]
    d = value - background[:, 0]
    held, below = find_ties(value, d).spike & (value == ceiling), value < ceiling
    if held.sum() < _FEWEST:
        return False
    excess, step = np.quantile(-d[held], 0.75), 0.0
    if below.sum() >= _FEWEST:
        if excess > _FAR * MEDIAN_TO_SIGMA * np.median(np.abs(d[below])):
            return True
        step = np.diff(np.unique(value)).min()
    has_range = ceiling > _FEWEST_STEPS * step and variable.fields[0].is_an_amount
    return bool(has_range and excess > _WELL_ABOVE * ceiling)


def _caps_some(variable: Variable, ceiling: float) -> bool:
    """Whether stations that report it lie among those that report more, and not among the lower.

    A stuck value is as common among both. A real plateau lies apart from both.
    """
    places = _places(variable, ceiling)
    is_higher = places.value[:, 0] > ceiling
    higher, lower = ~places.held & is_higher, ~places.held & ~is_higher
    if min(higher.sum(), lower.sum()) < _FEWEST:
        return False
    share = places.held[places.neighbours()].mean(axis=1)
    return bool(share[higher].mean() > max(_MIXED, _ONE_SIDED * share[lower].mean()))


def as_saturated(variable: Variable, background: Floats) -> Floats:
    """The background at the rows, held down to the ceiling at those that report it.

    They then agree with a higher background, and so show where an error ends, as dry gauges do.
    """
    if (ceiling := variable.choices["ceiling"]) in (None, "none") or len(variable.fields) != 1:
        return background
    held, index = background.copy(), _holding(variable, ceiling)
    held[index] = np.minimum(
        held[index], (variable.rows.value - variable.stated_bias()[:, None])[index]
    )
    return held


def evident_stuck_value(variable: Variable) -> float | None:
    """A value that is far commoner than any other, at stations whose neighbours contradict it.

    One at either end of the range is a bound. Where a value is real, as at the melting point, the
    neighbours agree with it. It is None too where the settings speak of a stuck value.
    """
    rows, index = variable.rows, variable.usable()
    if variable.choices["stuck_value"] is not None or variable.has_several_levels:
        return None
    values = rows.value[index]
    if variable.is_wind:  # a dead anemometer reports a calm
        mode = 0.0 if _calms_stand_out(norm(values, axis=1)) else None
    elif (mode := _commonest(values[:, 0])) is not None:
        is_inner = min((values < mode).mean(), (values > mode).mean()) > _MOST_BEYOND
        mode = mode if is_inner else None
    return float(f"{mode:.6g}") if mode is not None and _seems_stuck(variable, mode) else None


def without_stuck(variable: Variable) -> Variable:
    """The variable with ``invalid`` for the rows that hold its stuck value."""
    if (value := variable.choices["stuck_value"]) in (None, "none"):
        return variable
    why = "which is taken for a stuck sensor or a code for no data (see --stuck-value)"
    rows, index = variable.rows, _holding(variable, value)
    status, fault = rows.status.copy(), rows.fault.copy()
    status[index], fault[index] = "invalid", f"{variable.name} is {value:g}, {why}"
    return variable.with_rows(rows.replace(status=status, fault=fault))


def is_stuck(variable: Variable, values: Floats) -> Flags:
    """Which of these rows' values are the stuck value of the settings, if there is one."""
    if (value := variable.choices["stuck_value"]) in (None, "none"):
        return np.zeros(len(values), bool)
    return _holds(values, value)


def _seems_stuck(variable: Variable, value: float) -> bool:
    """Whether the neighbours of the places that report it contradict it, and do not foretell it."""
    places = _places(variable, value)
    d, held = places.value - places.background, places.held
    if min(held.sum(), (~held).sum()) < _FEWEST:
        return False
    around = places.neighbours()
    # Held neighbours would vouch for each other, so they count only where there are no others.
    counted = ~held[around] | held[around].all(axis=1, keepdims=True)
    residual = norm(d - np.nanmedian(np.where(counted[..., None], d[around], np.nan), 1), axis=1)
    from_value = norm(places.background + d[around].mean(axis=1) - value, axis=1)

    def ratio(sizes: Floats) -> float:
        return float(np.median(sizes[held]) / max(np.median(sizes[~held]), np.finfo(float).eps))

    chance = np.exp(3 * spread_ratio_error(held.sum(), (~held).sum()))
    is_foretold = ratio(from_value) <= _UNFORETOLD or _rank_score(from_value, held) < -_NEARER
    return bool(ratio(residual) > max(_CONTRADICTED, chance) and not is_foretold)


def _rank_score(sizes: Floats, held: Flags) -> float:
    """Mann and Whitney's, in standard errors. It is negative if the held sizes are the smaller."""
    return float(pd.Series(sizes).rank().corr(pd.Series(held * 1.0)) * np.sqrt(len(sizes) - 1))


def _commonest(values: Floats) -> float | None:
    """The value that is far commoner than any other, if there is one."""
    distinct, counts = np.unique(values, return_counts=True)
    if len(counts) < 3:
        return None
    second, most = np.sort(counts)[-2:]
    return distinct[counts.argmax()] if most >= max(_FEWEST, _OUTSTANDING * second) else None


def _calms_stand_out(speed: Floats) -> bool:
    """Whether they far outnumber the lightest winds, which sheltered stations would report too."""
    if not (moving := speed[speed > 0]).size:
        return False
    light = (moving < min(2 * np.quantile(moving, _ODD_REPORTS), np.median(moving) / 2)).sum()
    return bool((speed == 0).sum() >= max(_FEWEST, _OUTSTANDING * light))


class _Places(NamedTuple):
    """The median of the rows at each place. The values have a column for each component."""

    value: Floats
    background: Floats
    held: Flags
    points: Floats

    def neighbours(self) -> Integers:
        return nearest(self.points).query(self.points, _NEIGHBOURS + 1)[1][:, 1:]


def _places(variable: Variable, value: float) -> _Places:
    """The places on the grid, with which of them hold the value."""
    rows, (index, background) = variable.rows, _on_grid(variable, variable.usable())
    first, place = place_labels(rows.lat[index], rows.lon[index])
    by_row = np.c_[rows.value[index], background, np.isin(index, _holding(variable, value))]
    medians = pd.DataFrame(by_row).groupby(place).median().dropna()
    one, columns = index[first[medians.index]], medians.to_numpy()
    points = unit_vectors(rows.lat[one], rows.lon[one])
    values, backgrounds = np.hsplit(columns[:, :-1], 2)
    return _Places(values, backgrounds, columns[:, -1] > 0.5, points)


def _holding(variable: Variable, value: float) -> Integers:
    """The rows in use that have this value."""
    index = variable.rows.having("used")
    return index[_holds(variable.rows.value[index], value)]


def _holds(values: Floats, value: float) -> Flags:
    """Which rows have this value: for a wind, in its speed or in both components."""
    holds = np.isclose(values, value, rtol=_ROUNDING, atol=0).all(axis=1)
    if values.shape[1] > 1:
        holds |= np.isclose(norm(values, axis=1), value, rtol=_ROUNDING, atol=0)
    return np.asarray(holds)


def _on_grid(variable: Variable, index: Integers) -> tuple[Integers, Floats]:
    """Those of the rows that lie on the grid, and the background of each component there."""
    inside = variable.inside(index)
    return inside, variable.background_of(inside)[inside]
