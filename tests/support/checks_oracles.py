"""The checks as their papers state them, in slow loops that share no code with varqc."""

import itertools

import numpy as np


def normal(d, S):
    return np.exp(-d @ np.linalg.solve(S, d) / 2) / np.sqrt(np.linalg.det(2 * np.pi * S))


def part(S, rows, columns=None):
    return S[np.ix_(rows, rows if columns is None else columns)]


def terms(d, S, prior, k):
    """Which data each combination rejects, and its p(d | C) P(C)."""
    bad = np.array(list(itertools.product([False, True], repeat=len(d))), bool)
    chance = [np.where(b, prior * k, 1 - prior).prod() * normal(d[~b], part(S, ~b)) for b in bad]
    return bad, np.array(chance)


def given(d, S, i, others):
    """The estimate of d[i] from the others, and its variance."""
    weights = np.linalg.solve(part(S, others), S[others, i])
    return weights @ d[others], S[i, i] - weights @ S[others, i]


def dee(d, S, smoothing, buddies=None):
    """A.0 to A.6, or the local form of section 3b."""
    suspects = set(np.flatnonzero(np.abs(d) > 2 * np.sqrt(S.diagonal())))
    C = S / np.sqrt(np.outer(S.diagonal(), S.diagonal()))
    while True:
        failed = set()
        for i in suspects:
            y = [j for j in np.argsort(-np.abs(C[i])) if j not in suspects]
            y = y if buddies is None else [j for j in y[:buddies] if abs(C[i, j]) > 1e-3]
            estimate, variance = given(d, S, i, y)
            alpha2 = (d[y] @ np.linalg.solve(part(S, y), d[y]) + smoothing) / (len(y) + smoothing)
            if (d[i] - estimate) ** 2 > 9 * alpha2 * variance:
                failed.add(i)
        if failed == suspects:
            return np.isin(range(len(d)), list(failed))
        suspects = failed


def lorenc(d, S):
    kept, failing = list(range(len(d))), range(len(d))
    while True:
        tests = {i: given(d, S, i, [j for j in kept if j != i]) for i in failing}
        miss = {i: abs(d[i] - mean) / np.sqrt(variance) for i, (mean, variance) in tests.items()}
        failing = sorted((i for i in miss if miss[i] > 4), key=miss.get)
        if not failing:
            return ~np.isin(range(len(d)), kept)
        kept.remove(failing.pop())
