"""Estimating the sizes and scales of error that the settings leave out."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from varqc import diagnostics, radiosonde
from varqc._arrays import Floats, Integers
from varqc._errors import InputError
from varqc.grids import EARTH_RADIUS, Grid, nearest, unit_vectors
from varqc.penalties import METHODS, GaussianFlat
from varqc.workflow._keys import with_flag
from varqc.workflow._nearby import RowErrors
from varqc.workflow._screening import Departures
from varqc.workflow._settings import UNTYPED, Choices, Settings
from varqc.workflow._stations import report_labels
from varqc.workflow._statistics import by_type, correlation_shape, known_errors, sigma_b_at

_LARGEST_CORRELATION = 2e7
"""Numbers in the profiles' correlation matrices, beyond which the estimate does without them."""


def estimates(
    departures: Mapping[str, Departures], settings: Settings, *, for_analysis: bool
) -> dict[str, dict[str, Any]]:
    """Settings for what was left out, by variable, with those of each type under ``types``.

    They are rounded, so that a run which is given them repeats this one. Passive rows have no say.
    Only an analysis passes on its A and l, since a check reads them differently or not at all.
    """
    return {
        name: found
        for name, own in departures.items()
        if (found := _of_variable(own, settings, for_analysis))
    }


def _of_variable(departures: Departures, settings: Settings, for_analysis: bool) -> dict[str, Any]:
    variable, choices = departures.variable, settings.of(departures.variable.name)
    layered = variable.grid.pressure is not None and variable.grid.pressure.size > 1
    names = ["sigma_b", "length", *["vertical_length"] * layered]
    unknown = [name for name in names if choices[name] is None]
    sigma_o = known_errors(departures, settings)
    kinds = {k: rows for k, rows in by_type(departures).items() if np.isnan(sigma_o[rows]).any()}
    if not (unknown or kinds):
        return {}

    flat = _gross_errors(departures, settings, for_analysis)
    fits, index = _fits(departures, settings, sigma_o, flat, unknown + ["sigma_o"] * bool(kinds))
    levels = fits[0].levels if layered else None
    if "vertical_length" in unknown and fits[0].vertical_length is None:
        meaning = "the observations are all at one level, so it cannot be estimated; try 0.5"
        choices.required("vertical_length", meaning)
    found = {name: _setting(_pooled(getattr(f, name) for f in fits), levels) for name in unknown}
    total = np.full(sigma_o.shape, np.nan)
    total[index[index >= 0]] = _pooled(fit.sigma_o for fit in fits)[index >= 0]
    for kind, rows in kinds.items():
        own, used = settings.of(variable.name, kind), rows[departures.status[rows] == "used"]
        heard = used if used.size else rows
        value = {"sigma_o": _instrument(total[heard], variable.pressure(heard), levels, own)}
        found |= value if kind == UNTYPED else {"types": found.get("types", {}) | {kind: value}}
    uncertainty = {k: _pooled(f.uncertainty[k] for f in fits) for k in fits[0].uncertainty}
    return found | {"uncertainty": {k: round(float(v), 3) for k, v in uncertainty.items()}}


def _fits(
    departures: Departures, settings: Settings, sigma_o: Floats, flat: Floats, unknown: list[str]
) -> tuple[list[diagnostics.Estimate], Integers]:
    """An estimate for each component, and the row behind each of its entries; −1 for padding."""
    variable, choices = departures.variable, settings.of(departures.variable.name)
    index, correlation = _arranged(departures, settings)
    absent = (index < 0) | (departures.status[index] != "used")
    given_sigma_b = choices["sigma_b"] is not None
    shape, smoothness = correlation_shape(choices)
    prior, half_width = flat
    try:
        return [
            diagnostics.estimate(
                np.where(absent, np.nan, component[index]),
                **variable.rows.position(variable.grid, index),
                types=variable.types[index].astype(str),
                sigma_b=sigma_b_at(variable, choices, index) if given_sigma_b else None,
                sigma_o=sigma_o[index],
                length=choices["length"],
                vertical_length=None
                if variable.grid.pressure is None
                else choices["vertical_length"],
                prior=prior[index],
                half_width=half_width[index],
                correlation=shape,
                smoothness=smoothness,
                report_correlation=correlation,
                resolution=_resolution(variable.grid) if variable.gridded else None,
            )
            for component in departures.values.T
        ], index
    except InputError as error:
        cause, _, remedy = str(error).rpartition(". ")
        remedy = re.sub(r"\b(sigma_[bo]|(vertical_)?length)\b", lambda m: with_flag(m[0]), remedy)
        if "(--" not in remedy:
            remedy = f"Give {', '.join(map(with_flag, unknown))}."
        raise InputError(f"{variable.name}: {cause or error}. {remedy}") from None


def _gross_errors(departures: Departures, settings: Settings, for_analysis: bool) -> Floats:
    """A and l for each row whose method has them; NaN where the estimate must find its own."""
    variable, flat = departures.variable, np.full((2, len(departures.status)), np.nan)
    for kind, rows in by_type(departures).items():
        choices = settings.of(variable.name, kind)
        if for_analysis and METHODS[choices["qc"]][0] is GaussianFlat:
            for column, name in zip(flat, ("prior", "half_width"), strict=True):
                column[rows] = choices.at(name, variable.pressure(rows))
    return np.where(flat[0] > 0, flat, np.nan)


def _arranged(departures: Departures, settings: Settings) -> tuple[Integers, Floats | None]:
    """The rows that take part: by report, with their correlation, if their errors have one."""
    taken, errors = departures.taken, RowErrors.of(departures, settings)
    if (errors.profile[taken] < 0).all():
        return taken, None
    rows = departures.variable.rows
    index = radiosonde.profiles(report_labels(rows, taken), rows.pressure[taken])
    if index.size * index.shape[1] > _LARGEST_CORRELATION:
        return taken, None
    index = np.where(index >= 0, taken[index], -1)
    real = (index >= 0)[:, :, None] & (index >= 0)[:, None]
    between = real * errors.correlation(index[:, :, None], index[:, None])
    return index, np.where(np.eye(index.shape[1], dtype=bool), 1.0, between)


def _resolution(grid: Grid) -> float:
    """The usual distance between neighbouring nodes, in km."""
    points = EARTH_RADIUS * unit_vectors(*(a.ravel() for a in grid._nodes()))
    points = points[np.isfinite(points).all(axis=-1)]
    some = points[:: 1 + len(points) // 1000]
    return float(np.median(nearest(points).query(some, 5)[0][:, 1:]))


def _instrument(
    total: Floats, pressure: Floats | None, levels: Floats | None, choices: Choices
) -> Any:
    """σ_o without the representativeness that was given, which the departures include."""
    sigma = np.sqrt(np.maximum(total**2 - choices.at("representativeness", pressure) ** 2, 0))
    sigma = np.maximum(sigma, total / 10)
    if levels is None or pressure is None:
        return _setting(np.median(sigma), None)
    level = np.abs(np.log(pressure[:, None] / levels)).argmin(axis=1)
    present = np.unique(level)
    return _setting(np.array([np.median(sigma[level == i]) for i in present]), levels[present])


def _pooled(values: Iterable[Any]) -> Floats:
    return np.sqrt(np.mean(np.square(list(values)), axis=0))


def _setting(value: Floats, levels: Floats | None) -> Any:
    rounded = [float(f"{one:.3g}") for one in np.ravel(value)]
    if levels is None or len(rounded) == 1:
        return rounded[0]
    return {f"{level:g}": one for level, one in zip(levels, rounded, strict=True)}
