"""S = HBHᵀ + R, the covariance of departures, under the checks and the estimator alike.

It runs on the host in float64. A ``Source`` gives small blocks of S and each datum's best
neighbours. HBHᵀ is a sum of ``Signal``, one for each term of the background error.
"""

from varqc.departures._covariance import (
    RULES,
    Correlation,
    DepartureCovariance,
    correlation_by_report,
    within_reports,
)
from varqc.departures._signal import (
    UNRELATED,
    Shape,
    Signal,
    each_between,
    separation,
    total_between,
)
from varqc.departures._source import (
    NEGLIGIBLE,
    PAD,
    Matrix,
    Source,
    cholesky,
    log_joint_normal,
    log_normal,
    require_definite,
    require_small,
    whiten,
)

__all__ = [
    "NEGLIGIBLE",
    "PAD",
    "RULES",
    "UNRELATED",
    "Correlation",
    "DepartureCovariance",
    "Matrix",
    "Shape",
    "Signal",
    "Source",
    "cholesky",
    "correlation_by_report",
    "each_between",
    "log_joint_normal",
    "log_normal",
    "require_definite",
    "require_small",
    "separation",
    "total_between",
    "whiten",
    "within_reports",
]
