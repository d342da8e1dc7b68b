"""Arranging rows into the engine's observation sets."""

from typing import Any, NamedTuple

import numpy as np

from varqc import radiosonde
from varqc._arrays import Floats, Integers
from varqc.cost import Observations
from varqc.io._records import Field, Rows
from varqc.operators import Interpolation
from varqc.penalties import CorrelatedFlat, CorrelatedGaussian, Gaussian, GaussianFlat, Penalty
from varqc.workflow._settings import Settings

_TABULATED_ERRORS = {
    "height": radiosonde.height_error,
    "temperature": radiosonde.temperature_error,
    "wind": radiosonde.wind_error,
}
_SHORT_PROFILE = 16


class RowSet(NamedTuple):
    observations: Observations
    rows: Integers
    """The row behind each value; −1 for padding."""


def observation_errors(field: Field, pressure: Floats, settings: Settings) -> Floats:
    if settings.sigma_o is None and field.quantity is not None:
        return field.per_si_unit * _TABULATED_ERRORS[field.quantity](pressure)
    meaning = f"the observation error in the units of {field.name}, for which there is no table"
    return np.full(pressure.shape, float(settings.required("sigma_o", meaning)))


def row_sets(
    field: Field, rows: Rows, used: Integers, departure: Floats, sigma: Floats, settings: Settings
) -> list[RowSet]:
    """Heights go into profiles, and the rest stand alone. The values are departures."""
    groups = _profiles(rows, used) if field.quantity == "height" else [used]
    sets = []
    for group in (group for group in groups if group.size):
        index = _padded(group)

        def arranged(column: Floats, index: Integers = index) -> Any:
            return np.where(index >= 0, column[index], np.nan)

        position = {name: arranged(a) for name, a in rows.position(field.grid).items()}
        correlation = (
            radiosonde.height_correlation(position["pressure"]) if index.ndim > 1 else None
        )
        observations = Observations(
            arranged(departure),
            arranged(sigma),
            Interpolation(field.grid, **position),
            penalty=_penalty(settings, correlation),
            name=f"profiles of up to {index.shape[1]}" if index.ndim > 1 else "single",
        )
        sets.append(RowSet(observations, index))
    return sets


def _penalty(settings: Settings, correlation: Floats | None) -> Penalty:
    if settings.qc == "none":
        return Gaussian() if correlation is None else CorrelatedGaussian(correlation)
    if correlation is None:
        return GaussianFlat(prior=settings.prior, half_width=settings.half_width)
    return CorrelatedFlat(
        correlation, prior=settings.prior, half_width=settings.half_width, order=settings.order
    )


def _profiles(rows: Rows, used: Integers) -> list[Integers]:
    """Reports of one level, then profiles in groups of like length, so that little is padding."""
    report = _report_labels(rows, used)
    _, owner, counts = np.unique(report, return_inverse=True, return_counts=True)
    levels = counts[owner]
    size_class = np.where(levels == 1, 0, np.ceil(np.log2(levels.clip(_SHORT_PROFILE))))
    groups = [used[size_class == 0]]
    for own in (size_class == size for size in np.unique(size_class[levels > 1])):
        index = radiosonde.profiles(report[own], rows.pressure[used[own]])
        groups.append(np.where(index >= 0, used[own][index], -1))
    return groups


def _report_labels(rows: Rows, used: Integers) -> Integers:
    """One label for each ascent: by station, so that a balloon may drift, or else by position.

    A name that has one level in two places, as the call sign SHIP may, identifies nothing.
    """
    station = _labels(rows.station[used].astype(str))
    place = _labels(rows.lat[used], rows.lon[used] % 360)
    level = _labels(station, rows.pressure[used])
    places = np.bincount(level[np.unique(_labels(level, place), return_index=True)[1]])
    anonymous = (rows.station[used] == "") | np.isin(station, station[places[level] > 1])
    return _labels(station, np.where(anonymous, place, -1))


def _labels(*columns: Any) -> Integers:
    """The same whole number for rows that agree in every column."""
    keys = np.stack(columns, axis=-1)
    return np.unique(keys, axis=0, return_inverse=True)[1].ravel()


def _padded(index: Integers) -> Integers:
    """With reports added up to one of a few sizes, so that compiled programs are used again."""
    step = max(2 ** (len(index).bit_length() - 3), 8)
    widths = [(0, -len(index) % step)] + [(0, 0)] * (index.ndim - 1)
    return np.pad(index, widths, constant_values=-1)
