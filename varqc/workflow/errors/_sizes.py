"""Fitted statistics in the form of settings, rounded so that a run which is given them repeats."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from varqc._arrays import Floats, Integers
from varqc.covariance import Kernel
from varqc.estimation import PlainFit, common_length
from varqc.settings import ByLevel
from varqc.workflow._model import Variable
from varqc.workflow.errors._beyond import carried_on
from varqc.workflow.errors._fitting import Fitted
from varqc.workflow.errors._metres import LevelScale
from varqc.workflow.errors._shapes import Found, within_reach
from varqc.workflow.errors._totals import totals

LEAST_SHARE = 0.1
"""Of a row's whole error: the least estimate of σ_o beside a stated representativeness."""


def of_shapes(variable: Variable, found: Found, kernel: Kernel) -> dict[str, Any]:
    """The shapes, what they come to, and any error that grows with a station's height."""
    shapes = {"shapes": [rounded(one) for one in within_reach(found.shapes, variable, kernel)]}
    settings = rounded(totals(variable.with_defaults(shapes), variable.taking_part)) | shapes
    if found.height_representativeness:
        settings["height_representativeness"] = to_three_digits(found.height_representativeness)
    return settings


def of_one_correlation(
    variable: Variable, fits: Sequence[PlainFit], unknown: list[str]
) -> dict[str, Any]:
    """Those of σ_b and the two lengths that are ``unknown``, for all the components together."""
    found: dict[str, Any] = {}
    scale = LevelScale.of(variable)
    if "sigma_b" in unknown:
        found["sigma_b"] = sigma = _pooled(fit.sigma_b for fit in fits)
        if variable.has_several_levels:
            by_level = ByLevel(zip(scale.levels(fits[0]), sigma, strict=True))
            (found["sigma_b"],) = carried_on(variable, [by_level])
    if "length" in unknown:
        found["length"] = common_length(fits)
    if "vertical_length" in unknown:
        found["vertical_length"] = _pooled(scale.in_metres(f.vertical_length or 0) for f in fits)
    return rounded(found)


def of_instruments(
    fitted: Fitted, sigma_o: list[Floats], kinds: dict[str, Integers]
) -> dict[str, Any]:
    """σ_o for these rows of each type, from that of each component's data."""
    variable, index, sample, fits = fitted.variable, fitted.index, fitted.sample, fitted.plain
    levels = LevelScale.of(variable).levels(fits[0]) if variable.has_several_levels else None
    errors = _pooled(fit.shaped(own) for fit, own in zip(fits, sigma_o, strict=True))
    total, found = np.full(len(variable.rows), np.nan), {}
    total[index[index >= 0]] = errors[index >= 0]
    for kind, rows in kinds.items():
        # A type that had no say, such as a passive one, takes any profile from those that had.
        otherwise = rows if levels is None else np.flatnonzero(sample)
        chosen = rows[sample[rows]] if sample[rows].any() else otherwise
        found[kind] = _instrument(variable, chosen, total[chosen], levels)
    return rounded(found)


def _instrument(
    variable: Variable, rows: Integers, total: Floats, levels: Floats | None
) -> float | ByLevel:
    """σ_o without the representativeness that was given, which the departures include."""
    sigma = np.sqrt(np.maximum(total**2 - variable.setting("representativeness")[rows] ** 2, 0))
    sigma = np.maximum(sigma, LEAST_SHARE * total)
    if levels is None or variable.axis is None:
        return float(np.median(sigma))
    metric = variable.axis.coordinate.metric
    apart = np.abs(metric(variable.rows.level[rows, None]) - metric(levels))
    # σ_o varies between the levels, so each takes that of the rows that are nearest to it.
    present = np.unique(apart.argmin(axis=1))
    nearest = (apart == apart.min(axis=0)).T[present]
    return ByLevel(zip(levels[present], (np.median(sigma[own]) for own in nearest), strict=True))


def uncertainty_of(fits: Sequence[PlainFit]) -> dict[str, float]:
    """That of each estimate. A component whose length is held at its limit has none for it."""
    keys = dict.fromkeys(key for fit in fits for key in fit.uncertainty)
    pooled = {k: _pooled(f.uncertainty[k] for f in fits if k in f.uncertainty) for k in keys}
    return {key: round(float(value), 3) for key, value in pooled.items()}


def _pooled(values: Iterable[float | Floats]) -> Floats:
    return np.sqrt(np.mean(np.array(list(values)) ** 2, axis=0))


def rounded(values: dict[str, Any]) -> dict[str, Any]:
    """Each entry as a settings file would give it: a word, one number, or a table by level."""

    def one(value: Any) -> Any:
        if not isinstance(value, ByLevel):
            return value if isinstance(value, str) else to_three_digits(value)
        table = {f"{level:g}": to_three_digits(size) for level, size in value.items()}
        return table if len(table) > 1 else next(iter(table.values()))

    return {key: one(value) for key, value in values.items()}


def to_three_digits(value: float | Floats) -> float:
    return float(f"{np.ravel(value)[0]:.3g}")
