"""Bounds, and the change of variable within which errors are estimated and data are analysed."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from varqc._arrays import Flags, Floats
from varqc._errors import InputError
from varqc.io import physical_settings
from varqc.operators import Transform
from varqc.settings import MARINE_CHECKS, POWERS, SIZES, with_flag
from varqc.workflow._codes import evident_ceiling, evident_stuck_value, without_stuck
from varqc.workflow._model import Case, Variable

_IN_OWN_UNITS = ("corrections", *MARINE_CHECKS)
"""The checks whose settings are in the field's units."""
_VALUES = ("analysis", "cross_validated", "expected")
_FEW_ZEROS = 0.02
_ROUNDING = 1e-6
"""A value this close to a bound, in proportion, is on it. A change of units may have moved it."""

Power = Callable[[str], str]
"""From the name of a concentration to the transform that its data call for."""


def bounded(case: Case, power: Power = lambda name: "log") -> Case:
    """The case with its bounds and transforms settled, and ``invalid`` for rows beyond them."""
    variables, warnings = dict(case.variables), list(case.warnings)
    chosen: dict[str, dict[str, Any]] = {}
    for name, variable in case.variables.items():
        is_open, found, top = _is_left_open(case, variable), {}, None
        if is_transformable(variable):
            found = _automatic(variable, power) if is_open else {}
            variable = _without_impossible(variable.with_defaults(found))
            if (top := evident_ceiling(variable)) is not None and is_open:
                found["ceiling"] = top
            elif top is not None:
                warnings.append(
                    f"Many rows of {name} are {top:g}, where the background is far higher. If "
                    f"they mean at least that, give --ceiling {top:g}; to silence this, "
                    "--ceiling none."
                )
            variable = variable.with_defaults(found)
        stuck = evident_stuck_value(variable)
        if stuck is not None and stuck not in (top, variable.choices["ceiling"]):
            found |= {"stuck_value": stuck} if is_open else {}
            warnings.append(_of_stuck(variable, stuck, is_open))
        variables[name] = without_stuck(variable.with_defaults(found))
        chosen |= {name: found} if found else {}
    record = case.record | ({"chosen": chosen} if chosen else {})
    return case.replace(variables=variables, record=record, warnings=tuple(warnings))


def _of_stuck(variable: Variable, value: float, left_out: bool) -> str:
    quantity = f"{value:g} {variable.units or ''}".rstrip()
    remedy = f"To leave them out, give --stuck-value {value:g}; to silence this,"
    return (
        f"Many rows of {variable.name} are exactly {quantity}, "
        "and their neighbours contradict them, as if the sensors were stuck or that were a code "
        f"for no data. {'They were left out. To use them, give' if left_out else remedy} "
        "--stuck-value none."
    )


def transformed(case: Case) -> Case:
    """The screened case with fields, values and the column ``background`` in transformed units."""
    variables = dict(case.variables)
    for name, variable in case.variables.items():
        if (transform := _stated(variable)).power == 1:
            continue
        if _method(case) in _IN_OWN_UNITS:
            raise InputError(
                f"The check {_method(case)} works in the field's own units. Leave out "
                f"{with_flag('transform')}."
            )
        rows, field = variable.rows, variable.fields[0]
        rows = rows.with_columns(background=_forward(variable, rows.columns["background"]))
        if "sigma_o" in rows.columns:  # a table gives it in the field's own units
            free = dataclasses.replace(transform, upper=None)
            rise = free(rows.value + rows.columns["sigma_o"]) - free(rows.value)
            rows = rows.with_columns(sigma_o=rise)
        values = _forward(variable, field.values)
        variables[name] = dataclasses.replace(
            variable,
            units=f"{variable.choices['transform']}({variable.units or ''})",
            fields=(dataclasses.replace(field, values=values, quantity=None),),
            rows=rows.replace(value=transform(rows.value)),
            untransformed=variable,
        )
    return case.replace(variables=variables)


