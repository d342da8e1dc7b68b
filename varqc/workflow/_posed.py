"""The problem that a case poses, in the engine's own objects."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from varqc._arrays import Floats, State
from varqc._errors import InputError
from varqc._pytree import replace
from varqc.cost import Observations
from varqc.covariance import Covariance
from varqc.departures import DepartureCovariance
from varqc.workflow._model import Case
from varqc.workflow._sets import checking_covariance, row_sets
from varqc.workflow._transforms import restored
from varqc.workflow.errors import background_covariance, increments_at_nodes, zero_increment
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
        background = self._background()
        wanted = {name: own.shape for name, own in background.items()}
        if not isinstance(state, Mapping) or {k: np.shape(v) for k, v in state.items()} != wanted:
            raise InputError(
                f"state must be a dict of arrays with the shapes {wanted}, such as the .state of "
                "one analysis of problem()."
            )
        change = {name: np.asarray(state[name], float) - background[name] for name in wanted}
        increments: dict[str, Floats] = {}
        for variable in self._case.variables.values():
            increments |= increments_at_nodes(variable, change)
        return labelled(restored(self._case.replace(increments=increments)), errors=False)

    def _background(self) -> dict[str, Floats]:
        state = zero_increment(self._case)
        for variable in self._case.variables.values():
            for field in variable.fields:  # a stack of layers has the field first
                state[field.name].reshape(-1, *field.grid.shape)[0] = field.values
        return state
