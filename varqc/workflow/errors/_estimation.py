"""Estimating the sizes and scales of error that the settings leave out."""

import contextlib
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from varqc._arrays import Floats, Integers
from varqc._errors import InputError
from varqc.estimation import common_length
from varqc.settings import UNTYPED, ByLevel, with_flag
from varqc.workflow._model import Case, Variable
from varqc.workflow.errors._balance import has_open_coupling, likeliest_balance, seeks_balance
from varqc.workflow.errors._beyond import carried_on
from varqc.workflow.errors._biases import NO_BIASES, Biases, seeks_biases, type_biases
from varqc.workflow.errors._fitting import Fitted, without_table
from varqc.workflow.errors._metres import LevelScale
from varqc.workflow.errors._observation import known_errors
from varqc.workflow.errors._shapes import with_bias, within_reach
from varqc.workflow.errors._totals import totals

LEAST_SHARE = 0.1
"""Of a row's whole error: the least estimate of σ_o beside a stated representativeness."""
_INDEPENDENT = {"correlated": False}


def estimates(case: Case, variable: Variable, earlier: Biases = NO_BIASES) -> dict[str, Any]:
    """Settings for what the variable's leave out, with those of each type under ``types``.

    They are rounded, so that a run which is given them repeats this one. Under balance they are
    those of the unbalanced part, and the height's hold any ``coupling``. If that is 0, they are
    those of a run with no balance. ``earlier`` has the biases of a series so far.
    """
    found = _by_itself(case, variable, earlier)
    if seeks_balance(case, variable):
        with contextlib.suppress(InputError):  # the winds may be too few to say
            found = _with_winds(case, variable, found)
    if found.get("coupling") == 0:
        return _by_itself(case.replace(balanced=()), variable, earlier) | {"coupling": 0.0}
    return found


def _by_itself(case: Case, variable: Variable, earlier: Biases) -> dict[str, Any]:
    """The estimates from the variable's own departures.

    A gap between networks inflates the other statistics, by which it is measured. So it is measured
    twice, and they are estimated again each time.
    """
    found = as_they_are = _statistics(case, variable)
    may_be_biased = len(variable.types()) > 1 or earlier.sizes
    if not (found and may_be_biased and seeks_biases(case, variable)):
        return found
    for _ in range(2):
        if not (biases := type_biases(case, variable.with_estimates(found), earlier)).sizes:
            return as_they_are
        found = _statistics(case, variable.with_estimates(with_type_biases({}, variable, biases)))
    return with_type_biases(found, variable, biases)


def _with_winds(case: Case, height: Variable, found: dict[str, Any]) -> dict[str, Any]:
    """The estimates from the heights alone, as the winds that are tied to them correct those."""
    alone = height.with_estimates(found)
    wind = case.variables[case.balanced[1]].with_defaults({"shapes": []})  # only a starting point
    apart = case.replace(variables=case.variables | {height.name: alone}, coupling=0.0)
    best = likeliest_balance(case, height, alone, wind.with_estimates(_statistics(apart, wind)))
    found = {key: value for key, value in found.items() if key != "correlation"}
    if best.correlation != height.choices["correlation"]:
        found["correlation"] = best.correlation
    for name in {"sigma_b", "length"} & found.keys():
        found[name] = _times(getattr(best, name), found[name])
    return found | ({"coupling": round(best.coupling, 2)} if has_open_coupling(height) else {})


def _times(factor: float, size: float | dict[str, float]) -> Any:
    if isinstance(size, dict):
        return {level: _times(factor, own) for level, own in size.items()}
    return _setting(factor * size, None)


def with_type_biases(found: dict[str, Any], variable: Variable, biases: Biases) -> dict[str, Any]:
    """The estimates with a ``bias_o`` for every type that states none, and with its standing.

    A type with none would take that of the untyped rows.
    """
    unstated = [kind for kind, own in variable.by_type.items() if own["bias_o"] is None]
    sizes = {kind: _setting(biases.sizes.get(kind, 0.0), None) for kind in unstated}
    standing = {"guessed_biases": biases.guessed, "carried_biases": biases.carried}
    return by_type_too(found, "bias_o", sizes) | {k: sorted(v) for k, v in standing.items() if v}


