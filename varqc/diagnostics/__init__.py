"""Estimating the statistics that an analysis needs, and checking what it did with them.

These functions run on the host, so call them outside ``jax.jit``.
"""

from varqc.diagnostics._adjoint import AdjointTest, adjoint_test
from varqc.diagnostics._consistency import Consistency, consistency
from varqc.diagnostics._consistency import desroziers_ratios as desroziers_ratios
from varqc.diagnostics._cross_validation import CrossValidation, cross_validate
from varqc.diagnostics._cross_validation import dealt as dealt
from varqc.diagnostics._cross_validation import without_fold as without_fold
from varqc.diagnostics._impact import observation_impact
from varqc.diagnostics._taylor import TaylorTest, hessian_test, taylor_test
from varqc.diagnostics._taylor import along as along
from varqc.diagnostics._variance import analysis_variance, degrees_of_freedom
from varqc.estimation import Estimate, estimate

__all__ = [
    "AdjointTest",
    "Consistency",
    "CrossValidation",
    "Estimate",
    "TaylorTest",
    "adjoint_test",
    "analysis_variance",
    "consistency",
    "cross_validate",
    "degrees_of_freedom",
    "estimate",
    "hessian_test",
    "observation_impact",
    "taylor_test",
]
