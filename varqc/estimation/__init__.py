"""The sizes and scales of errors, estimated from departures. ``diagnostics`` makes it public."""

from varqc.estimation._balance import Balance, Tied, fit_balance
from varqc.estimation._estimate import Estimate, estimate
from varqc.estimation._means import Means, robust_means, true_mean
from varqc.estimation._plain import (
    FEWEST_DATA,
    PlainFit,
    common_length,
    fit_plain,
    longest_length,
    refuse_any,
    undetermined,
)
from varqc.estimation._pooled import Pooled
from varqc.estimation._sample import MORE_THAN_CHANCE, spread_ratio_error
from varqc.estimation._scales import supported_scales
from varqc.estimation._shapes import Candidates, fit_shapes
from varqc.estimation._smoothness import smoother
from varqc.estimation._stretch import supported_stretch
from varqc.estimation._ties import Ties, find_ties

__all__ = [
    "FEWEST_DATA",
    "MORE_THAN_CHANCE",
    "Balance",
    "Candidates",
    "Estimate",
    "Means",
    "PlainFit",
    "Pooled",
    "Tied",
    "Ties",
    "common_length",
    "estimate",
    "find_ties",
    "fit_balance",
    "fit_plain",
    "fit_shapes",
    "longest_length",
    "refuse_any",
    "robust_means",
    "smoother",
    "spread_ratio_error",
    "supported_scales",
    "supported_stretch",
    "true_mean",
    "undetermined",
]
