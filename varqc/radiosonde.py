"""Radiosonde errors, and the grouping of a list of levels into profiles.

The tables are those of the Deutscher Wetterdienst's DACE, which credits ECMWF's IFS (CY21R4) for
the standard deviations. They are interpolated in ln p, and held constant beyond their ends.
Pressures are in hPa, and NaN marks the padding of a short profile.
"""

import numpy as np
from numpy.typing import ArrayLike

from varqc._arrays import Floats, Integers, host_floats, is_positive, require
from varqc._errors import InputError

__all__ = ["height_correlation", "height_error", "profiles", "temperature_error", "wind_error"]

_PRESSURE, _HEIGHT, _WIND, _TEMPERATURE, _COORDINATE = np.array(
    [
        (10, 40.0, 4.5, 2.5, 5.895),
        (20, 32.0, 3.6, 2.2, 5.317),
        (30, 25.0, 3.3, 2.0, 4.954),
        (50, 22.5, 3.2, 1.9, 4.587),
        (70, 19.5, 3.2, 1.8, 4.358),
        (100, 18.1, 3.3, 1.7, 4.082),
        (150, 15.2, 3.4, 1.6, 3.688),
        (200, 13.2, 3.5, 1.5, 3.350),
        (250, 11.8, 3.5, 1.5, 3.053),
        (300, 10.7, 3.7, 1.4, 2.789),
        (400, 9.8, 3.5, 1.2, 2.326),
        (500, 8.4, 3.0, 1.2, 1.916),
        (700, 5.2, 2.5, 1.3, 1.156),
        (850, 4.4, 2.3, 1.5, 0.589),
        (1000, 4.3, 2.3, 1.7, 0.0),
    ]
).T


def height_error(pressure: ArrayLike) -> Floats:
    """σ_o of geopotential height, in metres."""
    return _lookup(_HEIGHT, pressure)


def wind_error(pressure: ArrayLike) -> Floats:
    """σ_o of each wind component, in metres a second."""
    return _lookup(_WIND, pressure)


def temperature_error(pressure: ArrayLike) -> Floats:
    """σ_o of temperature, in kelvin."""
    return _lookup(_TEMPERATURE, pressure)


def height_correlation(pressure: ArrayLike) -> Floats:
    """The correlation of height errors, (..., levels, levels), for pressures (..., levels).

    Off the diagonal it is 0.8 exp(−(x_i − x_j)²), where x is a tabulated function of pressure.
    """
    x = np.atleast_1d(_lookup(_COORDINATE, pressure))
    between = np.nan_to_num(0.8 * np.exp(-((x[..., None] - x[..., None, :]) ** 2)))
    return np.where(np.eye(x.shape[-1], dtype=bool), 1.0, between)


def profiles(report: ArrayLike, pressure: ArrayLike) -> Integers:
    """Arrange rows, given in any order, as (reports, levels), each report from the ground up.

    Args:
        report: For each row, a label that the rows of one ascent share.
        pressure: For each row, its level.

    Returns:
        Row numbers, padded with −1. ``np.where(rows >= 0, column[rows], np.nan)`` arranges a
        column. Reports are in the order of their sorted labels.
    """
    labels, levels = np.asarray(report), host_floats(pressure, "pressure")
    if labels.ndim != 1 or labels.shape != levels.shape:
        raise InputError(
            f"report has shape {labels.shape} and pressure has shape {levels.shape}. Give one "
            "label and one pressure for each row."
        )
    _, owner, counts = np.unique(labels, return_inverse=True, return_counts=True)
    rows = np.full((counts.size, counts.max(initial=0)), -1)
    rows[np.arange(rows.shape[1]) < counts[:, None]] = np.lexsort((-levels, owner))
    return rows


def _lookup(column: Floats, pressure: ArrayLike) -> Floats:
    levels = host_floats(pressure, "pressure")
    require(levels, lambda a: is_positive(a) | np.isnan(a), "pressure", "positive, in hPa")
    return np.interp(np.log(levels), np.log(_PRESSURE), column)
