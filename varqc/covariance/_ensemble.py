"""The covariance of an ensemble, localised."""

import math
from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np

from varqc._arrays import State, floats, on_device, require, require_broadcast
from varqc._dimensions import (
    Dimensions,
    arranged,
    dimensions_in,
    dimensions_of,
    is_labelled,
    members_first,
)
from varqc._errors import InputError
from varqc._pytree import Aside
from varqc.covariance._composite import Repeated
from varqc.covariance._covariance import Covariance, checked, increment_shapes


class EnsembleCovariance(Covariance):
    """B = C ∘ P: the members' sample covariance P, times a localisation C, element by element.

    The increment is Σ_k x'_k ∘ (U_C v_k) / √(N − 1), for N members with departures x'_k from
    their mean. A point that is NaN in every member is masked, and gets no increment.

    Args:
        members: States stacked along a first axis: an array, or a dict of arrays. They are
            traced, so a new ensemble compiles nothing.
        localisation: C, such as a GridCovariance with ``sigma=1``. Every variable shares it, so
            their balance is kept. Its field must broadcast to each of theirs: one built on a
            grid with no levels localises in the horizontal only. With None, B = P.
    """

    def __init__(self, members: State, *, localisation: Covariance | None = None) -> None:
        grids = dimensions_in(localisation)
        arrays = _arrays(members, "members", grids)
        self._dimensions = Aside(None if grids else _labels(members))
        shapes = [array.shape for array in jax.tree.leaves(arrays)]
        counts = {shape[0] if shape else 0 for shape in shapes}
        if len(counts) != 1 or min(counts) < 2:
            raise InputError(
                f"members has shape {jax.tree.map(jnp.shape, arrays)}. Stack two or more states "
                "along a first axis, the same number for every variable."
            )
        (count,) = counts
        self._departures = jax.tree.map(_departures, arrays)
        if localisation is not None:
            given = increment_shapes(checked(localisation, "localisation"))
            if isinstance(given, dict):
                raise InputError("localisation must give one array, which all variables share.")
            for shape in shapes:
                if given.shape != (math.prod(shape[1:]),):
                    require_broadcast(given.shape, shape[1:], "localisation", "a member")
        self._weights = None if localisation is None else Repeated(localisation, count)
        self.control_size = count if self._weights is None else self._weights.control_size

    def __call__(self, control: jax.Array) -> State:
        weights = control if self._weights is None else self._weights(control)

        def combined(departures: jax.Array) -> jax.Array:
            if weights.size == departures.size:
                return (weights.reshape(departures.shape) * departures).sum(axis=0)
            spread = jnp.expand_dims(weights, range(1, 1 + departures.ndim - weights.ndim))
            return (spread * departures).sum(axis=0)

        return jax.tree.map(combined, self._departures)


def _labels(members: State) -> Dimensions | None:
    """The dimensions of one member, of its first variable that has any."""
    if isinstance(members, Mapping):
        return next(filter(None, map(_labels, members.values())), None)
    labelled = is_labelled(members) and members.ndim and len(members)
    return dimensions_of(members_first(members)[0]) if labelled else None


def _arrays(members: State, name: str, grids: list[Dimensions]) -> State:
    """The members as floating-point arrays, each of shape (members, *field)."""
    if isinstance(members, Mapping):
        grids = grids or list(filter(None, [_labels(members)]))
        return {key: _arrays(field, f"{name}[{key!r}]", grids) for key, field in members.items()}
    if is_labelled(members):
        members = arranged(members_first(members), grids[0] if grids else None, name)
    array = floats(members, name)
    if array.ndim:
        rule = "finite, unless that point is NaN in every member"
        require(array, lambda a: np.isfinite(a) | np.isnan(a).all(axis=0), name, rule)
    return array


def _departures(members: jax.Array) -> jax.Array:
    """x'_k / √(N − 1), and zero at a point that is NaN in every member."""
    xp = np if isinstance(members, np.ndarray) else jnp  # the mean goes before float32 can cut it
    departures = (members - members.mean(axis=0)) / math.sqrt(len(members) - 1)
    return on_device(xp.where(xp.isnan(members).all(axis=0), 0, departures))