def restored(case: Case) -> Case:
    """The finished case in the fields' own units, and within their bounds. It may have failed."""
    variables, increments, warnings = dict(case.variables), dict(case.increments), []
    errors = dict(case.errors)
    for name, variable in case.variables.items():
        if not is_transformable(variable):
            continue
        own = variable.untransformed or variable
        if case.error:
            variables[name] = own.with_rows(variable.rows.replace(value=own.rows.value))
            continue
        transform, field = _stated(variable), variable.fields[0]
        transform = dataclasses.replace(transform, offset=transform.offset * (own is not variable))
        if transform != Transform():
            columns = _in_own_units(variable, transform) | {
                "background": own.rows.column("background")
            }
            rows = variable.rows.replace(value=own.rows.value).with_columns(**columns)
            variables[name] = dataclasses.replace(
                variable, units=own.units, fields=own.fields, rows=rows, analysed=variable.rows
            )
            if field.name in errors:  # half the width of the interval of ±1σ
                # About the analysis as it is written. Far past a bound, both ends would be on it.
                x = transform(transform.inverse(field.values + increments[field.name]))
                sigma = errors[field.name]
                errors[field.name] = (
                    transform.inverse(x + sigma) - transform.inverse(x - sigma)
                ) / 2
            if field.name in increments:
                analysed = transform.inverse(field.values + increments[field.name])
                increments[field.name] = analysed - own.fields[0].values
        if field.name in increments:
            warnings += _beyond_bounds(own, own.fields[0].values + increments[field.name])
    return case.replace(
        variables=variables,
        increments=increments,
        errors=errors,
        warnings=(*case.warnings, *warnings),
    )


def is_transformable(variable: Variable) -> bool:
    return len(variable.fields) == 1


def _method(case: Case) -> str | None:
    return case.settings.run["method"] if case.settings.command == "check" else None


def _is_left_open(case: Case, variable: Variable) -> bool:
    """Whether the run may choose for itself. A size that the user states keeps its units."""
    stated = any(own[name] for own in variable.by_type.values() for name in SIZES)
    stated = stated or variable.supplied.covariance is not None
    return not stated and _method(case) not in _IN_OWN_UNITS


def _automatic(variable: Variable, power: Power) -> dict[str, Any]:
    """The settings that suit the quantity."""
    choices, field = variable.choices, variable.fields[0]
    found = physical_settings(field)
    if choices["lower"] == "none" or (choices["lower"] or 0) < 0:
        found.pop("transform", None)
    found = {key: value for key, value in found.items() if choices[key] is None}
    if found.get("transform") == "log" and choices["transform_offset"] is None:
        found["transform"] = power(variable.name)
        found |= _for_a_logarithm(variable) if found["transform"] == "log" else {}
    return found


def _for_a_logarithm(variable: Variable) -> dict[str, Any]:
    """Its offset, or another transform if the background is zero throughout."""
    values = variable.fields[0].values
    if not (positive := values[values > 0]).size:
        return {} if np.isnan(values).all() else {"transform": "sqrt"}
    # Readings of zero show an error that does not shrink with the value, as a logarithm's does.
    zeros = variable.rows.value[variable.usable(), 0] <= 0
    share = 0.5 if zeros.sum() > _FEW_ZEROS * zeros.size else 0.1
    return {"transform_offset": float(f"{share * np.median(positive):.1g}")}


def log_slope(variable: Variable) -> Floats:
    """The logarithm of the transform's derivative at each row.

    A zero stands for anything that is too small to report, so it counts as half the least value.
    """
    transform, value = _stated(variable), (variable.untransformed or variable).rows.value[:, 0]
    shifted = np.fmax(value, value[value > 0].min(initial=np.inf) / 2) + transform.offset
    return np.log(transform.power or 1) + (transform.power - 1) * np.log(shifted)


def _stated(variable: Variable) -> Transform:
    """The transform and the bounds in the settings, with those that were chosen."""
    if not is_transformable(variable):
        return Transform()
    choices = variable.choices
    power = POWERS.get(choices["transform"] or "none", choices["transform"])
    bounds = {key: choices[key] for key in ("lower", "upper") if choices[key] != "none"}
    return Transform(power=power, offset=choices["transform_offset"] or 0.0, **bounds)


