"""From files to cases. Each file is read once, and each time takes only the rows in its window."""

from varqc.workflow.read._cases import cases_by_time, status_at_other_times
from varqc.workflow.read._inputs import Inputs, open_inputs
from varqc.workflow.read._surface import varies_with_height
from varqc.workflow.read._types import is_source

__all__ = [
    "Inputs",
    "cases_by_time",
    "is_source",
    "open_inputs",
    "status_at_other_times",
    "varies_with_height",
]
