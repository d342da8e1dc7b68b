"""How data see a field: at their own place, or through its differences, as in balance."""

import functools

import numpy as np

from varqc._arrays import Floats
from varqc._pytree import Kept
from varqc.covariance import hydrostatic_matrix, streamfunction_per_metre
from varqc.grids import EARTH_RADIUS, compass, gradient, position_of, unit_vectors
from varqc.workflow._model import Case, Data, Variable, View


def direct_view(data: Data) -> View:
    """How data see their own variable."""
    rows = data.variable.rows
    place, level = unit_vectors(rows.lat[data.rows], rows.lon[data.rows]), rows.level[data.rows]
    return View(data, place[None], level[None], np.ones((1, len(level))))


def view_of(case: Case, source: Variable, data: Data) -> View | None:
    """How the data see the error of the variable ``source``; None if they do not."""
    name, direct = data.variable.name, direct_view(data)
    if name == source.name:
        return direct
    if source.name not in case.balanced[:1] or name not in case.balanced:
        return None
    if data.variable.is_wind:
        view = _geostrophic(direct, case.coupling)
    else:
        view = _hydrostatic(direct, source)
    return view._replace(weight=view.weight * data.variable.per_si_unit / source.per_si_unit)


def potential_view(direct: View, *, rotational: bool) -> View:
    """How winds see a streamfunction, or else a velocity potential, in their units times km.

    The slopes are centred differences that span as much as the grid's do there.
    """
    data, grid = direct.data, direct.data.variable.grid
    position = data.variable.position(data.rows)
    axis = 1 - data.components if rotational else data.components  # u = −∂ψ/∂y, but u = ∂χ/∂x
    spans = _spans(Kept(grid))
    step = spans[axis, grid._stencil(**position).index[:, 0] % spans.shape[1]]
    east, north = np.moveaxis(compass(position["lat"], position["lon"]), 1, 0)
    towards = np.where(axis[:, None] == 1, -north if rotational else north, east)
    sides, angle = np.array([[1.0], [-1.0]]), step[:, None] / EARTH_RADIUS
    place = np.cos(angle) * direct.place + np.sin(angle) * sides[..., None] * towards
    return View(data, place, direct.level.repeat(2, axis=0), sides / (2 * step))


@functools.lru_cache(maxsize=1)
def _spans(grid: Kept) -> Floats:
    """In km: how far a difference reaches to either side of each node, to the east and north."""
    return 1 / np.abs(gradient(grid.value, along_grid=False).weight).sum(axis=1)  # type: ignore[no-any-return]


def _geostrophic(direct: View, coupling: float) -> View:
    """How winds in m/s see a height in metres."""
    view = potential_view(direct, rotational=True)
    per_metre = streamfunction_per_metre(position_of(view.place)["lat"])
    return view._replace(weight=view.weight * coupling * per_metre / 1000)


def _hydrostatic(direct: View, height: Variable) -> View:
    """T = −(g/R) ∂h/∂ln p, which between two of the grid's levels draws on at most four."""
    axis = height.axis
    matrix = hydrostatic_matrix(axis)
    assert axis is not None
    order, at = np.argsort(axis.metric), axis.coordinate.metric(direct.level[0])
    weight = np.array([np.interp(at, axis.metric[order], column[order]) for column in matrix.T])
    largest = np.argsort(-np.abs(weight), axis=0)[:4]
    place = direct.place.repeat(len(largest), axis=0)
    return View(direct.data, place, axis.values[largest], np.take_along_axis(weight, largest, 0))
