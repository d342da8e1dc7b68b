"""Whether the error of a field on several levels is the sum of two scales.

Each scale has a length, a vertical length and a profile of σ_b of its own. So the two can describe
a length that grows with height, short errors near the ground, or a bias at some levels. The
likelihood is Vecchia's, as in the plain fit.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from varqc._arrays import Floats, Integers
from varqc.estimation._likelihood import Model
from varqc.estimation._plain import PlainFit, common_length, longest_length
from varqc.estimation._scoring import LEAST_GAIN, Trial, maximised, scored, summed

_STARTS = np.array([[0.5, 0.7], [2.0, 1.4]])
"""For each scale, the factors on the plain fit's two lengths from which it starts."""
_OWN_SIZE, _OWN_SPAN, _OWN_LENGTH = 0.8, 0.5, 1.0
"""The prior for how a scale differs from what the two share: the deviation of the logarithm of its
σ_b, the distance in ln p over which that varies, and the deviation for each of its lengths."""
_MOST_CHANGE, _MOST_STEPS = 5.0, 20
"""In any logarithm, and of Fisher scoring."""


class Scale(NamedTuple):
    sigma_b: Floats
    """For each of the layout's levels."""
    length: float
    vertical_length: float


class Scales(NamedTuple):
    scales: list[Scale]
    """The shorter comes first."""
    sigma_o: list[Floats]
    """For each component, as in its PlainFit."""


def supported_scales(fits: Sequence[PlainFit], least: tuple[float, float]) -> Scales | None:
    """The two scales of a variable's components, if the evidence for them is decisive.

    Neither the length nor the vertical length is made shorter than the ``least`` for it.
    """
    first = fits[0]
    vertical_length = np.sqrt(np.mean(np.square([plain.vertical_length or 1 for plain in fits])))
    lengths = np.array([common_length(fits), vertical_length])
    free = [True, "vertical_length" in first.uncertainty]
    model = Model(first.sample, first.layout, lengths, free)
    limits = np.log([np.minimum(least, lengths) / lengths, [1, math.exp(_MOST_CHANGE)]])
    limits[1, 0] = math.log(longest_length(first.kernel) / lengths[0])
    components = [_Component(plain, model) for plain in fits]

    one = _Sum(components, model, np.ones((1, 2)), limits)
    two = _Sum(components, model, np.where(free, _STARTS, 1), limits)
    if two.log_evidence < one.log_evidence + LEAST_GAIN:
        return None
    values = sorted(map(model.values, two.thetas), key=lambda own: own[-2])
    return Scales(
        [Scale(own[: model.levels], *own[-2:].tolist()) for own in values],
        [component.sigma_o(one.thetas[0], two.thetas) for component in components],
    )


class _Component:
    """The likelihood of one component's data, under a model that all the components share."""

    def __init__(self, plain: PlainFit, model: Model) -> None:
        self._plain, self._model = plain, model
        self.theta = np.log(plain.model.values(plain.fit.theta) / model.values(np.zeros(1)))
        self._near, self._density = plain.robust()
        self._by_theta = model.chain(plain.sample, self._near.members)

    def trial(self, unknowns: Floats, columns: Integers) -> Trial:
        """``columns`` picks the θ of each scale from the ``unknowns``."""
        sample = self._plain.sample
        scales = [self._model.statistics(theta, sample) for theta in unknowns[columns]]
        residual, variance, each = self._near.predict(self._plain.kernel, *scales, slopes=True)
        slopes = np.zeros((2, len(unknowns), len(residual)))
        for own, pair in zip(columns, each, strict=True):
            slopes[:, own] = [self._by_theta(slope).T for slope in pair]
        return scored(unknowns, residual, variance, slopes, self._density, sample.share)

    def sigma_o(self, single: Floats, thetas: Floats) -> Floats:
        """The plain fit's, changed as it changes from a ``single`` scale to these.

        Student's density itself would give too small a σ_o to data with heavy tails.
        """
        thetas = thetas + self._model.factors()[1] * (self.theta - single)
        everything = self._plain.everything
        return self._plain.sigma_o_beside([self._model.statistics(t, everything) for t in thetas])


class _Sum:
    """The most probable sum of scales, one for each row of ``starts``. They share σ_o.

    ``limits`` has the least and then the greatest θ for the two lengths.

    Attributes:
        thetas: The model's θ for each scale.
        log_evidence: The log probability of the data, by Laplace's approximation, less a constant.
    """

    def __init__(
        self, components: list[_Component], model: Model, starts: Floats, limits: Floats
    ) -> None:
        size, count = len(model.precision), len(starts)
        own = np.r_[: model.levels, size - 2, size - 1]
        columns = np.tile(np.arange(size), (count, 1))
        columns[1:, own] = size + np.arange((count - 1) * len(own)).reshape(-1, len(own))
        origin = np.r_[:size, np.tile(own, count - 1)]

        prior = np.linalg.inv(model.precision)[np.ix_(origin, origin)]
        for some in columns[:, own] if count > 1 else ():
            prior[np.ix_(some, some)] += _of_one_scale(model.log_levels)
        self._components, self._columns, self._precision = components, columns, np.linalg.inv(prior)

        start = np.mean([component.theta for component in components], axis=0)[origin]
        start[columns[:, : model.levels]] -= math.log(count) / 2
        start[columns[:, -2:]] = np.log(starts)
        bounds = np.add.outer([-_MOST_CHANGE, _MOST_CHANGE], start)
        bounds[:, columns[:, -2:]] = limits[:, None]
        first, every = self._trial(start.clip(*bounds)), np.ones(len(start), bool)
        best = maximised(self._trial, first, every, bounds, _MOST_STEPS)
        self.thetas = best.theta[columns]
        self.log_evidence = best.likelihood - np.linalg.slogdet(prior @ best.information)[1] / 2

    def _trial(self, unknowns: Floats) -> Trial:
        pull = self._precision @ unknowns
        parts = [component.trial(unknowns, self._columns)[1:] for component in self._components]
        parts.append((-float(pull @ unknowns) / 2, -pull, self._precision))
        return summed(unknowns, parts, damping=0)


def _of_one_scale(log_levels: Floats) -> Floats:
    """The prior covariance of what is a scale's own, in σ_b by level and in the two lengths."""
    from scipy.linalg import block_diag

    apart = np.abs(log_levels[:, None] - log_levels) / _OWN_SPAN
    profile = (1 + apart) * np.exp(-apart) + 1e-3 * np.eye(len(apart))
    return block_diag(_OWN_SIZE**2 * profile, _OWN_LENGTH**2 * np.eye(2))  # type: ignore[no-any-return]
