"""Slow, plain NumPy answers that share no code with varqc."""

import itertools

import numpy as np
from scipy.special import logsumexp

from cases.formulas import gaussian as gaussian
from cases.formulas import great_circle as great_circle
from cases.formulas import soar as soar


def blue(background, B, H, R, y):
    """The best linear unbiased estimate."""
    return background + B @ H.T @ np.linalg.solve(H @ B @ H.T + R, y - H @ background)


def profile_terms(z, C, prior, half_width, order):
    """Andersson's equations 15 to 17, term by term: log densities, gradients, rejected levels."""
    n = len(z)
    logs, slopes, rejected, neglected = [], [], [], 0.0
    for wrong in map(np.array, itertools.product([False, True], repeat=n)):
        chance = np.where(wrong, prior, 1 - prior).prod()
        if wrong.sum() > order:
            neglected += chance
        elif chance > 0:
            kept = C[np.ix_(~wrong, ~wrong)]
            slope = np.zeros(n)
            slope[~wrong] = np.linalg.solve(kept, z[~wrong])
            normal = -(z @ slope + np.linalg.slogdet(2 * np.pi * kept)[1]) / 2
            logs.append(np.log(chance) - np.log(2 * half_width[wrong]).sum() + normal)
            slopes.append(slope)
            rejected.append(wrong)
    if neglected > 0:
        logs.append(np.log(neglected) - np.log(2 * half_width).sum())
        slopes.append(np.zeros(n))
        rejected.append(np.ones(n, bool))
    return np.array(logs), np.array(slopes), np.array(rejected)


def profile(z, C, prior, half_width, order):
    """The cost, gradient and PGE of one report, with its missing levels deleted."""
    here = ~np.isnan(z)
    gradient, pge = np.zeros(len(z)), np.full(len(z), np.nan)
    if not here.any():
        return 0.0, gradient, pge
    prior, half_width = (np.broadcast_to(a, z.shape)[here] for a in (prior, half_width))
    rest = C[np.ix_(here, here)], prior, half_width, order
    logs, slopes, rejected = profile_terms(z[here], *rest)
    share = np.exp(logs - logs.max())
    share /= share.sum()
    gradient[here], pge[here] = share @ slopes, share @ rejected
    return logsumexp(profile_terms(0 * z[here], *rest)[0]) - logsumexp(logs), gradient, pge


def flat_analysis(background, B, H, sigma, y, prior=0.01, half_width=5.0):
    """VarQC of independent data by reweighted least squares from the BLUE: the state and PGE."""
    gamma = prior * np.sqrt(2 * np.pi) / ((1 - prior) * 2 * half_width)
    pge = np.zeros(len(y))
    for _ in range(500):
        root = np.sqrt(1 - pge) / sigma
        state = blue(background, B, root[:, None] * H, np.eye(len(y)), root * y)
        pge = gamma / (gamma + np.exp(-(((y - H @ state) / sigma) ** 2) / 2))
    return state, pge


def profiles(z, C, prior, half_width, order):
    """``profile`` for each row of z. Any of the parameters may vary by report."""
    C = np.broadcast_to(C, (*z.shape, z.shape[1]))
    rest = (np.broadcast_to(a, z.shape) for a in (prior, half_width))
    orders = np.broadcast_to(order, len(z))
    answers = [profile(*one) for one in zip(z, C, *rest, orders, strict=True)]
    return tuple(np.array(column) for column in zip(*answers, strict=True))
