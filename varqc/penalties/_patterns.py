"""The likeliest patterns of rejection in one correlated report, and the sum of their terms.

The term that keeps the levels K and rejects the rest has the logarithm

    Σ_rejected ln γ_i − ½ ln |C_KK| − ½ z_Kᵀ C_KK⁻¹ z_K.

A search climbs to a pattern that no change of one or two levels improves. The few levels whose
decisions are most in doubt there are then summed over in full, and the others keep theirs. So any
number of levels may be rejected, and the sum is always a part of the exact one.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.nn import logsumexp

from varqc._algebra import whitening
from varqc._arrays import matmul

DOUBTFUL = 10
"""How many levels are summed over."""
NEVER = -1e30
"""ln γ where a level cannot be rejected. It is not −∞, which would make NaN."""

_WILD, _SUSPECT = 10.0, 2.5
"""Limits on |z|, beyond which a start rejects a level."""
_LEAST_GAIN = 1e-3
_LEAST_IMPROVEMENT = 0.02
"""The fall in J for which a review changes the pattern. It also ends the changes at last."""


class Report(NamedTuple):
    """A missing level has a row of the identity, z = 0, and cannot be rejected."""

    correlation: jax.Array
    log_gamma: jax.Array
    z: jax.Array


class Pattern(NamedTuple):
    rejected: jax.Array
    """The likeliest decisions."""
    doubtful: jax.Array
    """The positions of the levels that are summed over."""


def log_density(report: Report, pattern: Pattern) -> jax.Array:
    return logsumexp(_terms(report, pattern)[0])


def curvature(report: Report, pattern: Pattern, step: jax.Array) -> jax.Array:
    """stepᵀ W step, with W the posterior mean of the terms' precision matrices."""
    logs, forms = _terms(report, pattern, step)
    return (jax.nn.softmax(logs) * forms[:, 1]).sum()


def pge(report: Report, pattern: Pattern) -> jax.Array:
    """A doubtful level's share of the terms; for another, its odds given the likeliest pattern."""
    shares = jax.nn.softmax(_terms(report, pattern)[0])
    rejects = jnp.arange(len(shares))[:, None] >> jnp.arange(len(pattern.doubtful)) & 1
    odds = _gains(report, _swept(report, pattern.rejected))
    alone = jax.nn.sigmoid(jnp.where(pattern.rejected, -odds, odds))
    return alone.at[pattern.doubtful].set((shares[:, None] * rejects).sum(axis=0).clip(max=1))


def search(report: Report) -> Pattern:
    """The best pattern from five starts.

    Wrong levels may agree with each other, so that no one or two look wrong alone. So two starts
    reject all the levels on one side of the mean, and the last is the opposite of the best so far.
    """
    z, possible = report.z, report.log_gamma > NEVER
    tame = possible & (jnp.abs(z) <= _WILD)
    side = z - jnp.where(tame, z, 0).sum() / tame.sum().clip(1)
    starts = [~tame, jnp.abs(z) > _SUSPECT, ~tame | (side > 0), ~tame | (side < 0)]
    return _best(report, possible & jnp.stack(starts), reversible=tame)


def review(report: Report, earlier: Pattern) -> Pattern:
    """Search on from an earlier pattern, which stays unless the new one is clearly better."""
    new = _best(report, earlier.rejected[None])
    both = jax.tree.map(lambda *own: jnp.stack(own), earlier, new)
    before, after = jax.vmap(log_density, (None, 0))(report, both)
    better = after > before + _LEAST_IMPROVEMENT
    return jax.tree.map(lambda own: jnp.where(better, own[1], own[0]), both)


def _whitening(report: Report, kept: jax.Array) -> jax.Array:
    """The inverse of the Cholesky factor of C_KK, with the identity for the other levels."""
    identity = jnp.eye(len(kept), dtype=report.z.dtype)
    return whitening(jnp.where(kept & kept[:, None], report.correlation, identity))


