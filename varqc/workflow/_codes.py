"""Values that many rows share, and that are not measurements.

A ceiling, such as a visibility of 9999 m, means "at least this". A stuck value, such as the 0 that
a logger writes for a dead sensor, means nothing.
"""

import numpy as np
import pandas as pd

from varqc._arrays import Floats, Integers
from varqc.estimation import find_ties, spread_ratio_error
from varqc.grids import nearest, unit_vectors
from varqc.workflow._identity import place_labels
from varqc.workflow._model import Variable

_FEWEST, _MOST_ABOVE = 10, 0.02
"""The rows that must lie at a ceiling, and the share of gross errors that may lie above it."""
_FAR = 2.0
"""In standard deviations of the other rows' departures."""
_ROUNDING = 1e-5
_OUTSTANDING = 3
"""A stuck value is so many times as common as any other."""
_NEIGHBOURS, _CONTRADICTED = 5, 1.3
"""Its stations lie over so many times as far from what their neighbours predict as others do."""
_UNFORETOLD = 0.7
"""Neighbours predict a stuck value no more closely at its stations than elsewhere, which is a ratio
of 1. For a real value the ratio is about a half or less."""


def evident_ceiling(variable: Variable) -> float | None:
    """The highest value, if many rows share it and the background at a quarter is far above.

    It is None too where the settings speak of a ceiling.
    """
    rows, index = variable.rows, variable.usable()
    if index.size < _FEWEST or variable.choices["ceiling"] is not None:
        return None
    top = np.quantile(rows.value[index, 0], 1 - _MOST_ABOVE, method="lower")
    if (rows.value[index, 0] == top).sum() < max(_FEWEST, 2 * _MOST_ABOVE * index.size):
        return None  # as nearly always, and with no need for the background
    index, background = _on_grid(variable, index)
    value = rows.value[index, 0]
    d = value - background
    at_top, below = find_ties(value, d).spike & (value == top), value < top
    if min(at_top.sum(), below.sum()) < _FEWEST:
        return None
    spread = 1.4826 * np.median(np.abs(d[below]))
    return float(f"{top:.6g}") if np.quantile(-d[at_top], 0.75) > _FAR * spread else None


def without_saturated(variable: Variable) -> Variable:
    """The variable with ``invalid`` for the rows at its ceiling whose background is above it.

    They agree with the background, and would drag it down. The rest show it to be too low.
    """
    if (ceiling := variable.choices["ceiling"]) in (None, "none"):
        return variable
    index, background = _on_grid(variable, _holding(variable, ceiling))
    why = "which means at least that, and the background is higher (see --ceiling)"
    return _invalid(variable, index[background > ceiling], f"{ceiling:g}, {why}")


def evident_stuck_value(variable: Variable) -> float | None:
    """A value that is far commoner than any other, at stations whose neighbours contradict it.

    One at either end of the range is a bound. Where a value is real, as at the melting point, the
    neighbours agree with it. It is None too where the settings speak of a stuck value.
    """
    rows, index = variable.rows, variable.usable()
    if variable.choices["stuck_value"] is not None or variable.has_several_levels:
        return None
    distinct, counts = np.unique(rows.value[index, 0], return_counts=True)
    if len(counts) < 3:
        return None
    mode, (second, most) = counts.argmax(), np.sort(counts)[-2:]
    is_inner = min(counts[:mode].sum(), counts[mode + 1 :].sum()) > _MOST_ABOVE * index.size
    if not is_inner or most < _OUTSTANDING * second or most < _FEWEST:
        return None
    return float(f"{distinct[mode]:.6g}") if _is_stuck(variable, distinct[mode]) else None


def without_stuck(variable: Variable) -> Variable:
    """The variable with ``invalid`` for the rows that hold its stuck value."""
    if (value := variable.choices["stuck_value"]) in (None, "none"):
        return variable
    why = "which is taken for a stuck sensor or a code for no data (see --stuck-value)"
    return _invalid(variable, _holding(variable, value), f"{value:g}, {why}")


def _is_stuck(variable: Variable, value: float) -> bool:
    """Whether the neighbours of the places that report it contradict it, and do not foretell it."""
    rows, (index, background) = variable.rows, _on_grid(variable, variable.usable())
    first, place = place_labels(rows.lat[index], rows.lon[index])
    by_row = {
        "d": rows.value[index, 0] - background,
        "background": background,
        "held": np.isin(index, _holding(variable, value)),
    }
    places = pd.DataFrame(by_row).groupby(place).median().dropna()
    d, held, one = places.d.to_numpy(), places.held.to_numpy() > 0.5, index[first[places.index]]
    if min(held.sum(), (~held).sum()) < _FEWEST:
        return False
    points = unit_vectors(rows.lat[one], rows.lon[one])
    around = nearest(points).query(points, _NEIGHBOURS + 1)[1][:, 1:]
    # Held neighbours would vouch for each other, so they count only where there are no others.
    counted = ~held[around] | held[around].all(axis=1, keepdims=True)
    residual = np.abs(d - np.nanmedian(np.where(counted, d[around], np.nan), axis=1))
    from_value = np.abs(places.background.to_numpy() + d[around].mean(axis=1) - value)

    def ratio(sizes: Floats) -> float:
        return float(np.median(sizes[held]) / max(np.median(sizes[~held]), np.finfo(float).eps))

    chance = np.exp(3 * spread_ratio_error(held.sum(), (~held).sum()))
    return bool(ratio(residual) > max(_CONTRADICTED, chance) and ratio(from_value) > _UNFORETOLD)


def _holding(variable: Variable, value: float) -> Integers:
    index = variable.rows.having("used")
    return index[np.isclose(variable.rows.value[index, 0], value, rtol=_ROUNDING, atol=0)]


def _invalid(variable: Variable, index: Integers, what: str) -> Variable:
    status, fault = variable.rows.status.copy(), variable.rows.fault.copy()
    status[index], fault[index] = "invalid", f"{variable.name} is {what}"
    return variable.with_rows(variable.rows.replace(status=status, fault=fault))


def _on_grid(variable: Variable, index: Integers) -> tuple[Integers, Floats]:
    """Those of the rows that lie on the grid, and the background at each."""
    inside = variable.inside(index)
    return inside, variable.at_rows(variable.fields[0].values, inside)
