"""Which rows are at one place, of one station, or in one report.

Positions that agree to 0.01° are one place.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from varqc._arrays import Flags, Floats, Integers
from varqc.grids import place_keys, shared_sites, unit_vectors
from varqc.io import Rows, Texts
from varqc.workflow._model import Data

_MOST_NAMES = 6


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
    place = joint_labels(np.where(site < 0, np.arange(len(first)), len(first) + site))[place]
    ends = place[named], len(place) + joint_labels(name[named].astype(str))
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
    station = joint_labels(rows.station.astype(str))
    anonymous = (rows.station == "") | _is_shared(rows, station)
    return joint_labels(station, np.where(anonymous, place_keys(rows.lat, rows.lon), -1))


def lasting_names(rows: Rows) -> Texts:
    """What each row's station is known by from one time to the next: its name, or else its place.

    It is empty for a name that several stations share at one time.
    """
    station = joint_labels(rows.station.astype(str))
    names = np.where(
        _is_shared(rows, joint_labels(station, rows.time.astype(int))), "", rows.station
    )
    unnamed = rows.station == ""
    places = zip(rows.lat[unnamed], rows.lon[unnamed] % 360, strict=True)
    names[unnamed] = [f"at {lat:.2f} {lon:.2f}" for lat, lon in places]
    return names


def widths(rows: Rows, *keys: ArrayLike) -> Floats:
    """In degrees, for each row: the width of the places of all those with the same ``keys``."""
    each = pd.DataFrame(unit_vectors(rows.lat, rows.lon)).groupby([*keys])
    return np.degrees(np.linalg.norm(each.transform("max") - each.transform("min"), axis=1))


def where(rows: Rows, index: Integers) -> str:
    """The place of the first of these rows, and the first few of their stations."""
    names = [name for name in dict.fromkeys(rows.station[index]) if name]
    listed = ", ".join([*names[:_MOST_NAMES], "…"] if names[_MOST_NAMES:] else names)
    place = f"lat {rows.lat[index[0]]:.1f}, lon {rows.lon[index[0]]:.1f}"
    return f"{place} ({listed})" if listed else place


def _is_shared(rows: Rows, station: Integers) -> Flags:
    """Which rows are of a station that has one level in two places."""
    level = joint_labels(station, np.nan_to_num(rows.level))
    places = np.bincount(
        level[np.unique(joint_labels(level, place_keys(rows.lat, rows.lon)), return_index=True)[1]]
    )
    return np.isin(station, station[places[level] > 1])


def report_labels(data: Data) -> Integers:
    """A label for each datum, which a wind's components and an ascent's levels share."""
    variable = data.variable
    return data.rows if variable.axis is None else ascent_labels(variable.rows[data.rows])


def joint_labels(*columns: ArrayLike) -> Integers:
    """The same whole number for rows that agree in every column."""
    return np.unique(np.stack(columns, axis=-1), axis=0, return_inverse=True)[1].ravel()
