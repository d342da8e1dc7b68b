"""The engine's state, and how stations and nodes see it.

It holds each field's increment under the field's name. For a variable with ``Layered`` terms that
entry is a stack: the sum of the other terms, and then the layers, which each place weighs itself.
A variable with ``Shared`` terms has one more entry, for the offsets of its rows.
"""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np

from varqc._arrays import Floats, Integers, State, on_device
from varqc.covariance import (
    CopiedGridCovariance,
    Covariance,
    GridCovariance,
    PaddedGridCovariance,
    PatternCovariance,
    Repeated,
    SumCovariance,
)
from varqc.operators import Interpolation, Operator, Wind
from varqc.workflow._model import Case, Variable
from varqc.workflow.errors._kinds import Correlated, Layered, Patterned, Potential, ScalarTerm
from varqc.workflow.errors._offsets import Offsets, WithOffsets, offsets_for
from varqc.workflow.errors._terms import shared_terms, terms_of


class OneLength(Covariance):
    """All the terms of one length, which share a square root so that it is compiled only once.

    It gives a stack: the sum over the ``patterns``, and then a layer for each of ``sigmas``.
    """

    def __init__(self, root: Covariance, patterns: Floats, sigmas: Floats) -> None:
        self._copies = Repeated(root, len(patterns) + len(sigmas))
        self._patterns, self._sigmas = on_device(patterns), on_device(sigmas)
        self.control_size = self._copies.control_size

    def __call__(self, control: jax.Array) -> tuple[jax.Array, jax.Array]:
        fields, layers = jnp.split(self._copies(control), [len(self._patterns)])
        return (self._patterns * fields).sum(axis=0), self._sigmas * layers


class Shapes(Covariance):
    """A variable's entry of the state, from the terms of each length."""

    def __init__(self, parts: list[OneLength]) -> None:
        self.parts = parts
        self.control_size = sum(part.control_size for part in parts)

    def __call__(self, control: jax.Array) -> jax.Array:
        starts = np.cumsum([part.control_size for part in self.parts[:-1]], dtype=int)
        shares = zip(self.parts, jnp.split(control, starts), strict=True)
        fields, layers = zip(*(part(own) for part, own in shares), strict=True)
        field = sum(fields[1:], fields[0])
        return jnp.concatenate([field[None], *layers]) if any(map(len, layers)) else field


class ThroughLayers(Operator):
    """A stack of fields at some stations, summed with each station's own weights."""

    linear = True

    def __init__(self, each: Interpolation, key: str, weights: Floats) -> None:
        self._each, self._key, self._weights = each, key, on_device(weights)

    def __call__(self, state: State) -> jax.Array:
        return (self._weights * jax.vmap(self._each)(state[self._key])).sum(axis=0)

    def tangent(self, increment: State) -> jax.Array:
        return (self._weights * jax.vmap(self._each.tangent)(increment[self._key])).sum(axis=0)


def own_covariance(variable: Variable, unit: float, *, padded: bool) -> Covariance:
    """B for each of the variable's fields, for increments counted in multiples of ``unit``.

    If it is ``padded``, another estimate of a length will often need no new program.
    """
    terms = terms_of(variable)
    if len(plain := [term for term in terms if isinstance(term, Correlated)]) == len(terms):
        kind = PaddedGridCovariance if padded else GridCovariance
        parts = [term.covariance(variable, unit, kind) for term in plain]
        return SumCovariance(parts) if len(parts) > 1 else parts[0]
    lengths = _by_length(variable, cast(Iterable[ScalarTerm], terms), unit, components=1)
    return Shapes([OneLength(root, patterns[0], sigmas) for root, patterns, sigmas in lengths])


def wind_covariance(variable: Variable) -> Covariance:
    """B for both fields of a wind together."""
    terms, keys = terms_of(variable), [field.name for field in variable.fields]
    parts = [term.covariance(variable) for term in terms if isinstance(term, Potential)]
    rest = [term for term in terms if not isinstance(term, Potential)]
    for root, patterns, _ in _by_length(variable, rest, 1.0, components=2):
        parts.append(PatternCovariance(root, patterns=dict(zip(keys, patterns, strict=True))))
    return SumCovariance(parts)


def _by_length(
    variable: Variable, terms: Iterable[ScalarTerm], unit: float, *, components: int
) -> Iterator[tuple[Covariance, Floats, Floats]]:
    """For each length, the square root that its terms share, their patterns and their layers' σ.

    The patterns include σ, and have the shape (components, patterns, *grid).
    """
    shape = variable.grid.shape
    each_alone = np.multiply.outer(np.eye(components), np.ones(shape))
    for _, group in itertools.groupby(terms, lambda t: (t.length, _error(t).vertical_length)):
        patterns, sigmas = [np.empty((components, 0, *shape))], []
        for term in group:
            error = _error(term)
            sigma = error.sigma_at_nodes(variable)
            if isinstance(term, Layered):
                sigmas += [sigma] * term.layers
            else:
                own = term.patterns(variable) if isinstance(term, Patterned) else each_alone
                patterns.append(sigma * np.nan_to_num(own) * np.ones(shape))
        root = error._replace(sigma=1.0).covariance(variable, unit, CopiedGridCovariance)
        yield root, np.concatenate(patterns, axis=1), np.reshape(sigmas, (-1, *[1] * len(shape)))


