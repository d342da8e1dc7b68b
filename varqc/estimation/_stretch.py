"""Whether the departures are correlated further in one direction than across it.

A stretch by the ratio a along the bearing φ is the pair ln a × (cos 2φ, sin 2φ), in which the
likelihood is smooth even at a = 1. Meanwhile the geometric mean of the two scales is held.
"""

import math
from collections.abc import Sequence

import numpy as np

from varqc._arrays import Floats
from varqc.departures import Signal
from varqc.estimation._neighbours import Prediction
from varqc.estimation._plain import PlainFit
from varqc.estimation._scoring import Trial, maximised, promise, scored, summed
from varqc.grids import EARTH_RADIUS, Stretch, middle_of_region

_LEAST_GAIN = 5.0
"""In log-likelihood. Isotropic errors gain this much about once in 40 times, at little cost."""
_LEAST_RATIO = 1.3
"""A smaller stretch would not repay its slower square root, however certain it is."""
_BOUNDS = np.log([[0.1, 0.1, 0.05, 0.1, 0.1], [10.0, 10.0, 20.0, 10.0, 10.0]])
"""Of θ: the logarithms of factors on σ_b, σ_o and the length, and then the pair."""
_ISOTROPIC = np.arange(5) < 3
_STEP = 1e-4


def supported_stretch(
    fits: Sequence[PlainFit], known: Sequence[Sequence[Signal]]
) -> Stretch | None:
    """The likeliest stretch, if it is decidedly likelier than none.

    ``fits`` are those of a variable's components. ``known`` has each one's further terms of error
    that could pass for a stretch, such as those of the terrain or of ships on parallel tracks.
    """
    if (middle := middle_of_region(fits[0].sample.place / EARTH_RADIUS)) is None:
        return None
    parts = [_Likelihood(plain, own, middle) for plain, own in zip(fits, known, strict=True)]

    def at(theta: Floats) -> Trial:
        return summed(theta, [part.trial(theta)[1:] for part in parts])

    isotropic = at(np.zeros(len(_ISOTROPIC)))
    if promise(isotropic, _ISOTROPIC)[~_ISOTROPIC].sum() < _LEAST_GAIN / 2:
        return None
    isotropic = maximised(at, isotropic, _ISOTROPIC, _BOUNDS)
    best = maximised(at, isotropic, np.ones_like(_ISOTROPIC), _BOUNDS)
    found = _stretch(best.theta[3:], middle)
    if best.likelihood < isotropic.likelihood + _LEAST_GAIN or found.ratio < _LEAST_RATIO:
        return None
    # A wind's components may each follow a direction of their own, but must share their B.
    if parts[1:] and any(one.prefers_isotropy(best.theta) for one in parts):
        return None
    return Stretch(float(f"{found.ratio:.2g}"), round(found.bearing) % 180, **middle)


def _stretch(pair: Floats, middle: dict[str, float]) -> Stretch:
    bearing = math.degrees(math.atan2(pair[1], pair[0])) / 2
    return Stretch(math.exp(math.hypot(*pair)), bearing, **middle)


class _Likelihood:
    """Vecchia's, for one component. Each datum keeps its neighbours whatever the stretch."""

    def __init__(self, plain: PlainFit, known: Sequence[Signal], middle: dict[str, float]) -> None:
        self._plain, self._middle = plain, middle
        self._near, self._density = plain.robust(known)

    def trial(self, theta: Floats) -> Trial:
        residual, variance, _ = here = self._predicted(theta)
        beside = [self._predicted(theta + step)[:2] for step in _STEP * np.eye(len(theta))]
        slopes = (np.stack(beside, axis=1) - np.array(here[:2])[:, None]) / _STEP
        return scored(theta, residual, variance, slopes, self._density, self._plain.sample.share)

    def prefers_isotropy(self, theta: Floats) -> bool:
        """Whether this stretch is less likely than none, each with its best sizes and length."""
        starts = np.where(_ISOTROPIC, theta, 0), theta
        without, stretched = (
            maximised(self.trial, self.trial(one), _ISOTROPIC, _BOUNDS) for one in starts
        )
        return without.likelihood > stretched.likelihood

    def _predicted(self, theta: Floats) -> Prediction:
        plain, stretch = self._plain, _stretch(theta[3:], self._middle)
        logs = theta[:3] - [0, 0, math.log(stretch.ratio) / 2]
        changed = plain.fit.theta + logs @ plain.model.factors()
        near = self._near.moved(stretch._applied(plain.sample.place / EARTH_RADIUS))
        return near.predict(plain.kernel, plain.model.statistics(changed, plain.sample))
