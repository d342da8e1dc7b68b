"""Which of a variable's rows have a say in the estimate of its errors."""

import numpy as np

from varqc._arrays import Flags, Integers
from varqc._sorting import lexsort
from varqc.workflow._identity import ascent_labels
from varqc.workflow._model import Variable
from varqc.workflow._platforms import wild_tracks
from varqc.workflow.errors._drifters import suspects

_GOLDEN = (5**0.5 - 1) / 2
"""Its multiples have fractional parts that are evenly spread."""


def in_sample(variable: Variable) -> Flags:
    """Which rows have a say: those used and, of several times, near the busiest hour."""
    used, hours = variable.rows.status == "used", variable.rows.hours
    used &= ~(suspects(variable) | wild_tracks(variable))
    if variable.fields or not used.any():
        return used
    whole, counts = np.unique(np.rint(hours[used]), return_counts=True)
    reach = max(variable.choices["time_scale"] / 2, 0.5)
    return used & (np.abs(hours - whole[counts.argmax()]) <= reach)


def spread_over(index: Integers, most: int) -> Integers:
    """At most so many of these rows, chosen with no period that a profile's levels could share."""
    return np.sort(index[np.argsort(np.arange(index.size) * _GOLDEN % 1)[:most]])


def one_for_each_level(variable: Variable, used: Flags) -> Flags:
    """Of the rows of one ascent that lie in one cell around one of the grid's levels, only one.

    Each ascent takes its rows from another part of the layers, so that σ_o has the error of
    interpolating between the levels.
    """
    index, axis = np.flatnonzero(used), variable.axis
    assert axis is not None
    rising, metric = np.sort(axis.metric), axis.coordinate.metric(variable.rows.level[index])
    level = np.searchsorted((rising[1:] + rising[:-1]) / 2, metric)
    column = variable.position(index) | {axis.name: np.full(index.shape, axis.values[0])}
    cell, ascent = variable.grid._stencil(**column).index[:, 0], ascent_labels(variable.rows[index])
    order = lexsort((metric, level, cell, ascent))
    keys = np.column_stack([ascent, cell, level])[order]
    first = np.flatnonzero(np.diff(keys, axis=0, prepend=-1).any(axis=1))
    count, phase = np.diff(first, append=len(keys)), keys[first, 0] * _GOLDEN % 1
    kept = np.zeros_like(used)
    kept[index[order[first + (phase * count).astype(int)]]] = True
    return kept
