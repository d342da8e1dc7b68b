"""Taking a user's own covariance and penalty into a case."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp

from varqc._dimensions import dimensions_in, is_elsewhere
from varqc._errors import InputError
from varqc.cost import as_covariance
from varqc.covariance import Covariance
from varqc.penalties import Penalty
from varqc.workflow._model import Case
from varqc.workflow._supplied import Supplied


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
