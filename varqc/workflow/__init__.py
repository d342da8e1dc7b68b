"""From a labelled field and tables of observations, through the engine, to labelled results."""

from varqc.workflow._dataset import analyse_dataset
from varqc.workflow._labelled import DatasetResult

__all__ = ["DatasetResult", "analyse_dataset"]
