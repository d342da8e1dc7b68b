"""The three arguments of an analysis, made ready to pass into a compiled program."""

import inspect
import itertools
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp

from varqc._arrays import State, cast
from varqc._dimensions import (
    Dimensions,
    arranged_for_all,
    dimensions_in,
    dimensions_of,
    is_labelled,
    require_same_direction,
    require_same_order,
)
from varqc._pytree import is_ours, parts, replace
from varqc._recording import Calls, needs_recording, recorded
from varqc.cost._inputs import ObservationSets, Part, as_named_parts, as_state
from varqc.cost._observations import Observations
from varqc.cost._term import Term
from varqc.cost._untraceable import advice_if_untraceable
from varqc.covariance import Covariance, Covariances, as_covariance
from varqc.operators import ComposedOperator, ForecastOperator, Operator
from varqc.penalties import Penalty


def as_problem(
    background: State, covariance: Covariances, observations: ObservationSets
) -> tuple[State, Covariance, list[Part]]:
    """The arguments in one form, with the user's code recorded as it stands now."""
    root, sets = as_covariance(covariance), as_named_parts(observations)
    state = as_state(in_grid_order(background, (root, sets), "The background"))
    require_one_order(state, root, sets)
    like = shapes_of(state)
    return state, recorded_covariance(root, like), recorded_sets(sets, like)


def in_grid_order(
    state: State, users: Any, name: str, *, like: State = None, lead: int = 0, key: Any = None
) -> State:
    """``state`` with each xarray field in the order of the grid of ``users``.

    Those are covariances and operators. Where they have no grid, ``like`` gives the order.
    ``lead`` is the number of axes that come before the field's own.
    """
    if isinstance(state, Mapping):
        other = like if isinstance(like, Mapping) else {}
        return {
            k: in_grid_order(own, users, f"{name}[{k!r}]", like=other.get(k), lead=lead, key=k)
            for k, own in state.items()
        }
    if not is_labelled(state):
        return state
    grids = dimensions_in(users, key) or filter(None, [dimensions_of(like)])
    return arranged_for_all(state, grids, name, lead)


def require_one_order(state: State, covariance: Covariance, sets: list[Part]) -> None:
    """Raise if the covariance has a grid, or an xarray field, in another order than H's grid."""
    for loose in (d for d in dimensions_in(covariance) if not d.of_grid):
        for grid in dimensions_in((covariance, sets)):
            if grid.of_grid and grid.fits(tuple(axis.size for axis in loose.axes)):
                require_same_order(loose, grid)
    keys = list(state) if isinstance(state, dict) else [None]
    written = {key: _grids_next_to_state(covariance, key) for key in keys}
    for one in sets if any(written.values()) else ():
        read = {key: _grids_next_to_state(one.operator, key) for key in keys}
        # An operator need not say which fields it reads, so any that it may read can clear it.
        others = [own for key in keys if read[key] for own in written[key]]
        for grid in itertools.chain(*read.values()):
            require_same_direction(grid, others, str(one.name))


def _grids_next_to_state(user: Covariance | Operator, key: str | None) -> list[Dimensions]:
    """Those on which it reads or writes this field. A user's code between may reorder the field."""
    if isinstance(user, ComposedOperator):
        return _grids_next_to_state(user.inner, key)
    return [] if _has_users_code(user) else [d for d in dimensions_in(user, key) if d.of_grid]


def shapes_of(state: State) -> State:
    """The shapes of a state's fields, in the precision of its analysis."""
    dtype = jnp.result_type(*jax.tree.leaves(state))
    return jax.tree.map(lambda field: jax.ShapeDtypeStruct(field.shape, dtype), state)


def recorded_covariance(covariance: Covariance, like: State) -> Covariance:
    def record(own: Covariance) -> Covariance:
        control = jax.ShapeDtypeStruct((own.control_size,), _dtype(like))
        return recorded(cast(own, control.dtype), {"__call__": (control,)}, complete=True)

    return _each(record, covariance)  # type: ignore[no-any-return]


def recorded_sets(sets: list[Part], like: State) -> list[Part]:
    return [_part(one, like) if _has_users_code(one) else one for one in sets]


def _part(one: Part, like: State) -> Part:
    with advice_if_untraceable(one):
        if isinstance(one, Term):
            return replace(one, operator=_operator(one.operator, like, _dtype(like)))
        return _set(one, like)


def _set(one: Observations, like: State) -> Observations:
    z = jax.ShapeDtypeStruct(one.values.shape, _dtype(like))

    def record(own: Penalty) -> Penalty:
        return recorded(cast(own, z.dtype), _penalty_calls(own, z), complete=False)

    operator = _operator(one.operator, like, z.dtype)
    return replace(one, operator=operator, penalty=_each(record, one.penalty))


def _operator(operator: Operator, like: State, dtype: Any) -> Operator:
    if needs_recording(operator):
        has_tangent = operator.linear and type(operator).tangent is not Operator.tangent
        names = ("__call__", "tangent") if has_tangent else ("__call__",)
        return recorded(cast(operator, dtype), dict.fromkeys(names, (like,)), complete=True)
    if type(operator) is ComposedOperator:
        inner = _operator(operator.inner, like, dtype)
        between = jax.eval_shape(lambda h, x: h(x), cast(inner, dtype), like)
        return replace(operator, inner=inner, outer=_operator(operator.outer, between, dtype))
    if type(operator) is ForecastOperator:
        model, observe = (_operator(h, like, dtype) for h in (operator.model, operator.operator))
        return replace(operator, model=model, operator=observe)
    return operator


def _penalty_calls(penalty: Penalty, z: jax.ShapeDtypeStruct) -> Calls:
    """The methods of the protocol that the user has written, and that take only arrays."""
    shapes = {"z": z, "step": z, "factor": jax.ShapeDtypeStruct((), z.dtype)}
    protocol = {"pge": ["z"]} | {
        name: list(inspect.signature(method).parameters)[1:]
        for name, method in vars(Penalty).items()
        if inspect.isfunction(method) and name != "can_reject"  # whose False must stay a bool
    }
    written = {name for cls in type(penalty).__mro__ if not is_ours(cls) for name in vars(cls)}
    return {
        name: tuple(shapes[parameter] for parameter in parameters)
        for name, parameters in protocol.items()
        if name in written and set(parameters) <= shapes.keys()
    }


def _each(record: Callable[[Any], Any], tree: Any) -> Any:
    """``tree`` with each outermost object of the user's recorded."""
    if not _has_users_code(tree):
        return tree
    return jax.tree.map(
        lambda node: record(node) if needs_recording(node) else node, tree, is_leaf=_is_users
    )


def _is_users(node: Any) -> bool:
    return isinstance(node, Covariance | Penalty) and not is_ours(type(node))


def _has_users_code(tree: Any) -> bool:
    return any(map(needs_recording, parts(tree)))


def _dtype(like: State) -> Any:
    return jax.tree.leaves(like)[0].dtype