def _possible(variable: Variable) -> Transform:
    """The same, with the physical bounds where the settings say nothing."""
    physical = physical_settings(variable.fields[0])
    bounds: dict[str, Any] = {
        key: physical.get(key) for key in ("lower", "upper") if variable.choices[key] is None
    }
    return dataclasses.replace(_stated(variable), **bounds)


def is_impossible(variable: Variable, values: Floats) -> Flags:
    """Which of these rows' values ``bounded`` would find invalid, given the variable's field."""
    if not is_transformable(variable):
        return np.zeros(len(values), bool)
    transform = _possible(variable)
    return ~transform.allows(_onto_bounds(values[:, 0], transform))


def _onto_bounds(values: Floats, transform: Transform) -> Floats:
    """The values, with any that only rounding puts beyond a bound moved onto it."""
    within = np.clip(values, transform.lower, transform.upper)
    return np.where(np.isclose(values, within, rtol=_ROUNDING, atol=0), within, values)


def _without_impossible(variable: Variable) -> Variable:
    rows, transform = variable.rows, _possible(variable)
    if transform == Transform():
        return variable
    within = np.clip(rows.value, transform.lower, transform.upper)
    value = _onto_bounds(rows.value, transform)
    status, fault = rows.status.copy(), rows.fault.copy()
    for row in np.flatnonzero((status == "used") & ~transform.allows(value[:, 0])):
        why = f"has no {variable.choices['transform']} transform (see --transform-offset)"
        if value[row] != within[row]:
            side = "lower" if value[row] < within[row] else "upper"
            why = f"is beyond the {side} bound of {within[row, 0]:g} (see --{side})"
        status[row], fault[row] = "invalid", f"{variable.name} is {value[row, 0]:g}, which {why}"
    return variable.with_rows(rows.replace(value=value, status=status, fault=fault))


def _forward(variable: Variable, values: Floats) -> Floats:
    """The transform of a background, which is first brought within the bounds."""
    transform = _stated(variable)
    within = np.clip(values, transform.lower, transform.upper)
    if transform.power:
        within = np.maximum(within, -transform.offset)
    if (np.isfinite(within) & ~transform.allows(within)).any():
        raise InputError(
            f"The background's {variable.name} goes down to {np.nanmin(values):g}, which has no "
            f"logarithm. Give a {with_flag('transform_offset')} that makes it positive."
        )
    return transform(within)


def _in_own_units(variable: Variable, transform: Transform) -> dict[str, Floats]:
    """The columns that have units. A size becomes half the range that it spans to either side."""
    rows, free = variable.rows, dataclasses.replace(transform, lower=None, upper=None)
    found = {key: transform.inverse(rows.columns[key]) for key in _VALUES if key in rows.columns}
    if variable.untransformed is None:
        return found
    midway = (rows.value + rows.columns["background"]) / 2
    around = dict.fromkeys(("sigma_o", "sigma_b", "bias"), midway)
    for key, centre in (around | {"expected_sigma": rows.column("expected")}).items():
        if key in rows.columns:
            size = rows.columns[key]
            found[key] = (free.inverse(centre + size) - free.inverse(centre - size)) / 2
    return found


def _beyond_bounds(variable: Variable, analysed: Floats) -> list[str]:
    """Warnings of an analysis that passes a physical bound, further than its background does."""
    possible, background, warnings = _possible(variable), variable.fields[0].values, []
    for side, bound, sign in (("lower", possible.lower, -1), ("upper", possible.upper, 1)):
        if bound is not None and variable.choices[side] is None:
            beyond = sign * analysed > np.maximum(sign * bound, sign * background)
            if beyond.any():
                extreme = sign * np.nanmax(sign * analysed)
                warnings.append(
                    f"The analysis of {variable.name} reaches {extreme:.3g}"
                    f", and passes its physical bound of {bound:g} at {beyond.sum():,} nodes. To "
                    f"keep it within, give --{side} {bound:g}; to silence this, --{side} none."
                )
    return warnings
