"""Making sure that a Result is an analysis of the problem that is given with it."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from varqc._errors import InputError
from varqc.analysis._result import Result
from varqc.cost import Cost

_ADVICE = "Pass the same background, covariance and observations as to varqc.analyse."


def require_result(result: Any) -> None:
    if not isinstance(result, Result):
        raise InputError(f"result is a {type(result).__name__}. Pass what varqc.analyse returned.")


@jax.jit
def matches(cost: Cost, result: Result) -> dict[str, jax.Array]:
    """For each part of the problem, whether the result agrees with it. Wrong shapes raise."""
    increment = jax.eval_shape(cost.increment, cost._zero())
    shapes = [jax.tree.map(jnp.shape, own) for own in (increment, result.increment)]
    if result.control.shape != (cost.control_size,) or shapes[0] != shapes[1]:
        raise _mismatch("with this covariance")
    if {term.name for term in cost.terms} != result.terms.keys():
        raise _mismatch(f"with these terms, but with {sorted(result.terms)}")
    active = {name for name, own in result.feedback.items() if not own.passive}
    if lacking := sorted(active - set(cost._names())):
        raise _mismatch(f"of these sets alone, but also of {', '.join(map(repr, lacking))}")
    pairs = zip(
        *map(jax.tree.leaves, (cost.increment(result.control), result.increment)), strict=True
    )
    same = [~(jnp.abs(a - b) > 1e-3 * jnp.abs(b).max(initial=0)).any() for a, b in pairs]
    found = {"with this covariance": jnp.array(same).all()}
    for one, d in zip(cost.observations, cost._innovations, strict=True):
        own, part = result.feedback.get(str(one.name)), f"of this set {one.name!r}"
        if own is None:
            raise _mismatch(part)
        if (shape := own.background_departure.shape) != d.shape:
            raise InputError(
                f"result is not an analysis {part}, whose shape is {d.shape} and not {shape}. "
                f"{_ADVICE} If it is a member of a batch that was padded, pad this set with NaN "
                "to that shape or, for its posterior, pass the whole batch."
            )
        used, slack = own.background_departure, 1e-3 * one.sigma + 1e-5 * jnp.abs(one.values)
        found[part] = ((jnp.isnan(used) == jnp.isnan(d)) & ~(jnp.abs(used - d) > slack)).all()
    return found


def same_errors(cost: Cost, result: Result) -> dict[str, jax.Array]:
    """The same for each set's σ_o, once ``matches`` has passed the shapes."""
    found = {}
    for one in cost.observations:
        differs = jnp.abs(result.feedback[str(one.name)]._sigma - one.sigma) > 1e-3 * one.sigma
        found[f"with this sigma for {one.name!r}"] = ~(differs & ~jnp.isnan(one.values)).any()
    return found


def require_matches(found: dict[str, Any], among: Any = True) -> None:
    """Raise unless every part matches; in a batch, for the members that are ``among``."""
    for part, same in found.items():
        if (among & ~np.asarray(same)).any():
            raise _mismatch(part)


def _mismatch(part: str) -> InputError:
    return InputError(f"result is not an analysis {part}. {_ADVICE}")
