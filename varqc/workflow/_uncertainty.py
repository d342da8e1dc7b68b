"""The analysis error of each field."""

import itertools
from typing import Any

import jax
import numpy as np
from jax.flatten_util import ravel_pytree

from varqc._arrays import Floats
from varqc._errors import MinimisationError
from varqc._threads import in_parallel
from varqc.analysis import UNSOLVED, Linearised, factor_of, state_variance
from varqc.cost import Cost, as_problem
from varqc.covariance import find_kernel
from varqc.departures import Shape, separation
from varqc.grids import nearest, stretched, unit_vectors
from varqc.workflow._model import Case, Variable
from varqc.workflow.errors import (
    correlation_shape,
    lengths_of,
    node_weights,
    unlayered_variance,
    unstacked,
)

_NEAREST, _CLOSENESS = 25, 4
"""So many rows have a say in a node's scale, each by this power of its correlation with it."""
_NODES_AT_ONCE = 2**14


class _AtNodes(Linearised):
    """Its increments are the fields' own, where the state holds a stack of layers for a field."""

    def __init__(self, problem: tuple, weights: dict[str, Any], layers: dict[str, Any]) -> None:
        cost = Cost(*problem)
        super().__init__(cost, cost._zero(), weights)  # H is linear, so any control will do
        self._layers = layers

    def increment(self, control: jax.Array) -> jax.Array:
        return ravel_pytree(unstacked(self.cost.increment(control), self._layers))[0]


def variances_of(
    problem: tuple, weights: dict[str, Floats], case: Case
) -> tuple[dict[str, Floats], int]:
    """Those of each field's error, given the final weights, and how many draws estimated them."""
    layers = node_weights(*case.variables.values())
    linearised = jax.jit(_AtNodes)(as_problem(*problem), weights, layers)
    joined, draws = state_variance(linearised, factor_of(linearised), jax.random.key(0))
    variances, rest = {}, np.asarray(joined, float)
    sizes = {name: own[0].size if name in layers else own.size for name, own in problem[0].items()}
    for name in sorted(sizes):  # the order in which the engine flattens its state
        variances[name], rest = np.split(rest, [sizes[name]])
    return variances, draws


def with_errors(
    variances: dict[str, Floats], draws: int, scales: dict[str, Floats], case: Case
) -> Case:
    """The case with the standard deviation of each field's error.

    Exact variances need no ``draws``. ``scales`` has each variable's local scale, by row.
    """
    errors = {}
    for name, variable in case.variables.items():
        widening = _widening(variable, scales[name])
        for field in variable.fields:
            variance = variances[field.name].reshape(field.values.shape)
            gaps = np.isnan(field.values)
            sigma = np.sqrt((variance + unlayered_variance(variable)) * widening)
            if not np.isfinite(sigma[~gaps]).all():
                raise MinimisationError(UNSOLVED)
            errors[field.name] = np.where(gaps, np.nan, sigma)
    accuracy = {"draws": draws, "sampling_error": (2 * draws) ** -0.5 if draws else 0.0}
    return case.replace(errors=errors, record=case.record | {"uncertainty": accuracy})


def _widening(variable: Variable, scale: Floats) -> Floats | float:
    """α² at each node: a mean over the nearest rows, which falls to 1 where none is near.

    Where the leave-one-out check found the errors to be α times those assumed, as in a storm that
    the background missed, so is the error that the analysis leaves.
    """
    excess = np.mean(scale**2, axis=1) - 1
    rows = np.flatnonzero(~np.isnan(excess))
    if not (excess[rows] > 0).any():
        return 1.0
    choices, axis, layout = variable.choices, variable.axis, variable.grid.shape
    here = unit_vectors(variable.rows.lat[rows], variable.rows.lon[rows])
    nodes = unit_vectors(*(a.ravel() for a in variable.grid._nodes()))
    here, nodes = (stretched(places, variable.stretch) for places in (here, nodes))
    length, depth = lengths_of(variable)
    shape = Shape(find_kernel(*correlation_shape(choices)), length)
    levels: Floats = np.zeros((1, 0))
    if axis is not None and axis.size > 1:
        shape, levels = shape._replace(scales=(depth,)), axis.metric[:, None]
        here = np.column_stack([here, axis.coordinate.metric(variable.rows.level[rows])])
    tree, ranks = nearest(shape.scaled(here)), np.arange(1, min(_NEAREST, len(rows)) + 1)

    def at(part: tuple[Floats, Floats]) -> Floats:
        level, places = part
        sites = np.hstack([places, np.tile(level, (len(places), 1))])
        near = tree.query(shape.scaled(sites), ranks)[1]
        say = shape.correlation(separation(sites[:, None], here[near]))[:, 0] ** _CLOSENESS
        return 1 + np.vecdot(say, excess[rows[near]]) / say.sum(axis=1).clip(1)

    parts = itertools.product(levels, np.array_split(nodes, 1 + len(nodes) // _NODES_AT_ONCE))
    return np.hstack(list(in_parallel(at, parts))).reshape(layout)
