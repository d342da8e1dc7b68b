"""The errors of a case: given, else tabulated, else estimated.

They are described once. ``_terms`` has the background's, each of one of the ``_kinds``, and
``_observation`` the observations'. From those ``_covariances`` builds B for the analysis, and
S = HBHᵀ + R for everything else.
``_offsets`` has the errors that rows share, ``_gaps`` and ``_biases`` those of whole networks, and
``_nodes`` writes B out for a closed form.
"""

from varqc.workflow.errors._biases import free_and_standard, seeks_biases, with_stated_biases
from varqc.workflow.errors._covariances import (
    background_covariance,
    departure_covariance,
    shared_reach,
)
from varqc.workflow.errors._estimation import of_each_type
from varqc.workflow.errors._fitting import predictive_densities
from varqc.workflow.errors._gaps import FEWEST_IN_A_STANDARD, MATERIAL, Gap, gaps, mixed_groups
from varqc.workflow.errors._lender import Lender, Remembered
from varqc.workflow.errors._nodes import ExplicitCovariance
from varqc.workflow.errors._observation import is_correlated
from varqc.workflow.errors._settle import settle_errors
from varqc.workflow.errors._sizes import LEAST_SHARE
from varqc.workflow.errors._state import (
    increments_at_nodes,
    increments_at_rows,
    node_weights,
    observation_operator,
    offsets_of,
    unlayered_variance,
    unstacked,
    zero_increment,
)
from varqc.workflow.errors._terms import correlation_shape, terms_of
from varqc.workflow.errors._totals import lengths_of

__all__ = [
    "FEWEST_IN_A_STANDARD",
    "LEAST_SHARE",
    "MATERIAL",
    "ExplicitCovariance",
    "Gap",
    "Lender",
    "Remembered",
    "background_covariance",
    "correlation_shape",
    "departure_covariance",
    "free_and_standard",
    "gaps",
    "increments_at_nodes",
    "increments_at_rows",
    "is_correlated",
    "lengths_of",
    "mixed_groups",
    "node_weights",
    "observation_operator",
    "of_each_type",
    "offsets_of",
    "predictive_densities",
    "seeks_biases",
    "settle_errors",
    "shared_reach",
    "terms_of",
    "unlayered_variance",
    "unstacked",
    "with_stated_biases",
    "zero_increment",
]
