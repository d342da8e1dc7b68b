"""The most probable σ_b, σ_o and lengths, where any datum may be a gross error."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from varqc._arrays import Flags, Floats, Integers
from varqc.covariance import Kernel
from varqc.estimation._neighbours import Neighbourhoods, Prediction, Statistics, witnesses
from varqc.estimation._sample import Layout, Sample, spread
from varqc.estimation._tails import Flat, Residuals, fit_flat

_ROUNDS, _STEPS = 4, 8
_SETTLED = 0.01
"""Once the trust in a smaller share of the data changes, a further pass would change little."""
_FEW_BAD, _NONE_BAD = Flat(0.05, 10.0), Flat(1e-12, 10.0)
_MANY_BAD, _REACH = 0.3, 3.5
"""The second start's A, and its half width in units of the departures' spread."""
_PEAKED, _CROWD = 0.85, 2.0
"""Residuals are crowded if their densest half is so narrow, and the crowd reaches so many of its
own deviations."""
_DECISIVE, _DECISIVE_IN_ALL = 0.1, 15.0
"""In log-likelihood for each datum. Two starts that end alike differ by less than half of this.
Among few data a crowd can form by chance, so the sum over them all must be decisive too."""
_VAGUE, _BETWEEN_TYPES, _BETWEEN_LEVELS = 1.5, 1.0, 0.4
"""Prior deviations of the logarithms. They matter only where the data say little."""


class Model:
    """The unknowns θ: logarithms of σ_b by level, σ_o by group, and the two lengths.

    Each is relative to a first guess, which for a σ shares out the spread of its level.
    """

    def __init__(self, sample: Sample, layout: Layout, lengths: Floats, free: list[bool]) -> None:
        from scipy.linalg import block_diag

        log_p, types = layout.log_levels, len(layout.types)
        self.levels, self.groups = len(log_p), len(log_p) * types
        self.log_levels, self._free_lengths = log_p, free
        size = _spread_by_level(sample, log_p) / np.sqrt(2)
        self._guess = np.concatenate([size, np.tile(size, types), lengths])
        profile = _BETWEEN_LEVELS**2 * np.exp(-np.abs(log_p[:, None] - log_p))
        by_type = np.kron(np.eye(types), profile + _BETWEEN_TYPES**2 * (types > 1))
        prior = block_diag(profile + _VAGUE**2, by_type + _VAGUE**2, _VAGUE**2 * np.eye(2))
        self.precision = np.linalg.inv(prior)

    def values(self, theta: Floats) -> Floats:
        return self._guess * np.exp(theta)

    def statistics(self, theta: Floats, sample: Sample) -> Statistics:
        values = self.values(theta)
        sigma_b = np.where(np.isnan(sample.sigma_b), sample.profile(values), sample.sigma_b)
        estimated = sample.profile(values, self.levels + sample.group - sample.level)
        sigma_o = np.where(np.isnan(sample.sigma_o), estimated, sample.sigma_o)
        return Statistics(sigma_b, sigma_o, *values[-2:])

    def factors(self) -> Floats:
        """Of shape (3, unknowns): which of θ belong to σ_b, to σ_o and to the horizontal length."""
        kind = np.repeat([0, 1, 2, 3], [self.levels, self.groups, 1, 1])
        return 1.0 * (kind == np.arange(3)[:, None])

    def chain(self, sample: Sample, members: Integers) -> Callable[[Floats], Floats]:
        """What turns a Prediction's slopes into derivatives by θ, of shape (data, unknowns)."""
        count, none = len(members), len(self._guess)
        of_type, starts = self.levels + sample.group - sample.level, (none + 1) * np.arange(count)
        lengths = np.tile(np.where(self._free_lengths, [none - 2, none - 1], none), (count, 1))

        def cells(level: Integers) -> Integers:
            """The slopes for what is known go to a spare column."""
            sigma_b = np.where(np.isnan(sample.sigma_b), level, none)
            sigma_o = np.where(np.isnan(sample.sigma_o), of_type + level, none)
            return np.hstack([sigma_b[members], sigma_o[members], lengths]) + starts[:, None]

        lean = np.hstack([sample.lean[members], sample.lean[members], np.zeros((count, 2))])
        sides = [(cells(sample.level), 1 - lean)]
        if lean.any():
            sides.append((cells(sample.beyond), lean))

        def by_theta(slopes: Floats) -> Floats:
            size = count * (none + 1)
            parts = [np.bincount(to.ravel(), (part * slopes).ravel(), size) for to, part in sides]
            return np.reshape(sum(parts), (count, -1))[:, :-1]

        return by_theta


