"""Quality control outside the minimisation, on departures d and their covariance S = HBHᵀ + R.

The checks run on the host in float64, and cannot be traced by JAX.
"""

from varqc.checks._adaptive import adaptive_analysis
from varqc.checks._adaptive import judgements as judgements
from varqc.checks._aliases import aliases
from varqc.checks._buddy import adaptive_buddy, tolerance_factor
from varqc.checks._clusters import rejected_clusters
from varqc.checks._corrections import corrections
from varqc.checks._departures import departures
from varqc.checks._departures import error_correlation as error_correlation
from varqc.checks._history import StationHistory
from varqc.checks._individual import background, combinations, individual
from varqc.checks._interpolation import optimal_interpolation
from varqc.checks._leave_one_out import expectations as expectations
from varqc.checks._leave_one_out import leave_one_out
from varqc.checks._marine import marine_pge
from varqc.checks._marine_buddy import marine_buddy
from varqc.checks._mean import mean_analysis
from varqc.checks._pairwise import pairwise
from varqc.checks._shared import shared_cause
from varqc.checks._significance import joint_test, linear_test, quadratic_form
from varqc.checks._simultaneous import simultaneous
from varqc.checks._verdict import Verdict
from varqc.departures import DepartureCovariance

__all__ = [
    "DepartureCovariance",
    "StationHistory",
    "Verdict",
    "adaptive_analysis",
    "adaptive_buddy",
    "aliases",
    "background",
    "combinations",
    "corrections",
    "departures",
    "individual",
    "joint_test",
    "leave_one_out",
    "linear_test",
    "marine_buddy",
    "marine_pge",
    "mean_analysis",
    "optimal_interpolation",
    "pairwise",
    "quadratic_form",
    "rejected_clusters",
    "shared_cause",
    "simultaneous",
    "tolerance_factor",
]
