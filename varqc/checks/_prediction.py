"""What each datum's buddies predict for it, when some of them are in doubt."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from varqc._arrays import Floats, Integers
from varqc.checks._problem import Problem, chunks
from varqc.departures import PAD, require_definite

_KEPT_BLOCKS = 2**24
"""Up to this many numbers, the buddies' covariances are built once and not at every sweep."""

_WILD, _IGNORED = 1e3, 1e8
"""Bounds on a buddy's departure and on its doubt, in deviations and in variances of its departure.
A datum that reaches both has no say, and the bounds keep its size from costing digits."""


class Predicted(NamedTuple):
    """Predictions for some data, each made without the datum itself.

    Attributes:
        mean, variance: Of the datum if it is good, so the variance includes its own error.
        misfit, misfit_variance: Of shape (data, buddies): each buddy less what the other buddies
            predict for it, and the variance of that if the buddy is good.
    """

    mean: Floats
    variance: Floats
    misfit: Floats
    misfit_variance: Floats


class Buddies:
    """The best buddies of each of ``rows``, chosen from ``among``.

    Attributes:
        index: Their rows, in shape (rows, count), with PAD where there are too few.
        covariance: Of each row with its buddies, in the same shape.
    """

    def __init__(self, problem: Problem, rows: Integers, among: Integers, count: int) -> None:
        self._S, self._rows = problem.S, rows
        self._variance = np.append(np.where(problem.present, problem.S._variance, 1), 1)
        self._d = np.clip(problem.d, *np.outer([-_WILD, _WILD], np.sqrt(self._variance)))
        self.index = np.empty((len(rows), min(count, len(among))), int)
        self.covariance = np.empty(self.index.shape)
        for part, near in problem.neighbourhoods(rows, count, among=among):
            between = self._S._between(rows[part, None], near)[:, 0]
            self.index[part], self.covariance[part] = near, np.where(near == PAD, 0, between)
        small = self.index.size * self.index.shape[1] <= _KEPT_BLOCKS
        self._blocks = self._S._block(self.index) if small else None

    def predicted(self, doubt: Floats, which: Integers) -> Iterator[tuple[Integers, Predicted]]:
        """Chunks of ``which``, a list of places among the rows, with their predictions.

        ``doubt`` is a variance to add to each datum's error. It has a last entry for PAD.
        """
        doubt, each = np.minimum(doubt, _IGNORED * self._variance), np.arange(self.index.shape[1])
        for part in chunks(len(which), len(each) ** 2):
            own = which[part]
            near, covariance = self.index[own], self.covariance[own]
            block = self._S._block(near) if self._blocks is None else self._blocks[own]
            block[:, each, each] += doubt[near]
            inverse = np.linalg.inv(block)
            solved, precision = np.vecdot(inverse, self._d[near][:, None]), inverse[:, each, each]
            explained = np.vecdot(np.vecdot(inverse, covariance[:, None]), covariance)
            variance = self._variance[self._rows[own]] - explained
            require_definite(variance)
            unexplained = np.maximum(1 / precision - doubt[near], 1e-7 * self._variance[near])
            mean = np.vecdot(covariance, solved)
            yield own, Predicted(mean, variance, solved / precision, unexplained)