class Fit(NamedTuple):
    theta: Floats
    covariance: Floats
    """Of the errors of θ."""
    residuals: Residuals
    """Of each datum, given its trusted neighbours."""
    trusted: Flags
    flat: Flat


def fit(sample: Sample, layout: Layout, kernel: Kernel, model: Model, varied: Flags) -> Fit:
    """The fit that starts from few gross errors, unless one that starts from many is far likelier.

    Where a fifth of the data or more are bad, the first can end with a σ_o, or a σ_b with no
    length, that covers them all. The good data then crowd together within its Gaussian, and to one
    side of it if the bad ones share an offset. The second starts from that crowd alone. Only
    the ``varied`` data can form it, and not those that share one value, such as dry gauges.
    """
    usual, zero = _usual(sample, layout), np.zeros(len(model.precision))
    sample = sample._replace(d=sample.d.clip(-1e9 * usual, 1e9 * usual))  # so squares stay finite
    fit_from = functools.partial(_fit_from, sample, layout, kernel, model)
    first = fit_from(_FEW_BAD, zero, np.abs(sample.d) < 4 * usual)
    z = first.residuals.z / first.residuals.deviation
    centre, width = _densest_half(z[first.trusted & varied])
    if width >= _PEAKED:
        return first

    guess = model.statistics(zero, sample)
    flat = Flat(_MANY_BAD, _REACH * float(np.median(usual / guess.sigma_o)))
    crowded = first.trusted & varied & (np.abs(z - centre) <= _CROWD * width)
    crowd, every = sample.take(crowded), np.ones(crowded.sum(), bool)
    members = witnesses(crowd.points(*guess[2:]), every, crowd.site, earlier=True)
    near = Neighbourhoods(crowd, layout, members)
    second = fit_from(flat, _score(zero, model, crowd, kernel, near, flat, ~every)[0], crowded)

    def likelihood(found: Fit) -> float:
        return float(log_densities(found, model.statistics(found.theta, sample).sigma_o).mean())

    margin = max(_DECISIVE, _DECISIVE_IN_ALL / len(sample.d))
    return second if likelihood(second) > likelihood(first) + margin else first


def log_densities(found: Fit, sigma_o: Floats) -> Floats:
    """Of each residual, in the data's units, where the fit has these σ_o."""
    return np.log(np.add(*_densities(found.residuals, found.flat)) / sigma_o)


def best_likelihood(
    found: Fit, sample: Sample, layout: Layout, kernel: Kernel, model: Model
) -> float:
    """The greatest log-likelihood of the data that a fit trusts, less a constant.

    The sample and the layout may say otherwise of R than they did for that fit. The unknowns are
    fitted again, so they make up for the change as far as they can.
    """
    data = sample.take(found.trusted)
    every, lengths = np.ones(len(data.d), bool), model.values(found.theta)[-2:]
    members = witnesses(data.points(*lengths), every, data.site, earlier=True)
    near = Neighbourhoods(data, layout, members)
    theta = _score(found.theta, model, data, kernel, near, _NONE_BAD, ~every)[0]
    residual, variance, _ = near.predict(kernel, model.statistics(theta, data))
    misfit = data.share @ (residual**2 / variance + np.log(variance))
    return -float(misfit + theta @ model.precision @ theta) / 2


def _densest_half(z: Floats) -> tuple[float, float]:
    """The middle of the shortest range that holds half of them, and its width over a Gaussian's."""
    z, half = np.sort(z), len(z) // 2
    low, high = z[: len(z) - half], z[half:]
    if not half:
        return 0.0, 1.0
    best = np.argmin(high - low)
    return float(low[best] + high[best]) / 2, float(high[best] - low[best]) / 1.349


