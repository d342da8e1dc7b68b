"""Settling the errors of a case, so that every later step finds the same ones."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from varqc._errors import InputError
from varqc.settings import CHECKS, KEYS, MARINE_CHECKS, with_flag
from varqc.workflow._model import Case, Data, Variable
from varqc.workflow.errors._beyond import beyond_note
from varqc.workflow.errors._covariances import balanced, signals
from varqc.workflow.errors._drifters import without_drifters
from varqc.workflow.errors._estimation import estimates, of_each_type
from varqc.workflow.errors._observation import table_note, with_sigma_o
from varqc.workflow.errors._shapes import height_note
from varqc.workflow.errors._totals import totals, typical

Estimator = Callable[[Case, Variable], dict[str, Any]]

_INDEPENDENT = (
    "the departures contradict the radiosonde correlation between levels, so their errors were "
    "taken to be independent"
)
_UNBALANCED = "the winds' departures are not in geostrophic balance with these, so none was assumed"


def settle_errors(case: Case, estimator: Estimator = estimates) -> Case:
    """The case with its balance, with estimates for the settings left out, and two more columns.

    ``sigma_o`` includes representativeness, and ``sigma_b`` is the whole of √(HBHᵀ)ᵢᵢ.
    """
    _require_one_unit_each(case)
    case = with_estimates(case, estimator)
    sized = {name: _with_sizes(case, one) for name, one in case.variables.items()}
    case = case.replace(variables=sized)
    for name, variable in sized.items():
        if note := height_note(variable):
            case = case.noted(name, note)
    for name, found in case.record["estimated"].items():
        if note := table_note(case.variables[name], of_each_type(found, "sigma_o")):
            case = case.noted(name, note)
        if "borrowed_from" not in found and (
            note := beyond_note(sized[name], found.get("sigma_b"))
        ):
            case = case.noted(name, note)
        if found.get("coupling") == 0:
            case = case.noted(name, _UNBALANCED)
        if "correlated" in found:
            case = case.noted(name, _INDEPENDENT)
    return without_drifters(case)


def with_estimates(case: Case, estimator: Estimator) -> Case:
    """The case with its balance, and with the estimator's values for the settings left out."""
    case = case.replace(balanced=balanced(case), coupling=case.settings.run["coupling"])
    estimated = {}
    for name in case.balanced:
        if case.variables[name].spread is not None:
            raise InputError(
                f"{name} is tied by balance, so it cannot have a {with_flag('sigma_b_field')}. "
                f"Give it a sigma_b, or set {with_flag('balance')} to none."
            )
        if case.variables[name].couples_components:
            raise InputError(
                f"{name} is tied by balance, so its {with_flag('shapes')} can only be of the kinds "
                f"scale and bias. Take out the others, or set {with_flag('balance')} to none."
            )
    # Height comes first, since what balance brings from it is known when the others are estimated.
    for name in dict.fromkeys([*case.balanced[:1], *case.variables]):
        variable = case.variables[name]
        if _check(case) not in MARINE_CHECKS and (found := estimator(case, variable)):
            estimated[name], variable = found, variable.with_estimates(found)
            if (coupling := found.get("coupling")) is not None:
                case = case.replace(coupling=coupling, balanced=case.balanced if coupling else ())
        if variable.shapes and variable.taking_part.size:
            sums = totals(variable, variable.taking_part)
            # An error in proportion to a background that is zero at every station sums to nothing.
            positive = {key: value for key, value in sums.items() if typical(value) > 0}
            variable = dataclasses.replace(variable.with_defaults(positive), totals=sums)
        case = case.replace(variables=case.variables | {name: variable})
    in_order = {name: estimated[name] for name in case.variables if name in estimated}
    return case.replace(record=case.record | {"estimated": in_order})


def _check(case: Case) -> str | None:
    return case.settings.run["method"] if case.settings.command == "check" else None


def _with_sizes(case: Case, variable: Variable) -> Variable:
    variable, sigma_b = with_sigma_o(variable), np.full(variable.rows.value.shape, np.nan)
    data, method = Data.at(variable, variable.taking_part), _check(case)
    if method not in MARINE_CHECKS:
        variance = sum(signal.variance() for signal in signals(case, [data], case.variables))
        data.put(sigma_b, np.sqrt(variance))
    elif "sigma_b" in CHECKS[method] and data.rows.size:
        variable.choices.required("sigma_b", "the background error, in the field's units")
        sigma_b[:] = variable.setting("sigma_b")[:, None]
    return variable.with_rows(variable.rows.with_columns(sigma_b=sigma_b))


def _require_one_unit_each(case: Case) -> None:
    """Raise if a size in one field's units would also serve a field in other units."""
    first: dict[str, Variable] = {}
    for name, variable in case.variables.items():
        for choices in [variable.by_type[kind] for kind in variable.types()] or [variable.choices]:
            for key, (value, origin) in choices.given.items():
                # Zero serves all units, as does a default, also where recorded settings state it.
                if origin is None or not KEYS[key].in_units or value in (0, KEYS[key].default):
                    continue
                if (other := first.setdefault(origin, variable)).units != variable.units:
                    raise InputError(
                        f"{origin} would serve both {other.name} and {name}, whose units "
                        f"differ. Give it for each: as {name}=X after the flag, or in the file "
                        f"under variables.{name}."
                    )
