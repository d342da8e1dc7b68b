"""From the finished cases to the analysis, the feedback and the summary."""

from varqc.workflow.outputs._dataset import analysis_dataset, labelled
from varqc.workflow.outputs._feedback import feedback_table, ledger
from varqc.workflow.outputs._summary import summarise

__all__ = ["analysis_dataset", "feedback_table", "labelled", "ledger", "summarise"]
