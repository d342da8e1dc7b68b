"""The analysis of arrays, and its result."""

from varqc.analysis._analyse import analyse, as_schedule
from varqc.analysis._batch import analyse_batch
from varqc.analysis._members import Members
from varqc.analysis._result import Feedback, Result

__all__ = ["Feedback", "Members", "Result", "analyse", "analyse_batch", "as_schedule"]
