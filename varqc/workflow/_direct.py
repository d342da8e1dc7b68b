"""The analysis that follows the leave-one-out check, in closed form where the data are few.

With its weights w fixed, J is quadratic, and its minimum is BHᵀ(HBHᵀ + R/w)⁻¹d. For an everyday
case that takes far less time than it would to compile the engine.
"""

import math
from typing import Any

import jax
import numpy as np

from varqc import checks
from varqc._arrays import Floats
from varqc._hasty import haste_if_small, jit
from varqc.analysis import Feedback
from varqc.cost import Observations
from varqc.minimise import Schedule
from varqc.penalties import Gaussian, GaussianFlat
from varqc.settings import schedule_of
from varqc.workflow._model import Case
from varqc.workflow._sets import RowSet, active_data
from varqc.workflow._solution import Solution, by_row
from varqc.workflow.errors import (
    ExplicitCovariance,
    departure_covariance,
    increments_at_rows,
    zero_increment,
)

_MOST_DATA, _MOST_PAIRS = 3000, 10**8
"""With more data in a variable, or more pairs of nodes to correlate, the engine is faster."""
_MOST_PRODUCTS = 3 * 10**11
"""Likewise for the errors, which take nodes × data² products."""
_ROUNDING = 1e-9


class ClosedForm:
    """The analysis of some sets, or of the same sets with some values withheld.

    Its methods return None where B is not positive definite. The engine will mend such a B, or say
    what is wrong.
    """

    def __init__(
        self, case: Case, sets: list[RowSet], covariances: dict[str, ExplicitCovariance]
    ) -> None:
        self._case, self._covariances = case, covariances
        self._active = [own for own in sets if not own.observations.passive]
        self._S = departure_covariance(case, active_data(sets))

    def solution(self, sets: list[RowSet]) -> Solution | None:
        """That of ``checks.adaptive_analysis``."""
        active = [one for one, _ in sets if not one.passive]
        d = np.concatenate([np.ravel(one.values) for one in active]).astype(float)
        scale_prior = self._case.settings.run["scale_prior"]
        judged = checks.judgements(d, self._S, active, scale_prior=scale_prior)
        weights = {name: own["weight"] for name, own in judged.items()}
        increment, costs = zero_increment(self._case), np.zeros((3, 2))
        for name, B in self._covariances.items():
            variable, root = self._case.variables[name], self._root(name, weights)
            try:
                solved, its_costs = _minimum(B.at_rows, variable.rows.departure[B.rows, 0], root)
            except np.linalg.LinAlgError:
                return None
            increment, costs = increment | B.increment(solved), costs + its_costs
        feedback = {str(own.observations.name): _feedback(own, judged, increment) for own in sets}
        return Solution(increment, feedback, _record(*costs))

    def variances(self, weights: dict[str, Floats]) -> dict[str, Floats] | None:
        """For each field, the diagonal of B − BHᵀ(HBHᵀ + R/w)⁻¹HB; None if that is too slow."""
        from scipy.linalg import solve_triangular

        found = {}
        for name, B in self._covariances.items():
            (field,), root = self._case.variables[name].fields, self._root(name, weights)
            if field.values.size * len(root) ** 2 > _MOST_PRODUCTS:
                return None
            try:
                factor = _factor(root[:, None] * B.at_rows * root)
            except np.linalg.LinAlgError:
                return None
            before, after = B.node_variances(solve_triangular(factor, np.diag(root), lower=True))
            if (after < -_ROUNDING * before).any():
                return None
            found[field.name] = after.clip(0)
        return found

    def _root(self, name: str, weights: dict[str, Floats]) -> Floats:
        """√w/σ_o for the data of a variable, which is zero for any that is withheld."""
        variable, rows = self._case.variables[name], self._covariances[name].rows
        weight = np.nan_to_num(by_row(variable, self._active, weights)[rows, 0])
        return np.sqrt(weight) / variable.rows.columns["sigma_o"][rows, 0]


def closed_form(case: Case, sets: list[RowSet]) -> ClosedForm | None:
    """None if the case is for the engine."""
    if not _suits(case, sets):
        return None
    rows = dict.fromkeys(case.variables, np.zeros(0, int))
    rows |= {own.variable.name: own.rows[own.rows >= 0] for own in active_data(sets)}
    if max(map(len, rows.values())) > _MOST_DATA:
        return None
    covariances = {name: ExplicitCovariance(case.variables[name], rows[name]) for name in rows}
    if sum(B.pairs for B in covariances.values()) > _MOST_PAIRS:
        return None
    return ClosedForm(case, sets, covariances)


def _suits(case: Case, sets: list[RowSet]) -> bool:
    """Whether the weights are all the check's, and no schedule or kind of B needs the engine."""
    kinds = {type(one.penalty) for one, _ in sets if not one.passive}
    return (
        case.adaptive
        and kinds - {Gaussian} == {GaussianFlat}
        and case.supplied.covariance is None
        and schedule_of(case.settings.run) == Schedule()
        and not any(one.is_wind or one.has_several_levels for one in case.variables.values())
    )


def _minimum(signal: Floats, d: Floats, root: Floats) -> tuple[Floats, Floats]:
    """(HBHᵀ + R/w)⁻¹d, from HBHᵀ and √w/σ_o. With it come J_b, J_o and |∇J|², before and after."""
    from scipy.linalg import cho_solve

    signal, before = root[:, None] * signal * root, root * d
    solved = cho_solve((_factor(signal), True), before)
    after = before - signal @ solved
    costs = [
        [0, solved @ signal @ solved / 2],
        [before @ before / 2, after @ after / 2],
        [left @ signal @ left for left in (before, after - solved)],
    ]
    return root * solved, np.array(costs)


def _factor(signal: Floats) -> Floats:
    """The lower Cholesky factor of I + ``signal``."""
    from scipy.linalg import cholesky

    return cholesky(signal + np.eye(len(signal)), lower=True, overwrite_a=True)  # type: ignore[no-any-return]


def _feedback(
    own: RowSet, judged: dict[str, dict[str, Any]], increment: dict[str, Floats]
) -> dict[str, Any]:
    """That of the check. A set that is passive or is never doubted has that of its own penalty."""
    one, data = own
    found = judged.get(str(one.name), {})
    if not (one.passive or type(one.penalty) is Gaussian):
        rejected = found["pge"] > np.asarray(one.reject_above)
        return found | {"rejected": rejected, "weight": np.nan_to_num(found["weight"])}
    change = data.take(increments_at_rows(data.variable, increment, data.rows[data.rows >= 0]))
    with haste_if_small(0):
        return found | vars(jax.device_get(_by_penalty(one, np.asarray(one.values) - change)))


@jit
def _by_penalty(one: Observations, after: jax.Array) -> Feedback:
    penalty = one.penalty.prepared(one.values)
    return Feedback(one, penalty, one.values, after, active=not one.passive)


def _record(background: Floats, observation: Floats, square: Floats) -> dict[str, Any]:
    """The summary's entries, as for a solver that reaches the minimum in one step."""
    stage = {"name": "varqc", "status": "converged", "iterations": 1}
    return {
        "solver": {"name": "direct", "stages": [stage], "near_minimum": True, "held_out": 0},
        "history": {
            "stage": [0, 0],
            "cost": (background + observation).tolist(),
            "background_cost": background.tolist(),
            "observation_cost": observation.tolist(),
            "gradient_norm": [math.sqrt(max(own, 0)) for own in square],
        },
    }
