"""Finding the copies of a report, so that a bad value cannot vouch for itself."""

import numpy as np

from varqc._arrays import Flags, Floats, Integers
from varqc.grids import nearest, unit_vectors
from varqc.workflow._variable import Variable

_FARTHEST = 0.15
"""In degrees: what cutting a latitude and a longitude to tenths can move a station."""
_NEIGHBOURS = 6
_RECODING = {"temperature": 0.15, "height": 1.0, "wind": 0.3}
"""What passing through another code can do to a level of a sounding, in K, m and m/s."""


def originals(variable: Variable, index: Integers, precedence: Integers) -> Integers:
    """Those of the rows that count, in an order that does not depend on the input's.

    Of several copies that is the one of lowest ``precedence``, then the one placed most finely.
    """
    rows = variable.rows
    pressure = variable.pressure(index)
    value = rows.components[index]
    value = value.round(9) if variable.is_wind else value  # sin 360° is not quite sin 0°
    names, station = np.unique(rows.station[index].astype(str), return_inverse=True)
    station = np.where(names[station] == "", names.size, station)

    # In single precision, so that a repeat in other units or from another meridian is still one.
    level = np.ones(index.size) if pressure is None else pressure
    reports = np.column_stack([level, rows.lat[index], rows.lon[index] % 360, value])
    reports = reports.astype(np.float32) + 0.0
    # The levels of a sounding that came under two names must all go by one of them.
    by_name = station if pressure is not None else np.zeros_like(station)
    order = np.lexsort((by_name, precedence, *reports.T[::-1]))
    first = np.ones(index.size, bool)
    first[1:] = (reports[order[1:]] != reports[order[:-1]]).any(axis=1)
    kept = order[first]
    if kept.size < 2:
        return index[kept]

    recoding = _RECODING.get(variable.quantity or "", 0) * variable.fields[0].per_si_unit
    place = np.column_stack([rows.lat, (rows.lon + 180) % 360 - 180])[index[kept]]
    named = np.where(station < names.size, station, -1)[kept]
    slack = 0.0 if pressure is None else recoding
    return index[
        kept[~_near_copies(place, level[kept], value[kept], named, precedence[kept], slack)]
    ]


def _near_copies(
    place: Floats,
    level: Floats,
    value: Floats,
    station: Integers,
    precedence: Integers,
    slack: float,
) -> Flags:
    """Rows that repeat a better one but for rounding. ``station`` is −1 where it is unknown."""
    exact = 2e-7 * np.abs(value) + 1e-30
    scale = slack + 2 * np.median(exact) + 1e-7 * np.median(np.abs(value - np.median(value)))
    where = unit_vectors(*place.T) / np.radians(_FARTHEST)
    points = np.column_stack([where, np.log(level) / 1e-5, value / scale])
    tree = nearest(points)
    near = tree.query(points, k=_NEIGHBOURS, p=np.inf, distance_upper_bound=1.0)[1]

    decimals = np.full(len(place), 5)
    for count in range(4, -1, -1):
        decimals[(np.abs(place - place.round(count)) < 1e-5).all(axis=1)] = count
    standing = np.lexsort((-decimals, precedence)).argsort()
    copy, slot = np.nonzero(near < len(place))
    original = near[copy, slot]
    copy, original = (a[standing[original] < standing[copy]] for a in (copy, original))

    one_name = (station[copy] == station[original]) & (station[copy] >= 0)
    two_names = ~one_name & (station[copy] >= 0) & (station[original] >= 0)
    coarser = np.minimum(decimals[copy], decimals[original])
    apart = np.abs(place[copy] - place[original]).max(axis=1)
    rounded = (decimals[copy] != decimals[original]) & (apart < 0.1 ** coarser.clip(1) - 1e-5)
    rounded &= ~two_names | (apart < 0.01 - 1e-5)
    # To hundredths, one list of stations rounds where another cuts.
    rounded |= (np.maximum(decimals[copy], decimals[original]) == 2) & (apart < 0.01 + 1e-5)
    same = (np.abs(value[copy] - value[original]) <= exact[copy]).all(axis=1)
    return np.isin(np.arange(len(place)), copy[one_name | (same & rounded)])