def _error(term: ScalarTerm) -> Correlated:
    return term if isinstance(term, Correlated) else term.error


def zero_increment(case: Case) -> dict[str, Floats]:
    """The state from which an analysis starts."""
    state = {}
    for variable in case.variables.values():
        count = sum(term.layers for term in _layered(variable))
        for field in variable.fields:
            shape = (1 + count, *field.grid.shape) if count else field.grid.shape
            state[field.name] = np.zeros(shape, jnp.result_type(float))
        if offsets := offsets_of(variable):
            state[offsets.key] = np.zeros(len(offsets.sigma), jnp.result_type(float))
    return state


def observation_operator(variable: Variable, index: Integers) -> Operator:
    """H for the state, at these rows. An index of −1 is padding."""
    field, offsets = _field_operator(variable, index), offsets_of(variable)
    return WithOffsets(field, offsets, index) if offsets else field


def offsets_of(variable: Variable) -> Offsets | None:
    """None if the variable's rows share no errors."""
    terms = shared_terms(variable)
    return offsets_for(variable, terms) if terms else None


def _field_operator(variable: Variable, index: Integers) -> Operator:
    names, position = [field.name for field in variable.fields], variable.position(index)
    if variable.is_wind:
        u, v = names
        return Wind(variable.grid, u=u, v=v, grid_relative=variable.grid_relative, **position)
    if not _layered(variable):
        return Interpolation(variable.grid, variable=names[0], **position)
    each = Interpolation(variable.grid, variable=None, **position)
    return ThroughLayers(each, names[0], _weights(variable, index))


def node_weights(*variables: Variable) -> dict[str, Floats]:
    """For each of their entries that is a stack, the weights of its layers at each node."""
    weights = {}
    for variable in variables:
        if layers := [term.at_nodes(variable) for term in _layered(variable)]:
            weights[variable.fields[0].name] = np.vstack([np.ones_like(layers[0][:1]), *layers])
    return weights


def unstacked(state: Mapping[str, Any], weights: Mapping[str, Any]) -> dict[str, Any]:
    """The state with each stack summed by its ``node_weights``, in NumPy or in JAX."""
    return dict(state) | {name: (own * state[name]).sum(axis=0) for name, own in weights.items()}


def unlayered_variance(variable: Variable) -> Floats | float:
    """The part of each node's background error variance that the state has no layers for.

    There are layers only for heights, or other properties, near those of the stations. An analysis
    cannot reduce the error of the rest, as on a summit far above them all.
    """
    return sum(
        cast(float, term.error.sigma) ** 2
        * (1 - (term.at_nodes(variable) ** 2).sum(axis=0)).clip(0)
        for term in _layered(variable)
        if term.scale is not None
    )


def increments_at_nodes(variable: Variable, state: Mapping[str, Any]) -> dict[str, Floats]:
    """The increment of each of the variable's fields, which is NaN where the background is."""
    own = unstacked(_on_host(variable, state), node_weights(variable))
    return {f.name: np.where(np.isnan(f.values), np.nan, own[f.name]) for f in variable.fields}


def increments_at_rows(variable: Variable, state: Mapping[str, Any], index: Integers) -> Floats:
    """H(state) on the host, of shape (rows, components); NaN but at ``index``."""
    own = _on_host(variable, state)
    if _layered(variable):
        change, stack = np.full(variable.rows.value.shape, np.nan), own[variable.fields[0].name]
        change[index, 0] = (_weights(variable, index) * variable.at_rows(stack, index)).sum(axis=0)
    else:
        change = variable.interpolated(own, index)
    if offsets := offsets_of(variable):
        change[index, 0] += offsets.matrix(index) @ np.asarray(state[offsets.key], float)
    return change


def _on_host(variable: Variable, state: Mapping[str, Any]) -> dict[str, Floats]:
    return {field.name: np.asarray(state[field.name], float) for field in variable.fields}


def _layered(variable: Variable) -> list[Layered]:
    shaped = variable.shapes and variable.supplied.covariance is None
    terms = terms_of(variable) if shaped else ()
    return [term for term in terms if isinstance(term, Layered)]


def _weights(variable: Variable, index: Integers) -> Floats:
    """Those of the stack, in shape (1 + layers, *index.shape). They are zero for padding."""
    layers = [term.at_rows(variable, index) for term in _layered(variable)]
    return np.where(index >= 0, np.concatenate([np.ones((1, *index.shape)), *layers]), 0)
