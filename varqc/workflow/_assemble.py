"""Putting the results together, once every case is finished."""

import warnings

import pandas as pd

from varqc.workflow._model import Case
from varqc.workflow._posed import Posed
from varqc.workflow._results import CheckResult, DatasetResult
from varqc.workflow.outputs import analysis_dataset, feedback_table, ledger, summarise
from varqc.workflow.read import Inputs

_DRAWN = ["lat", "lon", "level", "station", "type", "sigma_b"]


def assemble(
    inputs: Inputs, cases: list[Case], history: pd.DataFrame | None
) -> CheckResult | DatasetResult:
    """The results, with their warnings given. If every case failed, the first error is raised."""
    sound = [case for case in cases if not case.error]
    if not sound:
        raise _with_its_warnings(cases[0])
    rows = ledger(inputs, cases)
    feedback, summary = feedback_table(inputs, rows), summarise(inputs, cases, rows)
    for message in summary["warnings"]:
        warnings.warn(message, stacklevel=5)
    if inputs.settings.command == "check":
        return CheckResult(
            feedback=feedback,
            summary=summary,
            station_history=history,
            _inputs=inputs.paths,
            _rows=_drawn(inputs, rows),
        )

    shown = None
    if sound[0].labels:
        first = ledger(inputs, sound[:1])
        alone = summarise(inputs, [sound[0].replace(labels={})], first)
        shown = DatasetResult(
            analysis=analysis_dataset(inputs, [sound[0].replace(labels={})], alone["settings"]),
            feedback=feedback_table(inputs, first),
            summary=alone,
            _rows=_drawn(inputs, first),
        )
    return DatasetResult(
        analysis=analysis_dataset(inputs, cases, summary["settings"]),
        feedback=feedback,
        summary=summary,
        station_history=history,
        _inputs=inputs.paths,
        _rows=_drawn(inputs, rows),
        _shown=shown,
        _posed=tuple(Posed(case.posed or case) for case in cases),
    )


def _with_its_warnings(case: Case) -> Exception:
    """A failed case's error, whose true cause may be something that the run had only warned of."""
    assert case.error is not None
    if case.warnings:
        case.error.args = (
            f"{case.error} Before that, the run had warned: {' '.join(case.warnings)}",
        )
    return case.error


def _drawn(inputs: Inputs, rows: pd.DataFrame) -> pd.DataFrame:
    """What the report needs of the ledger, and the feedback does not hold."""
    kinds = {
        label: variable.axis.coordinate.name
        for variable in inputs.variables.values()
        for label in variable.labels
        if variable.axis is not None
    }
    drawn = rows[_DRAWN].rename(columns={"level": "pressure"})
    return drawn.assign(vertical=rows["variable"].astype("category").map(kinds))
