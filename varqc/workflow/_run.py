"""Reading, analysing and labelling: the body of ``analyse_dataset`` and of ``varqc analyse``."""

import warnings
from collections.abc import Sequence
from typing import Any

from varqc.minimise._minimise import Progress
from varqc.workflow._analysis import analyse_variables
from varqc.workflow._inputs import read
from varqc.workflow._labelled import DatasetResult
from varqc.workflow._products import analysis_dataset, feedback_table
from varqc.workflow._recorded import recorded_settings
from varqc.workflow._settings import Settings
from varqc.workflow._summary import summarise


def run(
    background: Any, observed: Sequence[Any], settings: Settings, progress: Progress | None
) -> DatasetResult:
    inputs = read(background, observed, settings)
    outcome = analyse_variables(inputs.variables, settings, progress)

    notes = [*settings.warnings, *inputs.warnings]
    notes += [f"{label} has no effect on this run." for label in settings.unread()]
    recorded = recorded_settings(inputs, settings, outcome)
    result = DatasetResult(
        analysis=analysis_dataset(inputs, outcome, recorded),
        feedback=feedback_table(inputs, outcome),
        summary=summarise(inputs, outcome, recorded, notes),
        _inputs=inputs.paths,
    )
    for message in result.summary["warnings"]:
        warnings.warn(message, stacklevel=3)
    return result
