"""How often each schedule reaches the global minimum, and what it costs.

Each problem has 10 observations on a line, with σ_b = 3σ_o and a quarter of the data bad. The
global minimum is the lowest that NumPy finds by descending from all 2¹⁰ accept/reject patterns.
"""

import argparse
import functools
import itertools

import jax
import numpy as np
from numpy.typing import NDArray

import varqc
from benchmarks._timing import seconds
from varqc import Schedule, Stage

DATA, SIGMA_B, BAD, PRIOR, HALF_WIDTH = 10, 3.0, 0.25, 0.05, 15.0
GAMMA = PRIOR * np.sqrt(2 * np.pi) / ((1 - PRIOR) * 2 * HALF_WIDTH)
PATTERNS = np.array(list(itertools.product([0.0, 1.0], repeat=DATA)))

VARQC = Stage("varqc")
SCHEDULES = {
    "default": Schedule(),
    "from the background": Schedule(gaussian=0),
    "Huber, then VarQC": Schedule(stages=[Stage("huber"), VARQC]),
    "errors × 3, × 2, × 1": Schedule(
        stages=[Stage("varqc", inflation=3), Stage("varqc", inflation=2), VARQC]
    ),
    "a ramp on A": Schedule(stages=[Stage("gaussian"), Stage("varqc", prior_factor=1e-4), VARQC]),
    "thorough": Schedule.thorough(),
}

Floats = NDArray[np.float64]


def problem(seed: int) -> tuple[Floats, Floats]:
    """B at the observations, and their departures. The line is 1 to 6 length scales long."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, rng.uniform(1, 6), DATA)
    B = SIGMA_B**2 * np.exp(-((x[:, None] - x) ** 2) / 2)
    good = rng.multivariate_normal(np.zeros(DATA), B + np.eye(DATA))
    return B, good + (rng.random(DATA) < BAD) * rng.uniform(-HALF_WIDTH, HALF_WIDTH, DATA)


def global_minimum(B: Floats, d: Floats) -> float:
    """By reweighted least squares. Descents that have met are followed as one."""
    weights = PATTERNS
    for _ in range(100):
        a = np.linalg.solve(np.eye(DATA) + weights[..., None] * B, (weights * d)[..., None])[..., 0]
        likelihood = np.exp(-((d - a @ B) ** 2) / 2)
        weights = likelihood / (GAMMA + likelihood)
        weights = weights[
            np.unique(weights.round(3) @ np.sqrt(np.arange(2, 2 + DATA) + 0.1), True)[1]
        ]
    J_o = np.log((GAMMA + 1) / (GAMMA + likelihood)).sum(axis=1)
    return float((((a @ B) * a).sum(axis=1) / 2 + J_o).min())


@functools.partial(jax.jit, static_argnums=0)
def lowest(schedule: Schedule, B: Floats, d: Floats) -> jax.Array:
    def one(given: tuple[jax.Array, jax.Array]) -> jax.Array:
        penalty = varqc.GaussianFlat(prior=PRIOR, half_width=HALF_WIDTH)
        sets = varqc.Observations(given[1], 1.0, np.eye(DATA), penalty=penalty)
        covariance = varqc.DenseCovariance(given[0])
        return varqc.analyse(np.zeros(DATA), covariance, sets, schedule=schedule).history.cost[-1]

    return jax.lax.map(one, (B, d))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=2000)
    problems = [problem(seed) for seed in range(parser.parse_args().problems)]
    best = np.array([global_minimum(*one) for one in problems])
    B, d = map(np.array, zip(*problems, strict=True))
    print("| schedule | reaches the global minimum | ms per analysis |\n| --- | --- | --- |")
    for name, schedule in SCHEDULES.items():
        J = np.asarray(lowest(schedule, B, d))
        assert (best - 1e-3 < J).all(), "the brute force missed a minimum"
        took = seconds(lambda s=schedule: lowest(s, B, d).block_until_ready())
        print(
            f"| {name} | {np.mean(best + 1e-3 > J):.1%} | {1e3 * took / len(d):.2f} |", flush=True
        )


if __name__ == "__main__":
    main()
