"""The densities of a datum's residual from what its buddies predict, and how they are fitted.

A good datum's residual is Gaussian, with its predicted variance times the square of a local scale.
A bad datum's is flat.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, softmax

from varqc._arrays import Floats, Integers
from varqc.penalties import USUAL_PRIOR

SCALES = 1.5 ** np.arange(8)
"""The values that the local scale may take, from 1 to 17."""

FEWEST = 50
"""In a group of fewer data, A and l are not fitted but stay at the penalties' defaults."""

LEAST_SPAN = 1 / 6
"""Even so, their box spans this many deviations of the residual, which matters beyond σ_b = 30 σ_o.
In a narrower one, a gross error would be the likelier cause of any residual."""

_RAISED = SCALES[1:] ** -2 / (SCALES[1:] ** -2).sum()
_SCALE_PRIORS = np.geomspace(0.02, 0.6, 7)
"""It is never nothing, since a storm may cover too few stations to show in the fit."""
_BOXES = np.array(
    [(width, gap) for width in 5 * 2 ** np.arange(0, 4.5, 0.5) for gap in (0, 3, 4.5, 6)]
)
_BOXES = _BOXES[_BOXES[:, 1] <= _BOXES[:, 0] / 2]
_COST_OF_A_GAP = 1.5
"""In log probability, so that a gap is fitted only where the residuals ask for one."""
_SPAN = 5.0
"""A fitted box spans at least this many deviations of the residual, however small σ_o is."""
_WILD_SHARE = 0.05
_SAMPLE = 5000


class GrossErrors(NamedTuple):
    """With probability ``prior``, an error of ``gap`` to ``half_width`` σ_o with either sign.

    Each is one value, or one for each datum. ``span`` is the least half width in deviations of the
    residual: zero where the half width was given.
    """

    prior: Floats
    half_width: Floats
    gap: Floats
    span: Floats

    def at(self, index: Integers | slice) -> "GrossErrors":
        """Those of some of the data."""
        return GrossErrors(*(own[index] for own in self))

    def density(self, residual: Floats, deviation: Floats, sigma_o: Floats) -> Floats:
        """The density of a bad datum's residual. As in the papers, it has no outer edge."""
        inner = self.gap * sigma_o
        flat = 0.5 / (self._reach(deviation, sigma_o) - inner)
        if not np.any(self.gap):
            return flat
        beyond = ndtr((residual - inner) / deviation) + ndtr((-residual - inner) / deviation)
        return flat * np.maximum(beyond, 1e-12)

    def bounded_density(self, residual: Floats, deviation: Floats, sigma_o: Floats) -> Floats:
        """The same with its edge, which makes boxes comparable, and with a tail of wild values."""
        reach, size = self._reach(deviation, sigma_o), np.abs(residual)
        box = self.density(residual, deviation, sigma_o) * ndtr((reach - size) / deviation)
        tail = reach / (4 * np.maximum(size, reach) ** 2)
        return (1 - _WILD_SHARE) * box + _WILD_SHARE * tail

    def _reach(self, deviation: Floats, sigma_o: Floats) -> Floats:
        return np.maximum(self.half_width * sigma_o, self.span * deviation)


def by_scale(residual: Floats, variance: Floats) -> Floats:
    """The density of a good datum's residual at each of the SCALES, on a new first axis."""
    density = np.multiply.outer(-0.5 / SCALES**2, residual**2 / variance)
    np.exp(density, out=density)  # in place, since it is among the largest arrays
    density /= np.sqrt(2 * np.pi * variance)
    density /= SCALES.reshape(-1, *[1] * residual.ndim)
    return density


def scale_probabilities(evidence: Floats, scale_prior: float) -> Floats:
    """P(scale | the buddies), from their relative likelihood, both of shape (scales, data)."""
    joint = np.append(1 - scale_prior, scale_prior * _RAISED)[:, None] * evidence
    return joint / joint.sum(axis=0)


def fitted_scale_prior(evidence: Floats, good: Floats, bad: Floats) -> float:
    """The probability that the scale is raised, by how well it lets each datum be predicted.

    Args:
        evidence, good: The buddies' likelihood, and (1 − A) times the density of the datum, at
            each scale.
        bad: A times the density of gross errors.
    """
    usual, raised = evidence[0], _RAISED @ evidence[1:]
    with_usual, with_raised = usual * good[0], _RAISED @ (evidence * good)[1:]

    def likelihood(q: float) -> float:
        density = ((1 - q) * with_usual + q * with_raised) / ((1 - q) * usual + q * raised) + bad
        return float(np.log(density + 1e-300).sum())

    # Until the data say otherwise, a raised scale is rare.
    score = [likelihood(q) - np.log(q) for q in _SCALE_PRIORS]
    return float(np.exp(softmax(score) @ np.log(_SCALE_PRIORS)))


def fitted_box(
    residual: Floats, deviation: Floats, sigma_o: Floats, good: Floats, prior: Floats
) -> tuple[float, float, float]:
    """The half width, gap and span that the residuals support, as a mean over a set of boxes."""
    # Residuals that any box would leave to the Gaussian are alike, so a sample of them will do.
    doubtful = np.abs(residual) > 2.5 * deviation
    strides = [1 + flags.sum() // _SAMPLE for flags in (doubtful, ~doubtful)]
    parts = [np.flatnonzero(f)[::n] for f, n in zip((doubtful, ~doubtful), strides, strict=True)]
    some, counts = np.concatenate(parts), np.repeat(strides, [len(part) for part in parts])
    boxes = GrossErrors(prior, _BOXES[:, :1], _BOXES[:, 1:], np.array(_SPAN))
    bad = boxes.bounded_density(residual[some], deviation[some], sigma_o[some]) + 1e-300
    good, share = good[some], np.full((len(_BOXES), 1), max(prior.mean(), 1e-6))
    for _ in range(4):  # each box with its own best A
        pge = share * bad / (share * bad + (1 - share) * good)
        share = fitted_prior(pge @ counts, len(residual))[:, None]
    score = np.log(share * bad + (1 - share) * good) @ counts
    chance = softmax(score - _COST_OF_A_GAP * (_BOXES[:, 1] > 0))
    return float(np.exp(chance @ np.log(_BOXES[:, 0]))), float(chance @ _BOXES[:, 1]), _SPAN


def fitted_prior(bad: Floats, count: int) -> Floats:
    """A from the expected number of bad data, drawn towards the usual value where data are few."""
    return np.minimum((bad + FEWEST * USUAL_PRIOR) / (count + FEWEST), 0.5)
