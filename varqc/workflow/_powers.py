"""Choosing the transform of a concentration, whose errors may or may not grow with its size."""

import contextlib
from collections.abc import Callable, Iterator

import pandas as pd

from varqc._errors import InputError
from varqc.workflow._model import Case
from varqc.workflow._screening import screen
from varqc.workflow._transforms import bounded, log_slope, transformed
from varqc.workflow.errors import predictive_densities

_HEAD_STARTS = {"log": 5.0, "sqrt": 0.0, "none": 0.0}
"""In log-likelihood. The logarithm is the usual choice, and stands unless it is plainly beaten."""
_LIKELIER = "the transform chosen suits the departures far better than log"
_INHERITED = "the transform is that of the station history"


class Powers:
    """The transform of each such variable, which is chosen once and holds for the whole run.

    The times of a series lend each other statistics and biases, so they must share their units.

    Args:
        every: Gives the run's cases afresh, as they were read.
        units_of: The units in which an earlier run left the history of a variable, if it did.
    """

    def __init__(
        self, every: Callable[[], Iterator[Case]], units_of: Callable[[str], str | None]
    ) -> None:
        self._every, self._units_of = every, units_of
        self._chosen: dict[str, str] = {}

    def of(self, name: str) -> str:
        """The one that suits the first time with enough data."""
        if name not in self._chosen:
            found = (self._likeliest(case, name) for case in self._every() if not case.error)
            self._chosen[name] = next(filter(None, found), "log")
        return self._chosen[name]

    def told(self, case: Case) -> Case:
        """The case with a note of why each logarithm gave way."""
        for name, power in self._chosen.items():
            if power != "log":
                case = case.noted(name, _LIKELIER if self._units_of(name) is None else _INHERITED)
        return case

    def _likeliest(self, case: Case, name: str) -> str | None:
        """That under which the values are best predicted by their neighbours."""
        alone, densities = case.replace(variables={name: case.variables[name]}), {}
        for power in _HEAD_STARTS:
            with contextlib.suppress(InputError):  # these departures may be too few or too alike
                trial = _prepared(alone, power)
                variable = trial.variables[name]
                if self._units_of(name) == (variable.units or ""):
                    return power
                in_own_units = predictive_densities(trial, variable) + log_slope(variable)
                densities[power] = pd.Series(in_own_units, variable.rows.number)
        totals = pd.DataFrame(densities).dropna().sum()
        return max(densities, key=lambda power: totals[power] + _HEAD_STARTS[power], default=None)


def _prepared(case: Case, power: str) -> Case:
    return transformed(screen(bounded(case, lambda name: power)))
