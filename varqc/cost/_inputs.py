"""Bringing the three arguments of an analysis into one form."""

from collections.abc import Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from varqc._arrays import State, floats, warn_if_cut
from varqc._errors import InputError
from varqc._memory import require_memory
from varqc._pytree import replace
from varqc.cost._observations import Observations
from varqc.covariance import BlockDiagonal, Covariance, Covariances

ObservationSets = Observations | Sequence[Observations]


def as_state(background: State) -> State:
    if isinstance(background, Mapping):
        return {key: as_state(field) for key, field in background.items()}
    warn_if_cut(background)
    if isinstance(background, np.ndarray):  # before it is copied
        what = f"An analysis of {background.size:,} values"
        require_memory(
            6 * background.nbytes, what, "Use float32, a smaller domain or fewer levels."
        )
    field = floats(background, "The background")
    return jnp.asarray(field, jnp.promote_types(jnp.result_type(field), jnp.float32))


def as_covariance(covariance: Covariances) -> Covariance:
    if isinstance(covariance, Mapping):
        return BlockDiagonal({key: as_covariance(block) for key, block in covariance.items()})
    if not isinstance(covariance, Covariance):
        raise InputError(
            f"The covariance is a {type(covariance).__name__}, but must be a Covariance or a dict "
            "of them. For a matrix, pass varqc.DenseCovariance(matrix)."
        )
    return covariance


def as_named_sets(observations: ObservationSets) -> list[Observations]:
    sets = list(observations) if isinstance(observations, Sequence) else [observations]
    named: dict[str, Observations] = {}
    for position, one in enumerate(sets):
        if not isinstance(one, Observations):
            raise InputError(
                f"Observation set {position} is a {type(one).__name__}. Pass a list of "
                "varqc.Observations(values, sigma, operator)."
            )
        name = f"set{position}" if one.name is None else one.name
        if name in named:
            raise InputError(f"Two observation sets are named {name!r}. Give each its own name.")
        named[name] = replace(one, name=name)
    return list(named.values())


def shaped_like(increment: State, background: State) -> State:
    """A covariance's output, which may be flat, in the structure of the background."""
    if isinstance(background, dict) and isinstance(increment, dict):
        if increment.keys() == background.keys():
            return {key: shaped_like(increment[key], background[key]) for key in background}
    elif not isinstance(increment, dict):
        flat, unravel = ravel_pytree(background)
        if increment.shape == flat.shape:
            return unravel(increment.astype(flat.dtype))
        if increment.shape == getattr(background, "shape", None):
            return increment.astype(flat.dtype)
    raise InputError(
        f"The covariance gives increments of shape {jax.tree.map(jnp.shape, increment)}, but the "
        f"background has shape {jax.tree.map(jnp.shape, background)}. They must describe the "
        "same state."
    )
