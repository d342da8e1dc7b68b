"""Which rows are at one place, of one station, in one report, or copies of one datum.

Positions that agree to 0.01° are one place. A copy may be further from its original, but only by
as much as the rounding of their coordinates explains.
"""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from varqc._arrays import Flags, Floats, Integers
from varqc._sorting import lexsort
from varqc._threads import cores
from varqc.grids import nearest, place_keys, shared_sites, unit_vectors, wrapped
from varqc.io import Rows, Texts
from varqc.workflow._model import Data, Variable

_FARTHEST = 0.15
"""In degrees: what cutting a latitude and a longitude to tenths can move a station."""
_NEIGHBOURS = 6
_MOST_NAMES = 6
_MOST_OF_A_PLATFORM, _LARGEST_SHARE, _WIDEST = 100, 0.25, 5.0
"""A name with more rows, or in places more degrees apart at one time, is not one platform's."""
_ROWS_OF_A_TRACK, _SHARE_OF_A_TRACK = (20, 1000), 0.5
"""But it is if they lie along a track, within these limits."""
_WINDING, _LONGEST_STEP, _TRACED = 2.0, 0.2, 64
"""The most that a track's length and any gap in it may be over its width, as so many of its places
show them. Scattered places have a length of about 4."""
_MOST_COPIES = 3
"""A name that has one level more often is of a platform that moves, and not of one report."""
_RECODING = {"temperature": 0.15, "height": 1.0, "wind": 0.3}
"""What passing through another code can do to a level of a sounding, in K, m and m/s."""


def station_labels(parts: Sequence[Rows], reach: float = 0.0) -> list[Integers]:
    """For each part, a label that all the rows with one name or at one place share.

    A few places within ``reach`` km of each other count as one.
    """
    from scipy.sparse import coo_array, csgraph

    name, lat, lon = (
        np.concatenate([getattr(rows, key) for rows in parts]) for key in ("station", "lat", "lon")
    )
    (first, place), named = place_labels(lat, lon), name != ""
    site = shared_sites(lat[first], lon[first], None, reach)
    place = _labels(np.where(site < 0, np.arange(len(first)), len(first) + site))[place]
    ends = place[named], len(place) + _labels(name[named].astype(str))
    links = coo_array((np.ones(named.sum()), ends), shape=(2 * len(place),) * 2)
    station = csgraph.connected_components(links, directed=False)[1][place]
    return np.split(station, np.cumsum([len(rows) for rows in parts])[:-1])


def instrument_labels(
    names: Texts, lat: Floats, lon: Floats, used: Flags, reach: float
) -> Integers:
    """A label from 0 up that the rows of one name share, and copies of a row under other names.

    Copies are the few rows at one place, or within ``reach`` km. Only rows that are ``used`` count
    towards either, so that the others change no label of theirs.
    """
    name = np.where(names == "", -1 - np.arange(len(names)), pd.factorize(names, sort=True)[0])
    name = np.unique(name, return_inverse=True)[1]
    single = np.flatnonzero(used & (np.bincount(name, used)[name] == 1))
    site = shared_sites(lat[single], lon[single], None, reach)
    name[single[site >= 0]] = len(name) + site[site >= 0]
    return np.unique(name, return_inverse=True)[1]


def place_labels(lat: Floats, lon: Floats) -> tuple[Integers, Integers]:
    """The first of the positions at each place, and each position's place."""
    return np.unique(place_keys(lat, lon), return_index=True, return_inverse=True)[1:]


def ascent_labels(rows: Rows) -> Integers:
    """One label for each ascent: by station, so that a balloon may drift, or else by place.

    A name that has one level in two places, as the call sign SHIP may, identifies nothing.
    """
    station = _labels(rows.station.astype(str))
    anonymous = (rows.station == "") | _is_shared(rows, station)
    return _labels(station, np.where(anonymous, place_keys(rows.lat, rows.lon), -1))


def lasting_names(rows: Rows) -> Texts:
    """What each row's station is known by from one time to the next: its name, or else its place.

    It is empty for a name that several stations share at one time.
    """
    station = _labels(rows.station.astype(str))
    names = np.where(_is_shared(rows, _labels(station, rows.time.astype(int))), "", rows.station)
    unnamed = rows.station == ""
    places = zip(rows.lat[unnamed], rows.lon[unnamed] % 360, strict=True)
    names[unnamed] = [f"at {lat:.2f} {lon:.2f}" for lat, lon in places]
    return names