def of_each_type(found: dict[str, Any], name: str) -> dict[str, Any]:
    """The estimates of one setting, for each type that has one."""
    by_type = found.get("types", {}) | {UNTYPED: found}
    return {kind: own[name] for kind, own in by_type.items() if name in own}


def by_type_too(found: dict[str, Any], name: str, values: dict[str, Any]) -> dict[str, Any]:
    """The estimates with one more setting, for each of some types."""
    found, types = dict(found), dict(found.get("types", {}))
    for kind, value in values.items():
        if kind == UNTYPED:
            found[name] = value
        else:
            types[kind] = types.get(kind, {}) | {name: value}
    return found | ({"types": types} if types else {})


def _statistics(case: Case, variable: Variable) -> dict[str, Any]:
    """The estimates, but for those of biases."""
    choices = variable.choices
    names = [] if variable.shapes else ["sigma_b", "length"]
    if variable.spread is not None:
        names.remove("sigma_b")
    if variable.has_several_levels and not variable.shapes:
        names.append("vertical_length")
    unknown = [name for name in names if choices[name] is None]
    doubts_tables, as_given = bool({"sigma_b", "length"} & {*unknown}), variable
    opened = without_table(case, variable) if doubts_tables else None
    fitted = opened if opened and opened.contradicts_table() else None
    variable = fitted.variable if fitted else variable
    sigma_o = known_errors(variable)
    kinds = {kind: rows[np.isnan(sigma_o[rows])] for kind, rows in variable.types().items()}
    kinds = {kind: rows for kind, rows in kinds.items() if rows.size}
    if not (unknown or kinds):
        return {}

    _ = variable.stretch  # a fault in it has a remedy of its own, which must not be replaced below
    try:
        fitted = fitted or Fitted(case, variable)
    except InputError as error:
        missing = [*unknown, "sigma_o"] if kinds else unknown
        raise InputError(_with_remedy(str(error), variable, missing)) from None
    fits, sample, index = fitted.plain, fitted.sample, fitted.index
    if "vertical_length" in unknown and fits[0].vertical_length is None:
        meaning = "the observations are all at one level, so it cannot be estimated"
        choices.required("vertical_length", f"{meaning}; try {choices.coordinate.typical_length:g}")

    if doubts_tables and (opened or fitted).has_independent_levels():
        with contextlib.suppress(InputError):
            return _statistics(case, as_given.with_defaults(_INDEPENDENT)) | _INDEPENDENT

    # Either of these changes every other estimate, so those are made again with it.
    first = {"stretch": fitted.stretch(), "shapes": list(map(_rounded, fitted.station_errors()))}
    if first := {name: value for name, value in first.items() if value}:
        with contextlib.suppress(InputError):  # it may leave too little to determine the rest
            return _statistics(case, variable.with_defaults(first)) | first

    found: dict[str, Any] = {}
    richer = fitted.richer
    if fitted.smoother:
        found["correlation"], fits = fitted.smoother
        variable = variable.with_defaults(found)
    if not richer and fitted.bias:
        richer = with_bias(fits, fitted.bias)

    scale = LevelScale.of(variable)
    levels = scale.levels(fits[0]) if variable.has_several_levels else None
    if richer:
        kept = within_reach(richer.shapes, variable, fits[0].kernel)
        shapes = {"shapes": [_rounded(shape) for shape in kept]}
        found |= _rounded(totals(variable.with_defaults(shapes), variable.taking_part)) | shapes
        if richer.height_representativeness:
            found |= _rounded({"height_representativeness": richer.height_representativeness})
    else:
        if "sigma_b" in unknown:
            sigma_b: Any = _pooled(fit.sigma_b for fit in fits)
            if levels is not None:
                (sigma_b,) = carried_on(variable, [ByLevel(zip(levels, sigma_b, strict=True))])
            found |= _rounded({"sigma_b": sigma_b})
        if "length" in unknown:
            found["length"] = _setting(common_length(fits), None)
        if "vertical_length" in unknown:
            lengths = (scale.in_metres(fit.vertical_length or 0) for fit in fits)
            found["vertical_length"] = _setting(_pooled(lengths), None)
    each = richer.sigma_o if richer else [fit.sigma_o for fit in fits]
    errors = _pooled(fit.shaped(own) for fit, own in zip(fits, each, strict=True))
    total = np.full(sigma_o.shape, np.nan)
    total[index[index >= 0]] = errors[index >= 0]
    for kind, rows in kinds.items():
        # A type that had no say, such as a passive one, takes any profile from those that had.
        otherwise = rows if levels is None else np.flatnonzero(sample)
        chosen = rows[sample[rows]] if sample[rows].any() else otherwise
        value = _instrument(variable, chosen, total[chosen], levels)
        found = by_type_too(found, "sigma_o", {kind: value})
    # A component whose length is held at its limit has no uncertainty for it.
    keys = dict.fromkeys(key for f in fits for key in f.uncertainty)
    uncertainty = {k: _pooled(f.uncertainty[k] for f in fits if k in f.uncertainty) for k in keys}
    return found | {"uncertainty": {k: round(float(v), 3) for k, v in uncertainty.items()}}


