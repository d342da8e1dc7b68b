"""Reducing many values to as many as can be drawn."""

from typing import NamedTuple

import numpy as np

from varqc._arrays import Flags, Floats, Integers

_BINS = 49


def spread(size: int, most: int) -> Integers:
    """Up to ``most`` evenly spaced indices, with both ends among them."""
    return np.linspace(0, size - 1, min(size, most)).round().astype(int)


class Histogram(NamedTuple):
    """Counts of O − B, of O − A, and of O − A among the rejected."""

    edges: Floats
    before: Integers
    after: Integers
    rejected: Integers


def histogram(before: Floats, after: Floats, rejected: Flags, normalised: bool) -> Histogram:
    """The bins span the data that were kept, and the two at the ends hold all that lies beyond."""
    kept = ~rejected | rejected.all()
    usual = max(np.percentile(np.abs(values[kept]), 75) for values in (before, after))
    limit = max(6 * usual, 8) if normalised else 6 * usual or 1
    edges = np.linspace(-limit, limit, _BINS + 1)
    counts = (
        np.histogram(values.clip(-limit, limit), edges)[0]
        for values in (before, after, after[rejected])
    )
    return Histogram(edges, *counts)
