"""Bringing the three arguments of an analysis into one form."""

import itertools
from collections.abc import Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from varqc._arrays import State, floats, on_device, warn_if_cut
from varqc._errors import InputError
from varqc._memory import require_memory
from varqc._pytree import replace
from varqc.cost._observations import Observations
from varqc.cost._term import Term

Part = Observations | Term
"""What J has beside J_b."""
ObservationSets = Part | Sequence[Part]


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
    return on_device(field, jnp.promote_types(jnp.result_type(field), jnp.float32))


def as_named_parts(observations: ObservationSets) -> list[Part]:
    """The observation sets and the terms, in their order and each with a name of its own."""
    parts = list(observations) if isinstance(observations, Sequence) else [observations]
    named: dict[str, Part] = {}
    counts = {"set": itertools.count(), "term": itertools.count()}
    for position, one in enumerate(parts):
        if not isinstance(one, Part):
            advice = " To add a function of the state to J, wrap it in varqc.Term." * callable(one)
            raise InputError(
                f"Observation set {position} is a {type(one).__name__}. Pass a list of "
                f"varqc.Observations(values, sigma, operator).{advice}"
            )
        kind = "term" if isinstance(one, Term) else "set"
        default = f"{kind}{next(counts[kind])}"
        name = default if one.name is None else one.name
        if name in named:
            both = "sets or terms" if Term in (type(one), type(named[name])) else "sets"
            raise InputError(f"Two observation {both} are named {name!r}. Give each its own name.")
        named[name] = replace(one, name=name)
    return list(named.values())


def as_named_sets(observations: ObservationSets) -> list[Observations]:
    """``as_named_parts``, for the methods that know only of B, H and R."""
    parts = as_named_parts(observations)
    if terms := [one.name for one in parts if isinstance(one, Term)]:
        raise InputError(
            f"This method works from B, H and R alone, so it cannot honour the term {terms[0]!r}. "
            "Leave the term out, or use varqc.analyse."
        )
    return [one for one in parts if isinstance(one, Observations)]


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
