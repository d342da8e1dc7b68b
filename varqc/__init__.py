"""Variational analysis with quality control built in.

The names in ``__all__`` are the public interface. The modules behind them are private.
"""

from varqc import radiosonde
from varqc._errors import InputError, MinimisationError
from varqc._version import __version__
from varqc.analysis import Feedback, Result, analyse
from varqc.cost import Cost, Observations
from varqc.covariance import Covariance, DenseCovariance, GridCovariance
from varqc.grids import CartesianGrid, Grid, LatLonGrid, ProjectedGrid
from varqc.minimise import History, Schedule, Status
from varqc.operators import FunctionOperator, Interpolation, MatrixOperator, Operator
from varqc.penalties import (
    CorrelatedFlat,
    CorrelatedGaussian,
    Gaussian,
    GaussianFlat,
    JointFlat,
    Penalty,
)
from varqc.workflow import DatasetResult, analyse_dataset

__all__ = [
    "CartesianGrid",
    "CorrelatedFlat",
    "CorrelatedGaussian",
    "Cost",
    "Covariance",
    "DatasetResult",
    "DenseCovariance",
    "Feedback",
    "FunctionOperator",
    "Gaussian",
    "GaussianFlat",
    "Grid",
    "GridCovariance",
    "History",
    "InputError",
    "Interpolation",
    "JointFlat",
    "LatLonGrid",
    "MatrixOperator",
    "MinimisationError",
    "Observations",
    "Operator",
    "Penalty",
    "ProjectedGrid",
    "Result",
    "Schedule",
    "Status",
    "__version__",
    "analyse",
    "analyse_dataset",
    "radiosonde",
]
