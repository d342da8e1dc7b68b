"""The analysis error of each field."""

from typing import Any

import jax
import numpy as np
from jax.flatten_util import ravel_pytree

from varqc._arrays import Floats
from varqc._errors import MinimisationError
from varqc.analysis import UNSOLVED, Linearised, factor_of, state_variance
from varqc.cost import Cost, as_problem
from varqc.workflow._model import Case
from varqc.workflow.errors import node_weights, unlayered_variance


class _AtNodes(Linearised):
    """Its increments are the fields' own, where the state holds a stack of layers for a field."""

    def __init__(self, problem: tuple, weights: dict[str, Any], layers: dict[str, Any]) -> None:
        cost = Cost(*problem)
        super().__init__(cost, cost._zero(), weights)  # H is linear, so any control will do
        self._layers = layers

    def increment(self, control: jax.Array) -> jax.Array:
        state = self.cost.increment(control)
        summed = {
            name: (weights * state[name]).sum(axis=0) for name, weights in self._layers.items()
        }
        return ravel_pytree(state | summed)[0]


def variances_of(
    problem: tuple, weights: dict[str, Floats], case: Case
) -> tuple[dict[str, Floats], int]:
    """Those of each field's error, given the final weights, and how many draws estimated them."""
    layers = {
        field.name: own
        for one in case.variables.values()
        for field in one.fields
        if (own := node_weights(one)) is not None
    }
    linearised = jax.jit(_AtNodes)(as_problem(*problem), weights, layers)
    joined, draws = state_variance(linearised, factor_of(linearised), jax.random.key(0))
    variances, rest = {}, np.asarray(joined, float)
    sizes = {own.name: own.values.size for one in case.variables.values() for own in one.fields}
    for name in sorted(sizes):  # the order in which the engine flattens its state
        variances[name], rest = np.split(rest, [sizes[name]])
    return variances, draws


def with_errors(variances: dict[str, Floats], draws: int, case: Case) -> Case:
    """The case with the standard deviation of each field's error. Exact ones need no ``draws``."""
    errors = {}
    for variable in case.variables.values():
        for field in variable.fields:
            variance = variances[field.name].reshape(field.values.shape)
            gaps = np.isnan(field.values)
            sigma = np.sqrt(variance + unlayered_variance(variable))
            if not np.isfinite(sigma[~gaps]).all():
                raise MinimisationError(UNSOLVED)
            errors[field.name] = np.where(gaps, np.nan, sigma)
    accuracy = {"draws": draws, "sampling_error": (2 * draws) ** -0.5 if draws else 0.0}
    return case.replace(errors=errors, record=case.record | {"uncertainty": accuracy})
