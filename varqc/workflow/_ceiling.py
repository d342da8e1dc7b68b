"""Reports at the top of their range, such as a visibility of 9999 m, which mean "at least this"."""

import numpy as np

from varqc._arrays import Floats, Integers
from varqc.estimation import find_ties
from varqc.workflow._model import Variable

_FEWEST, _MOST_ABOVE = 10, 0.02
"""The rows that must lie at a ceiling, and the share of gross errors that may lie above it."""
_FAR = 2.0
"""In standard deviations of the other rows' departures."""
_ROUNDING = 1e-5


def evident_ceiling(variable: Variable) -> float | None:
    """The highest value, if many rows share it and the background at a quarter is far above.

    It is None too where the settings speak of a ceiling.
    """
    rows = variable.rows
    index = rows.having("used")
    index = index[~variable.is_passive(rows.type[index])]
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
    rows, index = variable.rows, variable.rows.having("used")
    index = index[np.isclose(rows.value[index, 0], ceiling, rtol=_ROUNDING, atol=0)]
    index, background = _on_grid(variable, index)
    index, status, fault = index[background > ceiling], rows.status.copy(), rows.fault.copy()
    status[index] = "invalid"
    fault[index] = (
        f"{variable.name} is {ceiling:g}, which means at least that, and the background is higher "
        "(see --ceiling)"
    )
    return variable.with_rows(rows.replace(status=status, fault=fault))


def _on_grid(variable: Variable, index: Integers) -> tuple[Integers, Floats]:
    """Those of the rows that lie on the grid, and the background at each."""
    inside = variable.inside(index)
    return inside, variable.at_rows(variable.fields[0].values, inside)
