"""What each datum's buddies predict for it, when some of them are in doubt."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from varqc._arrays import Flags, Floats, Integers
from varqc._threads import in_parallel
from varqc.checks._problem import Problem, chunks
from varqc.departures import PAD, require_definite

_KEPT_BLOCKS = 2**24
"""Up to this many numbers, the buddies' covariances are built once and not at every sweep."""

_OWN = 12
"""How many of its own station's data each datum is compared with."""

_WILD, _IGNORED = 1e3, 1e8
"""Bounds on a buddy's departure and on its doubt, in deviations and in variances of its departure.
A datum that reaches both has no say, and the bounds keep its size from costing digits."""


class Predicted(NamedTuple):
    """Predictions for some data, each made without the datum itself.

    Attributes:
        mean, variance: Of the datum if it is good, so the variance includes its own error.
        misfit, misfit_variance: Of shape (data, buddies): each buddy less what the other buddies
            predict for it, and the variance of that if the buddy is good.
        gain: Likewise: the buddy's weight in ``mean``.
        link: Likewise: the covariance of its misfit with the datum, given the other buddies.
    """

    mean: Floats
    variance: Floats
    misfit: Floats
    misfit_variance: Floats
    gain: Floats
    link: Floats

    def either_way(self, good: Floats) -> tuple[Integers, Floats, Floats]:
        """The buddy whose verdict leaves each prediction most uncertain, and what hangs on it.

        ``good`` is each buddy's probability of being good. The means and the variances that are
        returned have shape (2, data): first with that buddy trusted, then without it.
        """
        without = -self.gain * self.misfit
        trusted = without + self.link * self.misfit / self.misfit_variance
        which = (good * trusted**2 + (1 - good) * without**2).argmax(axis=1)
        at = np.arange(len(which)), which
        wider = self.variance + self.gain[at] * self.link[at]
        narrower = wider - self.link[at] ** 2 / self.misfit_variance[at]
        variances = np.stack([np.maximum(narrower, 1e-7 * wider), wider])
        return which, self.mean + np.stack([trusted[at], without[at]]), variances


class Buddies:
    """The best buddies of each of ``rows``, chosen from ``among`` but not from its own station.

    Attributes:
        index: Their rows, in shape (rows, count), with PAD where there are too few.
        covariance: Of each row with its buddies, in the same shape.
        own: Likewise the nearest data of its own station, if any row has some.
    """

    def __init__(self, problem: Problem, rows: Integers, among: Integers, count: int) -> None:
        self._S, self._rows = problem.S, rows
        self._variance = np.append(np.where(problem.present, problem.S._variance, 1), 1)
        self._d = np.clip(problem.d, *np.outer([-_WILD, _WILD], np.sqrt(self._variance)))
        self.index = np.empty((len(rows), min(count, len(among))), np.int32)
        self.covariance = np.empty(self.index.shape)
        grouped = problem.S._stations is not None and (problem.S._stations >= 0).any()
        self.own = np.full((len(rows), _OWN * grouped), PAD, np.int32)
        for part, near, own in _by_station(problem, rows, among, count):
            self.own[part, : own.shape[1]] = own
            between = self._S._between(rows[part, None], near)[:, 0]
            self.index[part], self.covariance[part] = near, np.where(near == PAD, 0, between)
        self._blocks: Floats | None = None

    def keep_blocks(self) -> None:
        """Build the buddies' covariances once for many sweeps, if there is room for them."""
        if 0 < self.index.size * self.index.shape[1] <= _KEPT_BLOCKS:
            parts = (self.index[own] for own in self._in_chunks(np.arange(len(self.index))))
            self._blocks = np.concatenate(list(in_parallel(self._S._block, parts)))

    def predicted(
        self, doubt: Floats, which: Integers, use: Callable[[Integers, Predicted], None]
    ) -> None:
        """Hand chunks of ``which``, a list of places among the rows, to ``use`` with predictions.

        ``doubt`` is a variance to add to each datum's error. It has a last entry for PAD. Several
        threads call ``use`` at once.
        """
        doubt, each = self._bounded(doubt), np.arange(self.index.shape[1])

        def predict(own: Integers) -> None:
            near, covariance = self.index[own], self.covariance[own]
            inverse = np.linalg.inv(self._doubted(own, doubt))
            solved, precision = np.vecdot(inverse, self._d[near][:, None]), inverse[:, each, each]
            gain = np.vecdot(inverse, covariance[:, None])
            mean, variance = np.vecdot(covariance, solved), self._unexplained(own, gain)
            unexplained = np.maximum(1 / precision - doubt[near], 1e-7 * self._variance[near])
            misfit = solved / precision
            use(own, Predicted(mean, variance, misfit, unexplained, gain, gain / precision))

        list(in_parallel(predict, self._in_chunks(which)))

    def expected(self, doubt: Floats) -> Floats:
        """The mean and the variance alone, which cost less, in shape (2, rows)."""
        doubt, found = self._bounded(doubt), np.empty((2, len(self.index)))

        def predict(own: Integers) -> None:
            gain = np.linalg.solve(self._doubted(own, doubt), self.covariance[own, :, None])[..., 0]
            found[:, own] = np.vecdot(gain, self._d[self.index[own]]), self._unexplained(own, gain)

        list(in_parallel(predict, self._in_chunks(np.arange(len(self.index)))))
        return found

    def _bounded(self, doubt: Floats) -> Floats:
        return np.minimum(doubt, _IGNORED * self._variance)

    def _doubted(self, own: Integers, doubt: Floats) -> Floats:
        """The covariance of each row's buddies, with their doubt."""
        near, each = self.index[own], np.arange(self.index.shape[1])
        block = self._S._block(near) if self._blocks is None else self._blocks[own]
        block[:, each, each] += doubt[near]
        return block

    def _unexplained(self, own: Integers, gain: Floats) -> Floats:
        variance = self._variance[self._rows[own]] - np.vecdot(gain, self.covariance[own])
        require_definite(variance)
        return variance

    def _in_chunks(self, which: Integers) -> list[Integers]:
        return [which[part] for part in chunks(len(which), self.index.shape[1] ** 2)]


def _by_station(
    problem: Problem, rows: Integers, among: Integers, count: int
) -> Iterator[tuple[Integers, Integers, Integers]]:
    """Chunks of places among ``rows``, with the best buddies of other stations, and of its own."""
    known = problem.S._stations
    station = np.full(problem.size + 1, -1) if known is None else np.append(known, -1)
    offered = np.bincount(station[among] + 1, minlength=station.max() + 2)[station[rows] + 1]
    own = np.where(station[rows] < 0, 0, offered - np.isin(rows, among))
    # A search must look beyond the station's own data, so stations of like size go together.
    size_class = np.ceil(np.log10(own + 1))
    for some in (np.flatnonzero(size_class == size) for size in np.unique(size_class)):
        more = own[some].max()
        for part, near in problem.neighbourhoods(rows[some], count + more, among=among):
            if more:
                same = station[near] == station[rows[some[part]], None]
                yield some[part], _first(near, ~same, count), _first(near, same, _OWN)
            else:
                yield some[part], near, near[:, :0]


def _first(near: Integers, wanted: Flags, count: int) -> Integers:
    """The first so many in each row that are wanted, and then PAD."""
    order = np.argsort(~wanted, axis=1, kind="stable")[:, :count]
    return np.take_along_axis(np.where(wanted, near, PAD), order, axis=1)
