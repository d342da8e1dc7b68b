"""How often the operational scheme escalates, and how often it then differs from plain order 3.

Each profile has the 15 standard levels, Gaussian errors with the radiosonde height correlation,
and gross errors of 2 to 8σ at some levels. The departures are taken from the truth, so the table
measures the penalty alone. A decision is a level's PGE being above or below 0.75.
"""

import jax
import numpy as np
from numpy.typing import NDArray

import varqc
from varqc.penalties._correlated_flat import ESCALATION_PGE
from varqc.penalties._penalty import REJECTION_PGE

LEVELS = (1000, 850, 700, 500, 400, 300, 250, 200, 150, 100, 70, 50, 30, 20, 10)
REPORTS = 20_000
CORRELATION = varqc.radiosonde.height_correlation(LEVELS)

Floats = NDArray[np.float64]


def departures(rng: np.random.Generator, bad: int, *, adjacent: bool) -> Floats:
    """Profiles with ``bad`` wrong levels: neighbours of one sign, or anywhere and of any sign."""
    levels = len(LEVELS)
    z = rng.normal(size=(REPORTS, levels)) @ np.linalg.cholesky(CORRELATION).T
    if adjacent:
        where = rng.integers(levels - bad + 1, size=(REPORTS, 1)) + np.arange(bad)
    else:
        where = rng.random((REPORTS, levels)).argsort(axis=1)[:, :bad]
    sign = rng.choice([-1, 1], size=(REPORTS, 1 if adjacent else bad))
    z[np.arange(REPORTS)[:, None], where] += sign * rng.uniform(2, 8, where.shape)
    return z


@jax.jit
def _pge(penalty: varqc.CorrelatedFlat, z: Floats) -> jax.Array:
    return penalty.pge(z)


def figures(z: Floats) -> list[str]:
    first, third, operational = (
        np.asarray(_pge(varqc.CorrelatedFlat(CORRELATION, order=order), z))
        for order in (1, 3, "operational")
    )
    doubt = first.max(axis=1)
    late = np.where(doubt[:, None] > REJECTION_PGE, third, first)

    def differing(pge: Floats) -> str:
        count = ((pge > REJECTION_PGE) != (third > REJECTION_PGE)).any(axis=1).sum()
        return f"{count:,} ({count / len(z):.2%})"

    escalated = f"{(doubt > ESCALATION_PGE).mean():.1%}"
    return [escalated, differing(operational), differing(late), differing(first)]


def main() -> None:
    rng = np.random.default_rng(0)
    print(f"Of {REPORTS:,} reports a row, those with any decision that differs from order 3:\n")
    header = ["bad levels", "placed", "escalated", f"operational (at PGE {ESCALATION_PGE})"]
    header += [f"if it escalated at {REJECTION_PGE}", "order 1 alone"]
    rows = [header, ["---"] * len(header)]
    for bad in range(5):
        for adjacent in (False, True) if bad > 1 else (False,):
            placed = "adjacent, same sign" if adjacent else "anywhere" if bad else ""
            rows.append([str(bad), placed, *figures(departures(rng, bad, adjacent=adjacent))])
    for row in rows:
        print(f"| {' | '.join(row)} |")


if __name__ == "__main__":
    main()
