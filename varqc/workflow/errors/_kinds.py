"""The kinds of term whose sum is a variable's background error.

Each is a correlated error, perhaps times some patterns. It gives its part of HBHᵀ at the data, and
``_state`` builds B on the grid from the same patterns.
"""

import functools
import math
from typing import NamedTuple, cast

import numpy as np

from varqc._arrays import Floats, Integers
from varqc._pytree import Kept
from varqc.covariance import (
    BiasCovariance,
    Covariance,
    GridCovariance,
    WindCovariance,
    bands,
    find_kernel,
    potential_of,
    slopes,
    steepness,
    wind_slopes,
)
from varqc.departures import Signal
from varqc.grids import Stretch, east_and_north, position_of, stretched, unit_vectors
from varqc.settings import ByLevel
from varqc.workflow._model import Data, Variable, View
from varqc.workflow.errors._views import potential_view


class Correlated(NamedTuple):
    """An error whose correlation falls with distance, with the difference in level, and in time."""

    sigma: float | ByLevel
    """In the field's units."""
    length: float
    """In km. It is infinite for a bias."""
    correlation: str
    smoothness: float | None
    stretch: Stretch | None
    vertical_length: float | None

    def covariance(self, variable: Variable, unit: float, kind: type[GridCovariance]) -> Covariance:
        """Its B on the variable's grid, for increments counted in multiples of ``unit``."""
        sigma = self.sigma_at_nodes(variable)
        if self.length == math.inf:
            return BiasCovariance(variable.grid, sigma=sigma / unit)
        return kind(
            variable.grid,
            sigma=sigma / unit,
            length=self.length,
            correlation=self.correlation,
            smoothness=self.smoothness,
            stretch=self.stretch,
            vertical_length=self.vertical_length,
        )

    def sigma_at_nodes(self, variable: Variable) -> Floats:
        """In a shape that broadcasts to the variable's grid."""
        sigma = np.asarray(self._sigma(variable.axis.values if variable.axis else np.empty(0)))
        return sigma.reshape(-1, *[1] * (len(variable.grid.shape) - 1)) if sigma.ndim else sigma

    def signal(self, variable: Variable, view: View) -> Signal:
        """Its HBHᵀ for the data of a view of the variable. Each component has its own copy."""
        signal = self.of_one_field(variable, view)
        return signal.times(_directions(view.data)[None]) if variable.is_wind else signal

    def of_one_field(self, variable: Variable, view: View) -> Signal:
        """The same, for one copy that all the data see."""
        further = []
        if variable.axis is not None and self.vertical_length is not None:
            further.append((variable.axis.coordinate.metric(view.level), self.vertical_length))
        if not variable.fields:  # with a background, every row counts as being at its time
            further.append((variable.rows.hours[view.data.rows], variable.choices["time_scale"]))
        return self._at(view.place, further, view.weight * self._sigma(view.level))

    def on_grid(self, variable: Variable) -> Signal:
        """Its B between the nodes of a grid with one level."""
        places = unit_vectors(*(a.ravel() for a in variable.grid._nodes()))
        sigma = self.sigma_at_nodes(variable).item()
        return self._at(places[None], [], np.full((1, len(places)), sigma))

    def _at(self, places: Floats, further: list[tuple[Floats, float]], weights: Floats) -> Signal:
        kernel = find_kernel(self.correlation, self.smoothness)
        return Signal.of(kernel, self.length, stretched(places, self.stretch), further, weights)

    def _sigma(self, level: Floats) -> float | Floats:
        return self.sigma.at(level) if isinstance(self.sigma, ByLevel) else self.sigma


def _directions(winds: Data) -> Floats:
    """What each eastward or northward datum takes of the state's u and v, in shape (data, 2)."""
    u, v = np.eye(2)[..., None]
    east, north = east_and_north(u, v, winds.variable.north_angle(winds.rows))
    return np.where(winds.components == 0, east, north).T


