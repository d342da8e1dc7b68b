"""The analysis of arrays, and its result."""

from varqc.analysis._analyse import analyse, as_schedule
from varqc.analysis._batch import analyse_batch
from varqc.analysis._draws import (
    FACTORISED,
    UNSOLVED,
    View,
    default_count,
    factor_of,
    gram,
    in_data,
    in_state,
    mean_square,
    state_variance,
)
from varqc.analysis._laplace import Posterior
from varqc.analysis._linearised import Linearised
from varqc.analysis._matching import matches, require_matches, require_result
from varqc.analysis._members import Members
from varqc.analysis._posterior import posterior
from varqc.analysis._result import Feedback, Result

__all__ = [
    "FACTORISED",
    "UNSOLVED",
    "Feedback",
    "Linearised",
    "Members",
    "Posterior",
    "Result",
    "View",
    "analyse",
    "analyse_batch",
    "as_schedule",
    "default_count",
    "factor_of",
    "gram",
    "in_data",
    "in_state",
    "matches",
    "mean_square",
    "posterior",
    "require_matches",
    "require_result",
    "state_variance",
]
