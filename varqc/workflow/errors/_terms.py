"""The terms whose sum is a variable's background error.

A term gives its part of B on the grid, and its part of HBHᵀ at the data. To add one, write a class
with these two methods, and let ``terms_of`` make it from the settings.
"""

from typing import NamedTuple

import numpy as np

from varqc._arrays import Floats
from varqc.covariance import Covariance, GridCovariance, find_kernel
from varqc.departures import UNRELATED, Signal
from varqc.settings import ByLevel, Choices
from varqc.workflow._model import Data, Variable


class View(NamedTuple):
    """How some data see a variable's field f: each as Σ_k weight[k] f(place[k], level[k]).

    Its own data see it at one point, and data in balance with it see a finite difference.
    """

    data: Data
    place: Floats
    """Unit vectors, of shape (points, data, 3)."""
    level: Floats
    weight: Floats
    """Both of shape (points, data)."""


class Correlated(NamedTuple):
    """An error whose correlation falls with distance, with the difference in level, and in time."""

    sigma: float | ByLevel
    """In the field's units."""
    length: float
    """In km."""
    correlation: str
    smoothness: float | None
    vertical_length: float | None

    def covariance(self, variable: Variable, unit: float) -> Covariance:
        """Its B on the variable's grid, for increments counted in multiples of ``unit``."""
        sigma = np.asarray(self._sigma(variable.axis.values if variable.axis else np.empty(0)))
        if sigma.ndim:
            sigma = sigma.reshape(-1, *[1] * (len(variable.grid.shape) - 1))
        return GridCovariance(
            variable.grid,
            sigma=sigma / unit,
            length=self.length,
            correlation=self.correlation,
            smoothness=self.smoothness,
            vertical_length=self.vertical_length,
        )

    def signal(self, variable: Variable, view: View) -> Signal:
        """Its HBHᵀ for the data of a view of the variable."""
        further = []
        if variable.axis is not None and self.vertical_length is not None:
            further.append((variable.axis.coordinate.metric(view.level), self.vertical_length))
        if not variable.fields:  # with a background, every row counts as being at its time
            further.append((variable.rows.hours[view.data.rows], variable.choices["time_scale"]))
        if variable.is_wind:
            further.append((view.data.components.astype(float), UNRELATED))
        kernel = find_kernel(self.correlation, self.smoothness)
        weights = view.weight * self._sigma(view.level)
        return Signal.of(kernel, self.length, view.place, further, weights)

    def _sigma(self, level: Floats) -> float | Floats:
        return self.sigma.at(level) if isinstance(self.sigma, ByLevel) else self.sigma


def terms_of(variable: Variable) -> tuple[Correlated, ...]:
    """The terms of the variable's own error, on top of any that balance brings from height."""
    choices, axis, vertical_length = variable.choices, variable.axis, None
    sigma = choices.required("sigma_b", "the background error, in the field's units")
    choices.at("sigma_b", None if axis is None else axis.values)  # raises if it needs levels
    length = choices.required("length", "the length scale of background errors, in km")
    if axis is not None and axis.size > 1:
        units, typical = axis.coordinate.metric_units, axis.coordinate.typical_length
        meaning = f"the scale of background errors in {units}, such as {typical:g}"
        vertical_length = choices.required("vertical_length", meaning)
    return (Correlated(sigma, length, *correlation_shape(choices), vertical_length),)


def correlation_shape(choices: Choices) -> tuple[str, float | None]:
    """The name of the horizontal correlation, and its smoothness if it has one."""
    if choices["correlation"] != "matern":
        return choices["correlation"], None
    return "matern", choices.required("smoothness", "the Matérn function's ν, from 0.5 to 10")
