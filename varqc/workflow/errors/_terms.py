"""The terms of a variable's error, made from its settings."""

import math

from varqc._errors import InputError
from varqc._pytree import Kept
from varqc.covariance import (
    band_centres,
)
from varqc.settings import (
    OF_POTENTIALS,
    OF_THE_ROWS,
    PLAIN_SHAPES,
    ByLevel,
    Choices,
    Shape,
    of_the_rows,
    with_flag,
)
from varqc.workflow._ground import HEIGHT
from varqc.workflow._model import Variable
from varqc.workflow.errors._kinds import Correlated, Layered, Patterned, Potential, Term
from varqc.workflow.errors._offsets import Shared

_PATTERNED = ("displacement", "steepness", "amplitude", "contrast", "turning")


def terms_of(variable: Variable) -> tuple[Term, ...]:
    """The terms of the variable's own error, shortest first. Balance may bring more from height."""
    choices, axis = variable.choices, variable.axis
    if variable.shapes:
        terms = (_field_term(variable, shape) for shape in variable.shapes)
        return tuple(sorted(terms, key=lambda term: term.length))
    if variable.spread is None:
        sigma = choices.required("sigma_b", "the background error, in the field's units")
        choices.at("sigma_b", None if axis is None else axis.values)  # raises if it needs levels
    length = choices.required("length", "the length scale of background errors, in km")
    if variable.spread is not None:
        spread = (Kept(variable.spread),)
        return (Patterned(_correlated(variable, 1.0, length), "amplitude", spread),)
    return (_correlated(variable, sigma, length),)


def shared_terms(variable: Variable) -> tuple[Shared, ...]:
    """The errors that the variable's rows share besides. A user's own covariance has none."""
    if variable.supplied.covariance is not None:
        return ()
    return tuple(_shared_term(variable, shape) for shape in of_the_rows(variable.choices["shapes"]))


def term_of(variable: Variable, shape: Shape) -> Term | Shared:
    """The term for an entry of the setting ``shapes``."""
    return (_shared_term if shape["kind"] in OF_THE_ROWS else _field_term)(variable, shape)


def _shared_term(variable: Variable, shape: Shape) -> Shared:
    _require_ingredients(variable, shape)
    return Shared(**shape)


def _field_term(variable: Variable, shape: Shape) -> Term:
    kind, name = shape["kind"], shape.get("field", HEIGHT)
    sigma, length = sigma_of(variable, shape), shape.get("length", math.inf)
    error = _correlated(variable, sigma, length, shape.get("vertical_length"))
    if kind in PLAIN_SHAPES:
        return error
    _require_ingredients(variable, shape)
    if kind in OF_POTENTIALS:
        return Potential(error, rotational=kind == "rotational")
    if kind in _PATTERNED:
        fields = tuple(Kept(field.values) for field in variable.fields)
        return Patterned(error, kind, fields, shape.get("scale"))
    if kind == "lapse-rate":
        return Layered(error, name, (), None)
    values = variable.property_at(name, variable.taking_part)
    return Layered(error, name, band_centres(values, shape["scale"]), shape["scale"])


def sigma_of(variable: Variable, shape: Shape) -> float | ByLevel:
    """That of a shape, with any levels taken to be of the variable's kind."""
    if not isinstance(sigma := shape["sigma"], ByLevel):
        return float(sigma)
    name = f"The sigma of one of the {with_flag('shapes')}"
    if variable.axis is None:
        raise InputError(
            f"{name} is given by level, but {variable.name} has no levels. Give it one value."
        )
    return sigma.along(variable.axis.coordinate, name)


def _require_ingredients(variable: Variable, shape: Shape) -> None:
    """Raise unless the variable has what a shape other than a scale or a bias is made from."""
    kind = shape["kind"]
    by_height = kind in ("height", "lapse-rate")
    has_property = shape.get("field", HEIGHT) in variable.properties
    if kind in (*OF_POTENTIALS, "turning") and not variable.is_wind:
        need = "a wind"
    elif kind in OF_POTENTIALS:
        return
    elif variable.is_wind and kind not in _PATTERNED:
        need = "a quantity of one field, and not a wind"
    elif variable.has_several_levels:
        need = "a field on one level"
    elif not (variable.fields or by_height):
        need = "a background"
    elif (by_height or kind == "property") and not has_property:
        need = f"the stations' heights: a column elevation_m, or a {with_flag('terrain')}"
    else:
        return
    raise InputError(
        f"{variable.name} has a shape of the kind {kind}, which needs {need}. Provide that, or "
        f"take the shape out of {with_flag('shapes')}."
    )


def _correlated(
    variable: Variable, sigma: float | ByLevel, length: float, vertical_length: float | None = None
) -> Correlated:
    """An error with no length is the same at every level too."""
    choices, axis = variable.choices, variable.axis
    if axis is None or axis.size == 1 or length == math.inf:
        vertical_length = None
    elif vertical_length is None:
        units, typical = axis.coordinate.metric_units, axis.coordinate.typical_length
        meaning = f"the scale of background errors in {units}, such as {typical:g}"
        vertical_length = choices.required("vertical_length", meaning)
    return Correlated(sigma, length, *correlation_shape(choices), variable.stretch, vertical_length)


def correlation_shape(choices: Choices) -> tuple[str, float | None]:
    """The name of the horizontal correlation, and its smoothness if it has one."""
    if choices["correlation"] != "matern":
        return choices["correlation"], None
    return "matern", choices.required("smoothness", "the Matérn function's ν, from 0.5 to 10")
