"""Which rows are copies of one datum, or give way to a nearer report of it.

A copy may lie apart from its original, but only by as much as the rounding of their coordinates
explains.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from varqc._arrays import Flags, Floats, Integers
from varqc._sorting import lexsort
from varqc._threads import cores
from varqc.grids import nearest, place_keys, unit_vectors, wrapped
from varqc.io import Rows, Texts
from varqc.workflow._identity import joint_labels, widths
from varqc.workflow._model import Variable

_FARTHEST = 0.15
"""In degrees: what cutting a latitude and a longitude to tenths can move a station."""
_NEIGHBOURS = 6
_RECODING = {"temperature": 0.15, "height": 1.0, "wind": 0.3}
"""What passing through another code can do to a level of a sounding, in K, m and m/s."""


def superseded(rows: Rows, time: np.datetime64) -> Flags:
    """Which rows give way to a report of the same station and place that is nearer to ``time``."""
    late = (rows.time - time) / np.timedelta64(1, "s")
    # Of two reports that are equally near, the earlier counts.
    reports = _sites(rows).assign(remoteness=np.abs(late) + 0.5 * (late > 0))
    least = reports.groupby(["station", "place", "level"]).remoteness.transform("min")
    reports["replaced"] = reports.remoteness > least
    # An ascent that loses one level to another loses all, so that the two are not mixed.
    ascents = reports.groupby(["station", "place", "remoteness"])
    return ascents.replaced.transform("any").to_numpy()


def repeated_levels(rows: Rows) -> Flags:
    """Which rows have the station, the place and the level of an earlier one."""
    return _sites(rows).duplicated().to_numpy()


def originals(variable: Variable, index: Integers, precedence: Integers) -> Integers:
    """Those of the rows that are no copy of another, in an order that owes nothing to the input's.

    Of several copies that is the one of lowest ``precedence``, then the one placed most finely.
    A background makes all the rows count as being at its time. Without one, a copy must also have
    its original's time.
    """
    rows, axis = variable.rows, variable.axis
    rows = rows if np.array_equal(index, np.arange(len(rows))) else rows[index]
    value = rows.value.round(9) if variable.is_wind else rows.value  # sin 360° is not quite sin 0°
    level = np.ones(len(rows)) if axis is None else rows.level
    moment = np.zeros(len(rows)) if variable.fields else joint_labels(rows.time.astype(int))

    # In single precision, so that a repeat in other units or from another meridian is still one.
    columns = moment, level, rows.lat, rows.lon % 360, *value.T
    reports = [column.astype(np.float32) + 0.0 for column in columns]
    order = lexsort(reports[::-1])
    first = np.arange(index.size) == 0
    for column in (column[order] for column in reports):
        first[1:] |= column[1:] != column[:-1]
    copied = ~first | np.append(~first[1:], False)[: len(first)]
    some = order[copied]
    order[copied] = some[_best_first(rows[some], precedence[some], first.cumsum()[copied])]
    kept = order[first]
    if kept.size < 2:
        return index[kept]

    slack, height = 0.0, level
    if axis is not None:
        slack = _RECODING.get(variable.quantity or "", 0) * variable.per_si_unit
        height = axis.coordinate.metric(level)

    def moves(some: Integers) -> Flags:
        names, found = rows.station[kept], np.zeros(len(rows), bool)
        own = kept[pd.Series(names, dtype=object).isin(names[some])]
        found[own] = widths(rows[own], rows.station[own], level[own], moment[own]) > 2 * _FARTHEST
        return found[kept[some]]

    copies = _rounded_copies(
        np.column_stack([rows.lat[kept], wrapped(rows.lon[kept], -180, 360)]),
        [column[kept] for column in (height / 1e-5, 2 * moment) if np.ptp(column)],
        value[kept],
        lambda some: rows.station[kept[some]],
        moves,
        precedence[kept],
        slack,
    )
    return index[kept[~copies]]


def _best_first(rows: Rows, precedence: Integers, datum: Integers) -> Integers:
    """An order for the copies of each ``datum``, by whatever else could sway a result.

    The first name in the alphabet counts, so that a station or a sounding always goes by one.
    """
    place, names = pd.factorize(rows.station, sort=True)
    by_name = np.where(rows.station == "", names.size, place)
    others = rows.time, rows.elevation, -rows.column("sigma_o")[:, 0]
    return np.lexsort((*others, by_name, precedence, datum))


def _rounded_copies(
    place: Floats,
    further: list[Floats],
    value: Floats,
    names: Callable[[Integers], Texts],
    moves: Callable[[Integers], Flags],
    precedence: Integers,
    slack: float,
) -> Flags:
    """Which rows repeat a better one but for rounding.

    Args:
        place: Latitude and longitude, of shape (rows, 2).
        further: Coordinates in which a copy is within 1 of its original.
        names, moves: Give the stations of some rows, and whether each moves along its level.
        slack: How far the values of one station's copies may differ.
    """
    exact = 2e-7 * np.abs(value) + 1e-30
    scale = slack + 2 * np.median(exact) + 1e-7 * np.median(np.abs(value - np.median(value)))
    where = unit_vectors(*place.T.astype(np.float32)) / np.radians(_FARTHEST)
    points = np.column_stack([where, *further, value / scale])
    if not (crowded := np.flatnonzero(_may_have_neighbour(points))).size:
        return np.zeros(len(place), bool)
    tree = nearest(points[crowded])
    # In the tree's own order, each search finds its branches still in the processor's cache.
    near = tree.query(
        tree.data[tree.indices], _NEIGHBOURS, p=np.inf, distance_upper_bound=1.0, workers=cores()
    )[1]
    row, slot = np.nonzero(near < len(crowded))
    copy, original = crowded[tree.indices[row]], crowded[near[row, slot]]
    copy, original = copy[copy != original], original[copy != original]

    decimals, paired = np.full(len(place), 5), np.union1d(copy, original)
    for count in range(4, -1, -1):
        exactly = (np.abs(place[paired] - place[paired].round(count)) < 1e-5).all(axis=1)
        decimals[paired[exactly]] = count
    standing = (6 * precedence - decimals) * len(place) + np.arange(len(place))
    copy, original = (a[standing[original] < standing[copy]] for a in (copy, original))

    ours, theirs = names(copy), names(original)
    named = (ours != "") & (theirs != "")
    one_name, two_names = named & (ours == theirs), named & (ours != theirs)
    coarser = np.minimum(decimals[copy], decimals[original])
    apart = np.abs(place[copy] - place[original]).max(axis=1)
    rounded = (decimals[copy] != decimals[original]) & (apart < 0.1 ** coarser.clip(1) - 1e-5)
    rounded &= ~two_names | (apart < 0.01 - 1e-5)
    # To hundredths, one list of stations rounds where another cuts.
    rounded |= (np.maximum(decimals[copy], decimals[original]) == 2) & (apart < 0.01 + 1e-5)
    one_name[one_name] = ~moves(copy[one_name]) | (apart[one_name] < 0.01 + 1e-5)
    same = (np.abs(value[copy] - value[original]) <= exact[copy]).all(axis=1)
    return np.isin(np.arange(len(place)), copy[one_name | (same & rounded)])


def _may_have_neighbour(points: Floats) -> Flags:
    """True of every point that is within 1 of another in each coordinate, and of few others.

    Two such points share a band of their third coordinate, in one of two staggered sets of bands.
    Their last coordinates are in one run with no gap. Within those, they are close in the first.
    """
    levels, level = np.unique(points[:, -1], return_inverse=True)
    run = np.append(0, np.cumsum(np.diff(levels) > 1))[level]
    along, across, found = points[:, 0], points[:, 2], np.zeros(len(points), bool)
    room = np.ptp(along) + np.ptp(across) + 4
    for stagger in (0, 1):
        key = (run * room + np.floor((across + stagger) / 2.002)) * room + along
        order = np.argsort(key)
        close = np.diff(key[order]) <= 1.01
        found[order[1:][close]] = found[order[:-1][close]] = True
    return found


def _sites(rows: Rows) -> pd.DataFrame:
    level = np.nan_to_num(rows.level).round(2)
    return pd.DataFrame(
        {"station": rows.station, "place": place_keys(rows.lat, rows.lon), "level": level}
    )
