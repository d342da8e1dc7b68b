"""The points of a field that hold no value: a mask, such as land in an ocean, or strays."""

import numpy as np

from varqc._arrays import Floats
from varqc._errors import InputError
from varqc.grids import Grid
from varqc.io._numbers import FILL_VALUES, SMALLEST_FILL_MAGNITUDE

_MOST_STRAYS = 0.05


def without_fill(values: Floats) -> Floats:
    """NaN for fill values that the file does not declare."""
    values = np.where(
        np.isfinite(values) & (np.abs(values) >= SMALLEST_FILL_MAGNITUDE), np.nan, values
    )
    if np.isnan(values).all():
        raise InputError("It holds only missing values. Choose another field or time.")
    least = np.nanmin(values)
    if round(least, 2) in FILL_VALUES and not ((values > least) & (values < least / 2)).any():
        values[values == least] = np.nan
    return values


def with_mask(grid: Grid, values: Floats) -> Grid:
    """The grid, masked where the gaps are areas. A few lone ones are faults, and stay in view."""
    gaps = np.isnan(values)
    if not gaps.any():
        return grid
    horizontal = range(grid.pressure is not None, gaps.ndim)
    lines = (np.moveaxis(gaps, axis, 0) for axis in horizontal)
    areas = any((line[1:] & line[:-1]).any() for line in lines)
    return grid.masked(gaps) if areas or gaps.mean() > _MOST_STRAYS else grid
