"""The sizes and scales of errors, estimated from departures. ``diagnostics`` makes it public."""

from varqc.estimation._estimate import Estimate, estimate, estimate_remainder

__all__ = ["Estimate", "estimate", "estimate_remainder"]
