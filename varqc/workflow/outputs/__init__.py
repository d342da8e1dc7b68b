"""From the finished cases to the results: the analysis, the feedback and the summary."""

from varqc.workflow.outputs._assemble import assemble
from varqc.workflow.outputs._dataset import labelled

__all__ = ["assemble", "labelled"]
