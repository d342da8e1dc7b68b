"""Taking a user's own covariance and penalty into a case."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from varqc._dimensions import dimensions_in, is_elsewhere
from varqc._errors import InputError
from varqc.cost import Observations, as_covariance
from varqc.covariance import Covariance
from varqc.penalties import Penalty, checked_penalty, per_datum_parameters
from varqc.workflow._model import Case, Data
from varqc.workflow._supplied import Supplied


def with_supplied(supplied: Supplied, rows: int, case: Case) -> Case:
    """The case, whose analysis will use the user's covariance and penalty where there are any.

    ``rows`` is how many there are in all the tables.
    """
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
    for parameter in _by_row(penalty) if isinstance(penalty, Penalty) else ():
        if parameter.shape not in ((rows,), (rows, 1)):
            raise InputError(
                f"A parameter of penalty has shape {parameter.shape}, but must be one number, or "
                f"one for each of the {rows} rows of the tables. For anything else, give a "
                "function from each set of observations, which is sorted, to its Penalty."
            )
    if covariance is not None:
        supplied = supplied._replace(covariance=(own := _over_fields(covariance, case)))
        case = case.replace(warnings=(*case.warnings, *_on_other_grids(own, case)))
    variables = {k: dataclasses.replace(v, supplied=supplied) for k, v in case.variables.items()}
    given = [name for name, value in supplied._asdict().items() if value is not None]
    return case.replace(variables=variables, record=case.record | {"supplied": given})


def penalty_for(observations: Observations, data: Data) -> Penalty:
    """The user's, for one set. A parameter with a value for each row follows the rows."""
    own = data.variable.supplied.penalty
    if isinstance(own, Penalty):
        numbers, by_row = data.variable.rows.number[data.rows], set(map(id, _by_row(own)))
        own = jax.tree.map(lambda a: np.ravel(a)[numbers] if id(a) in by_row else a, own)
    own = checked_penalty(own if isinstance(own, Penalty) else own(observations), "penalty")
    own.check_shape(observations.values.shape)
    return own  # type: ignore[no-any-return]


def _by_row(penalty: Penalty) -> list[Any]:
    """Its parameters that are not the same for all data."""
    return [parameter for parameter in per_datum_parameters(penalty) if np.size(parameter) > 1]


def _over_fields(given: Any, case: Case) -> Covariance:
    """A covariance of one array stands for that of the only field."""
    covariance = as_covariance(given)
    names = [field.name for variable in case.variables.values() for field in variable.fields]
    control = jax.ShapeDtypeStruct((covariance.control_size,), jnp.result_type(float))
    is_array = not isinstance(jax.eval_shape(lambda B, v: B(v), covariance, control), dict)
    return as_covariance({names[0]: covariance}) if is_array and len(names) == 1 else covariance


def _on_other_grids(covariance: Covariance, case: Case) -> list[str]:
    """Warnings of fields whose B has their shape, but may not be for their nodes in their order."""
    warnings = []
    for field in (field for variable in case.variables.values() for field in variable.fields):
        grids = [own for own in dimensions_in(covariance, field.name) if own.of_grid]
        if grids and all(is_elsewhere(own, field.grid._dimensions) for own in grids):
            warnings.append(
                f"The covariance of {field.name} was built on another grid of the same shape, so "
                "its distances are not the field's. Build it on varqc.grid_of(field)."
            )
        stored = [name for name in field.array.dims if name in field.axes]
        if not dimensions_in(covariance, field.name) and stored != field.axes:
            warnings.append(
                f"The covariance of {field.name} has no labels, so it was taken to be over "
                f"{tuple(field.axes)}, as varqc.grid_of(field) is, though the field is stored as "
                f"{tuple(stored)}. To silence this, transpose the field."
            )
    return warnings
