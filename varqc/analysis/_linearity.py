"""Holding an operator to its promise of being linear."""

import jax
import jax.numpy as jnp

from varqc._errors import InputError
from varqc._pytree import parts, replace, runs_users_code
from varqc.analysis._result import Result
from varqc.cost import Cost, Observations
from varqc.minimise import Code


def with_linearity_checked(result: Result, cost: Cost) -> tuple[Result, dict[str, jax.Array]]:
    """The result, and for each operator that a user declared linear, whether it proved curved.

    If one is, the status is "non-finite", as for any other bad input that cannot be an error.
    """
    linear = [one for one in cost.observations if one.operator.linear and _is_users(one)]
    curved = {str(one.name): _is_curved(one, result) for one in linear}
    is_wrong = jnp.array([*curved.values()], bool).any()
    code = jnp.where(is_wrong, int(Code.NON_FINITE), result.status.code)
    return replace(result, status=replace(result.status, code=code)), curved


def _is_users(one: Observations) -> bool:
    return any(runs_users_code(type(part)) for part in parts(one.operator))


def _is_curved(one: Observations, result: Result) -> jax.Array:
    feedback = result.feedback[str(one.name)]
    before, after = feedback.background_departure, feedback.analysis_departure
    actual = one._shaped(one.operator(result.state))
    error = jnp.abs(one.values - after - actual)
    # From a background of zero, H(x + δ) = H(x) + H(δ) holds for curved functions too.
    halfway = jax.tree.map(lambda x, dx: x - dx / 2, result.state, result.increment)
    midpoint = one.values - (before + after) / 2
    error = jnp.fmax(error, jnp.abs(midpoint - one._shaped(one.operator(halfway))))
    size = jnp.abs(actual) + jnp.abs(before) + one.sigma
    return ((error > 0.01 * one.sigma + 1e-4 * size) & (one.sigma > 0)).any()


def require_linear(curved: dict[str, jax.Array]) -> None:
    for name, is_curved in curved.items():
        if is_curved:
            raise InputError(
                f"The operator of {name!r} is declared linear, but H(x + δ) is not H(x) + H(δ) at "
                "the analysis. Leave out linear=True, or move any constant into the values."
            )
