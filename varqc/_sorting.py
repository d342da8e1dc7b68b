"""Sorting by several keys."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from varqc._arrays import Integers


def lexsort(keys: Sequence[NDArray[Any]]) -> Integers:
    """As ``np.lexsort``, and several times as fast where the last keys settle most of the order.

    Each earlier key is read only for the rows that are still tied.
    """
    order = np.arange(len(keys[0]))
    tied, group = order.copy(), np.zeros(len(order), int)
    for key in [*reversed(keys), order.copy()]:
        values = key[order[tied]]
        if (values == values[:1]).all():
            continue
        if group[0] != group[-1]:
            values = group * len(order) + np.unique(values, return_inverse=True)[1]
        within = np.argsort(values)
        order[tied], values = order[tied[within]], values[within]
        same = (values[1:] == values[:-1]) | (values[:-1] != values[:-1])  # NaN sorts last
        follows, leads = np.append(False, same), np.append(same, False)
        tied, group = tied[follows | leads], np.cumsum(~follows)[follows | leads]
    return order
