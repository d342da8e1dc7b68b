"""One term of HBHᵀ: a random field, and the points at which each datum sees it.

A site is a point's unit vector from the centre of the Earth, followed by its further coordinates,
such as ln p and time. Arrays of sites have shape (..., 3 + further coordinates).
"""

import functools
import itertools
import math
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from varqc._arrays import Floats, Integers
from varqc.covariance import Kernel
from varqc.grids import EARTH_RADIUS

UNRELATED = 2**-10
"""The scale for a coordinate of whole-number labels, at which different labels are independent.
It also marks such a coordinate, so it is no number that a user would give as a scale."""


def separation(first: Floats, second: Floats, pairs: Integers | None = None) -> list[Floats]:
    """The distance in km between two lists of sites, then each further coordinate's difference.

    For sites of shape (..., n, coordinates) and (..., m, coordinates), each has shape (..., n, m).
    With ``pairs``, each has only those entries of the flattened (n, m).
    """
    distance = _only(pairs, first[..., :3] @ np.ascontiguousarray(second[..., :3].mT))
    np.arccos(distance.clip(-1, 1, out=distance), out=distance)
    distance *= EARTH_RADIUS
    return [distance, *_differences(first, second, pairs)]


def _differences(first: Floats, second: Floats, pairs: Integers | None) -> list[Floats]:
    further = range(3, first.shape[-1])
    return [_only(pairs, first[..., None, k] - second[..., None, :, k]) for k in further]


def _only(pairs: Integers | None, blocks: Floats) -> Floats:
    if pairs is None:
        return blocks
    *batch, n, m = blocks.shape
    return blocks.reshape(*batch, n * m).take(pairs, axis=-1, mode="clip")


class Shape(NamedTuple):
    """A correlation: the kernel of distance, times a Gaussian in each further coordinate."""

    kernel: Kernel
    length: float
    """In km. It is infinite for an error that all places share."""
    scales: tuple[float, ...] = ()
    """One for each further coordinate, in its units."""

    def correlation(self, apart: list[Floats]) -> Floats:
        """The correlation at each entry of a ``separation``."""
        correlation = self.kernel.correlation(apart[0] / self.length)
        if self.scales:
            correlation *= self.further_correlation(apart[1:])
        return correlation

    def further_correlation(self, differences: list[Floats]) -> Floats:
        """The factor that the further coordinates contribute."""
        steps = list(zip(differences, self.scales, strict=True))
        # Labels are only compared, since an exponential that underflows is slow.
        same = [step == 0 for step, scale in steps if scale == UNRELATED]
        squares = [(step / scale) ** 2 for step, scale in steps if scale != UNRELATED]
        return math.prod(same, start=np.exp(-sum(squares) / 2))

    def scaled(self, sites: Floats) -> Floats:
        """The sites in coordinates in which the nearest are the most correlated."""
        return sites / np.array([*[self.length / EARTH_RADIUS] * 3, *self.scales])


