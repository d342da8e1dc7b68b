"""Which data come from one ship, aircraft or station, and so cannot vouch for each other."""

import numpy as np
import pandas as pd

from varqc._arrays import Flags, Floats, Integers
from varqc.grids import nearest, shared_sites, unit_vectors
from varqc.workflow._identity import ascent_labels, widths
from varqc.workflow._model import Data, Variable

_MOST_OF_A_PLATFORM, _LARGEST_SHARE, _WIDEST = 100, 0.25, 5.0
"""A name with more rows, or in places more degrees apart at one time, is not one platform's."""
_ROWS_OF_A_TRACK, _SHARE_OF_A_TRACK = (20, 1000), 0.5
"""But it is if they lie along a track, within these limits, and are astray."""
_ASTRAY, _WILD = 3.0, 10.0
"""The factors by which three quarters of a track's departures must exceed those of other rows for
it to be astray, and half for it to be wild. One that is far out only for a stretch may have flown
through a storm, of which it is the only witness."""
_MOST_COMPARED, _NEAR_LEVEL = 2000, 0.3
"""How many of those rows are taken, and by what share their levels may differ from the track's."""
_WINDING, _LONGEST_STEP, _TRACED = 2.0, 0.2, 64
"""The most that a track's length and any gap in it may be over its width, as so many of its places
show them. Scattered places have a length of about 4."""


def platform_labels(data: Data, reach: float) -> Integers:
    """A label that the data of one ship, aircraft or station in several files share; otherwise −1.

    A station may go by another name in each file, so a few rows at one place, or within ``reach``
    km of each other, share a label too. The levels of a sounding are meant to predict each other,
    and so are the times of a series that has no background, so those get none.
    """
    variable = data.variable
    if not variable.fields:
        return np.full(data.rows.shape, -1)
    rows, index = variable.rows, data.rows[(data.rows >= 0) & (data.components == 0)]
    name, everyone = pd.factorize(rows.station[index])[0], variable.taking_part.size
    count = np.bincount(name)[name]
    repeated = (count > 1) & (count <= _most_rows(variable))
    repeated[repeated] = rows.station[index[repeated]] != ""
    if variable.has_several_levels and repeated.any():
        ascent = ascent_labels(rows[index])
        repeated &= np.bincount(ascent)[ascent] == 1
    index, name, count = index[repeated], name[repeated], count[repeated]
    wide = widths(rows[index], name, rows.time[index]) > _WIDEST
    large = count > min(_MOST_OF_A_PLATFORM, _LARGEST_SHARE * everyone)
    doubtful = np.flatnonzero(np.isin(name, name[large | wide]))
    by_row = np.full(len(rows) + 1, -1)
    by_row[index] = name
    for own in pd.Series(doubtful).groupby(name[doubtful]).indices.values():
        if not _how_far_astray(variable, index[doubtful[own]]):
            by_row[index[doubtful[own]]] = -1
    if not variable.has_several_levels:
        rest = data.rows[(data.rows >= 0) & (data.components == 0) & (by_row[data.rows] < 0)]
        site = shared_sites(rows.lat[rest], rows.lon[rest], None, reach)
        by_row[rest] = np.where(site < 0, -1, len(rows) + site)
    return by_row[data.rows]


def wild_tracks(variable: Variable) -> Flags:
    """Which rows are of a track that is astray, by far more than ordinary weather explains.

    Where it has much of the data at its level, it would otherwise set the estimate of the errors.
    """
    rows, index = variable.rows, variable.active
    wild, size = np.zeros(len(rows), bool), np.linalg.norm(rows.departure[index], axis=1)
    if not (variable.fields and index.size):
        return wild
    counts = pd.Series(rows.station[index[size > _WILD * np.median(size)]]).value_counts()
    names = counts.index[counts >= _ROWS_OF_A_TRACK[0] / 2].difference([""])
    named = index[pd.Series(rows.station[index]).isin(names)] if names.size else index[:0]
    for places in pd.Series(named).groupby(rows.station[named]).indices.values():
        own = named[places]
        wild[own] = own.size <= _most_rows(variable) and _how_far_astray(variable, own) > _WILD
    return wild


def _most_rows(variable: Variable) -> float:
    return min(_ROWS_OF_A_TRACK[1], _SHARE_OF_A_TRACK * variable.taking_part.size)


def _how_far_astray(variable: Variable, index: Integers) -> float:
    """The rows' median ``_excess``; or 0, unless they are a track that is mostly far out."""
    if not _is_a_track(unit_vectors(variable.rows.lat[index], variable.rows.lon[index])):
        return 0.0
    quartile, median = np.quantile(_excess(variable, index), [0.25, 0.5])
    return float(median) if quartile > _ASTRAY else 0.0


def _excess(variable: Variable, index: Integers) -> Floats:
    """Each row's departure, over the median of other rows' at about its level; or 0 if none is."""
    rows, every = variable.rows, variable.active
    others = np.setdiff1d(every[:: 1 + every.size // _MOST_COMPARED], index)
    own, theirs = (np.linalg.norm(rows.departure[some], axis=1) for some in (index, others))
    usual = np.full(index.size, np.median(theirs) if others.size else 0.0)
    if variable.has_several_levels and others.size:
        level, ranks = rows.level[index], np.arange(1, min(_ROWS_OF_A_TRACK[0], others.size) + 1)
        apart, near = nearest(rows.level[others, None]).query(level[:, None], ranks)
        usual = np.median(theirs[near], axis=1) * (apart[:, -1] <= _NEAR_LEVEL * np.abs(level))
    return np.divide(own, usual, out=np.zeros(index.size), where=usual > 0)  # type: ignore[no-any-return]


def _is_a_track(places: Floats) -> bool:
    """Whether the shortest tree that joins some unit vectors is like one unbroken line."""
    from scipy.sparse.csgraph import minimum_spanning_tree
    from scipy.spatial.distance import cdist

    if len(places := np.unique(places, axis=0)) < _ROWS_OF_A_TRACK[0]:
        return False
    some = places[:: 1 + (len(places) - 1) // _TRACED]
    apart = cdist(some, some)
    steps = minimum_spanning_tree(apart / apart.max()).data
    return bool(steps.sum() < _WINDING and steps.max() < _LONGEST_STEP)
