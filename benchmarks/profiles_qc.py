"""Hits and false rejections of each profile penalty, on real radiosondes with seeded errors.

The data are the mandatory-level heights of NCEP's PREPBUFR of 2020-11-01 12Z, as departures from
NCEP's background, in gdas2020/sondes_omb.csv under VARQC_DATA. Departures hold the background's
error too, so the penalties are given S = R + B: R from the radiosonde tables, and B with a Gaussian
correlation in ln p, fitted to the data before any error is seeded. Each level's median is removed.
"""

import os
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import scipy.optimize
from numpy.typing import NDArray

import varqc
from benchmarks.escalation import LEVELS

REPEATS, FEWEST_LEVELS, SIZES = 20, 10, (4, 12)
Floats = NDArray[np.float64]


def departures() -> Floats:
    """(profiles, levels), in metres, of the data that NCEP did not mark as bad."""
    folder = Path(os.environ.get("VARQC_DATA", "../shared/data"))
    table = pd.read_csv(folder / "gdas2020" / "sondes_omb.csv")
    table = table[(table.CAT == 1) & table.POB.isin(LEVELS) & (table.ZQM < 4)]
    d = table.assign(d=table.ZOB - table.ZFC).pivot_table("d", "SID", "POB")
    d = d.reindex(columns=list(LEVELS)).dropna(thresh=FEWEST_LEVELS)
    return (d - d.median()).to_numpy()


def fitted_covariance(d: Floats) -> Floats:
    """By maximum likelihood: a factor on R, σ_b and B's length."""
    sigma_o, height = varqc.radiosonde.height_error(LEVELS), np.log(LEVELS)
    R = varqc.radiosonde.height_correlation(LEVELS) * np.outer(sigma_o, sigma_o)

    def covariance(logs: Floats) -> Floats:
        factor, sigma_b, length = np.exp(logs)
        shape = np.exp(-(((height[:, None] - height) / length) ** 2) / 2)
        return factor**2 * R + sigma_b**2 * shape

    def misfit(logs: Floats) -> float:
        whole, total = covariance(logs), 0.0
        for own, here in zip(d, ~np.isnan(d), strict=True):
            S = whole[np.ix_(here, here)]
            total += own[here] @ np.linalg.solve(S, own[here]) + np.linalg.slogdet(S)[1]
        return total

    logs = scipy.optimize.minimize(misfit, np.log([1, 10, 1]), method="Nelder-Mead").x
    print("Fitted: R × {:.2f}², σ_b {:.1f} m, length {:.2f}".format(*np.exp(logs)))
    return covariance(logs)


def seeded(z: Floats, count: int, rng: np.random.Generator) -> tuple[Floats, NDArray[np.bool_]]:
    z = np.tile(z, (REPEATS, 1))
    bad = np.where(np.isnan(z), 2, rng.random(z.shape)).argsort().argsort() < count
    return z + bad * rng.choice([-1, 1], z.shape) * rng.uniform(*SIZES, z.shape), bad


def main() -> None:
    d = departures()
    S = fitted_covariance(d)
    sigma = np.sqrt(S.diagonal())
    C, rng = S / np.outer(sigma, sigma), np.random.default_rng(0)
    penalties = {
        "uncorrelated": varqc.GaussianFlat(),
        "whole report": varqc.WholeReportFlat(C),
        "diagonalised": varqc.Diagonalised(C, sigma=sigma),
        **{f"order {order}": varqc.CorrelatedFlat(C, order=order) for order in (1, 2, 3)},
        **{order: varqc.CorrelatedFlat(C, order=order) for order in ("operational", "exact")},
    }
    cases = [seeded(d / sigma, count, rng) for count in range(6)]
    print(f"{len(d)} profiles, {np.isfinite(d).sum()} heights; errors of {SIZES} √S_ii.")
    print("Hits / false rejections, in % of the bad and of the good levels:\n")
    print(f"| bad levels | {' | '.join(map(str, range(6)))} |\n" + "| --- " * 7 + "|")
    rejected = jax.jit(lambda penalty, z: penalty.pge(z) > 0.75)
    for name, penalty in penalties.items():
        cells = []
        for z, bad in cases:
            flags = np.asarray(rejected(penalty, z))
            hits = f"{100 * flags[bad].mean():.0f}" if bad.any() else "–"
            cells.append(f"{hits} / {100 * flags[~bad & ~np.isnan(z)].mean():.1f}")
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