def where(rows: Rows, index: Integers) -> str:
    """The place of the first of these rows, and the first few of their stations."""
    names = [name for name in dict.fromkeys(rows.station[index]) if name]
    listed = ", ".join([*names[:_MOST_NAMES], "…"] if names[_MOST_NAMES:] else names)
    place = f"lat {rows.lat[index[0]]:.1f}, lon {rows.lon[index[0]]:.1f}"
    return f"{place} ({listed})" if listed else place


def _is_shared(rows: Rows, station: Integers) -> Flags:
    """Which rows are of a station that has one level in two places."""
    level = _labels(station, np.nan_to_num(rows.level))
    places = np.bincount(
        level[np.unique(_labels(level, place_keys(rows.lat, rows.lon)), return_index=True)[1]]
    )
    return np.isin(station, station[places[level] > 1])


def report_labels(data: Data) -> Integers:
    """A label for each datum, which a wind's components and an ascent's levels share."""
    variable = data.variable
    return data.rows if variable.axis is None else ascent_labels(variable.rows[data.rows])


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
    at_once = pd.DataFrame(places).groupby([name, rows.time[index]])
    width = np.linalg.norm(at_once.transform("max") - at_once.transform("min"), axis=1)
    large = count > min(_MOST_OF_A_PLATFORM, _LARGEST_SHARE * everyone)
    doubtful = np.flatnonzero(np.isin(name, name[large | (width > np.radians(_WIDEST))]))
    by_row = np.full(len(rows) + 1, -1)
    by_row[index] = name
    for own in pd.Series(doubtful).groupby(name[doubtful]).indices.values():
        if not _is_a_track(places[doubtful[own]]):
            by_row[index[doubtful[own]]] = -1
    if not variable.has_several_levels:
        rest = data.rows[(data.rows >= 0) & (data.components == 0) & (by_row[data.rows] < 0)]
        site = shared_sites(rows.lat[rest], rows.lon[rest], None, reach)
        by_row[rest] = np.where(site < 0, -1, len(rows) + site)
    return by_row[data.rows]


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
    moment = np.zeros(len(rows)) if variable.fields else _labels(rows.time.astype(int))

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

    def fixed_names(some: Integers) -> Texts:
        names = rows.station[kept]
        repeats = (
            pd.Series(names)
            .groupby([names, level[kept], moment[kept]])
            .transform("size")
            .to_numpy()
        )
        return np.where(repeats[some] > _MOST_COPIES, "", names[some])

    copies = _rounded_copies(
        np.column_stack([rows.lat[kept], wrapped(rows.lon[kept], -180, 360)]),
        [column[kept] for column in (height / 1e-5, 2 * moment) if np.ptp(column)],
        value[kept],
        fixed_names,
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
    precedence: Integers,
    slack: float,
) -> Flags:
    """Which rows repeat a better one but for rounding.

    Args:
        place: Latitude and longitude, of shape (rows, 2).
        further: Coordinates in which a copy is within 1 of its original.
        names: Gives the stations of some of the rows, with none for a platform that moves.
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

    ours, theirs = names(np.stack([copy, original]))
    named = (ours != "") & (theirs != "")
    one_name, two_names = named & (ours == theirs), named & (ours != theirs)
    coarser = np.minimum(decimals[copy], decimals[original])
    apart = np.abs(place[copy] - place[original]).max(axis=1)
    rounded = (decimals[copy] != decimals[original]) & (apart < 0.1 ** coarser.clip(1) - 1e-5)
    rounded &= ~two_names | (apart < 0.01 - 1e-5)
    # To hundredths, one list of stations rounds where another cuts.
    rounded |= (np.maximum(decimals[copy], decimals[original]) == 2) & (apart < 0.01 + 1e-5)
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


def _labels(*columns: ArrayLike) -> Integers:
    """The same whole number for rows that agree in every column."""
    return np.unique(np.stack(columns, axis=-1), axis=0, return_inverse=True)[1].ravel()
