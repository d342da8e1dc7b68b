"""Estimated statistics, in twin experiments and on Hurricane Bob; and estimated variances."""

import itertools
import os
import time
import warnings
from pathlib import Path

import jax
import numpy as np

import varqc
from benchmarks._bob_tuned import DEFAULT_FLAT, self_tuned
from cases import networks, twins
from varqc import diagnostics

SEEDS = 20
GRID = varqc.LatLonGrid(lat=np.arange(30, 60.1, 0.5), lon=np.arange(-20, 30.1, 0.5))
SHAPE = {"length": 200, "length_range": (120, 330)}
GROSS_ERRORS = (0.05, 5.0), (0.05, 10.0), (0.05, 30.0), (0.2, 10.0)


def twin(seed, B, half_width, size=2000, share=0.05):
    """A truth, about a background of zero, with data of which a share are gross errors."""
    rng = np.random.default_rng(seed)
    where = {"lat": rng.uniform(30, 60, size), "lon": rng.uniform(-20, 30, size)}
    truth, H = B(rng.normal(size=B.control_size)), varqc.Interpolation(GRID, **where)
    return truth, H, where, H(truth) + twins.spoiled(rng, rng.normal(size=size), share, half_width)


def recovery():
    unit = varqc.GridCovariance(GRID, sigma=1.0, **SHAPE)

    def covariance(sigma, length):
        return varqc.ScaledCovariance(unit.with_length(length), sigma=sigma)

    def error(truth, H, y, sigma_b, sigma_o, length, prior, half_width):
        penalty = varqc.GaussianFlat(prior=prior, half_width=half_width)
        sets = varqc.Observations(y, sigma_o, H, penalty=penalty)
        state = varqc.analyse(np.zeros(GRID.shape), covariance(sigma_b, length), sets).state
        return np.sqrt(np.mean((state - truth) ** 2))

    print("| A and l | true A, l | σ_b (2) | σ_o (1) | L (200) | A | l | error over best |")
    print("| --- " * 8 + "|")
    for given, (share, half_width) in itertools.product(({}, DEFAULT_FLAT), GROSS_ERRORS):
        rows = []
        for seed in range(SEEDS):
            truth, H, where, y = twin(seed, covariance(2.0, 200.0), half_width, share=share)
            found = diagnostics.estimate(y, **where, **given)
            own = found.groups[0]
            tuned = found.sigma_b, own.sigma_o, found.length, own.prior, own.half_width
            best = error(truth, H, y, 2.0, 1.0, 200.0, share, half_width)
            rows.append([*tuned, error(truth, H, y, *tuned) / best])
        spans = np.percentile(rows, [50, 0, 100], axis=0).T
        cells = ("{:.4g} ({:.3g} to {:.3g})".format(*span) for span in spans)
        source = "default" if given else "estimated"
        print(f"| {source} | {share:g}, {half_width:g} | {' | '.join(cells)} |")

    *_, where, y = twin(0, covariance(2.0, 200.0), 10.0, size=100_000)
    start = time.perf_counter()
    found = diagnostics.estimate(y, **where)
    print(f"\n100,000 data: {found} in {time.perf_counter() - start:.1f} s\n")


def bob():
    folder = Path(os.environ.get("VARQC_DATA", "../shared/data")) / "bob1991"
    print("| time | σ_b | σ_o | L | rejected | WBK | withheld error (random deals) | background |")
    print("| --- " * 8 + "|")
    for valid in ("1991-08-19 12:00", "1991-08-19 18:00", "1991-08-20 00:00"):
        stations, found, problem = self_tuned(folder, valid)
        feedback = varqc.analyse(*problem).feedback["surface"]
        rejected = stations[np.asarray(feedback.rejected)]
        deals = [
            diagnostics.cross_validate(*problem, stations=stations, seed=s)
            for s in (None, *range(SEEDS))
        ]
        default, *errors = [deal.mean_absolute_error["surface"] for deal in deals]
        print(
            f"| {valid} | {found.sigma_b:.2f} | {found.sigma_o[0]:.2f} | {found.length:.0f} "
            f"| {len(rejected)} | {'rejected' if 'WBK' in rejected else 'kept'} "
            f"| {default:.3f} (mean {np.mean(errors):.3f}, {min(errors):.3f} to "
            f"{max(errors):.3f}) | {np.abs(feedback.background_departure).mean():.2f} |"
        )


def variances():
    """Against dense algebra, at every 37th point of the grid."""
    B, some = varqc.GridCovariance(GRID, sigma=2.0, length=120), np.s_[::37]
    matrix = np.asarray(B.dense())
    print("\n| controls | data | rms error of the variance | worst | degrees of freedom | exact |")
    print("| --- " * 6 + "|")
    for size in (2000, 4000):
        _, H, _, y = twin(0, B, 10.0, size)
        problem = np.zeros(GRID.shape), B, varqc.Observations(y, 1.0, H)
        result = varqc.analyse(*problem)
        root = np.sqrt(np.asarray(result.feedback["set0"].weight))
        observed = jax.jit(jax.vmap(H))
        cross = root * np.asarray(observed(matrix.reshape(-1, *GRID.shape)))
        signal = root * np.asarray(observed(cross.T.reshape(-1, *GRID.shape)))
        inverse = np.linalg.inv(signal + np.eye(size))
        exact = matrix.diagonal()[some] - np.vecdot(cross[some] @ inverse, cross[some])
        error = diagnostics.analysis_variance(*problem, result, samples=2000).ravel()[some]
        error = error / exact - 1
        freedom = diagnostics.degrees_of_freedom(*problem, result)["set0"]
        print(
            f"| {B.control_size} | {size} | {np.sqrt(np.mean(error**2)):.1%} "
            f"| {np.abs(error).max():.1%} | {freedom:.1f} | {size - np.trace(inverse):.1f} |"
        )


def coverage():
    """The error of ``--uncertainty`` with no settings, inside missed weather and outside it."""
    print("\n| twin | within 1σ, outside | rms error over σ, inside |")
    print("| --- " * 3 + "|")
    for weather, stations in (("storms", 600), ("front", 600), ("storms", 200)):
        z, missed = [], []
        for seed in range(100, 100 + SEEDS):
            case = networks.twin(seed, stations, 2, bad=0.05, weather=weather)
            with warnings.catch_warnings(action="ignore"):
                run = varqc.analyse_dataset(*case.as_files(), variable="x", uncertainty=True)
            z.append((run.analysis.x - case.truth) / run.analysis.x_error)
            missed.append(abs(case.truth - networks.twin(seed, stations, 2, bad=0.05).truth) > 3)
        inside, outside = np.array(z)[np.array(missed)], np.array(z)[~np.array(missed)]
        covered, size = np.mean(abs(outside) < 1), np.sqrt(np.mean(inside**2))
        print(f"| {weather}, {stations} stations | {covered:.0%} | {size:.1f} |")


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    recovery()
    bob()
    variances()
    coverage()
