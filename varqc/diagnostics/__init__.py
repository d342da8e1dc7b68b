"""Estimating the statistics that an analysis needs, and checking what it did with them."""

from varqc.diagnostics._estimate import Estimate, estimate

__all__ = ["Estimate", "estimate"]
