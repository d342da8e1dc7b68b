"""The arguments of a diagnostic, checked on the host against each other."""

from typing import Any

import jax

from varqc._arrays import State, is_traced
from varqc._errors import InputError
from varqc.analysis import Linearised, Result, matches, require_matches, require_result
from varqc.cost import Cost, Covariances, ObservationSets, as_problem


def linearised(
    background: State, covariance: Covariances, observations: ObservationSets, result: Result
) -> Linearised:
    return Linearised.at(matched_cost(background, covariance, observations, result), result)


def matched_cost(
    background: State, covariance: Covariances, observations: ObservationSets, result: Result
) -> Cost:
    """The cost of which ``result`` is a sound analysis."""
    require_result(result)
    cost = host_cost(background, covariance, observations, result)
    if result.control.ndim > 1:
        raise InputError("result is a batch. Pass one analysis, such as result.member(0).")
    result.status.raise_if_failed()
    require_matches(matches(cost, result))
    return cost


def host_cost(
    background: State, covariance: Covariances, observations: ObservationSets, *others: Any
) -> Cost:
    if is_traced((background, covariance, observations, others)):
        raise InputError("Diagnostics run on the host. Call them outside jax.jit, vmap and grad.")
    return _cost(*as_problem(background, covariance, observations))


_cost = jax.jit(Cost)
