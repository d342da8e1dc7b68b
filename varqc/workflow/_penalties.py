"""From the name of a method of quality control to the penalty for a set of reports."""

from typing import TYPE_CHECKING, Any

import numpy as np

from varqc import penalties, radiosonde
from varqc._arrays import Floats
from varqc._errors import InputError
from varqc.penalties import METHODS, Penalty
from varqc.workflow._variable import Variable
from varqc.workflow._vector import VectorLength

if TYPE_CHECKING:
    from varqc.workflow._settings import Choices


def in_profiles(variable: Variable, choices: "Choices") -> bool:
    """Whether the levels of a report must be judged together."""
    if variable.grid.pressure is None:
        return False
    by_method = choices["qc"] in ("whole-report", "markov") or choices["shared_prior"] > 0
    if variable.is_wind and (by_method or choices["correlated"]):
        raise InputError(
            f"The levels of {choices.subject} are judged one by one, so whole-report, markov, "
            "shared_prior and correlated do not apply to it. Give them to the other variables, "
            "as in --qc gh=markov."
        )
    return by_method or (not variable.is_wind and is_correlated(variable, choices))


def single_penalty(variable: Variable, choices: "Choices", pressure: Floats | None) -> Penalty:
    """For values of shape (reports, components), with ``pressure`` of shape (reports, 1)."""
    build, parameters = METHODS[choices["qc"]][0], _parameters(choices, pressure)
    if not variable.is_wind:
        return _with_shared_cause(build(**parameters), choices, pressure)
    if build is penalties.GaussianFlat:
        return penalties.JointFlat(**parameters)
    if parameters.get("left") is not None or parameters.get("right") is not None:
        raise InputError(
            f"A wind's error has no sign, so {choices.subject} takes a threshold, and not left or "
            "right. Give those to the other variables, as in --left t=1.2."
        )
    if build is penalties.GaussianMixture:
        # Either component may be wrong, and in two dimensions the wide Gaussian's peak is 1/s².
        odds = ((1 - parameters["prior"]) ** -2 - 1) / parameters["scale"]
        parameters["prior"] = odds / (1 + odds)
    return build() if build is penalties.Gaussian else VectorLength(build(**parameters))


def profile_penalty(
    variable: Variable, choices: "Choices", pressure: Floats, sigma: Floats
) -> Penalty:
    """For values of shape (reports, levels), where a NaN ``pressure`` is padding."""
    method, parameters = choices["qc"], _parameters(choices, pressure)
    penalty = METHODS[method][0](**parameters)
    if method == "markov":
        length = choices.required("markov_length", "the scale of its errors in ln p, such as 0.3")
        penalty = penalties.MarkovFlat(np.log(pressure) / length, **parameters)
    elif is_correlated(variable, choices):
        correlation = radiosonde.height_correlation(pressure)
        if method == "none":
            penalty = penalties.CorrelatedGaussian(correlation)
        elif method == "flat":
            penalty = penalties.CorrelatedFlat(correlation, order=choices["order"], **parameters)
        elif method == "whole-report":
            _require_uniform(choices, parameters, ["prior"])
            penalty = penalties.WholeReportFlat(correlation, **parameters)
        else:
            _require_uniform(choices, parameters, list(parameters))
            penalty = penalties.Diagonalised(correlation, penalty=penalty, sigma=sigma)
    elif method == "whole-report":
        _require_uniform(choices, parameters, ["prior"])
        penalty = penalties.SharedCause(penalties.Gaussian(), **parameters)
    return _with_shared_cause(penalty, choices, pressure)


def is_correlated(variable: Variable, choices: "Choices") -> bool:
    given = choices["correlated"]
    return variable.quantity == "height" if given is None else given


def _parameters(choices: "Choices", pressure: Floats | None) -> dict[str, Any]:
    return {name: _at(choices, name, pressure) for name in METHODS[choices["qc"]][1]}


def _at(choices: "Choices", name: str, pressure: Floats | None) -> Any:
    return choices.at(name, None if pressure is None else np.nan_to_num(pressure, nan=1.0))


def _require_uniform(choices: "Choices", parameters: dict[str, Any], names: list[str]) -> None:
    for name in names:
        if np.ndim(parameters[name]):
            raise InputError(
                f"{choices.given[name].label} is given by level, but with {choices['qc']} the "
                f"levels of {choices.subject} share it. Give one value, or choose a method of "
                "single data and set correlated to false."
            )


def _with_shared_cause(penalty: Penalty, choices: "Choices", pressure: Floats | None) -> Penalty:
    if not choices["shared_prior"]:
        return penalty
    try:
        half_width = _at(choices, "half_width", pressure)
        return penalties.SharedCause(penalty, prior=choices["shared_prior"], half_width=half_width)
    except InputError:
        raise InputError(
            f"{choices.given['shared_prior'].label} cannot go with the method {choices['qc']} of "
            f"{choices.subject}. Use one with a density of gross errors, such as flat."
        ) from None