def _terms(report: Report, pattern: Pattern, *steps: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The logarithm of each term, and its quadratic forms of z and of any steps.

    Term t rejects the jth doubtful level if bit j of t is set. Levels are only ever added to those
    that are surely kept, so no large form is subtracted from another.
    """
    C, doubtful = report.correlation, pattern.doubtful
    settled = jnp.ones_like(pattern.rejected).at[doubtful].set(False)
    kept, vectors = settled & ~pattern.rejected, jnp.stack([report.z, *steps], axis=1)
    W = _whitening(report, kept)
    # Each doubtful level's covariances with the others and then its values, given the kept levels.
    columns = jnp.hstack([C[:, doubtful], vectors])
    white = matmul(W, jnp.where(kept[:, None], columns, 0))
    left = (columns[doubtful] - matmul(white[:, : len(doubtful)].T, white))[None]

    forms = jnp.square(white[:, len(doubtful) :]).sum(axis=0)[None]
    logs = jnp.where(settled & pattern.rejected, report.log_gamma, jnp.log(W.diagonal()))
    logs = logs.sum()[None]
    for log_gamma in report.log_gamma[doubtful]:
        variance, row, rest = left[:, 0, :1], left[:, 0, 1:], left[:, 1:, 1:]
        # Rounding can leave no variance, where levels are all but identical.
        variance = variance.clip(jnp.finfo(variance.dtype).eps)
        logs = jnp.concatenate([logs - jnp.log(variance[:, 0]) / 2, logs + log_gamma])
        forms = jnp.concatenate([forms + row[:, -vectors.shape[1] :] ** 2 / variance, forms])
        left = jnp.concatenate([rest - left[:, 1:, :1] * (row / variance)[:, None], rest])
    return logs - forms[:, 0] / 2, forms


class _Swept(NamedTuple):
    """C and z, swept on the kept levels K, from which any change of one or two levels is costed.

    With P = C_KK⁻¹, the matrix holds −P within K, and within the rest their covariance given K. The
    vector holds P z_K within K, and elsewhere what is left of z after its prediction from K.
    """

    rejected: jax.Array
    matrix: jax.Array
    vector: jax.Array
    log_term: jax.Array


def _swept(report: Report, rejected: jax.Array) -> _Swept:
    C, kept = report.correlation, ~rejected
    W, identity = _whitening(report, kept), jnp.eye(len(C), dtype=C.dtype)
    # Column j is that of P if level j is kept, and else its regression on the kept levels.
    given = jnp.where(kept[:, None], jnp.where(kept, identity, C), 0)
    solved = matmul(W.T, matmul(W, given))
    sign = jnp.where(kept == kept[:, None], -1, 1)
    matrix = sign * matmul(given.T, solved) + jnp.where(rejected & rejected[:, None], C, 0)
    z = jnp.where(kept, report.z, 0)
    vector = jnp.where(kept, matmul(z, solved), report.z - matmul(z, solved))
    logs = jnp.where(kept, jnp.log(W.diagonal()) - z * vector / 2, report.log_gamma)
    return _Swept(rejected, matrix, vector, logs.sum())


def _gain(log_gamma: jax.Array, rejected: jax.Array, pivot: jax.Array, u: jax.Array) -> jax.Array:
    """The rise in the term's logarithm when a level with these entries changes sides."""
    sign = jnp.where(rejected, -1, 1)
    size = (-sign * pivot).clip(jnp.finfo(pivot.dtype).eps)
    return sign * (log_gamma + u**2 / size / 2) - jnp.log(size) / 2


def _gains(report: Report, s: _Swept) -> jax.Array:
    return _gain(report.log_gamma, s.rejected, s.matrix.diagonal(), s.vector)


def _flipped(report: Report, s: _Swept, level: jax.Array) -> _Swept:
    here, row = jnp.arange(len(s.vector)) == level, s.matrix[level]
    pivot, u = row[level], s.vector[level]
    edge = jnp.where(here, -1 / pivot, row / jnp.abs(pivot))
    inner = s.matrix - row[:, None] * (row / pivot)
    return _Swept(
        s.rejected ^ here,
        jnp.where(here[:, None], edge, jnp.where(here, edge[:, None], inner)),
        jnp.where(here, u / jnp.abs(pivot), s.vector - row * u / pivot),
        s.log_term + _gain(report.log_gamma[level], s.rejected[level], pivot, u),
    )


def _pair_gains(report: Report, s: _Swept) -> jax.Array:
    """For changing level i and then level j; on the diagonal, for level i alone."""
    pivots = s.matrix.diagonal()
    ratio = s.matrix / pivots[:, None]
    left = pivots - ratio * s.matrix, s.vector - ratio * s.vector[:, None]
    second = _gain(report.log_gamma, s.rejected, *left)
    return _gains(report, s)[:, None] + jnp.where(jnp.eye(len(pivots), dtype=bool), 0, second)


class _Climb(NamedTuple):
    swept: _Swept
    best: jax.Array
    """The largest term yet seen with each level kept (row 0), and with it rejected (row 1)."""
    steps: jax.Array
    level: jax.Array
    """The next to change, or −1."""
    partner: jax.Array
    """The one to change after that, or −1."""


def _climbed(report: Report, start: jax.Array) -> _Climb:
    """Changes of one level cost little to judge, so pairs are tried only when those run out."""
    most, none = 4 * len(start), jnp.int32(-1)

    def best_single(s: _Swept) -> jax.Array:
        gains = _gains(report, s)
        return jnp.where(gains.max() > _LEAST_GAIN, gains.argmax().astype(jnp.int32), none)

    def change(c: _Climb) -> _Climb:
        s = _flipped(report, c.swept, c.level)
        level = jnp.where(c.partner < 0, best_single(s), c.partner)
        return _Climb(s, c.best, c.steps + 1, level, none)

    def unfinished(c: _Climb) -> jax.Array:
        return (c.level >= 0) & (c.steps < most)

    def to_next_summit(state: tuple[_Climb, jax.Array]) -> tuple[_Climb, jax.Array]:
        c = jax.lax.while_loop(unfinished, change, state[0])
        s, pairs = c.swept, _pair_gains(report, c.swept)
        gains = pairs.max(axis=1)
        sides = jnp.stack([~s.rejected, s.rejected])
        best = jnp.maximum(c.best, s.log_term + jnp.where(sides, 0, gains))
        first = gains.argmax().astype(jnp.int32)
        second = pairs[first].argmax().astype(jnp.int32)
        level = jnp.where(gains[first] > _LEAST_GAIN, first, none)
        c = _Climb(s, best, c.steps, level, jnp.where(second == first, none, second))
        return c, unfinished(c)

    s = _swept(report, start)
    unseen = jnp.full((2, len(start)), -jnp.inf, report.z.dtype)
    c = _Climb(s, unseen, jnp.int32(0), best_single(s), none)
    return jax.lax.while_loop(lambda state: state[1], to_next_summit, (c, jnp.array(True)))[0]


def _best(report: Report, starts: jax.Array, reversible: jax.Array | None = None) -> Pattern:
    """The best summit from these starts, and the levels on which the next best patterns differ.

    With ``reversible``, a last start is the best summit with those levels' decisions reversed.
    """
    report, last = jax.lax.stop_gradient(report), len(starts)

    def attempt(number: jax.Array, found: tuple) -> tuple:
        rejected, height, best = found
        start = starts[jnp.minimum(number, last - 1)]
        if reversible is not None:
            start = jnp.where(number < last, start, rejected ^ reversible)
        climb = _climbed(report, start)
        higher = climb.swept.log_term > height
        rejected = jnp.where(higher, climb.swept.rejected, rejected)
        return rejected, jnp.fmax(height, climb.swept.log_term), jnp.fmax(best, climb.best)

    unseen = jnp.full((2, starts.shape[1]), -jnp.inf, report.z.dtype)
    none = starts[0], unseen[0, 0], unseen
    rejected, _, best = jax.lax.fori_loop(0, last + (reversible is not None), attempt, none)
    # Equal doubts are settled by order, and not by rounding, so a missing level changes nothing.
    doubt = jnp.where(rejected, best[0], best[1]) - 1e-8 * jnp.cumsum(report.log_gamma > NEVER)
    return Pattern(rejected, jax.lax.top_k(doubt, min(DOUBTFUL, len(doubt)))[1])
