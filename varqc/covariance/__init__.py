"""Background-error covariances B = U Uᵀ, each given by the action of U."""

from varqc.covariance._balanced import BalancedCovariance
from varqc.covariance._covariance import Covariance
from varqc.covariance._dense import DenseCovariance
from varqc.covariance._gridded import GridCovariance

__all__ = ["BalancedCovariance", "Covariance", "DenseCovariance", "GridCovariance"]
