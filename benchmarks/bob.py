"""Adaptive VarQC on Hurricane Bob's surface pressures, at 1991-08-20 00Z.

Errors are the mean absolute errors of 5-fold cross-validation, averaged over several random
splits. The data come from the folder that VARQC_DATA names.
"""

import os
from pathlib import Path

import numpy as np

import varqc
from benchmarks.checks import print_table
from cases.bob import STORM, Pressures
from varqc import checks

SPLITS = 10


def main() -> None:
    folder = Path(os.environ.get("VARQC_DATA", "../shared/data")) / "bob1991"
    bob = Pressures(folder, "1991-08-20T00:00")
    near = (bob.rows.lat.between(40, 46) & bob.rows.lon.between(-75, -66)).to_numpy()
    methods = {
        "no QC": lambda out: varqc.analyse(*bob.arguments(varqc.Gaussian(), out)),
        "VarQC": lambda out: varqc.analyse(*bob.arguments(None, out)),
        "adaptive, S from B and H": lambda out: checks.adaptive_analysis(*bob.arguments(None, out)),
        "adaptive, S from positions": lambda out: checks.adaptive_analysis(
            *bob.arguments(None, out), S=bob.S
        ),
    }
    folds = [np.random.default_rng(seed).permutation(len(bob.y)) % 5 for seed in range(SPLITS)]
    rows, plain = [], None
    for name, method in methods.items():
        result = method(False)
        rejected = bob.station[np.asarray(result.feedback["surface"].rejected)]
        increment = dict(zip(bob.station, np.asarray(bob.H(result.increment)), strict=True))
        miss = np.zeros((SPLITS, len(bob.y)))
        for own, fold in zip(miss, folds, strict=True):
            for out in fold == np.arange(5)[:, None]:
                own[out] = np.abs(bob.y - np.asarray(bob.H(method(out).state)))[out]
        errors = np.array([miss.mean(axis=1), miss[:, near].mean(axis=1)])
        plain = errors if plain is None else plain
        row = [name, len(rejected), len(set(STORM) - set(rejected))]
        row += [f"{increment[station]:.1f}" for station in ("NHZ", "WBK")]
        for own, excess in zip(errors, errors / plain - 1, strict=True):
            row += [f"{own.mean():.3f} ({excess.min():+.1%} to {excess.max():+.1%})"]
        rows.append(row)
    print(f"{len(bob.y)} reports; hPa; in brackets, the range against no QC over {SPLITS} splits.")
    header = ["", "rejected", "storm stations kept, of 6", "increment at NHZ", "at WBK"]
    print_table([*header, "error, all", "error, 40–46°N 75–66°W"], rows)


if __name__ == "__main__":
    main()
