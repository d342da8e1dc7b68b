"""Departures drawn from known statistics, with dense matrices."""

import numpy as np

from cases.formulas import gaussian, great_circle, soar

LEVELS = np.array([1000.0, 850, 700, 500, 300, 200])


def places(rng, size, kernel=soar):
    """Positions over Europe, and their correlations for L = 200 km."""
    lat, lon = rng.uniform(30, 60, size), rng.uniform(-20, 30, size)
    return {"lat": lat, "lon": lon}, kernel(
        great_circle(lat[:, None], lon[:, None], lat, lon) / 200
    )


def root(matrix):
    return np.linalg.cholesky(matrix + 1e-8 * np.eye(len(matrix)))


def spoiled(rng, errors, prior=0.05, half_width=10.0):
    gross = rng.uniform(-half_width, half_width, errors.shape)
    return np.where(rng.random(errors.shape) < prior, gross, errors)


def surface(seed, size, kernel=soar):
    """Positions, background errors with σ_b = 2, and the generator."""
    rng = np.random.default_rng(seed)
    where, correlation = places(rng, size, kernel)
    return where, 2 * root(correlation) @ rng.normal(size=size), rng


def soundings(seed, size, sigma_b):
    """Likewise for (size, levels), with a vertical length of 0.5."""
    rng = np.random.default_rng(seed)
    where, correlation = places(rng, size)
    vertical = gaussian(np.log(LEVELS[:, None] / LEVELS) / 0.5)
    errors = sigma_b * (root(correlation) @ rng.normal(size=(size, len(LEVELS))) @ root(vertical).T)
    return {name: a[:, None] for name, a in where.items()} | {"pressure": LEVELS}, errors, rng


def network(seed, size, *, side=6.0, bad=0.15, centre=(45.0, 0.0)):
    """Departures with some gross errors, their covariance, and the arguments that describe it."""
    rng = np.random.default_rng(seed)
    lat, lon = np.reshape(centre, (2, 1)) + rng.uniform(-side / 2, side / 2, (2, size))
    sigma_o = rng.uniform(0.7, 1.3, size)
    S = 4 * soar(great_circle(lat[:, None], lon[:, None], lat, lon) / 200) + np.diag(sigma_o**2)
    d = np.linalg.cholesky(S) @ rng.normal(size=size)
    d += (rng.random(size) < bad) * rng.choice([-1, 1], size) * rng.uniform(3, 12, size)
    return d, S, {"lat": lat, "lon": lon, "sigma_b": 2.0, "sigma_o": sigma_o, "length": 200}
