"""The sizes and scales of errors, estimated from departures. ``diagnostics`` makes it public."""

from varqc.estimation._estimate import Estimate, PlainFit, estimate, fit_plain
from varqc.estimation._shapes import Candidates, fit_shapes
from varqc.estimation._ties import find_ties

__all__ = [
    "Candidates",
    "Estimate",
    "PlainFit",
    "estimate",
    "find_ties",
    "fit_plain",
    "fit_shapes",
]
