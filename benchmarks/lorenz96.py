"""A cycled twin experiment on Lorenz's 1996 model, with gross errors in 5% of the observations.

There are 40 variables and the forcing is 8. Each is observed every 0.05 time units with σ_o = 1.
A gross error adds 4 to 15σ_o of either sign. 3D-Var analyses every observing time, and 4D-Var
takes windows of four. B is a multiple of the model's climatological covariance, and each of the
three runs gets the multiple that suits it best on seeds that are not scored. The error is the root
mean square of analysis − truth at the last time of each window, after a spin-up.

One more row gives VarQC the B of the run that is told which data are bad. Where that B is too
small for the forecast's worst moments, VarQC rejects good data and loses the truth for a while.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np

import varqc

SIZE, FORCING, STEP = 40, 8.0, 0.05
GROSS_SHARE, SMALLEST, LARGEST = 0.05, 4.0, 15.0
TIMES, SPIN_UP = 2000, 200
TUNING_SEEDS, SEEDS = range(100, 104), range(10)
WINDOWS = {"3D-Var": 1, "4D-Var": 4}
SCALES = (0.007, 0.01, 0.014, 0.02, 0.028, 0.04)


def model(x: jax.Array) -> jax.Array:
    """One fourth-order Runge–Kutta step."""

    def tendency(x: jax.Array) -> jax.Array:
        return (jnp.roll(x, -1) - jnp.roll(x, 2)) * jnp.roll(x, 1) - x + FORCING

    k1 = tendency(x)
    k2 = tendency(x + STEP / 2 * k1)
    k3 = tendency(x + STEP / 2 * k2)
    return x + STEP / 6 * (k1 + 2 * k2 + 2 * k3 + tendency(x + STEP * k3))


IDENTITY = varqc.FunctionOperator(lambda x: x, linear=True)


def forecast(x: jax.Array, steps: int) -> jax.Array:
    """The states after 0, 1, … ``steps`` − 1 steps."""
    return jax.lax.scan(lambda x, _: (model(x), x), x, length=steps)[1]


@functools.partial(jax.jit, static_argnames="window")
def cycle(start, covariance, observed, prior, *, window):
    """The analysis at the end of each window, what was rejected, and the failed minimisations."""
    operator = IDENTITY
    if window > 1:
        operator = varqc.ForecastOperator(model, IDENTITY, steps=np.arange(window)[:, None])
    penalty = varqc.GaussianFlat(prior=prior, half_width=LARGEST)

    def assimilate(background, values):
        data = varqc.Observations(values, 1.0, operator, penalty=penalty, name="all")
        result = varqc.analyse(background, covariance, [data])
        path = forecast(result.state, window + 1)
        return path[-1], (path[-2], result.feedback["all"].rejected, ~result.status.ok)

    return jax.lax.scan(assimilate, start, observed.reshape(-1, window, SIZE))[1]


def experiment(seed: int, run: str, window: int, scale: float) -> np.ndarray:
    """The error; the shares of bad and of good data that were rejected; the failed windows."""
    rng = np.random.default_rng(seed)
    truth = np.asarray(forecast(FORCING + rng.normal(size=SIZE), 500 + TIMES))[500:]
    bad = rng.random(truth.shape) < GROSS_SHARE
    gross = rng.choice([-1, 1], truth.shape) * rng.uniform(SMALLEST, LARGEST, truth.shape)
    observed = truth + rng.normal(size=truth.shape) + np.where(bad, gross, 0)
    analyses, rejected, failed = cycle(
        truth[0] + rng.normal(size=SIZE),
        varqc.DenseCovariance(scale * climatology()),
        np.where(bad, np.nan, observed) if run == "told" else observed,
        GROSS_SHARE if run == "VarQC" else 0.0,
        window=window,
    )
    error = (np.asarray(analyses) - truth[window - 1 :: window])[SPIN_UP // window :]
    rejected = np.asarray(rejected).reshape(bad.shape)
    shares = rejected[bad].mean(), rejected[~bad].mean()
    return np.array([np.sqrt(np.mean(error**2)), *shares, np.sum(failed)])


@functools.cache
def climatology() -> np.ndarray:
    start = FORCING + np.random.default_rng(99).normal(size=SIZE)
    return np.cov(np.asarray(forecast(start, 50_000))[500:].T)


def best_scale(run: str, window: int) -> float:
    errors = [[experiment(seed, run, window, s)[0] for seed in TUNING_SEEDS] for s in SCALES]
    return SCALES[np.nanargmin(np.mean(errors, axis=1))]


def main() -> None:
    print(f"{TIMES:,} observing times on each of {len(SEEDS)} seeds:\n")
    header = ["method", "run", "B / climatology", "analysis error", "against told (worst seed)"]
    header += ["bad rejected", "good rejected", "failed windows"]
    print(f"| {' | '.join(header)} |\n|{' --- |' * len(header)}")
    for method, window in WINDOWS.items():
        errors = {}
        best = {run: best_scale(run, window) for run in ("told", "VarQC", "no QC")}
        for run, scale in dict.fromkeys([*best.items(), ("VarQC", best["told"])]):
            scores = np.array([experiment(seed, run, window, scale) for seed in SEEDS])
            errors[run] = scores[:, 0]
            error, hits, false_alarms, _ = scores.mean(axis=0)
            ratio, worst = error / errors["told"].mean(), (errors[run] / errors["told"]).max()
            cells = [method, run, f"{scale:g}", f"{error:.3f}", f"{ratio:.3f} ({worst:.3f})"]
            cells += [f"{hits:.1%}", f"{false_alarms:.2%}"] if run == "VarQC" else ["", ""]
            print(f"| {' | '.join(cells)} | {scores[:, 3].sum():.0f} |", flush=True)


if __name__ == "__main__":
    main()
