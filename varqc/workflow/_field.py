"""The analysis of one field from rows of observations. It needs none of the extras."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from varqc._arrays import Floats
from varqc.analysis import Result, analyse
from varqc.covariance import GridCovariance
from varqc.io._records import Field, Rows, Texts
from varqc.minimise._minimise import Progress
from varqc.workflow._reports import observation_errors, row_sets
from varqc.workflow._screening import at_rows, require_background, screen
from varqc.workflow._settings import Settings


class Outcome(NamedTuple):
    result: Result
    increment: Floats
    """NaN where the background is."""
    columns: dict[str, Floats]
    """What became of each row: observed, background, analysis, sigma_o, pge and weight."""
    status: Texts


def analyse_field(
    field: Field, rows: Rows, settings: Settings, progress: Progress | None = None
) -> Outcome:
    """Departures are formed in float64, so that float32 iterations lose no digits to the mean."""
    grid = field.grid
    covariance = _covariance(field, settings)
    status, used = screen(field, rows)
    inside = np.isin(status, ("used", "duplicate"))
    background = at_rows(field.values, grid, rows, inside)
    require_background(field, rows, background, used)
    sigma, pge, weight = np.full((3, len(status)), np.nan)
    sigma[used] = observation_errors(field, rows.pressure[used], settings)

    dtype = jnp.result_type(float)
    departure = (rows.value - background).astype(dtype)
    sets = row_sets(field, rows, used, departure, sigma, settings)
    result = analyse(
        np.zeros(grid.shape, dtype),
        covariance,
        [one.observations for one in sets],
        schedule=settings.as_schedule(),
        progress=progress,
    )
    result.status.raise_if_failed()

    for observations, index in sets:
        feedback, real = result.feedback[str(observations.name)], index >= 0
        pge[index[real]] = np.asarray(feedback.pge)[real]
        weight[index[real]] = np.asarray(feedback.weight)[real]
        status[index[np.asarray(feedback.rejected)]] = "rejected"
    increment = np.where(np.isnan(field.values), np.nan, np.asarray(result.increment, float))
    columns = {
        "observed": rows.value,
        "background": background,
        "analysis": background + at_rows(increment, grid, rows, inside),
        "sigma_o": sigma,
        "pge": pge,
        "weight": weight,
    }
    return Outcome(result, increment, columns, status)


def _covariance(field: Field, settings: Settings) -> GridCovariance:
    sigma = settings.required("sigma_b", f"the background error in the units of {field.name}")
    length = settings.required("length", "the length scale of background errors, in km")
    if field.grid.pressure is not None and field.grid.pressure.size > 1:
        settings.required("vertical_length", "the scale of background errors in ln p, such as 0.5")
    return GridCovariance(
        field.grid,
        sigma=float(sigma),
        length=length,
        correlation=settings.correlation,
        vertical_length=settings.vertical_length,
    )
