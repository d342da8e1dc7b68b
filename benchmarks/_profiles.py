"""The value and gradient of J for 15-level profiles, against NumPy with stored inverses."""

import functools
import itertools
from collections.abc import Callable

import jax
import numpy as np

import varqc
from benchmarks._contest import Contest
from benchmarks.escalation import CORRELATION, LEVELS

PRIOR, HALF_WIDTH, N = 0.01, 5.0, len(LEVELS)
Answer = tuple[float, np.ndarray]


class StoredInverses:
    """Every term's inverse, made beforehand. Calling it multiplies each by each report."""

    def __init__(self, correlation: np.ndarray, order: int) -> None:
        n = len(correlation)
        wrong = np.array(list(itertools.product([False, True], repeat=n)))
        chance = np.where(wrong, PRIOR, 1 - PRIOR).prod(axis=1)
        few = wrong.sum(axis=1) <= order
        if not few.all():
            wrong, chance = (
                np.vstack([wrong[few], wrong[-1]]),
                np.append(chance[few], chance[~few].sum()),
            )
        both = ~wrong[:, None] & ~wrong[..., None]
        kept = np.where(both, correlation, np.eye(n))
        self.inverses = (both * np.linalg.inv(kept)).reshape(len(kept), n * n)
        spread = np.where(wrong, np.log(2 * HALF_WIDTH), np.log(2 * np.pi) / 2).sum(axis=1)
        self.logs = np.log(chance) - spread - np.linalg.slogdet(kept)[1] / 2
        self.peak = np.logaddexp.reduce(self.logs)

    def __call__(self, z: np.ndarray) -> Answer:
        cost, slopes, n = 0.0, [], z.shape[1]
        for part in np.array_split(z, -(-len(z) // max(2**13 // len(self.logs), 1))):
            pulls = (part @ self.inverses.reshape(-1, n).T).reshape(len(part), -1, n)
            own, shares = self._posterior((pulls @ part[..., None])[..., 0])
            cost += own
            slopes.append((shares[:, None] @ pulls)[:, 0])
        return cost, np.concatenate(slopes)

    def as_two_products(self, z: np.ndarray) -> Answer:
        """Faster still where all reports have the same levels: z zᵀ times all the inverses."""
        cost, slopes, n = 0.0, [], z.shape[1]
        for part in np.array_split(z, -(-len(z) // 128)):
            outer = (part[:, None] * part[..., None]).reshape(-1, n * n)
            own, shares = self._posterior(outer @ self.inverses.T)
            cost += own
            slopes.append(np.einsum("rij,rj->ri", (shares @ self.inverses).reshape(-1, n, n), part))
        return cost, np.concatenate(slopes)

    def _posterior(self, forms: np.ndarray) -> Answer:
        terms = self.logs - 0.5 * forms
        top = terms.max(axis=1, keepdims=True)
        terms = np.exp(terms - top, out=terms)
        total = terms.sum(axis=1, keepdims=True)
        return (self.peak - top - np.log(total)).sum(), terms / total

    def baseline(self, z: np.ndarray, gemm: bool) -> dict[str, Callable[[], Answer]]:
        name = f"NumPy's {len(self.logs):,} terms" + gemm * " as two matrix products"
        return {name: lambda: self.as_two_products(z) if gemm else self(z)}


def departures(correlation: np.ndarray, reports: int, bad: float = 0.02) -> np.ndarray:
    random = np.random.default_rng(0)
    z = random.normal(size=(reports, N)) @ np.linalg.cholesky(correlation).T
    return z + (random.random(z.shape) < bad) * random.uniform(-15, 15, z.shape)


@jax.jit
def _value_and_gradient(penalty: varqc.Penalty, z: jax.Array) -> Answer:
    return jax.value_and_grad(lambda z: penalty.cost(z).sum())(z)


def evaluation(penalty: varqc.Penalty, z: np.ndarray) -> Callable[[], Answer]:
    """As in an iteration: what depends only on which levels are missing has been done once."""
    bound, on_device = (
        jax.jit(lambda p, z: p.prepared(z).reviewed(z))(penalty, z),
        jax.device_put(z),
    )
    return lambda: jax.block_until_ready(_value_and_gradient(bound, on_device))


def _agreement(ours: Answer, theirs: Answer) -> str:
    error = np.abs(ours[1][: len(theirs[1])] - theirs[1]).max()
    assert error < 1e-8, error
    if len(ours[1]) == len(theirs[1]):
        np.testing.assert_allclose(ours[0], theirs[0], rtol=1e-10)
    return f"gradients within {error:.0e}"


def order_3(quick: bool, *, gemm: bool = False) -> Contest:
    z, stored = departures(CORRELATION, 200 if quick else 10_000), StoredInverses(CORRELATION, 3)
    ours = evaluation(varqc.CorrelatedFlat(CORRELATION, order=3), z)
    return Contest(f"{len(z):,} profiles at order 3", ours, stored.baseline(z, gemm), _agreement)


def order_3_with_gaps(quick: bool) -> Contest:
    """NumPy then needs a set of inverses for each profile, so it is timed on 1% of them."""
    z = departures(CORRELATION, 200 if quick else 10_000)
    z[np.random.default_rng(1).random(z.shape).argsort() < 4] = np.nan
    some = [(own, ~np.isnan(own)) for own in z[: len(z) // 100]]
    stored = [StoredInverses(CORRELATION[np.ix_(here, here)], 3) for _, here in some]

    def baseline() -> Answer:
        cost, slopes = 0.0, np.zeros((len(some), N))
        for (own, here), evaluate, slope in zip(some, stored, slopes, strict=True):
            value, (slope[here],) = evaluate(own[None, here])
            cost += value
        return cost, slopes

    ours = evaluation(varqc.CorrelatedFlat(CORRELATION, order=3), z)
    title = f"{len(z):,} profiles at order 3, each lacking 4 random levels"
    return Contest(title, ours, {"NumPy": baseline}, _agreement, scale=100)


def markov(quick: bool, *, gemm: bool = False) -> Contest:
    x = np.log(LEVELS)
    correlation = np.exp(-np.abs(x[:, None] - x))
    z, stored = departures(correlation, 80 if quick else 10_240), StoredInverses(correlation, N)
    baseline = stored.baseline(z[: len(z) // 20], gemm)
    ours = evaluation(varqc.MarkovFlat(x), z)
    return Contest(f"{len(z):,} Markov profiles, exact", ours, baseline, _agreement, scale=20)


order_3_gemm = functools.partial(order_3, gemm=True)
markov_gemm = functools.partial(markov, gemm=True)
