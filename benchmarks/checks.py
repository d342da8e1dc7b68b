"""The approximate IQC and SQC against the exact ones, and the experiments of Dee et al. (2e).

The networks have 14 stations in a 6° square, with σ_b = 2, σ_o near 1 and SOAR of 200 km. Gross
errors are of 3 to 12 units, which puts many of them on the borderline.
"""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from cases.twins import network
from varqc import checks

NETWORKS, SEEDS = 1000, 5000


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print()
    for row in (header, ["---"] * len(header)):
        print(f"| {' | '.join(row)} |")
    for cells in rows:
        print(f"| {' | '.join(map(str, cells))} |", flush=True)


def approximations(bad: float) -> Iterable[list[str]]:
    cases = [network(seed, 14, bad=bad)[:2] for seed in range(NETWORKS)]
    individual, simultaneous = checks.individual, checks.simultaneous
    exact = {
        check: [check(*case, prior=bad) for case in cases] for check in (individual, simultaneous)
    }
    for name, check, options, ideal in [
        ("IQC, 9 neighbours", individual, {"neighbours": 9}, individual),
        ("IQC, 5 neighbours", individual, {"neighbours": 5}, individual),
        ("pairwise", checks.pairwise, {}, individual),
        ("background", checks.background, {}, individual),
        ("SQC, search with 6 restarts", simultaneous, {"restarts": 6}, simultaneous),
        ("SQC, search with none", simultaneous, {"restarts": 0}, simultaneous),
        ("SQC, search in 9 neighbours", simultaneous, {"neighbours": 9}, simultaneous),
    ]:
        found = [check(*case, prior=bad, **options) for case in cases]
        pairs = list(zip(found, exact[ideal], strict=True))
        same = np.array([a.rejected == b.rejected for a, b in pairs])
        error = [np.abs(a.pge - b.pge) for a, b in pairs if a.pge is not None]
        shares = f"{same.mean():.2%}", f"{same.all(axis=1).mean():.1%}"
        yield [f"{bad:.0%}", name, *shares, f"{np.mean(error):.4f}" if error else ""]


def dee() -> Iterable[list[str]]:
    j, rng = np.arange(1, 33), np.random.default_rng(0)
    S = 0.5 * np.exp(-0.2 * (j[:, None] - j) ** 2) + 0.5 * np.eye(32)
    clean = rng.normal(size=(SEEDS, 32)) @ np.linalg.cholesky(S).T
    corrupt = rng.random(clean.shape).argsort(axis=1) < 2
    errors = rng.choice([-1, 1], clean.shape) * rng.uniform(2, 3, clean.shape)
    everyone = np.ones(clean.shape, bool)
    calm = np.where(corrupt, errors, 0.5 * clean)
    for name, samples, counted in [
        ("clean", clean, everyone),
        ("errors underestimated, all good", 2 * np.sin(np.pi * j / 32) + 2 * clean, everyone),
        ("errors overestimated: 2 bad data of 2 to 3σ", calm, corrupt),
        ("errors overestimated: the good data", calm, ~corrupt),
    ]:
        row = []
        for smoothing in (math.inf, 0):
            found = [checks.adaptive_buddy(d, S, smoothing=smoothing) for d in samples]
            row.append(np.array([one.rejected for one in found])[counted].mean())
        suspect = np.array([one.suspect for one in found])[counted].mean()
        yield [name, *(f"{rate:.2%}" for rate in (suspect, *row))]


def main() -> None:
    print(f"Against the exact method, over {NETWORKS} networks:")
    header = ["bad data", "method", "same decision", "same for all 14", "mean PGE error"]
    print_table(header, (row for bad in (0.05, 0.2) for row in approximations(bad)))
    print(f"\nThe experiments of Dee et al., over {SEEDS} draws:")
    print_table(["data", "suspect", "rejected, fixed limits", "rejected, adaptive"], dee())


if __name__ == "__main__":
    main()
