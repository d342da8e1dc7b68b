"""Correlated channels of a sounder, some of them wrong."""

import numpy as np


def correlation(kind, n):
    """Three unlike structures: neighbours by apodisation, a smooth curve, and shared factors."""
    apart = np.abs(np.arange(n)[:, None] - np.arange(n))
    if kind == "apodised":
        return np.select([apart == 0, apart == 1, apart == 2, apart == 3], [1, 0.7, 0.25, 0.04])
    if kind == "smooth":
        return 0.95 * (1 + apart / 3) * np.exp(-apart / 3) + 0.05 * np.eye(n)
    loadings = np.random.default_rng(n).normal(size=(n, 4))
    matrix = loadings @ loadings.T + np.eye(n)
    return matrix / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))


KINDS = ("apodised", "smooth", "factors")


def departures(C, reports, bad, *, sizes=(5, 15), run=False, seed=0):
    """z, and which levels are wrong: ``bad`` in each report, by a number of σ within ``sizes``.

    They are scattered, or they are a ``run`` of neighbours that share one error.
    """
    random, n = np.random.default_rng(seed), len(C)
    rank = random.random((reports, n)).argsort(axis=1)
    if run:
        rank = (np.arange(n) - random.integers(0, n - bad + 1, (reports, 1))) % n
    shape = (reports, 1 if run else n)
    errors = random.choice([-1, 1], shape) * random.uniform(*sizes, shape)
    good = random.normal(size=(reports, n)) @ np.linalg.cholesky(C).T
    return good + (rank < bad) * errors, rank < bad
