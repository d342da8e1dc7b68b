"""What one time shows of each station, for its history."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from varqc import checks
from varqc._arrays import Floats, Integers
from varqc.io import iso
from varqc.workflow._identity import lasting_names
from varqc.workflow._model import Case, Data, Variable
from varqc.workflow.errors import departure_covariance

_RUNGS = np.array([1, 1.25, 1.5, 1.75, 2, 2.5, 3, 3.5, 4, 5, 6, 7, 7.75, 8.5, 9.25, 10])
"""Times a power of ten: the levels that have histories. They include the standard pressures."""


def sites(variable: Variable, index: Integers) -> pd.DataFrame:
    """The station and the level under which each of these rows is known, and its place."""
    rows = variable.rows[index]
    level = np.nan if variable.axis is None else rows.level
    level = np.round(_nearest_rung(rows.level) if variable.has_several_levels else level, 2)
    found = {"station": lasting_names(rows), "level": level, "lat": rows.lat, "lon": rows.lon}
    return pd.DataFrame(found)


def _nearest_rung(level: Floats) -> Floats:
    """A float or an aircraft never reports twice at just the same level."""
    decade = 10 ** np.floor(np.log10(np.abs(level).clip(0.01)))
    rung = np.searchsorted((_RUNGS[1:] + _RUNGS[:-1]) / 2, np.abs(level) / decade)
    return np.sign(level) * decade * _RUNGS[rung]  # type: ignore[no-any-return]


def lessons_of(case: Case, variable: Variable) -> Iterator[pd.DataFrame]:
    """For each component, what a judged case found of each report that has a station."""
    index = _one_for_each_rung(variable) if variable.has_several_levels else variable.active
    rows, places = variable.rows[index], sites(variable, index)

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


def _one_for_each_rung(variable: Variable) -> Integers:
    """Of a station's active rows at one time and one rung, the nearest to it."""
    index = variable.active
    places, rows = sites(variable, index), variable.rows[index]
    places = places.assign(
        time=rows.time, off=np.abs(rows.level - places["level"]), value=rows.value[:, 0]
    ).sort_values(["off", "lat", "lon", "value"])
    repeated = places.duplicated(["station", "level", "time"]) & (places["station"] != "")
    return index[np.sort(places.index[~repeated])]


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
