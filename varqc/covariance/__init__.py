"""Background-error covariances B = U Uᵀ, each given by the action of U."""

from varqc.covariance._balanced import (
    BalancedCovariance,
    hydrostatic_matrix,
    streamfunction_per_metre,
)
from varqc.covariance._composite import (
    BlockCovariance,
    Covariances,
    Repeated,
    ScaledCovariance,
    SumCovariance,
    as_covariance,
)
from varqc.covariance._covariance import DENSE_LIMIT, Covariance, require_dense_size
from varqc.covariance._dense import DenseCovariance
from varqc.covariance._diagonal import DiagonalCovariance
from varqc.covariance._ensemble import EnsembleCovariance
from varqc.covariance._gridded import CopiedGridCovariance, GridCovariance, PaddedGridCovariance
from varqc.covariance._kernels import KERNELS, Kernel, find_kernel, potential_of, unresolved
from varqc.covariance._modes import DenseModes, Modes
from varqc.covariance._patterned import (
    BiasCovariance,
    DisplacementCovariance,
    PatternCovariance,
    PropertyCovariance,
    SteepnessCovariance,
    band_centres,
    bands,
    slopes,
    steepness,
    wind_slopes,
)
from varqc.covariance._wind import WindCovariance

__all__ = [
    "DENSE_LIMIT",
    "KERNELS",
    "BalancedCovariance",
    "BiasCovariance",
    "BlockCovariance",
    "CopiedGridCovariance",
    "Covariance",
    "Covariances",
    "DenseCovariance",
    "DenseModes",
    "DiagonalCovariance",
    "DisplacementCovariance",
    "EnsembleCovariance",
    "GridCovariance",
    "Kernel",
    "Modes",
    "PaddedGridCovariance",
    "PatternCovariance",
    "PropertyCovariance",
    "Repeated",
    "ScaledCovariance",
    "SteepnessCovariance",
    "SumCovariance",
    "WindCovariance",
    "as_covariance",
    "band_centres",
    "bands",
    "find_kernel",
    "hydrostatic_matrix",
    "potential_of",
    "require_dense_size",
    "slopes",
    "steepness",
    "streamfunction_per_metre",
    "unresolved",
    "wind_slopes",
]
