"""1D-Var retrievals of temperature and humidity from a made-up microwave sounder.

The state is the temperature and then the logarithm of the humidity, each on 30 levels from the top
down. Each of 20 channels sees Σ_k T_k (t_{k−1} − t_k), where t_k is the transmittance from space
to the foot of layer k, and the lowest layer is opaque. Humidity enters through t, so H is curved.
"""

import jax.numpy as jnp
import numpy as np
from scipy.linalg import block_diag

import varqc

LEVELS, SIGMA_O = 30, 0.4
PRESSURE = np.linspace(100, 1000, LEVELS)
DRY = np.r_[np.geomspace(0.5, 60, 12), np.full(8, 0.1)][:, None] * (PRESSURE[:-1] / 1000) ** 2
"""The optical depth above the foot of each layer in each channel, with no humidity."""
WET = np.r_[np.full(12, 0.003), np.geomspace(0.02, 8, 8)][:, None]
"""What each channel's optical depth gains from each g/kg of humidity in a layer above."""


def _correlation(length):
    r = np.abs(np.log(PRESSURE)[:, None] - np.log(PRESSURE)) / length
    return (1 + r) * np.exp(-r)


B = block_diag(1.5**2 * _correlation(0.15), 0.3**2 * _correlation(0.1))


def radiances(x, xp=jnp):
    """H, for one state, in JAX or in NumPy."""
    t = xp.exp(-DRY - WET * xp.cumsum(xp.exp(x[LEVELS:-1])))
    return x[0] + t @ xp.diff(x[:LEVELS])


def with_jacobian(x):
    """H and its derivatives, by hand."""
    humidity = np.exp(x[LEVELS:-1])
    t = np.exp(-DRY - WET * np.cumsum(humidity))
    emitted, jacobian = t * np.diff(x[:LEVELS]), np.zeros((len(t), 2 * LEVELS))
    jacobian[:, 0] = 1
    jacobian[:, 1:LEVELS] = t
    jacobian[:, : LEVELS - 1] -= t
    jacobian[:, LEVELS:-1] = -WET * humidity * np.cumsum(emitted[:, ::-1], axis=1)[:, ::-1]
    return x[0] + emitted.sum(axis=1), jacobian


class Retrievals:
    """Profiles from the tropics to the poles. A share ``gross`` of the data are 8 to 20 σ wrong."""

    def __init__(self, members, *, gross=0.0, seed=0):
        random = np.random.default_rng(seed)
        surface = random.uniform(260, 303, (members, 1))
        temperature = np.maximum(surface * (PRESSURE / 1000) ** 0.19, 205)
        humidity = np.log(15) + 0.06 * (surface - 300) + 3.5 * np.log(PRESSURE / 1000)
        self.background = np.hstack([temperature, humidity])
        self.truth = self.background + random.multivariate_normal(0 * B[0], B, members)
        shape = members, len(DRY)
        wrong = random.choice([-1, 1], shape) * random.uniform(8, 20, shape)
        errors = random.normal(size=shape) + wrong * (random.random(shape) < gross)
        self.y = np.array([radiances(x, np) for x in self.truth]) + SIGMA_O * errors
        self.covariance = varqc.DenseCovariance(B)

    def solve(self, **options):
        sets = varqc.Members(self.y, lambda y: varqc.Observations(y, SIGMA_O, radiances, name="tb"))
        backgrounds = varqc.Members(self.background)
        return varqc.analyse_batch(backgrounds, self.covariance, sets, **options)


def laplace(x, weight):
    """The errors and the averaging kernel at x, by the textbook's dense algebra."""
    H = with_jacobian(x)[1]
    information = H.T * (weight / SIGMA_O**2) @ H
    covariance = np.linalg.inv(_PRECISION + information)
    return np.sqrt(covariance.diagonal()), covariance @ information


_PRECISION = np.linalg.inv(B)
