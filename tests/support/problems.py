"""Small problems of one shape, so that the tests that use them share compiled programs."""

import dataclasses

import numpy as np

import varqc
from tests.support import oracles

POINTS, DATA = 12, 20
LONG = varqc.Schedule(gaussian=200, varqc=200)
SOLVERS = {"conjugate": LONG, "lbfgs": dataclasses.replace(LONG, solver="lbfgs")}
STANDARD_LEVELS = np.array([1000, 850, 700, 500, 400, 300, 250, 200, 150, 100, 70, 50, 30, 20, 10])


@dataclasses.dataclass
class Line:
    """Points on a line, observed by linear interpolation."""

    background: np.ndarray
    B: np.ndarray
    H: np.ndarray
    sigma: np.ndarray
    y: np.ndarray

    def observations(self, prior=0.01):
        penalty = varqc.GaussianFlat(prior=prior)
        return varqc.Observations(self.y, self.sigma, self.H, penalty=penalty, name="line")

    def analyse(self, prior=0.01, schedule=LONG, **options):
        B, sets = varqc.DenseCovariance(self.B), [self.observations(prior)]
        return varqc.analyse(self.background, B, sets, schedule=schedule, **options)

    def blue(self):
        return oracles.blue(self.background, self.B, self.H, np.diag(self.sigma**2), self.y)

    def reweighted(self, keep=slice(None)):
        data = self.H[keep], self.sigma[keep], self.y[keep]
        return oracles.flat_analysis(self.background, self.B, *data)


def line(seed=0, bad=()):
    """A consistent problem, but for an error of 12σ in the observations ``bad``."""
    rng = np.random.default_rng(seed)
    x = np.arange(POINTS)
    B = oracles.soar(np.abs(x[:, None] - x) / 2)
    H = np.clip(1 - np.abs(rng.uniform(0, POINTS - 1, (DATA, 1)) - x), 0, None)
    background, sigma = 10 + rng.normal(size=POINTS), rng.uniform(0.5, 1, DATA)
    truth = background + np.linalg.cholesky(B) @ rng.normal(size=POINTS)
    y = H @ truth + sigma * (rng.normal(size=DATA) + 12 * np.isin(np.arange(DATA), bad))
    return Line(background, B, H, sigma, y)


def assert_close(actual, wanted, within):
    """An absolute tolerance alone. NaN must match NaN."""
    np.testing.assert_allclose(actual, wanted, rtol=0, atol=within)
