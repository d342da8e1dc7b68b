"""From the name of a method of quality control to the penalty for a set of reports."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from varqc import penalties, radiosonde
from varqc._arrays import Floats, guarded_sqrt
from varqc._errors import InputError
from varqc.penalties import METHODS, Gaussian, Penalty, Wrapper, split_missing
from varqc.settings import Choices
from varqc.workflow._model import Variable
from varqc.workflow.errors import is_correlated


class VectorLength(Wrapper):
    """ρ(|z|) for values of shape (reports, components), so that u and v share one weight.

    The result does not depend on how the axes are turned.
    """

    def cost(self, z: ArrayLike) -> jax.Array:
        return self.penalty.cost(self._inner(z))[..., 0]

    def gaussian(self) -> Penalty:
        return Gaussian()

    def _inner(self, z: ArrayLike) -> jax.Array:
        filled, present = split_missing(z)
        length = guarded_sqrt((filled**2).sum(axis=-1, keepdims=True))
        return jnp.where(present.any(axis=-1, keepdims=True), length, jnp.nan)

    def _by_value(self, method: Callable[[jax.Array], jax.Array], z: ArrayLike) -> jax.Array:
        filled, present = split_missing(z)
        absent = method(jnp.full_like(filled[..., :1], jnp.nan))
        return jnp.where(present, method(self._inner(z)), absent)


def in_profiles(variable: Variable, choices: Choices) -> bool:
    """Whether the levels of a report must be judged together."""
    if variable.axis is None:
        return False
    by_method = choices["qc"] in ("whole-report", "markov") or choices["shared_prior"] > 0
    if variable.is_wind and (by_method or choices["correlated"]):
        raise InputError(
            f"The levels of {choices.subject} are judged one by one, so whole-report, markov, "
            "shared_prior and correlated do not apply to it. Give them to the other variables, "
            "as in --qc gh=markov."
        )
    return by_method or is_correlated(variable, choices)


def single_penalty(variable: Variable, choices: Choices, level: Floats | None) -> Penalty:
    """For values of shape (reports, components), with ``level`` of shape (reports, 1)."""
    build, parameters = METHODS[choices["qc"]][0], _parameters(choices, level)
    if not variable.is_wind:
        return _with_shared_cause(build(**parameters), choices, level)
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
    return build() if build is Gaussian else VectorLength(build(**parameters))


def profile_penalty(variable: Variable, choices: Choices, level: Floats, sigma: Floats) -> Penalty:
    """For values of shape (reports, levels), where a NaN ``level`` is padding."""
    method, parameters = choices["qc"], _parameters(choices, level)
    penalty = METHODS[method][0](**parameters)
    if method == "markov":
        assert variable.axis is not None
        units, typical = choices.coordinate.metric_units, 0.6 * choices.coordinate.typical_length
        meaning = f"the scale of its errors in {units}, such as {typical:g}"
        length = choices.required("markov_length", meaning)
        penalty = penalties.MarkovFlat(
            variable.axis.coordinate.metric(level) / length, **parameters
        )
    elif is_correlated(variable, choices):
        correlation = radiosonde.height_correlation(level)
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
        penalty = penalties.SharedCause(Gaussian(), **parameters)
    return _with_shared_cause(penalty, choices, level)


def _parameters(choices: Choices, level: Floats | None) -> dict[str, Any]:
    return {name: _at(choices, name, level) for name in METHODS[choices["qc"]][1]}


def _at(choices: Choices, name: str, level: Floats | None) -> Any:
    return choices.at(name, None if level is None else np.nan_to_num(level, nan=1.0))


def _require_uniform(choices: Choices, parameters: dict[str, Any], names: list[str]) -> None:
    for name in names:
        if np.ndim(parameters[name]):
            raise InputError(
                f"{choices.given[name].origin} is given by level, but with {choices['qc']} the "
                f"levels of {choices.subject} share it. Give one value, or choose a method of "
                "single data and set correlated to false."
            )


def _with_shared_cause(penalty: Penalty, choices: Choices, level: Floats | None) -> Penalty:
    if not choices["shared_prior"]:
        return penalty
    try:
        half_width = _at(choices, "half_width", level)
        return penalties.SharedCause(penalty, prior=choices["shared_prior"], half_width=half_width)
    except InputError:
        raise InputError(
            f"{choices.given['shared_prior'].origin} cannot go with the method {choices['qc']} of "
            f"{choices.subject}. Use one with a density of gross errors, such as flat."
        ) from None
