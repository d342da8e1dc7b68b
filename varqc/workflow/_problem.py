"""Between a case and the engine's own objects: taking a user's in, and handing the case's out."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from varqc._arrays import Floats, State
from varqc._dimensions import dimensions_in, is_elsewhere
from varqc._errors import InputError
from varqc._pytree import replace
from varqc.cost import Observations, as_covariance
from varqc.covariance import Covariance
from varqc.departures import DepartureCovariance
from varqc.penalties import Penalty
from varqc.workflow._model import Case
from varqc.workflow._sets import checking_covariance, row_sets
from varqc.workflow._supplied import Supplied
from varqc.workflow._transforms import restored
from varqc.workflow.errors import background_covariance, increments_at_nodes, zero_increment
from varqc.workflow.outputs import labelled


def with_supplied(supplied: Supplied, case: Case) -> Case:
    """The case, whose analysis will use the user's covariance and penalty where there are any."""
    covariance, penalty = supplied
    if covariance is None and penalty is None:
        return case
    if not (penalty is None or isinstance(penalty, Penalty) or callable(penalty)) or isinstance(
        penalty, type
    ):
        raise InputError(
            f"penalty is {penalty!r}, but must be a Penalty such as varqc.Huber(), or a function "
            "from a set of observations to its Penalty. To name a method, use qc."
        )
    if covariance is not None:
        supplied = supplied._replace(covariance=(own := _over_fields(covariance, case)))
        case = case.replace(warnings=(*case.warnings, *_on_other_grids(own, case)))
    variables = {k: dataclasses.replace(v, supplied=supplied) for k, v in case.variables.items()}
    given = [name for name, value in supplied._asdict().items() if value is not None]
    return case.replace(variables=variables, record=case.record | {"supplied": given})


def _over_fields(given: Any, case: Case) -> Covariance:
    """A covariance of one array stands for that of the only field."""
    covariance = as_covariance(given)
    names = [field.name for variable in case.variables.values() for field in variable.fields]
    control = jax.ShapeDtypeStruct((covariance.control_size,), jnp.result_type(float))
    is_array = not isinstance(jax.eval_shape(lambda B, v: B(v), covariance, control), dict)
    return as_covariance({names[0]: covariance}) if is_array and len(names) == 1 else covariance


def _on_other_grids(covariance: Covariance, case: Case) -> list[str]:
    """Warnings of fields whose B has their shape, and was built for other nodes."""
    warnings = []
    for field in (field for variable in case.variables.values() for field in variable.fields):
        grids = [own for own in dimensions_in(covariance, field.name) if own.of_grid]
        if grids and all(is_elsewhere(own, field.grid._dimensions) for own in grids):
            warnings.append(
                f"The covariance of {field.name} was built on another grid of the same shape, so "
                "its distances are not the field's. Build it on varqc.grid_of(field)."
            )
    return warnings


def with_problem(case: Case) -> Case:
    """The case, able to rebuild the problem that it now poses, whatever later steps change."""
    return case.replace(posed=Posed(case))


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
