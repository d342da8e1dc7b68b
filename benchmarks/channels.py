"""CorrelatedFlat(order="search"): its decisions against the exact sum, its skill and its time."""

import statistics
import time

import jax
import numpy as np

import varqc
from cases.channels import KINDS, correlation, departures

pge = jax.jit(lambda penalty, z: penalty.pge(z))


def agreement() -> None:
    print(
        "| n = 14 | errors | decisions that agree | mean difference in PGE |\n" + "| --- " * 4 + "|"
    )
    for kind in KINDS:
        C = correlation(kind, 14)
        for title, options in (
            ("of 0 to 8 σ", {"sizes": (0, 8)}),
            ("in a run", {"sizes": (2, 8), "run": True}),
        ):
            z = np.concatenate([departures(C, 200, k, seed=k, **options)[0] for k in range(8)])
            found, exact = (pge(varqc.CorrelatedFlat(C, order=o), z) for o in ("search", "exact"))
            same, error = np.mean((found > 0.75) == (exact > 0.75)), np.abs(found - exact).mean()
            print(f"| {kind} | 0 to 7 {title} | {same:.3%} | {error:.1e} |", flush=True)


def skill() -> None:
    print("\n| n = 150, 9 bad | errors | caught | good rejected |\n" + "| --- " * 4 + "|")
    for kind in KINDS:
        C = correlation(kind, 150)
        for title, options in (
            ("5 to 15 σ", {}),
            ("3 to 8 σ", {"sizes": (3, 8)}),
            ("a run, 5 to 15 σ", {"run": True}),
        ):
            z, bad = departures(C, 100, 9, **options)
            rejected = np.asarray(pge(varqc.CorrelatedFlat(C, order="search"), z)) > 0.75
            caught, lost = rejected[bad].mean(), rejected[~bad].mean()
            print(f"| {kind} | {title} | {caught:.1%} | {lost:.2%} |", flush=True)


def speed() -> None:
    print("\n| n | bad | first search | each review | J and its gradient |\n" + "| --- " * 5 + "|")
    review = jax.jit(lambda penalty, z: penalty.reviewed(z))
    slope = jax.jit(jax.value_and_grad(lambda z, penalty: penalty.cost(z).sum()))
    for n, reports in ((15, 1000), (150, 20), (1000, 1)):
        C, bad = correlation("smooth", n), round(0.06 * n)
        z = departures(C, reports, bad)[0]
        fresh = varqc.CorrelatedFlat(C, order="search").prepared(z)
        decided, cells = review(fresh, z), []
        for function, *arguments in ((review, fresh, z), (review, decided, z), (slope, z, decided)):
            times = []
            for _ in range(4):
                start = time.process_time()
                jax.block_until_ready(function(*arguments))
                times.append(time.process_time() - start)
            cells.append(f"{1000 * statistics.median(times[1:]) / reports:.3g} ms")
        print(f"| {n} | {bad} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    agreement()
    skill()
    speed()
