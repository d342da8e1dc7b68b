"""Background-error covariances B = U Uᵀ, each given by the action of U."""

from varqc.covariance._balanced import (
    BalancedCovariance,
    hydrostatic_matrix,
    streamfunction_per_metre,
)
from varqc.covariance._composite import BlockDiagonal, Covariances, ScaledCovariance, SumCovariance
from varqc.covariance._covariance import DENSE_LIMIT, Covariance, require_dense_size
from varqc.covariance._dense import DenseCovariance
from varqc.covariance._ensemble import EnsembleCovariance
from varqc.covariance._gridded import GridCovariance
from varqc.covariance._kernels import KERNELS, Kernel, find_kernel, unresolved

__all__ = [
    "DENSE_LIMIT",
    "KERNELS",
    "BalancedCovariance",
    "BlockDiagonal",
    "Covariance",
    "Covariances",
    "DenseCovariance",
    "EnsembleCovariance",
    "GridCovariance",
    "Kernel",
    "ScaledCovariance",
    "SumCovariance",
    "find_kernel",
    "hydrostatic_matrix",
    "require_dense_size",
    "streamfunction_per_metre",
    "unresolved",
]