class Signal(NamedTuple):
    """A field f of unit variance, which adds Σ_k weights[k, i] f(sites[k, i]) to datum i.

    Most data see it at one point, with the weight σ_b. A datum that sees a derivative, as a wind
    does of height, needs several points. One that is independent of the field has weights of zero.
    """

    shape: Shape
    sites: Floats
    """Of shape (points, data, coordinates)."""
    weights: Floats
    """Of shape (points, data)."""
    patterns: Floats | None = None
    """Of shape (points, data, copies). With these, a datum sees several independent copies of f."""

    @classmethod
    def of(
        cls,
        kernel: Kernel,
        length: float,
        place: Floats,
        further: list[tuple[Floats, float]],
        weights: Floats,
    ) -> Self:
        """The signal at unit vectors of shape (points, data, 3).

        ``further`` has each further coordinate, which broadcasts to (points, data), and its scale.
        """
        sites = np.dstack([place, *(np.broadcast_to(a, weights.shape) for a, _ in further)])
        return cls(Shape(kernel, length, tuple(scale for _, scale in further)), sites, weights)

    @classmethod
    def joined(cls, parts: Sequence[Self | int]) -> Self:
        """One field as several lists of data see it in turn. A number counts data that do not.

        A further coordinate that is the same everywhere is left out, since it would only cost time.
        """
        seen = [part for part in parts if not isinstance(part, int)]
        points, anywhere = max(len(one.weights) for one in seen), seen[0].sites[:1, :1]
        sites, weights, patterns = [], [], []
        copies = 0 if seen[0].patterns is None else seen[0].patterns.shape[-1]
        for part in parts:
            if isinstance(part, int):
                part = cls(seen[0].shape, anywhere.repeat(part, axis=1), np.zeros((1, part)))
            more = (0, points - len(part.weights))
            sites.append(
                np.pad(part.sites, [more, (0, 0), (0, 0)], mode="edge") if more[1] else part.sites
            )
            weights.append(np.pad(part.weights, [more, (0, 0)]))
            own = (
                np.zeros((*part.weights.shape, copies)) if part.patterns is None else part.patterns
            )
            patterns.append(np.pad(own, [more, (0, 0), (0, 0)]))
        whole = np.concatenate(sites, axis=1)
        further = range(3, whole.shape[-1])
        varies = [True] * 3 + [(whole[..., k] != anywhere[..., k]).any() for k in further]
        whole = whole if all(varies) else whole[..., varies]
        shape = seen[0].shape
        shape = shape._replace(scales=tuple(itertools.compress(shape.scales, varies[3:])))
        return cls(shape, whole, np.hstack(weights), np.hstack(patterns) if copies else None)

    def times(self, patterns: Floats) -> Self:
        """A sum of copies of this signal, each times a pattern: (points, data, copies)."""
        if self.patterns is not None:
            patterns = np.dstack(
                [self.patterns * own[..., None] for own in np.moveaxis(patterns, -1, 0)]
            )
        return self._replace(patterns=patterns)

    def between(self, rows: Integers, columns: Integers) -> Floats:
        """Covariances of shape (..., n, m), for rows of shape (..., n) and columns (..., m)."""
        return next(each_between([self], rows, columns))

    def _loadings(self, index: Integers, point: int = 0) -> Floats:
        """What each datum takes of each copy at one of its points: (..., data, copies)."""
        weights = self.weights[point][index][..., None]
        return weights if self.patterns is None else weights * self.patterns[point][index]

    def _between_points(self, rows: Integers, columns: Integers, pairs: Integers | None) -> Floats:
        """``between``, for data that see several points."""
        ours, theirs = (
            [(sites[index], self._loadings(index, k)) for k, sites in enumerate(self.sites)]
            for index in (rows, columns)
        )
        shape = np.broadcast_shapes(rows[..., None].shape, columns[..., None, :].shape)
        total = _only(pairs, np.zeros(shape))
        for (here, weight), (there, other) in itertools.product(ours, theirs):
            if weight.any() and other.any():
                correlation = self.shape.correlation(separation(here, there, pairs))
                total += correlation * _products(weight, other, pairs)
        return total

    def variance(self) -> Floats:
        """What it adds to the variance of each datum, in shape (data,)."""
        if len(self.weights) == 1:
            return np.square(self._loadings(np.arange(self.weights.shape[1]))).sum(axis=-1)
        each = np.arange(self.weights.shape[1])[:, None]
        return self.between(each, each).ravel().clip(0)


def _products(ours: Floats, theirs: Floats, pairs: Integers | None) -> Floats:
    """Those of each pair of loadings. With one copy, broadcasting is faster than ``matmul``."""
    return _only(pairs, ours * theirs.mT if ours.shape[-1] == 1 else ours @ theirs.mT)


def each_between(
    signals: Sequence[Signal], rows: Integers, columns: Integers, pairs: Integers | None = None
) -> Iterator[Floats]:
    """``Signal.between`` for each signal, in a new array. ``pairs`` is as for ``separation``.

    The terms of one variable share their distances, and those of one length their correlations.
    """

    def both(at: Callable[[Integers], Floats]) -> tuple[Floats, Floats]:
        ours = at(rows)
        return ours, ours if columns is rows else at(columns)

    last: tuple[Floats, ...] = ()
    apart: list[Floats] = []
    correlations: dict[Shape, Floats] = {}
    for signal in signals:
        if len(signal.weights) > 1:
            yield signal._between_points(rows, columns, pairs)
            continue
        shape, product = signal.shape, _products(*both(signal._loadings), pairs)
        if shape.length < math.inf:
            sites = both(signal.sites[0].__getitem__)
            if not (last and all(map(np.array_equal, sites, last))):
                last, apart, correlations = sites, separation(*sites, pairs), {}
            if shape not in correlations:
                correlations[shape] = shape.correlation(apart)
            product *= correlations[shape]
        elif shape.scales:
            sites = both(signal.sites[0].__getitem__)
            product *= shape.further_correlation(_differences(*sites, pairs))
        yield product


def total_between(signals: Sequence[Signal], rows: Integers, columns: Integers) -> Floats:
    """The sum of ``each_between``. A batch of symmetric blocks is built from a triangle of each."""

    def total(pairs: Integers | None) -> Floats:
        return functools.reduce(operator.iadd, each_between(signals, rows, columns, pairs))

    if rows is not columns or rows.ndim == 1:
        return total(None)
    size = rows.shape[-1]
    below = np.tri(size, dtype=bool)
    pairs, place = np.flatnonzero(below), np.cumsum(below).reshape(size, size) - 1
    return total(pairs).take(np.where(below, place, place.T), axis=-1, mode="clip")