def _fit_from(
    sample: Sample,
    layout: Layout,
    kernel: Kernel,
    model: Model,
    flat: Flat,
    theta: Floats,
    trusted: Flags,
) -> Fit:
    """Alternate between fitting the statistics and deciding which data to trust as neighbours."""
    statistics = model.statistics(theta, sample)
    held = np.zeros_like(trusted)
    remaining = _ROUNDS
    while remaining:
        before, remaining = trusted, remaining - 1
        members = witnesses(sample.points(*statistics[2:]), trusted, sample.site, earlier=True)
        earlier = Neighbourhoods(sample, layout, members)
        theta, covariance = _score(theta, model, sample, kernel, earlier, flat, held)
        statistics = model.statistics(theta, sample)
        # A gross error casts doubt on its neighbours, which a second pass clears.
        for _ in range(2 if remaining else 1):
            members = witnesses(sample.points(*statistics[2:]), trusted, sample.site, earlier=False)
            prediction = Neighbourhoods(sample, layout, members).predict(kernel, statistics)
            residuals = _residuals(prediction, statistics.sigma_o)
            flat = fit_flat(residuals, Flat())
            good, gross = _densities(residuals, flat)
            changed, trusted = np.mean(trusted != (good > gross)), good > gross
            if changed < _SETTLED:
                break
        if np.mean(trusted != before) < _SETTLED:
            remaining = min(remaining, 1)
        if remaining == 1:
            # The last round fits all that a more lenient analysis would keep. A stricter one has
            # no say, or the σ would shrink to fit what it leaves.
            held = sample.prior / sample.half_width < flat.prior / flat.half_width
            trusted |= held & (_given_weights(residuals, sample) > 0.5)
    return Fit(theta, covariance, residuals, trusted, flat)


def _score(
    theta: Floats,
    model: Model,
    sample: Sample,
    kernel: Kernel,
    near: Neighbourhoods,
    flat: Flat,
    held: Flags,
) -> tuple[Floats, Floats]:
    """Fisher scoring. The density of gross errors stays as it was, in the data's units.

    Data that are ``held`` keep the weights that their given A and l assign at the start, or with
    many gross errors the σ and the weights would drive each other up.
    """
    from scipy.special import xlogy

    unit = model.statistics(theta, sample).sigma_o
    by_theta, share = model.chain(sample, near.members), sample.share
    best, step = np.inf, np.zeros_like(theta)
    for attempt in range(_STEPS):
        trial = theta + step
        prediction = near.predict(kernel, model.statistics(trial, sample), slopes=True)
        if attempt and not (prediction.variance > 0).all():  # a length too long for the globe
            step /= 2
            continue
        residuals = _residuals(prediction, unit)
        if not attempt:
            gross = _densities(residuals, flat)[1]
            given = _given_weights(residuals, sample)
        good = (1 - flat.prior) * residuals.good()
        likelihood = np.where(held, xlogy(given, good), np.log(good + gross))
        cost = trial @ model.precision @ trial / 2 - (share * likelihood).sum()
        if cost > best:
            step /= 2
            continue
        theta, best, weight = trial, cost, np.where(held, given, good / (good + gross))
        residual, variance, slopes = prediction
        scale = np.sqrt(share * weight) / np.stack([np.sqrt(variance), np.sqrt(2) * variance])
        misfit = scale * np.stack([residual, variance - residual**2])
        gradient, information = model.precision @ theta, model.precision.copy()
        for slope, wrong in zip(scale[..., None] * slopes[0], misfit, strict=True):
            jacobian = by_theta(slope)
            gradient += jacobian.T @ wrong
            information += jacobian.T @ jacobian
        step = -np.linalg.solve(information, gradient)
        if -gradient @ step < 0.05:
            break
        step /= max(1, np.abs(step).max())
    return theta, np.linalg.inv(information)


def _residuals(prediction: Prediction, sigma_o: Floats) -> Residuals:
    return Residuals(prediction.residual / sigma_o, np.sqrt(prediction.variance) / sigma_o)


def _densities(residuals: Residuals, flat: Flat) -> tuple[Floats, Floats]:
    return (1 - flat.prior) * residuals.good(), flat.prior * residuals.gross(flat.half_width)


def _given_weights(residuals: Residuals, sample: Sample) -> Floats:
    """1 − PGE with the given A and l."""
    good = (1 - sample.prior) * residuals.good()
    return good / (good + sample.prior / (2 * sample.half_width))


def _usual(sample: Sample, layout: Layout) -> Floats:
    """The spread of the departures at each datum's level."""
    return sample.profile(_spread_by_level(sample, layout.log_levels))


def _spread_by_level(sample: Sample, log_levels: Floats) -> Floats:
    """A level with few data takes its spread from those around it."""
    by_level = [sample.d[sample.level == level] for level in range(len(log_levels))]
    known = [level for level in np.argsort(log_levels) if np.count_nonzero(by_level[level]) >= 20]
    if not known:
        return np.full(len(log_levels), spread(sample.d))
    return np.interp(log_levels, log_levels[known], [spread(by_level[level]) for level in known])