class Patterned(NamedTuple):
    """Σ_k p_k f_k, for patterns p_k that come from a field, and copies f_k of one error."""

    error: Correlated
    kind: str
    """``"displacement"`` for the field's slopes, ``"steepness"`` for their size, ``"amplitude"``
    for the field itself, ``"contrast"`` for the field less its mean, or ``"turning"`` for a wind's
    change per degree."""
    fields: tuple[Kept, ...]
    """The values of each component, which also tell one member's term from another's."""
    scale: float | None = None
    """In km, over which the slopes are averaged."""

    @property
    def length(self) -> float:
        return self.error.length

    def signal(self, variable: Variable, view: View) -> Signal:
        data = view.data
        if len(self.fields) > 1:  # the components of a wind, which share each copy of the error
            each = variable.at_rows(self.patterns(variable), data.rows)
            along = np.einsum("ckd,dc->dk", each, _directions(data))
            return self.error.of_one_field(variable, view).times(along[None])
        (fields,) = self.patterns(variable)
        patterns = data.variable.at_rows(fields, data.rows)[:, None]
        if len(view.place) > 1:  # a difference, which may reach beyond the grid or into a gap
            around = position_of(view.place)
            stencil = variable.grid._stencil(**data.variable.position(data.rows) | around)
            there = stencil.apply(fields.reshape(len(fields), -1))
            patterns = np.nan_to_num(np.where(np.isnan(there), patterns, there))
        return self.error.signal(variable, view).times(np.moveaxis(patterns, 0, -1))

    def on_grid(self, variable: Variable) -> Signal:
        (patterns,) = np.nan_to_num(self.patterns(variable))
        return self.error.on_grid(variable).times(patterns.reshape(len(patterns), -1).T[None])

    def patterns(self, variable: Variable) -> Floats:
        """Of shape (components, patterns, *grid)."""
        if of_slopes := {"displacement": _slopes, "steepness": _steepness}.get(self.kind):
            return of_slopes(Kept(variable.grid), self.fields, self.scale, variable.grid_relative)
        values = [field.value for field in self.fields]
        if self.kind == "contrast":
            values = [own - np.nanmean(own) for own in values]
        elif self.kind == "turning":
            values = [math.radians(-1) * values[1], math.radians(1) * values[0]]
        return np.stack(values)[:, None]


@functools.lru_cache(maxsize=2)
def _slopes(
    grid: Kept, fields: tuple[Kept, ...], scale: float | None, grid_relative: bool
) -> Floats:
    values = [field.value for field in fields]
    if len(values) == 1:
        return slopes(grid.value, values[0], scale)[None]
    return wind_slopes(grid.value, values, scale, grid_relative=grid_relative)


@functools.lru_cache(maxsize=2)
def _steepness(grid: Kept, fields: tuple[Kept, ...], scale: float, grid_relative: bool) -> Floats:
    """Each component has a copy of the error to itself."""
    each, gaps = _slopes(grid, fields, None, grid_relative), np.isnan(fields[0].value)
    return np.multiply.outer(np.eye(len(fields)), steepness(grid.value, each, gaps, scale))


class Potential(NamedTuple):
    """A wind's error that is the slope of a streamfunction, or else of a velocity potential."""

    error: Correlated
    """That of each component, as WindCovariance takes it."""
    rotational: bool

    @property
    def length(self) -> float:
        return self.error.length

    def covariance(self, variable: Variable) -> Covariance:
        return WindCovariance(
            variable.grid,
            **self.error._asdict(),
            divergent=float(not self.rotational),
            keys=[field.name for field in variable.fields],
            grid_relative=variable.grid_relative,
        )

    def signal(self, variable: Variable, view: View) -> Signal:
        name, smoothness, per_slope = potential_of(self.error.correlation, self.error.smoothness)
        sigma = cast(float, self.error.sigma) * per_slope * self.length
        potential = self.error._replace(sigma=sigma, correlation=name, smoothness=smoothness)
        return potential.of_one_field(variable, potential_view(view, rotational=self.rotational))


class Layered(NamedTuple):
    """Σ_k p_k f_k, where the p_k depend on a property of the place, such as its height.

    A station has a height of its own, which is not that of the grid around it. So the state holds
    each layer f_k, and stations and nodes alike weigh the layers by their own property.
    """

    error: Correlated
    name: str
    centres: tuple[float, ...]
    scale: float | None
    """That of the property. With none, the one weight is the height above the ground."""

    @property
    def length(self) -> float:
        return self.error.length

    @property
    def layers(self) -> int:
        return len(self.centres) or 1

    def at_rows(self, variable: Variable, index: Integers) -> Floats:
        """The weights, of shape (layers, rows)."""
        if self.scale is None:
            return variable.above_ground(index)[None]
        return bands(variable.property_at(self.name, index), self.centres, self.scale)

    def at_nodes(self, variable: Variable) -> Floats:
        """The weights, of shape (layers, *grid)."""
        if self.scale is None:
            return np.zeros((1, *variable.grid.shape))
        return bands(variable.properties[self.name].values, self.centres, self.scale)

    def signal(self, variable: Variable, view: View) -> Signal:
        patterns = self.at_rows(variable, view.data.rows)
        return self.error.signal(variable, view).times(patterns.T[None])

    def on_grid(self, variable: Variable) -> Signal:
        """That of each layer."""
        return self.error.on_grid(variable)


ScalarTerm = Correlated | Patterned | Layered
Term = ScalarTerm | Potential
