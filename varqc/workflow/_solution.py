"""What a solver found for a case, and handing each row its verdict."""

from typing import Any, NamedTuple, Self

import jax
import numpy as np

from varqc._arrays import Floats
from varqc.analysis import Result
from varqc.penalties import has_qc
from varqc.settings import AS_ASKED, with_flag
from varqc.workflow._model import Case, Variable
from varqc.workflow._sets import RowSet
from varqc.workflow.errors import increments_at_nodes, increments_at_rows

_HISTORY = ("stage", "cost", "background_cost", "observation_cost", "gradient_norm")


class Solution(NamedTuple):
    increment: dict[str, Floats]
    """As the engine's state."""
    feedback: dict[str, dict[str, Any]]
    """For each set by name, the attributes of its Feedback."""
    record: dict[str, Any]
    """The summary's entries ``solver`` and ``history``."""
    doubts: tuple[str, ...] = ()

    @classmethod
    def of(cls, result: Result) -> Self:
        """That of the engine. It raises if the minimisation failed."""
        result = jax.device_get(result)  # on the host, nothing below is compiled
        status, ran = result.status, np.asarray(result.history.ran)
        status.raise_if_failed()
        ends = zip(status.stages, status.reasons, status.iterations.tolist(), strict=True)
        solver = {
            "name": status.solver,
            "stages": [{"name": name, "status": why, "iterations": n} for name, why, n in ends],
            "near_minimum": bool(status.near_minimum),
            "held_out": int(status.held_out),
        }
        history = {key: np.asarray(getattr(result.history, key))[ran].tolist() for key in _HISTORY}
        doubt = (
            f"The minimisation stopped short ({status}), so the analysis and its decisions may be "
            f"wrong. Raise {with_flag('iterations')}, or leave it out."
        )
        return cls(
            result.increment,
            {name: vars(own) for name, own in result.feedback.items()},
            {"solver": solver, "history": history},
            () if status.near_minimum else (doubt,),
        )

    def by_set(self, key: str) -> dict[str, Floats]:
        """One attribute of each set's feedback, in the shape of its values; NaN if it has none."""
        return {
            name: np.broadcast_to(own.get(key, np.nan), own["pge"].shape)
            for name, own in self.feedback.items()
        }


def concluded(sets: list[RowSet], solution: Solution, case: Case) -> Case:
    """The case with its increments, the solver's record, and the columns of an analysis."""
    increments: dict[str, Floats] = {}
    variables = {}
    for name, variable in case.variables.items():
        increments |= increments_at_nodes(variable, solution.increment)
        pge, weight, rejected, expected, expected_sigma = (
            by_row(variable, sets, solution.by_set(key))
            for key in ("pge", "weight", "rejected", "expected", "expected_sigma")
        )
        rows = variable.rows
        change = increments_at_rows(
            variable, solution.increment, rows.having("used", "rejected", "passive", "duplicate")
        )
        rows = rows.with_columns(
            analysis=rows.columns["background"] + change,
            pge=pge,
            weight=weight,
            expected=rows.first_guess + expected,
            expected_sigma=expected_sigma,
        )
        variables[name] = variable.with_rows(rows.rejecting(np.nansum(rejected, axis=1) > 0))
    case = case.replace(variables=variables, increments=increments)
    record = case.record | {"quality_control": _method(case, sets, solution)} | solution.record
    return case.replace(record=record, warnings=(*case.warnings, *solution.doubts))


def by_row(variable: Variable, sets: list[RowSet], values: dict[str, Any]) -> Floats:
    """Arrays for some sets, by name, as one column of the variable's rows."""
    column = np.full(variable.rows.value.shape, np.nan)
    for observations, data in sets:
        if data.variable.name == variable.name:
            data.put(column, values[str(observations.name)])
    return column


def _method(case: Case, sets: list[RowSet], solution: Solution) -> dict[str, Any]:
    """The summary's entry ``quality_control``: the method, why, and its typical parameters."""
    if case.settings.run["adaptive"] is not None:
        reason = "as the recorded run chose" if case.settings.inherits_method else AS_ASKED
    elif case.adaptive:
        reason = "since statistics were estimated and no method was given"
    elif "supplied" in case.record:
        reason = "since a covariance or a penalty was given"
    elif case.record.get("estimated"):
        reason = "since a method, a parameter or a schedule was given"
    else:
        reason = "since the statistics were given"
    parameters = {}
    for name, variable in case.variables.items():
        columns = {
            key: by_row(variable, sets, solution.by_set(key))[variable.taking_part]
            for key in ("prior", "half_width", "scale_prior")
        }
        if not np.isnan(columns["prior"]).all():
            parameters[name] = {k: float(f"{np.nanmean(a):.3g}") for k, a in columns.items()}
    method = "leave-one-out" if parameters else "varqc"
    if sets and not any(has_qc(one.penalty) for one, _ in sets):
        method = "none"
    if case.adaptive and not parameters:
        reason = "since no data have a probability of gross error for the leave-one-out check"
    return {"method": method, "reason": reason, "parameters": parameters}
