"""Errors that several rows share, and that are no part of the field.

The sensors of one town share its heat island, which the grid is too coarse to hold, and a ship's
reports share its calibration. The analysis estimates such offsets beside the field, so that it
does not count the rows that share one as independent.
"""

import functools
import itertools
import math
from typing import TYPE_CHECKING, NamedTuple, Self

import jax
import numpy as np

from varqc._arrays import Floats, Integers, State, on_device, padded_count
from varqc._pytree import Kept
from varqc.covariance import KERNELS
from varqc.departures import UNRELATED, Signal
from varqc.grids import EARTH_RADIUS, Stencil, unit_vectors
from varqc.operators import Operator
from varqc.workflow._identity import instrument_labels
from varqc.workflow._model import Variable, View

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_SPACING = 1 / 0.65
"""That of the lattice, in scales of the Gaussian whose correlation its own is nearest to."""


class Shared(NamedTuple):
    """An entry of the setting ``shapes`` whose kind is one of ``OF_THE_ROWS``."""

    kind: str
    sigma: float
    scale: float = 0.0
    """In km: that of a local error's correlation, or how far a station's copies may be from it."""

    def signal(self, variable: Variable, view: View) -> Signal:
        weights = self.sigma * view.weight
        if self.kind == "local":
            return Signal.of(KERNELS["gaussian"], self.scale, view.place, [], weights)
        station, share = (own[view.data.rows] for own in self._groups(_Network.of(variable)))
        labels = [(station.astype(float), UNRELATED)]
        return Signal.of(KERNELS["gaussian"], math.inf, view.place, labels, share * weights)

    def group_sizes(self, variable: Variable) -> Integers:
        """How many active rows each of a station error's stations has."""
        return np.bincount(_stations(_Network.of(variable), self.scale)[variable.active])

    def _groups(self, network: "_Network") -> tuple[Integers, Floats]:
        """Each row's station, and 1 if it has this error or else 0."""
        station = _stations(network, self.scale)
        if self.kind == "station":
            return station, np.ones(len(station))
        return station, 1.0 * (np.bincount(station, np.frombuffer(network.used, bool)) > 1)[station]


class _Network(NamedTuple):
    """All that a variable's offsets depend on, as a key under which to keep them."""

    names: Kept
    lat: Kept
    lon: Kept
    used: bytes

    @classmethod
    def of(cls, variable: Variable) -> Self:
        rows, used = variable.rows, np.zeros(len(variable.rows), bool)
        used[variable.active] = True
        return cls(Kept(rows.station), Kept(rows.lat), Kept(rows.lon), used.tobytes())


@functools.lru_cache(maxsize=2)
def _stations(network: _Network, reach: float) -> Integers:
    names, lat, lon = (column.value for column in network[:3])
    return instrument_labels(names, lat, lon, np.frombuffer(network.used, bool), reach)


class Offsets(NamedTuple):
    """A variable's entry of the state for its Shared terms: independent values, and who sees them.

    Row i has the offset Σ_k weight[i, k] × value[which[i, k]].
    """

    key: str
    sigma: Floats
    """Of each value. It is zero for some at the end, so that other times can use one program."""
    which: Integers
    weight: Floats

    def matrix(self, rows: Integers) -> "csr_array":
        """H, for these rows."""
        from scipy.sparse import csr_array

        starts = self.which.shape[1] * np.arange(len(rows) + 1)
        entries = self.weight[rows].ravel(), self.which[rows].ravel(), starts
        return csr_array(entries, (len(rows), len(self.sigma)))


class WithOffsets(Operator):
    """The field at some rows, and their offsets. An index of −1 is padding."""

    linear = True

    def __init__(self, field: Operator, offsets: Offsets, rows: Integers) -> None:
        self._field, self._key = field, offsets.key
        weight = offsets.weight[rows] * (rows >= 0)[..., None]
        self._stencil = Stencil(on_device(offsets.which[rows]), on_device(weight))

    def __call__(self, state: State) -> jax.Array:
        return self._field(state) + self._stencil.apply(state[self._key])

    def tangent(self, increment: State) -> jax.Array:
        return self._field.tangent(increment) + self._stencil.apply(increment[self._key])


def offsets_for(variable: Variable, terms: tuple[Shared, ...]) -> Offsets:
    return _offsets(variable.fields[0].name, terms, _Network.of(variable))


@functools.lru_cache(maxsize=2)
def _offsets(field: str, terms: tuple[Shared, ...], network: _Network) -> Offsets:
    sigma, indices, weights = np.zeros(0), [], []
    for term in terms:
        if term.kind == "local":
            places = unit_vectors(*np.nan_to_num([network.lat.value, network.lon.value]))
            index, weight = _corners(places * EARTH_RADIUS / (_SPACING * term.scale))
        else:
            station, share = term._groups(network)
            index, weight = station[:, None], share[:, None]
        indices.append((len(sigma) + index).astype(np.int32))
        weights.append(weight.astype(np.float32))  # they are the largest array of a large run
        sigma = np.append(sigma, np.full(index.max(initial=0) + 1, term.sigma))
    sigma = np.pad(sigma, (0, padded_count(len(sigma)) - len(sigma)))
    return Offsets(f"{field} offsets", sigma, np.hstack(indices), np.hstack(weights))


def _corners(points: Floats) -> tuple[Integers, Floats]:
    """A label and a weight for each corner of the unit cube around each point: (points, 8).

    The squares of a point's weights sum to 1, so white noise on the lattice keeps its variance.
    """
    below = np.floor(points)
    angle = (points - below) * np.pi / 2
    sides = np.array(list(itertools.product((0, 1), repeat=3)))
    weight = np.stack([np.cos(angle - side * np.pi / 2).prod(axis=1) for side in sides], axis=1)
    # Far corners may share a key, which is as likely as two random 64-bit numbers being equal.
    mixing = np.array([0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F, 1], np.uint64).view(np.int64)
    keys = (below.astype(np.int64) @ mixing)[:, None] + sides @ mixing
    return np.unique(keys, return_inverse=True)[1].reshape(keys.shape), weight
