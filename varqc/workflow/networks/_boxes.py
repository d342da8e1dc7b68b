"""The search for a box of places whose residuals are larger or smaller than elsewhere."""

import itertools

import numpy as np
import pandas as pd

from varqc._arrays import Flags, Floats
from varqc.grids import Box, unbroken
from varqc.workflow.networks._network import FEWEST_IN_A_NETWORK

_COARSE, _FINE = 24, 200
"""Into how many bands of equal count each axis is cut: to find a box, and to adjust its sides.

The sides are adjusted twice, the second time among only the places that are near them."""
_BEYOND_CHANCE = 5.0
"""In standard errors. By chance, the best of all boxes comes to about 3.5."""
_FREEDOM, _MEDIAN_SIZE = 3, 0.765
"""Of the Student's distribution by which a residual is assigned to one side or the other."""
_PRICE_OF_A_SIDE = 3.0
"""The log-likelihood that a side must gain to lie within the network, and not at its edge."""


def unusual_box(lat: Floats, lon: Floats, sizes: Floats) -> Box | None:
    """The box of places whose ``sizes`` stand out most, unless chance could explain it.

    The test is a scan statistic on ranks, so that chance has the same effect on it however many
    gross errors there are. The sides are then placed by maximum likelihood.
    """
    if len(sizes) < 2 * FEWEST_IN_A_NETWORK:
        return None
    places, ranks = (lat, unbroken(lon)), pd.Series(sizes).rank(pct=True).to_numpy()
    boxes = _Boxes(places, [_edges(axis, _COARSE) for axis in places])
    variance = boxes.counts * (1 - boxes.counts / len(sizes)) / 12
    contrast = np.abs(boxes.sums(ranks - ranks.mean())) / np.sqrt(variance.clip(1))
    if contrast[boxes.allowed].max(initial=0) < _BEYOND_CHANCE:
        return None
    inside = boxes.best(contrast).contains(lat, lon)
    log_odds = _log_density(sizes, inside) - _log_density(sizes, ~inside)
    box = boxes.likeliest(log_odds)
    for share, axis in itertools.product((1, 4 / _FINE), (0, 1)):
        edges, along = [np.array(ends) for ends in box], places[axis]
        away = np.abs(along[:, None] - edges[axis]).min(axis=1)
        near = np.append(along[away <= np.quantile(away, share)], [along.min(), along.max()])
        edges[axis] = np.union1d(edges[axis], _edges(near, _FINE))
        box = _Boxes(places, edges).likeliest(log_odds)
    return box


def _log_density(sizes: Floats, part: Flags) -> Floats:
    """Of all the sizes, up to a constant, if they were distributed like this part of them."""
    scale = max(float(np.median(sizes[part])) / _MEDIAN_SIZE, 1e-6)
    return -np.log(scale) - (_FREEDOM + 1) / 2 * np.log1p((sizes / scale) ** 2 / _FREEDOM)


def _edges(axis: Floats, bands: int) -> Floats:
    """Each lies between places. The outer two leave room for those of a later time."""
    ordered = np.sort(axis)
    below = ordered[len(axis) * np.arange(1, bands) // bands]
    above = ordered[np.searchsorted(ordered, below, "right").clip(max=len(axis) - 1)]
    inner = ((below + above) / 2)[above > below].round(2)
    return np.union1d(inner, [np.floor(ordered[0]), np.ceil(ordered[-1])]) + 0.0  # with no −0


class _Boxes:
    """All those whose sides lie on some edges, in arrays of (bands of latitude, of longitude)."""

    def __init__(self, places: tuple[Floats, Floats], edges: list[Floats]) -> None:
        self._places = places
        self._edges = [own if len(own) > 1 else own.repeat(2) for own in edges]  # as on a parallel
        self._ends = [np.array(np.triu_indices(len(own), 1)) for own in self._edges]
        self.counts = self.sums(np.ones(total := len(places[0])))
        self.allowed = np.minimum(self.counts, total - self.counts) >= FEWEST_IN_A_NETWORK

    def sums(self, values: Floats) -> Floats:
        cells = np.histogram2d(*self._places, self._edges, weights=values)[0]
        sums = np.pad(cells.cumsum(axis=0).cumsum(axis=1), (1, 0))
        (south, north), (west, east) = self._ends
        bands = sums[north] - sums[south]
        return bands[:, east] - bands[:, west]

    def best(self, merit: Floats) -> Box:
        chosen = np.unravel_index(np.where(self.allowed, merit, -np.inf).argmax(), merit.shape)
        sides = zip(self._edges, self._ends, chosen, strict=True)
        return Box(*(tuple(edges[ends[:, number]].tolist()) for edges, ends, number in sides))

    def likeliest(self, log_odds: Floats) -> Box:
        """The best, given the logarithm of each place's odds of being inside it."""
        inner = [
            (ends[0] > 0) * 1.0 + (ends[1] < len(edges) - 1)
            for edges, ends in zip(self._edges, self._ends, strict=True)
        ]
        return self.best(self.sums(log_odds) - _PRICE_OF_A_SIDE * np.add.outer(*inner))
