"""Background-error covariances B = U Uᵀ, each given by the action of U."""

from varqc.covariance._balanced import BalancedCovariance
from varqc.covariance._covariance import Covariance
from varqc.covariance._dense import DenseCovariance
from varqc.covariance._ensemble import EnsembleCovariance
from varqc.covariance._gridded import GridCovariance
from varqc.covariance._scaled import ScaledCovariance
from varqc.covariance._sum import SumCovariance

__all__ = [
    "BalancedCovariance",
    "Covariance",
    "DenseCovariance",
    "EnsembleCovariance",
    "GridCovariance",
    "ScaledCovariance",
    "SumCovariance",
]
