"""Which rows belong to one report, and which to one station."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from varqc._arrays import Integers
from varqc.io._records import Rows


def report_labels(rows: Rows, used: Integers) -> Integers:
    """One label for each ascent: by station, so that a balloon may drift, or else by position.

    A name that has one level in two places, as the call sign SHIP may, identifies nothing.
    """
    station = _labels(rows.station[used].astype(str))
    place = _labels(rows.lat[used], rows.lon[used] % 360)
    level = _labels(station, np.nan_to_num(rows.pressure[used]))
    places = np.bincount(level[np.unique(_labels(level, place), return_index=True)[1]])
    anonymous = (rows.station[used] == "") | np.isin(station, station[places[level] > 1])
    return _labels(station, np.where(anonymous, place, -1))


def station_labels(parts: Sequence[tuple[Rows, Integers]]) -> list[Integers]:
    """One label for all the rows, of any variable, that share a name or a place to 0.01°."""
    from scipy.sparse import coo_array, csgraph

    name, lat, lon = (
        np.concatenate([getattr(rows, column)[index] for rows, index in parts])
        for column in ("station", "lat", "lon")
    )
    place, named = _labels(np.rint(100 * lat), np.rint(100 * lon) % 36000), name != ""
    ends = place[named], len(place) + _labels(name[named].astype(str))
    links = coo_array((np.ones(named.sum()), ends), shape=(2 * len(place),) * 2)
    station = csgraph.connected_components(links, directed=False)[1][place]
    return np.split(station, np.cumsum([len(index) for _, index in parts])[:-1])


def _labels(*columns: Any) -> Integers:
    """The same whole number for rows that agree in every column."""
    keys = np.stack(columns, axis=-1)
    return np.unique(keys, axis=0, return_inverse=True)[1].ravel()
