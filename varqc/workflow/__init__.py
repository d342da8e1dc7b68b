"""From a labelled field and tables of observations, through the engine, to labelled results.

``_pipeline`` is the whole of a run, and ``_model`` is what passes between its steps.
"""

from varqc.workflow._calls import analyse_dataset, check_dataset, grid_of, run
from varqc.workflow._naming import OUTPUTS, REPORT, described
from varqc.workflow._results import CheckResult, DatasetResult

__all__ = [
    "OUTPUTS",
    "REPORT",
    "CheckResult",
    "DatasetResult",
    "analyse_dataset",
    "check_dataset",
    "described",
    "grid_of",
    "run",
]
