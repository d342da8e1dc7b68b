"""The sets of rejected levels, arranged so that each follows from smaller ones."""

import functools
import math
from typing import NamedTuple

import numpy as np

from varqc._arrays import Integers
from varqc._errors import InputError

MAX_TERMS = 2**20


class Layer(NamedTuple):
    """All sets {…, h, i, j} of one size, in lexicographic order, with h < i < j their last levels.

    The ``without_*`` arrays are positions in the layer of sets that are one level smaller.
    """

    j: Integers
    without_j: Integers
    without_i: Integers
    without_h: Integers


def count_terms(levels: int, order: int) -> int:
    return sum(math.comb(levels, size) for size in range(min(order, levels) + 1))


def require_few_terms(levels: int, order: int) -> None:
    if count_terms(levels, order) > MAX_TERMS:
        highest = max(o for o in range(21) if count_terms(levels, o) <= MAX_TERMS)
        asked = f"2^{levels}" if order >= levels else f"{count_terms(levels, order):,}"
        raise InputError(
            f"Order {order} for {levels} levels needs {asked} terms per report, over the limit of "
            f"2^20 (all the terms of 20 levels). Use order {highest} or lower, or order 'search', "
            "or use MarkovFlat, which is exact for exponential correlations."
        )


@functools.cache
def subset_layers(levels: int, order: int) -> tuple[Layer, ...]:
    """The layers of sizes 2 to ``order``. A set of one level has that level as its position."""
    layers: list[Layer] = []
    last = np.arange(levels)
    earlier_first_child = np.zeros(0, dtype=int)
    for _ in range(2, min(order, levels) + 1):
        children = levels - 1 - last
        first_child = np.cumsum(children) - children
        parent = np.repeat(np.arange(last.size), children)
        rank = np.arange(parent.size) - first_child[parent]
        without_h = earlier_first_child[layers[-1].without_i[parent]] + rank if layers else parent
        last = last[parent] + 1 + rank
        indices = (last, parent, parent + 1 + rank, without_h)
        layers.append(Layer(*(index.astype(np.int32) for index in indices)))
        earlier_first_child = first_child
    return tuple(layers)