def _with_remedy(message: str, variable: Variable, missing: list[str]) -> str:
    """The estimator's complaint, in terms of the settings."""
    cause, _, remedy = message.rpartition(". ")
    remedy = re.sub(r"\b(sigma_[bo]|(vertical_)?length)\b", lambda m: with_flag(m[0]), remedy)
    if "(--" not in remedy:
        remedy = f"Give {', '.join(map(with_flag, missing))}."
    if "(--vertical-length)" in remedy:
        coordinate = variable.choices.coordinate
        units, typical = coordinate.metric_units, coordinate.typical_length
        remedy += f" The vertical length is in {units}, such as {typical:g}."
    late = sum(n for (_, status), n in variable.left_out.items() if status == "other_time")
    if "too few" in cause and late > variable.taking_part.size:
        remedy += f" Or widen {with_flag('window')}: {late:,} rows are at other times."
    invalid = variable.rows.having("invalid")
    if "too few" in cause and invalid.size > variable.taking_part.size:
        remedy += f" Or mend the {invalid.size:,} invalid rows: {variable.rows.fault[invalid[0]]}."
    return f"{variable.name}: {cause or message}. {remedy}"


def _rounded(values: dict[str, Any]) -> dict[str, Any]:
    def rounded(value: Any) -> Any:
        if isinstance(value, ByLevel):
            return _setting(np.array([*value.values()]), np.array([*value]))
        return value if isinstance(value, str) else _setting(value, None)

    return {key: rounded(value) for key, value in values.items()}


def _instrument(
    variable: Variable, rows: Integers, total: Floats, levels: Floats | None
) -> float | dict[str, float]:
    """σ_o without the representativeness that was given, which the departures include."""
    sigma = np.sqrt(np.maximum(total**2 - variable.setting("representativeness")[rows] ** 2, 0))
    sigma = np.maximum(sigma, LEAST_SHARE * total)
    if levels is None or variable.axis is None:
        return _setting(np.median(sigma), None)
    metric = variable.axis.coordinate.metric
    apart = np.abs(metric(variable.rows.level[rows, None]) - metric(levels))
    present = np.unique(apart.argmin(axis=1))
    # σ_o varies between the levels, so each takes that of the rows that are nearest to it.
    nearest = (apart == apart.min(axis=0)).T[present]
    return _setting(np.array([np.median(sigma[own]) for own in nearest]), levels[present])


def _pooled(values: Iterable[float | Floats]) -> Floats:
    return np.sqrt(np.mean(np.array(list(values)) ** 2, axis=0))


def _setting(value: float | Floats, levels: Floats | None) -> Any:
    """The value as a settings file would give it: one number, or a table by level."""
    rounded = [float(f"{one:.3g}") for one in np.ravel(value)]
    if levels is None or len(rounded) == 1:
        return rounded[0]
    return {f"{level:g}": one for level, one in zip(levels, rounded, strict=True)}
