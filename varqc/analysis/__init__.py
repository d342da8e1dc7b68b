"""The analysis of arrays, and its result."""

from varqc.analysis._analyse import analyse
from varqc.analysis._result import Feedback, Result

__all__ = ["Feedback", "Result", "analyse"]
