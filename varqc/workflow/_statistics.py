"""Step 3: the sizes and scales of a variable's errors, from the settings or from tables."""

from typing import NamedTuple

import numpy as np

from varqc import radiosonde
from varqc._arrays import Floats, Integers
from varqc.workflow._screening import Departures
from varqc.workflow._settings import Choices, Settings
from varqc.workflow._variable import Variable

_TABULATED_ERRORS = {
    "height": radiosonde.height_error,
    "temperature": radiosonde.temperature_error,
    "wind": radiosonde.wind_error,
}


class Statistics(NamedTuple):
    """In the field's units, kilometres and ln p."""

    sigma_b: float | Floats
    """One value, or one for each level."""
    length: float
    correlation: str
    smoothness: float | None
    vertical_length: float | None
    sigma_o: Floats
    """For each row, with representativeness; NaN where it takes no part."""


def choose_statistics(departures: Departures, settings: Settings) -> Statistics:
    variable, choices = departures.variable, settings.of(departures.variable.name)
    levels, vertical_length = variable.grid.pressure, None
    choices.required("sigma_b", "the background error, in the field's units")
    length = choices.required("length", "the length scale of background errors, in km")
    if levels is not None and levels.size > 1:
        meaning = "the scale of background errors in ln p, such as 0.5"
        vertical_length = choices.required("vertical_length", meaning)
    sigma_b, sigma_o = choices.at("sigma_b", levels), observation_errors(departures, settings)
    return Statistics(sigma_b, length, *correlation_shape(choices), vertical_length, sigma_o)


def correlation_shape(choices: Choices) -> tuple[str, float | None]:
    """The name of the horizontal correlation, and its smoothness if it has one."""
    if choices["correlation"] != "matern":
        return choices["correlation"], None
    return "matern", choices.required("smoothness", "the Matérn function's ν, from 0.5 to 10")


def sigma_b_at(variable: Variable, choices: Choices, index: Integers) -> Floats:
    choices.required("sigma_b", "the background error, in the field's units")
    return np.broadcast_to(choices.at("sigma_b", variable.pressure(index)), index.shape)


def observation_errors(departures: Departures, settings: Settings) -> Floats:
    sigma_o = known_errors(departures, settings)
    for kind, index in by_type(departures).items():
        if np.isnan(sigma_o[index]).any():
            meaning = "the observation error in the field's units, for which there is no table"
            settings.of(departures.variable.name, kind).required("sigma_o", meaning)
    return sigma_o


def known_errors(departures: Departures, settings: Settings) -> Floats:
    """σ_o for each row; NaN where it takes no part, or neither a setting nor a table gives it."""
    variable, sigma_o = departures.variable, np.full(len(departures.status), np.nan)
    for kind, index in by_type(departures).items():
        sigma_o[index] = _known_errors(variable, index, settings.of(variable.name, kind))
    return sigma_o


def by_type(departures: Departures) -> dict[str, Integers]:
    """The rows that take part, for each type that has any."""
    types = departures.variable.types[departures.taken]
    return {kind: departures.taken[types == kind] for kind in sorted(set(types))}


def _known_errors(variable: Variable, index: Integers, choices: Choices) -> Floats:
    pressure, sigma = variable.pressure(index), np.full(index.shape, np.nan)
    if choices["sigma_o"] is not None:
        sigma = choices.at("sigma_o", pressure)
    elif pressure is not None and variable.quantity is not None:
        sigma = variable.fields[0].per_si_unit * _TABULATED_ERRORS[variable.quantity](pressure)
    return np.hypot(sigma, choices.at("representativeness", pressure))
