"""Which data come from one ship, aircraft or station, and so cannot vouch for each other."""

import numpy as np
import pandas as pd

from varqc._arrays import Floats, Integers
from varqc.grids import shared_sites, unit_vectors
from varqc.workflow._identity import ascent_labels, widths
from varqc.workflow._model import Data, Variable

_MOST_OF_A_PLATFORM, _LARGEST_SHARE, _WIDEST = 100, 0.25, 5.0
"""A name with more rows, or in places more degrees apart at one time, is not one platform's."""
_ROWS_OF_A_TRACK, _SHARE_OF_A_TRACK = (20, 1000), 0.5
"""But it is if they lie along a track, within these limits, and are astray."""
_ASTRAY = 3.0
"""Three quarters of their departures must be so many times the median of all. A long track that is
far out only for a stretch may have flown through a storm, for which it is the only witness."""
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
    repeated = (count > 1) & (count <= min(_ROWS_OF_A_TRACK[1], _SHARE_OF_A_TRACK * everyone))
    repeated[repeated] = rows.station[index[repeated]] != ""
    if variable.has_several_levels and repeated.any():
        ascent = ascent_labels(rows[index])
        repeated &= np.bincount(ascent)[ascent] == 1
    index, name, count = index[repeated], name[repeated], count[repeated]
    places = unit_vectors(rows.lat[index], rows.lon[index])
    wide = widths(rows[index], name, rows.time[index]) > _WIDEST
    large = count > min(_MOST_OF_A_PLATFORM, _LARGEST_SHARE * everyone)
    doubtful = np.flatnonzero(np.isin(name, name[large | wide]))
    by_row = np.full(len(rows) + 1, -1)
    by_row[index] = name
    for own in pd.Series(doubtful).groupby(name[doubtful]).indices.values():
        if not (_is_astray(variable, index[doubtful[own]]) and _is_a_track(places[doubtful[own]])):
            by_row[index[doubtful[own]]] = -1
    if not variable.has_several_levels:
        rest = data.rows[(data.rows >= 0) & (data.components == 0) & (by_row[data.rows] < 0)]
        site = shared_sites(rows.lat[rest], rows.lon[rest], None, reach)
        by_row[rest] = np.where(site < 0, -1, len(rows) + site)
    return by_row[data.rows]


def _is_astray(variable: Variable, index: Integers) -> bool:
    if len(index) < _ROWS_OF_A_TRACK[0]:
        return False
    some = variable.taking_part[:: 1 + variable.taking_part.size // 2000]
    own, usual = (np.linalg.norm(variable.rows.departure[i], axis=1) for i in (index, some))
    return bool(np.quantile(own, 0.25) > _ASTRAY * np.median(usual))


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
