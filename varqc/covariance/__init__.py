"""Background-error covariances B = U Uᵀ, each given by the action of U."""

from varqc.covariance._balanced import (
    BalancedCovariance,
    hydrostatic_matrix,
    streamfunction_per_metre,
)
from varqc.covariance._composite import (
    BlockCovariance,
    Covariances,
    ScaledCovariance,
    SumCovariance,
    as_covariance,
)
from varqc.covariance._covariance import DENSE_LIMIT, Covariance, require_dense_size
from varqc.covariance._dense import DenseCovariance
from varqc.covariance._diagonal import DiagonalCovariance
from varqc.covariance._ensemble import EnsembleCovariance
from varqc.covariance._gridded import GridCovariance
from varqc.covariance._kernels import KERNELS, Kernel, find_kernel, unresolved

__all__ = [
    "DENSE_LIMIT",
    "KERNELS",
    "BalancedCovariance",
    "BlockCovariance",
    "Covariance",
    "Covariances",
    "DenseCovariance",
    "DiagonalCovariance",
    "EnsembleCovariance",
    "GridCovariance",
    "Kernel",
    "ScaledCovariance",
    "SumCovariance",
    "as_covariance",
    "find_kernel",
    "hydrostatic_matrix",
    "require_dense_size",
    "streamfunction_per_metre",
    "unresolved",
]
