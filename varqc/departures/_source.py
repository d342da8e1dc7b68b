"""What a check asks of S = HBHᵀ + R: small blocks of it, and each datum's best buddies."""

import abc
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from varqc._arrays import Flags, Floats, Integers, host_floats, is_positive, require
from varqc._errors import InputError
from varqc.covariance import DENSE_LIMIT

PAD = -1
"""Fills a short list of rows. It stands for a zero departure, unrelated to any other."""

NEGLIGIBLE = 1e-3
"""Data less correlated than this are not buddies."""

Search = Callable[[Integers, int], Integers]
"""For each of some rows, candidates that include its best so many buddies."""


class Source(abc.ABC):
    """A covariance of departures, indexed by their rows in the flattened d."""

    _variance: Floats
    _stations: Integers | None = None
    """A label for each row's station, or −1 if that is not known."""

    @abc.abstractmethod
    def _between(self, rows: Integers, columns: Integers) -> Floats:
        """Entries of shape (..., rows, columns), in a new array. Those of PAD are arbitrary."""

    @abc.abstractmethod
    def _search(self, among: Integers) -> Search:
        """An index of the rows ``among``, whose order settles ties."""

    @abc.abstractmethod
    def _keys(self, d: Floats, rows: Integers) -> list[Floats]:
        """What tells ``rows`` apart, other than their numbers: the main key comes last."""

    @abc.abstractmethod
    def _require_valid(self, present: Flags) -> None:
        """Raise unless the rows and columns that are present make a covariance."""

    def _sites(self, rows: Integers) -> int:
        """At how many different places these data lie, as far as is known."""
        return len(rows)

    def _places(self) -> Integers | None:
        """A label that the data at one place share, to 0.01°; None if that is not known."""
        return None

    def _block(self, rows: Integers) -> Floats:
        """The covariance of each list of rows. A PAD gets a density of 1, so it changes no sum."""
        block, padded = self._between(rows, rows), rows == PAD
        if padded.any():
            filler = np.eye(rows.shape[-1]) / (2 * math.pi)
            block = np.where(padded[..., None] | padded[..., None, :], filler, block)
        return block

    def _correlation(self, rows: Integers, others: Integers) -> Floats:
        """Of each row with its own list of others; zero for PAD and for itself."""
        scale = np.sqrt(self._variance[rows, None] * self._variance[others])
        correlation = self._between(rows[:, None], others)[:, 0] / scale
        return np.where((others == PAD) | (others == rows[:, None]), 0, correlation)

    def _best(self, rows: Integers, candidates: Integers, count: int) -> Integers:
        """The ``count`` candidates most correlated with each row, best first, then PAD."""
        score = np.abs(self._correlation(rows, candidates))
        order = np.argsort(-score, axis=1, kind="stable")[:, :count]
        useful = np.take_along_axis(score, order, 1) > NEGLIGIBLE
        return np.where(useful, np.take_along_axis(candidates, order, 1), PAD)


class Matrix(Source):
    """S given in full."""

    def __init__(self, matrix: ArrayLike, size: int) -> None:
        require_small(size)
        self._matrix = host_floats(matrix, "S")
        if size == 0 and self._matrix.size == 0:
            self._matrix = self._matrix.reshape(0, 0)
        if self._matrix.shape != (size, size):
            raise InputError(
                f"S has shape {self._matrix.shape}, but there are {size} departures. Give the "
                f"({size}, {size}) matrix HBHᵀ + R, or a DepartureCovariance."
            )
        diagonal = self._matrix.diagonal()
        self._variance = np.where(diagonal > 0, diagonal, np.nan)

    def _between(self, rows: Integers, columns: Integers) -> Floats:
        return self._matrix[rows[..., None], columns[..., None, :]]

    def _search(self, among: Integers) -> Search:
        def candidates(rows: Integers, count: int) -> Integers:
            last = min(count, len(among) - 1)
            found = np.empty((len(rows), last + 1), int)
            for start in range(0, len(rows), 64):
                score = self._between(rows[start : start + 64], among) ** 2 / self._variance[among]
                found[start : start + 64] = np.argpartition(-score, last)[:, : last + 1]
            return among[np.sort(found)]

        return candidates

    def _keys(self, d: Floats, rows: Integers) -> list[Floats]:
        # Equal departures are told apart by their surroundings, summed in an order of their own.
        _, kind, repeats = np.unique(d[rows], return_inverse=True, return_counts=True)
        surroundings = np.zeros(len(rows))
        for at in np.flatnonzero(repeats[kind] > 1):
            surroundings[at] = np.sort(self._matrix[rows[at], rows] * (d[rows] + math.pi)).sum()
        return [surroundings, self._variance[rows], d[rows]]

    def _require_valid(self, present: Flags) -> None:
        unused = ~(present[:, None] & present)
        require(self._matrix, lambda a: np.isfinite(a) | unused, "S", "finite")
        diagonal = self._matrix.diagonal()
        require(diagonal, lambda a: is_positive(a) | ~present, "The diagonal of S", "positive")
        slack = 1e-5 * np.sqrt(np.outer(self._variance, self._variance))
        require(self._matrix, lambda a: (np.abs(a - a.T) <= slack) | unused, "S", "symmetric")
        cholesky(self._matrix[np.ix_(present, present)])


def require_small(size: int) -> None:
    if size > DENSE_LIMIT:
        raise InputError(
            f"A dense covariance of {size:,} data is over the limit of {DENSE_LIMIT:,}. Describe "
            "S with a varqc.checks.DepartureCovariance, which forms no matrix."
        )


def _indefinite() -> InputError:
    return InputError(
        "S is not positive definite. Check that it includes the observation errors, "
        "S = HBHᵀ + R, and that these are not vanishingly small."
    )


def cholesky(matrices: Floats) -> Floats:
    try:
        return np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        raise _indefinite() from None


def require_definite(conditional_variance: Floats) -> None:
    if not (conditional_variance > 0).all():
        raise _indefinite()


def whiten(S: Floats, d: Floats) -> tuple[Floats, Floats]:
    """Each datum's residual given those before it, over its deviation; and that deviation."""
    root, white = cholesky(S), np.empty(d.shape)
    deviation = root.diagonal(axis1=-2, axis2=-1)
    for i in range(d.shape[-1]):
        known = np.vecdot(root[..., i, :i], white[..., :i])
        white[..., i] = (d[..., i] - known) / deviation[..., i]
    return white, deviation


def log_normal(residual: Floats, variance: Floats) -> Floats:
    return -(residual**2 / variance + np.log(2 * math.pi * variance)) / 2


def log_joint_normal(S: Floats, d: Floats) -> Floats:
    """ln n(d | 0, S), over the last axis."""
    white, deviation = whiten(S, d)
    return log_normal(white * deviation, deviation**2).sum(axis=-1)
