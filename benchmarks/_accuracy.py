"""A race to within 0.02 σ_o of the minimum, at every point of the grid.

Neither side stops by its own rule. Rehearsals, which are not timed, find for each the Gaussian and
VarQC counts that get there in the fewest iterations, and for SciPy do so with a short memory and a
long one. Each is then timed with those counts. varqc's time includes its first-guess check, its
preconditioner and its feedback. Its default, which is not told when to stop, is timed as well.
"""

import functools
import warnings
from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

import varqc
from benchmarks import _scipy
from benchmarks._contest import Contest
from varqc.minimise import UNTIL_CONVERGED, _descent, _minimise, _preconditioner, _stages

WITHIN = 0.02
_GAUSSIAN_COUNTS = (0, 1, 2, 3, 5, 8, 12, 20, 30, 50, 80, 130, 200, 300, 450, 600, 800, 1200)
_PAIRS = (4, 10, 30)
_MOST_ITERATIONS = 5000

Arrived = Callable[[np.ndarray], bool]
Rehearsal = Callable[[int, int], int | None]
"""From a Gaussian count and a limit, the VarQC iterations that are needed, if the limit allows."""


def fewest(rehearse: Rehearsal, most: int) -> tuple[int, int]:
    """The two counts with the lowest sum, where the Gaussian stage converges in ``most``."""
    best, total, misses = None, _MOST_ITERATIONS, 0
    for gaussian in reversed([count for count in _GAUSSIAN_COUNTS if count < most] + [most]):
        if needed := rehearse(gaussian, total - gaussian - 1):
            best, total, misses = (gaussian, needed), gaussian + needed, 0
        elif best and (misses := misses + 1) == 3:
            break
    assert best is not None, "It never came near the minimum."
    return best


def scipy_counts(objective: _scipy.GridObjective, arrived: Arrived, pairs: int) -> tuple[int, int]:
    path = [np.zeros(objective.size)]
    _scipy.descend(objective, path[0], False, _MOST_ITERATIONS, pairs, path.append, 0.01)

    def rehearse(gaussian: int, limit: int) -> int | None:
        flags = []

        def look(control: np.ndarray) -> None:
            flags.append(arrived(control))
            if flags[-1]:
                raise StopIteration

        _scipy.descend(objective, path[gaussian], True, max(limit, 0), pairs, look)
        return len(flags) if any(flags) else None

    return fewest(rehearse, len(path) - 1)


def varqc_counts(cost: varqc.Cost, arrived: Arrived, most: int) -> tuple[int, int]:
    """Steps through the stages, since a Schedule for each pair of counts would be compiled anew."""
    schedule = varqc.Schedule(gaussian=UNTIL_CONVERGED - 1, varqc=UNTIL_CONVERGED - 1)
    M = _preconditioner.preconditioner(cost.gaussian(), cost._zero())
    plans = [_minimise._plan(cost, schedule, position, polish=True) for position in (0, 1)]
    costs = [cost._with(_stages.stage_penalties(cost, stage=one)) for one in schedule._stages()]

    def rehearse(gaussian: int, limit: int) -> int | None:
        state = _descent.begin(costs[0], M, cost._zero(), plan=plans[0])
        state = _descent.advance(costs[0], M, state, gaussian, plan=plans[0])
        state = _descent.begin(costs[1], M, state.point.control, plan=plans[1])
        for count in range(1, limit + 1):
            state = _descent.advance(costs[1], M, state, count, plan=plans[1])
            if arrived(np.asarray(state.point.control)):
                return count
            if state.iteration < count:
                break
        return None

    return fewest(rehearse, most)


def contest(
    title: str, B: varqc.GridCovariance, observations: varqc.Observations, quick: bool
) -> Contest:
    background, objective = np.zeros(B.shape), _scipy.GridObjective(B, observations)

    def ours(schedule: varqc.Schedule | None = None) -> np.ndarray:
        with warnings.catch_warnings(action="ignore", category=varqc.ConvergenceWarning):
            return np.asarray(varqc.analyse(background, B, observations, schedule=schedule).state)

    def theirs(counts: tuple[int, int], pairs: int) -> np.ndarray:
        return objective.increment(
            _scipy.two_stages(objective, B.control_size, counts, pairs)
        ).copy()

    # The minimum is SciPy's, run to a gradient of 1e-5 from the default's answer.
    default = varqc.analyse(background, B, observations)
    with threadpool_limits(1):
        start = np.asarray(default.control)
        control = _scipy.descend(objective, start, True, _MOST_ITERATIONS, tolerance=1e-5)
        minimum = objective.increment(control).copy()

        def distance(state: np.ndarray) -> float:
            return float(np.abs(state - minimum).max() / observations.sigma)

        def arrived(control: np.ndarray) -> bool:
            return distance(objective.increment(control)) <= WITHIN

        baselines = {}
        for pairs in (10,) if quick else _PAIRS:
            counts = scipy_counts(objective, arrived, pairs)
            name = "SciPy L-BFGS-B, {} + {} iterations, {} pairs".format(*counts, pairs)
            baselines[name] = functools.partial(theirs, counts, pairs)

    def agreement(own: np.ndarray, other: np.ndarray) -> str:
        distances = [distance(state) for state in (own, other, np.asarray(default.state))]
        # Another number of threads rounds otherwise, which moves SciPy's path a little.
        assert max(distances[0], distances[1] / 2, distances[2]) <= WITHIN, distances
        return "{:.3f}, {:.3f} and by default {:.4f} σ_o from the minimum".format(*distances)

    if quick:  # which spares the compilation of the rehearsal
        return Contest(title, ours, baselines, agreement)
    cost = varqc.Cost(background, B, observations)
    gaussian, with_qc = varqc_counts(cost, arrived, int(default.status.iterations[0]))
    told = functools.partial(ours, varqc.Schedule(gaussian=gaussian, varqc=with_qc))
    title += ", in {} + {} iterations, and {} + {} by default".format(
        gaussian, with_qc, *default.status.iterations
    )
    return Contest(title, told, baselines, agreement, default=ours)
