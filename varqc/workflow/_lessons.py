"""What one time shows of each station, for its history."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from varqc import checks
from varqc._arrays import Floats, Integers
from varqc.io import Rows, iso, plain_names
from varqc.workflow._identity import lasting_names
from varqc.workflow._model import Case, Data, Variable
from varqc.workflow.errors import departure_covariance

_SAME, _DISTINCT = 0.05, 0.02
"""As shares of a level: how near a row must be to one of its station's histories to take it, and
how far apart new ones are started."""
_MOST_SENSORS = 40
"""Up to so many levels at one place may each have a sensor of their own, and share no history."""
_SHALLOW = 20.0
"""In metres. Nearer to zero than this, those shares are of this."""


def sites(variable: Variable, index: Integers, known: pd.DataFrame) -> pd.DataFrame:
    """The station and the level under which each of these rows is known, and its place.

    A float or an aircraft never reports twice at just the same level. So a row takes the nearest of
    the levels that are ``known`` for its station, or else shares a new one with the rows beside it.
    """
    rows, axis = variable.rows[index], variable.axis
    level = np.nan if axis is None else rows.level.round(2)
    found = {"station": lasting_names(rows), "level": level, "lat": rows.lat, "lon": rows.lon}
    places = pd.DataFrame(found)
    if axis is None or not variable.has_several_levels or not index.size:
        return places

    def ordered(table: pd.DataFrame) -> pd.DataFrame:
        level = table["level"].to_numpy(float)
        log = (
            np.log(level.clip(1e-9))
            if axis.coordinate.logarithmic
            else np.arcsinh(level / _SHALLOW)
        )
        name = np.array(plain_names(table["station"]), object)
        return pd.DataFrame({"name": name, "log": log, "level": level}).dropna().sort_values("log")

    ours = ordered(places)
    extent = places.groupby("station")[["lat", "lon", "level"]].transform("nunique")
    sensors = ((extent["lat"] * extent["lon"] == 1) & (extent["level"] <= _MOST_SENSORS))[
        ours.index
    ]
    shared = ours.groupby(["name", ours["log"] // _DISTINCT])["level"].transform("min")
    fresh = ours["level"].where(sensors, shared)
    if len(theirs := ordered(known)):
        nearest = pd.merge_asof(
            ours[["name", "log"]], theirs, on="log", by="name", tolerance=_SAME, direction="nearest"
        )
        taken = nearest["level"].set_axis(ours.index)
        off = (taken - ours["level"]).abs()
        outdone = sensors & (off > off.groupby([ours["name"], taken]).transform("min"))
        fresh = taken.mask(outdone).fillna(fresh)
    return places.assign(level=fresh)


def lessons_of(case: Case, variable: Variable, known: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """For each component, what a judged case found of each report that has a station."""
    index, places = variable.active, sites(variable, variable.active, known)
    if variable.has_several_levels:
        nearest = _nearest_to_each(variable.rows[index], places)
        index, places = index[nearest], places.iloc[nearest]
    rows = variable.rows[index]

    def column(name: str, otherwise: Floats) -> Floats:
        return np.where(np.isnan(own := rows.column(name)), otherwise, own)

    sigma_o = rows.columns["sigma_o"]
    residual: Floats = rows.value - column("expected", rows.first_guess)
    deviation = column("expected_sigma", np.hypot(sigma_o, np.nan_to_num(rows.columns["sigma_b"])))
    if variable.has_several_levels and variable.fields and case.leaves_one_out and index.size:
        residual, deviation = _from_other_stations(case, Data.at(variable, index), places)
    # A wind has one PGE, and its prior is that of each component.
    pge = 1 - (1 - column("pge", (rows.status == "rejected")[:, None])) ** (
        1 / len(variable.labels)
    )
    estimated_bias = np.where(np.isnan(variable.stated("bias_o")), variable.setting("bias_o"), 0)
    for component in range(len(variable.labels)):
        lessons = places.assign(
            number=rows.number,
            time=[iso(time) for time in rows.time],
            residual=residual[:, component],
            expected_sigma=deviation[:, component],
            sigma_o=sigma_o[:, component],
            pge=pge[:, component],
            usual=variable.stated("prior")[index],
            network_bias=np.nan_to_num(estimated_bias[index]),
        )
        yield lessons[lessons["station"] != ""]


def _nearest_to_each(rows: Rows, places: pd.DataFrame) -> Integers:
    """Of a station's rows at one time that share a history, the nearest to its level."""
    places = places.assign(
        time=rows.time, off=np.abs(rows.level - places["level"]), value=rows.value[:, 0]
    ).sort_values(["off", "lat", "lon", "value"])
    repeated = places.duplicated(["station", "level", "time"]) & (places["station"] != "")
    return np.sort(places.index[~repeated])


def _from_other_stations(case: Case, data: Data, places: pd.DataFrame) -> tuple[Floats, Floats]:
    """Each row's residual and its deviation, where a profile's levels may not predict each other.

    They share its bias, so the check's own residuals show little of that.
    """
    count, names = len(data.variable.labels), places["station"]
    station = np.where(names == "", -1, pd.factorize(names)[0]).repeat(count)
    d = data.take(data.variable.rows.departure)
    found = checks.leave_one_out(
        d, departure_covariance(case, [data], [station]), together=data.rows
    )
    return (d - found.expected).reshape(-1, count), found.expected_sigma.reshape(-1, count)
