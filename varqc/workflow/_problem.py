"""Steps 2 to 5: from variables of plain arrays to the engine's problem."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from varqc._arrays import Floats
from varqc._errors import InputError
from varqc.cost import Observations
from varqc.covariance import Covariance
from varqc.workflow._covariance import build_covariance
from varqc.workflow._estimation import estimates
from varqc.workflow._keys import KEYS
from varqc.workflow._reports import RowSet, row_sets
from varqc.workflow._screening import Departures, screen
from varqc.workflow._settings import Settings
from varqc.workflow._statistics import Statistics, by_type, choose_statistics
from varqc.workflow._variable import Variable


class Problem(NamedTuple):
    """What the engine needs, by variable. Its state is the increment, and its data departures."""

    settings: Settings
    """With the estimates."""
    estimates: dict[str, Any]
    departures: dict[str, Departures]
    statistics: dict[str, Statistics]
    covariance: Covariance
    sets: dict[str, list[RowSet]]

    @property
    def zero(self) -> dict[str, Floats]:
        fields = (field for own in self.departures.values() for field in own.variable.fields)
        return {field.name: np.zeros(field.grid.shape, jnp.result_type(float)) for field in fields}

    @property
    def observations(self) -> list[Observations]:
        return [one.observations for sets in self.sets.values() for one in sets]


def pose(variables: Sequence[Variable], settings: Settings, like: Problem | None = None) -> Problem:
    """``like`` is a problem on the same grids, whose B serves again if nothing is estimated."""
    departures = {variable.name: screen(variable, settings) for variable in variables}
    require_named_variables(departures, settings)
    estimated = estimates(departures, settings, for_analysis=True)
    settings = settings.with_estimates(estimated)
    statistics = {name: choose_statistics(own, settings) for name, own in departures.items()}
    sets = {name: row_sets(d, statistics[name].sigma_o, settings) for name, d in departures.items()}
    if like is None or like.estimates or estimated:
        covariance = build_covariance(variables, statistics, settings.of())
    else:
        covariance = like.covariance
    return Problem(settings, estimated, departures, statistics, covariance, sets)


def require_named_variables(departures: Mapping[str, Departures], settings: Settings) -> None:
    """A size in a field's units cannot also serve a field in other units."""
    first: dict[str, Variable] = {}
    for name, own in departures.items():
        for kind in by_type(own) or [None]:
            for key, given in settings.of(name, kind).given.items():
                other = first.setdefault(given.label, own.variable)
                if KEYS[key].in_units and other.fields[0].units != own.variable.fields[0].units:
                    raise InputError(
                        f"{given.label} would serve both {other.name} and {name}, whose units "
                        f"differ. Give it for each: as {name}=X after the flag, or in the file "
                        f"under variables.{name}."
                    )
