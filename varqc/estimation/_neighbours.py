"""Each departure predicted from its nearest trusted neighbours.

The product of these predictive densities, with neighbours drawn from earlier data alone, is
Vecchia's approximation to the likelihood. Its cost is linear in the number of data.
"""

import copy
from typing import NamedTuple, Self

import numpy as np

from varqc._arrays import Flags, Floats, Integers
from varqc.covariance import Kernel
from varqc.departures import PAD, Shape, separation, within_reports
from varqc.estimation._sample import Layout, Sample
from varqc.grids import EARTH_RADIUS

_COUNT = 15


class Statistics(NamedTuple):
    """The σ are given for each datum."""

    sigma_b: Floats
    sigma_o: Floats
    length: float
    vertical_length: float


class Prediction(NamedTuple):
    residual: Floats
    variance: Floats
    slopes: Floats
    """(scales, 2, data, 2 members + 2): the derivatives of the residual and of the variance, with
    respect to the logarithms of each member's σ_b, each member's σ_o, and the two lengths."""


def nearest(points: Floats, trusted: Flags, *, earlier: bool) -> Integers:
    """For each datum, its neighbours (or PAD) and then itself."""
    from scipy.spatial import KDTree

    size = len(points)
    members = np.full((size, _COUNT + 1), PAD)
    start = 0
    while start < size:
        stop = min(size, start + 1 + start // 8) if earlier else size
        among = np.flatnonzero(trusted[: start if earlier else size])
        if among.size:
            _, index = KDTree(points[among]).query(points[start:stop], _COUNT + 1)
            found = np.append(among, PAD)[index]
            itself = found == np.arange(start, stop)[:, None]
            members[start:stop] = np.take_along_axis(found, itself.argsort(1, kind="stable"), 1)
        start = stop
    members[:, -1] = np.arange(size)
    return members


def witnesses(points: Floats, trusted: Flags, site: Integers, *, earlier: bool) -> Integers:
    """The same, with one neighbour at most from each ``site``, and none from the datum's own."""
    members = nearest(points, one_from_each(site, trusted), earlier=earlier)
    members[:, :-1][(site[members[:, :-1]] == site[:, None]) & (site[:, None] >= 0)] = PAD
    return members


def one_from_each(site: Integers, trusted: Flags) -> Flags:
    """The trusted data, less all but the first of each site, since those may share its error."""
    first = np.flatnonzero(trusted)[np.unique(site[trusted], return_index=True)[1]]
    return trusted & ((site < 0) | np.isin(np.arange(len(site)), first))


def regressions(S: Floats, d: Floats, real: Flags) -> tuple[Floats, Floats, Floats]:
    """The residual of each neighbourhood's last member from the others, its variance, and [a, u].

    The residual is u·d and its variance uᵀSu. A change in S changes them by −uᵀ δS a and uᵀ δS u.
    S must be zero between a member that is not ``real`` and any other. It is overwritten.
    """
    own = np.arange(d.shape[1])
    S[:, own, own] = S[:, own, own] * (1 + 1e-9) + ~real
    both = np.zeros((*d.shape, 2))
    targets = np.stack([d[:, :-1] * real[:, :-1], -S[:, :-1, -1]], -1)
    both[:, :-1], both[:, -1, 1] = np.linalg.solve(S[:, :-1, :-1], targets), 1
    return np.vecdot(both[..., 1], d), np.vecdot(both[..., 1], S[:, -1]), both


class Neighbourhoods:
    """The geometry of some small sets of data, which serves for any statistics."""

    def __init__(self, sample: Sample, layout: Layout, members: Integers) -> None:
        self.members = members
        self._d, self._real = sample.d[members], members != PAD
        self._deep = bool(np.ptp(sample.log_p))
        sites = np.column_stack([sample.place / EARTH_RADIUS, sample.log_p])
        sites = sites[members] if self._deep else sites[members, :3]
        self._apart = separation(sites, sites)
        rows = sample.row[members]
        self._noise = within_reports(layout.reports, rows[:, :, None], rows[:, None])
        both_real = self._real[:, :, None] & self._real[:, None]
        self.known = sum(both_real * signal.between(rows, rows) for signal in layout.known)
        if layout.besides is not None:
            self.known += both_real * np.eye(members.shape[1]) * layout.besides[rows][:, None]

    def moved(self, places: Floats) -> Self:
        """The same sets, with the data at other unit vectors. What is ``known`` stays as it was."""
        other, sites = copy.copy(self), places[self.members]
        other._apart = [*separation(sites, sites), *self._apart[1:]]
        return other

    def signal(self, kernel: Kernel, statistics: Statistics) -> Floats:
        """HBHᵀ within each set, without what is ``known``."""
        sigma = self._real * statistics.sigma_b[self.members]
        scales = (statistics.vertical_length,) if self._deep else ()
        correlation = Shape(kernel, statistics.length, scales).correlation(self._apart)
        return sigma[:, :, None] * sigma[:, None] * correlation

    def by_length(self, kernel: Kernel, statistics: Statistics, signal: Floats) -> Floats:
        """The derivative of that ``signal`` with respect to the logarithm of the length."""
        stretched = statistics._replace(length=statistics.length * np.exp(1e-6))
        return (self.signal(kernel, stretched) - signal) / 1e-6

    def noise(self, statistics: Statistics) -> Floats:
        """R within each set."""
        sigma = self._real * statistics.sigma_o[self.members]
        return sigma[:, :, None] * sigma[:, None] * self._noise

    def predict(self, kernel: Kernel, *scales: Statistics, slopes: bool = False) -> Prediction:
        """The residual of each set's last member from the others, and that residual's variance.

        The background error is the sum of the ``scales``, which have the same σ_o.
        """
        signals, noise = [self.signal(kernel, own) for own in scales], self.noise(scales[0])
        S = sum(signals[1:], signals[0] + self.known + noise)
        residual, variance, both = regressions(S, self._d, self._real)
        u = both[..., 1]
        if not slopes:
            return Prediction(residual, variance, np.empty(0))

        def by_sigma(part: Floats) -> Floats:
            product = part @ both
            return u[..., None] * product + both * product[..., 1:]

        changes, by_sigma_o = [], by_sigma(noise)
        for own, signal in zip(scales, signals, strict=True):
            longer = self.by_length(kernel, own, signal)
            rise = (self._apart[1] / own.vertical_length) ** 2 if self._deep else 0.0
            by_length = [u[:, None] @ part @ both for part in (longer, signal * rise)]
            changes.append(np.concatenate([by_sigma(signal), by_sigma_o, *by_length], axis=1))
        return Prediction(residual, variance, np.moveaxis(np.multiply(changes, [-1, 1]), -1, 1))
