"""The exact likelihood of data in tiles of some hundreds, which are taken to be independent."""

import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from varqc._arrays import Floats, Integers
from varqc._threads import in_parallel
from varqc.estimation._scoring import Trial, summed

_T = TypeVar("_T")
_LARGEST_TILE = 400

Model = tuple[Floats, Floats, Floats]
"""A tile's departures, their covariance, and its derivative with respect to each unknown."""


def split(points: Floats, members: Integers) -> list[Integers]:
    """Compact tiles, made by halving the data along the coordinate in which they spread most."""
    if len(members) <= _LARGEST_TILE:
        return [members]
    along = points[members, points[members].std(axis=0).argmax()]
    halves = np.array_split(members[np.argsort(along, kind="stable")], 2)
    return [tile for half in halves for tile in split(points, half)]


def over_tiles(theta: Floats, model: Callable[[_T], Model], tiles: Sequence[_T]) -> Trial:
    """The trial of θ, given each tile's ``model`` for it."""
    return summed(theta, in_parallel(lambda tile: _score(*model(tile)), tiles))


def _score(d: Floats, S: Floats, slopes: Floats) -> tuple[float, Floats, Floats]:
    """One tile's part of a Trial. The information is the mean of the observed and the expected."""
    from scipy.linalg.lapack import dpotri

    try:
        root = np.linalg.cholesky(S)
    except np.linalg.LinAlgError:
        return -math.inf, np.zeros(len(slopes)), np.zeros((len(slopes), len(slopes)))
    half = dpotri(root, lower=True)[0]
    inverse = half + np.tril(half, -1).T
    solved = inverse @ d
    pulls = slopes @ solved
    return (
        -d @ solved / 2 - np.log(root.diagonal()).sum(),
        (pulls @ solved - np.tensordot(slopes, inverse)) / 2,
        pulls @ inverse @ pulls.T / 2,
    )
