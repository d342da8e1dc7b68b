"""Departures and their covariance, checked and put in an order of their own."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from varqc._arguments import as_labels, as_probability, log
from varqc._arrays import Flags, Floats, Integers, host_floats, require, require_broadcast
from varqc._errors import InputError
from varqc._sorting import lexsort
from varqc._threads import in_parallel
from varqc.departures import PAD, DepartureCovariance, Matrix, Source, require_small, whiten

Covariances = ArrayLike | DepartureCovariance
Density = ArrayLike | Callable[[Floats], ArrayLike] | None
Entries = Callable[[Integers, Integers], Floats]

BUDDIES = 25
"""How many best buddies a local analysis uses (Dee et al., section 3b)."""

HALF_WIDTH = 5.0
"""Of the default flat density of gross errors, in standard deviations of the departure."""

_CHUNK = 2**18
"""Numbers worked on at once, which keeps them near the cache."""


class Odds(NamedTuple):
    """ln P(Ḡ) and ln k P(G) by row. The last entry serves PAD, which is always good."""

    good: Floats
    bad: Floats


class Prediction(NamedTuple):
    """Data estimated from their buddies y: x*, S*, yᵀ S_y⁻¹ y, and the number of buddies."""

    estimate: Floats
    variance: Floats
    misfit: Floats
    buddies: Integers


class Problem:
    """The two arguments of every check.

    Attributes:
        d: Flat, with zeros where data are missing, and one more zero at the end for PAD.
        present: Flat.
    """

    def __init__(self, d: ArrayLike, S: Covariances) -> None:
        departures = as_departures(d)
        self.shape, self.size = departures.shape, departures.size
        self.present = ~np.isnan(departures).ravel()
        self.d = np.append(np.nan_to_num(departures), 0)
        if isinstance(S, DepartureCovariance):
            flat = min(len(S.shape), len(self.shape)) <= 1 and math.prod(S.shape) == self.size
            if S.shape != self.shape and not flat:
                raise InputError(
                    f"S describes data of shape {S.shape}, but d has shape {self.shape}. Give "
                    "the DepartureCovariance a position for each departure."
                )
        self.S: Source = S if isinstance(S, DepartureCovariance) else Matrix(S, self.size)
        self.S._require_valid(self.present)
        self._ties: list[NDArray[Any]] = []

    @functools.cached_property
    def rows(self) -> Integers:
        """The rows present, sorted by what they hold, so that no result depends on their order."""
        rows = np.flatnonzero(self.present)
        keys = [*(tie[rows] for tie in self._ties), *self.S._keys(self.d, rows)]
        return rows[lexsort(keys)]

    def each(self, value: NDArray[Any], name: str) -> NDArray[Any]:
        """An option's value for each row."""
        require_broadcast(value.shape, self.shape, name, "d")
        self._ties.append(np.broadcast_to(value, self.shape).ravel())
        return self._ties[-1]

    def flags(self, value: ArrayLike, name: str) -> Flags:
        """A mask over the rows, false where data are missing."""
        mask = np.asarray(value)
        if mask.dtype != bool and mask.size:
            raise InputError(
                f"{name} holds {mask.dtype}, but must be True or False for each datum."
            )
        return self.each(mask.astype(bool), name) & self.present

    def labels(self, value: ArrayLike, name: str) -> tuple[NDArray[Any], Integers]:
        """The distinct labels, and each row's place among them."""
        distinct, codes = as_labels(value, name)
        return distinct, self.each(codes, name)

    def density(self, density: Density, reach: Any = 0) -> Floats:
        """k for each row. The default box reaches ``HALF_WIDTH`` deviations beyond ``reach``."""
        if density is None:
            density = (0.5 / (HALF_WIDTH * np.sqrt(self.S._variance) + reach)).reshape(self.shape)
        elif callable(density):
            density = density(self.shaped(self.d))
        k = np.where(self.present, self.each(host_floats(density, "density"), "density"), 1)
        rule = "finite and not negative: 1 over the width of the range of gross errors"
        require(k.reshape(self.shape), lambda a: (a >= 0) & (a < np.inf), "density", rule)
        return k

    def prior(self, prior: ArrayLike, name: str = "prior") -> Floats:
        """A probability for each row, free where data are missing."""
        each = np.where(self.present, self.each(host_floats(prior, name), name), 0)
        return as_probability(each.reshape(self.shape), name).ravel()

    def odds(self, prior: ArrayLike, density: Density) -> Odds:
        return as_odds(self.prior(prior), self.density(density))

    def entries(self, covariance: ArrayLike, name: str) -> Entries:
        """A further covariance of the data, given as a matrix or as variances."""
        given = host_floats(covariance, name)
        full = given.shape == (self.size, self.size)
        require(given, np.isfinite, name, "finite")
        variance = given.diagonal() if full else self.each(given, name)
        require(variance, lambda a: a >= 0, f"The variance in {name}", "0 or more")

        def between(rows: Integers, columns: Integers) -> Floats:
            i, j = rows[..., None], columns[..., None, :]
            return given[i, j] if full else np.where(i == j, variance[i], 0)

        return between

    def shaped(self, by_row: NDArray[Any]) -> NDArray[Any]:
        """In the shape of d, with NaN or False where data are missing."""
        filler = False if by_row.dtype == bool else np.nan
        return np.where(self.present, by_row[: self.size], filler).reshape(self.shape)

    def whole(self, rows: Integers) -> Floats:
        """The covariance of ``rows``, as one matrix."""
        require_small(len(rows))
        return self.S._block(rows)

    def neighbourhoods(
        self, rows: Integers, count: int, *, among: Integers | None = None, work: int = 0
    ) -> Iterator[tuple[slice, Integers]]:
        """Chunks of ``rows``, with the best buddies of each. ``work`` is numbers held per row."""
        count = min(count, len(self.rows if among is None else among))
        parts = list(chunks(len(rows), max(work, count**2)))
        if not (count and len(rows)):
            return ((part, np.empty((len(rows[part]), 0), int)) for part in parts)
        search = self._search if among is None else self.S._search(among)

        def best(part: slice) -> tuple[slice, Integers]:
            return part, self.S._best(rows[part], search(rows[part], count), count)

        return in_parallel(best, parts)

    @functools.cached_property
    def _search(self) -> Callable[[Integers, int], Integers]:
        return self.S._search(self.rows)

    def predict(self, rows: Integers, buddies: Integers) -> Prediction:
        """Each row from its own list of buddies (Dee et al., equations 6, 7 and 16)."""
        block = np.column_stack([buddies, rows])
        values = self.d[block]
        values[:, -1] = 0
        white, deviation = whiten(self.S._block(block), values)
        misfit, count = (white[:, :-1] ** 2).sum(axis=1), (buddies != PAD).sum(axis=1)
        return Prediction(-white[:, -1] * deviation[:, -1], deviation[:, -1] ** 2, misfit, count)


def as_departures(d: ArrayLike) -> Floats:
    departures = host_floats(d, "d")
    rule = "finite and under 1e100 in size, or NaN for missing"
    require(departures, lambda a: ~(np.abs(a) > 1e100), "d", rule)
    return departures


def as_odds(prior: Floats, density: Floats) -> Odds:
    return Odds(np.append(np.log1p(-prior), 0), np.append(log(prior * density), -np.inf))


def chunks(size: int, work: int) -> Iterator[slice]:
    step = max(1, _CHUNK // max(work, 16))
    return (slice(start, start + step) for start in range(0, size, step))


def by_size(rows: Integers, labels: Integers) -> Iterator[Integers]:
    """For each size of group, the rows of the groups of that size: (groups, size)."""
    rows = rows[np.argsort(labels[rows], kind="stable")]
    sizes = np.bincount(labels[rows])[labels[rows]]
    for size in np.unique(sizes):
        yield rows[sizes == size].reshape(-1, size)
