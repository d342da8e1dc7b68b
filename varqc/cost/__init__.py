"""The cost function J = J_b + Σ J_o, and the observations that go into it."""

from varqc.cost._correlation import (
    couples_levels,
    error_precision,
    root_by_modes,
    weighted_root,
    whitened,
)
from varqc.cost._cost import Cost, Departures
from varqc.cost._inputs import ObservationSets, Part, as_named_parts, as_named_sets, as_state
from varqc.cost._observations import Observations
from varqc.cost._problem import (
    as_problem,
    in_grid_order,
    recorded_covariance,
    recorded_sets,
    require_one_order,
    shapes_of,
)
from varqc.cost._term import Term
from varqc.covariance import Covariances, as_covariance

__all__ = [
    "Cost",
    "Covariances",
    "Departures",
    "ObservationSets",
    "Observations",
    "Part",
    "Term",
    "as_covariance",
    "as_named_parts",
    "as_named_sets",
    "as_problem",
    "as_state",
    "couples_levels",
    "error_precision",
    "in_grid_order",
    "recorded_covariance",
    "recorded_sets",
    "require_one_order",
    "root_by_modes",
    "shapes_of",
    "weighted_root",
    "whitened",
]
