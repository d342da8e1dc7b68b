"""Estimating the sizes and scales of error that the settings leave out."""

import contextlib
import re
from typing import Any

import numpy as np

from varqc._errors import InputError
from varqc.settings import UNTYPED, with_flag
from varqc.workflow._model import Case, Variable
from varqc.workflow.errors._balance import has_open_coupling, likeliest_balance, seeks_balance
from varqc.workflow.errors._biases import NO_BIASES, Biases, seeks_biases, type_biases
from varqc.workflow.errors._fitting import Fitted, without_table
from varqc.workflow.errors._observation import known_errors
from varqc.workflow.errors._shapes import with_bias
from varqc.workflow.errors._sizes import (
    of_instruments,
    of_one_correlation,
    of_shapes,
    rounded,
    to_three_digits,
    uncertainty_of,
)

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
    return to_three_digits(factor * size)


def with_type_biases(found: dict[str, Any], variable: Variable, biases: Biases) -> dict[str, Any]:
    """The estimates with a ``bias_o`` for every type that states none, and with its standing.

    A type with none would take that of the untyped rows.
    """
    unstated = [kind for kind, own in variable.by_type.items() if own["bias_o"] is None]
    sizes = {kind: to_three_digits(biases.sizes.get(kind, 0.0)) for kind in unstated}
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
    fits = fitted.plain
    if "vertical_length" in unknown and fits[0].vertical_length is None:
        meaning = "the observations are all at one level, so it cannot be estimated"
        choices.required("vertical_length", f"{meaning}; try {choices.coordinate.typical_length:g}")

    if doubts_tables and (opened or fitted).has_independent_levels():
        with contextlib.suppress(InputError):
            return _statistics(case, as_given.with_defaults(_INDEPENDENT)) | _INDEPENDENT

    # Either of these changes every other estimate, so those are made again with it.
    first = {"stretch": fitted.stretch(), "shapes": list(map(rounded, fitted.station_errors()))}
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

    if richer:
        found |= of_shapes(variable, richer, fits[0].kernel)
    else:
        found |= of_one_correlation(variable, fits, unknown)
    each = richer.sigma_o if richer else [fit.sigma_o for fit in fits]
    for kind, value in of_instruments(fitted, each, kinds).items():
        found = by_type_too(found, "sigma_o", {kind: value})
    return found | {"uncertainty": uncertainty_of(fits)}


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
        remedy += f" Or, if the {late:,} rows at other times are of other stations, widen "
        remedy += f"{with_flag('window')}."
    invalid = variable.rows.having("invalid")
    if "too few" in cause and invalid.size > variable.taking_part.size:
        remedy += f" Or mend the {invalid.size:,} invalid rows: {variable.rows.fault[invalid[0]]}."
    return f"{variable.name}: {cause or message}. {remedy}"
