"""The problem that a case poses, in the engine's own objects."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from varqc._arrays import Floats, State
from varqc._dimensions import arranged
from varqc._errors import InputError
from varqc._pytree import replace
from varqc.cost import Observations
from varqc.covariance import Covariance
from varqc.departures import DepartureCovariance
from varqc.workflow._model import Case
from varqc.workflow._sets import checking_covariance, row_sets
from varqc.workflow._transforms import restored
from varqc.workflow.errors import (
    background_covariance,
    increments_at_nodes,
    node_weights,
    unstacked,
    zero_increment,
)
from varqc.workflow.outputs import labelled


class Posed:
    """A case just before its analysis. It serves the methods of DatasetResult of the same names."""

    def __init__(self, case: Case) -> None:
        self._case, self.error = case, case.error

    def problem(self) -> tuple[dict[str, Floats], Covariance, list[Observations]]:
        """The arguments of ``analyse``, with whole fields and values in place of the departures."""
        state = self._background()
        sets = [
            replace(one, values=one.values + one._shaped(one.operator(state)))
            for one, _ in row_sets(self._case)
        ]
        return state, background_covariance(self._case), sets

    def departure_covariance(self) -> DepartureCovariance | None:
        return checking_covariance(self._case, row_sets(self._case))

    def fields(self, state: State) -> xr.Dataset:
        state, background = self._checked(state), self._background()
        change = {name: np.asarray(state[name], float) - own for name, own in background.items()}
        increments: dict[str, Floats] = {}
        for variable in self._case.variables.values():
            increments |= increments_at_nodes(variable, change)
        return labelled(restored(self._case.replace(increments=increments)), errors=False)

    def on_grid(self, state: State) -> dict[str, jax.Array]:
        state, variables = self._checked(state), self._case.variables.values()
        fields = {f.name: jnp.asarray(state[f.name]) for one in variables for f in one.fields}
        return unstacked(fields, node_weights(*variables))

    def _checked(self, state: State) -> dict[str, Any]:
        """A state of the problem, with any xarray field in the order of its grid."""
        wanted = {name: own.shape for name, own in zero_increment(self._case).items()}
        found = dict(state) if isinstance(state, Mapping) else {}
        for field in (one for variable in self._case.variables.values() for one in variable.fields):
            if field.name in found:
                name = f"state[{field.name!r}]"
                found[field.name] = arranged(found[field.name], field.grid._dimensions, name)
        if {name: np.shape(own) for name, own in found.items()} != wanted:
            raise InputError(
                f"state must be a dict of arrays with the shapes {wanted}, such as the .state of "
                "one analysis of problem()."
            )
        return found

    def _background(self) -> dict[str, Floats]:
        state = zero_increment(self._case)
        for variable in self._case.variables.values():
            for field in variable.fields:  # a stack of layers has the field first
                state[field.name].reshape(-1, *field.grid.shape)[0] = field.values
        return state
