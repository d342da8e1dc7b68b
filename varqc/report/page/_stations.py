"""The observations that the page lists: which of them, and their columns."""

from typing import Any

import numpy as np
import pandas as pd

from varqc.grids import nearest, unit_vectors
from varqc.report._layer import nearest_level
from varqc.report._products import Products, worst_first
from varqc.report.page._maps import Map
from varqc.report.page._packing import listed
from varqc.report.page._reasons import reasons

MOST_ROWS, MOST_REJECTED = 15_000, 3000
_NEIGHBOURS = 8
_VALUES = ("lat", "lon", "x", "y", "pressure", "observed", "background", "analysis", "expected")
_SIZES = ("sigma_o", "expected_sigma", "pge", "weight", "bias", "prior", "surprise")
_AS_THEY_ARE = ("variable", "status", "station", "type", "frame", "layer", "site", "reason")


def chosen(rows: pd.DataFrame) -> pd.DataFrame:
    """At most MOST_ROWS, with the worst rejections first.

    Where there are more, the rest are taken by whole sites, so that profiles and histories stay
    whole: the sites of the worst rejections and their neighbours, and then a random sample.
    """
    worst = worst_first(rows)
    if len(rows) <= MOST_ROWS:
        return pd.concat([worst, rows[~rows["rejected"]]])
    worst = worst.head(MOST_REJECTED)
    lat, lon = (rows[key].fillna(0).to_numpy() for key in ("lat", "lon"))
    site = np.unique(np.rint(1e5 * lat) * 2**27 + np.rint(1e5 * lon), return_inverse=True)[1]
    points = np.empty((site.max() + 1, 3))
    points[site] = unit_vectors(lat, lon)
    seeds = points[site[rows.index.get_indexer(worst.index)]]
    count = min(_NEIGHBOURS + 1, len(points))
    around = nearest(points).query(seeds, k=range(1, count + 1))[1].ravel()
    rank = around.size + np.random.default_rng(0).permutation(len(points))
    np.minimum.at(rank, around, np.arange(around.size))
    likely = np.flatnonzero(rank[site] <= np.partition(rank[site], MOST_ROWS)[MOST_ROWS])
    order = likely[np.argsort(rank[site[likely]], kind="stable")]
    order = order[~rows.index[order].isin(worst.index)]
    return pd.concat([worst, rows.iloc[np.sort(order[: MOST_ROWS - len(worst)])]])


def described(run: Products, rows: pd.DataFrame, maps: dict[str, Map]) -> pd.DataFrame:
    """The rows with their place on the map, their ``layer``, their ``report`` and their ``reason``.

    A report is what one station sent at one time: all its variables and levels.
    """
    x, y, layer = np.zeros(len(rows)), np.zeros(len(rows)), np.zeros(len(rows), int)
    for label, one in maps.items():
        mine = (rows["variable"] == label).to_numpy()
        lon, lat, level = (rows[key].to_numpy()[mine] for key in ("lon", "lat", "pressure"))
        x[mine], y[mine] = one.plane.project(lon, lat)
        if one.levels is not None:
            layer[mine] = nearest_level(one.levels, level, run.vertical(label))
    # A name that repeats at one level, such as SHIP, is not a station's. Its place must serve.
    repeated = rows.duplicated(["frame", "variable", "station", "pressure"])
    anonymous = rows["station"].isin(["", *rows["station"][repeated].unique()])
    identity = rows[["lat", "lon"]].where(anonymous).assign(station=rows["station"])
    site = identity.groupby(list(identity), dropna=False).ngroup()
    rows = rows.assign(x=x, y=y, layer=layer, site=site)
    rows["report"] = rows.groupby(["frame", "site"]).ngroup()
    return rows.assign(reason=reasons(run, rows))


def columns(rows: pd.DataFrame) -> dict[str, list[Any]]:
    numbers = {key: listed(rows[key]) for key in _VALUES}
    numbers |= {key: listed(rows[key], 4) for key in _SIZES}
    files = [str(source).replace("\\", "/").rpartition("/")[2] for source in rows["source"]]
    return numbers | {key: rows[key].tolist() for key in _AS_THEY_ARE} | {"file": files}
