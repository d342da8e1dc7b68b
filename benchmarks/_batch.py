"""Many small analyses, against a loop over SciPy's L-BFGS-B with a hand-written gradient.

Both sides stop as early as leaves 98% of the members within 0.02 σ_o of their minima: SciPy by the
loosest tolerances that do so in a rehearsal, and varqc by counts. varqc's default is timed as well.
In ``untuned`` neither side has a rehearsal.
"""

import functools
import warnings

import numpy as np

import varqc
from benchmarks._accuracy import WITHIN
from benchmarks._contest import Contest
from benchmarks._grid import HALF_WIDTH, PRIOR
from benchmarks._scipy import gamma_of, observation_cost, two_stages

CONTROLS, DATA, SIGMA_O = 50, 100, 0.5
GAMMA = gamma_of(PRIOR, HALF_WIDTH)

_SHARE = 0.98
"""Not all, since two descents may end in different minima."""
_TOLERANCES = (10, 3, 1, 0.3, 0.1, 0.03, 0.01, 0.003)
_TOLD = {True: varqc.Schedule(gaussian=4, varqc=9), False: varqc.Schedule(gaussian=5, varqc=11)}
"""By whether H is shared."""
_PAPER = 30, 40
"""Andersson's counts of iterations."""


class Case:
    """Points on a line. Members differ in their values, and unless ``shared`` their positions."""

    def __init__(self, members: int, *, shared: bool) -> None:
        random, x = np.random.default_rng(0), np.arange(CONTROLS)
        r = np.abs(x[:, None] - x) / 3
        B = (1 + r) * np.exp(-r)
        self.B, self.U = varqc.DenseCovariance(B), np.linalg.cholesky(B)
        where = random.uniform(0, CONTROLS - 1, (DATA, 1) if shared else (members, DATA, 1))
        self.H = np.clip(1 - np.abs(where - x), 0, None)
        truth, shape = self.U @ random.normal(size=(members, CONTROLS, 1)), (members, DATA)
        gross = random.choice([-1, 1], shape) * random.uniform(5, 15, shape)
        errors = random.normal(size=shape) + gross * (random.random(shape) < PRIOR)
        self.y = (self.H @ truth)[..., 0] + SIGMA_O * errors

    def solve(self, schedule: varqc.Schedule | None = None) -> np.ndarray:
        penalty = varqc.GaussianFlat(prior=PRIOR, half_width=HALF_WIDTH)
        members = varqc.Members(
            {"y": self.y} | ({"H": self.H} if self.H.ndim == 3 else {}),
            lambda own: varqc.Observations(
                own["y"], SIGMA_O, own.get("H", self.H), penalty=penalty
            ),
        )
        with warnings.catch_warnings(action="ignore", category=varqc.ConvergenceWarning):
            return varqc.analyse_batch(np.zeros(CONTROLS), self.B, members, schedule=schedule).state

    def loop(
        self,
        tolerances: tuple[float, float],
        members: slice = slice(None),
        counts: tuple[int, int] = (5000, 5000),
    ) -> np.ndarray:
        """With a tolerance on the gradient, and a limit on the iterations, for each stage."""
        products = np.broadcast_to(self.H @ self.U / SIGMA_O, (*self.y.shape, CONTROLS))
        controls = [
            two_stages(functools.partial(_cost, G, d), CONTROLS, counts, tolerances=tolerances)
            for G, d in zip(products[members], self.y[members] / SIGMA_O, strict=True)
        ]
        return np.array(controls) @ self.U.T


def _cost(G: np.ndarray, d: np.ndarray, v: np.ndarray, qc: bool) -> tuple[float, np.ndarray]:
    cost, slope = observation_cost(d - G @ v, GAMMA, qc)
    return 0.5 * v @ v + cost, v - slope @ G


def _share_near(states: np.ndarray, minima: np.ndarray) -> float:
    return float(np.mean(np.abs(states - minima).max(axis=1) <= WITHIN * SIGMA_O))


def contest(quick: bool, *, shared: bool = True) -> Contest:
    case = Case(32 if quick else 1024, shared=shared)
    title = f"{len(case.y)} analyses of {CONTROLS} controls and {DATA} observations"
    title += "" if shared else ", each with its own H"
    minima = case.loop((1e-3, 1e-6))
    tolerances = [1e-3, 1e-6]
    for stage in (1, 0):
        for looser in _TOLERANCES[-2:] if quick else _TOLERANCES:
            trial = (looser, tolerances[1]) if stage == 0 else (tolerances[0], looser)
            if _share_near(case.loop(trial, slice(256)), minima[:256]) >= _SHARE:
                tolerances[stage] = looser
                break

    def agreement(ours: np.ndarray, theirs: np.ndarray) -> str:
        shares = [_share_near(states, minima) for states in (ours, theirs)]
        assert min(shares) > 0.9, shares
        return "{:.1%} and {:.1%} within 0.02 σ_o of SciPy's minima".format(*shares)

    name = "a SciPy loop, to gradients of {:g} and {:g}".format(*tolerances)
    baselines = {name: functools.partial(case.loop, tuple(tolerances))}
    if quick:
        return Contest(title, case.solve, baselines, agreement)
    return Contest(
        title, lambda: case.solve(_TOLD[shared]), baselines, agreement, default=case.solve
    )


own_operators = functools.partial(contest, shared=False)


def untuned(quick: bool) -> Contest:
    """Members with their own H: varqc's default, against the paper's counts of iterations."""
    case = Case(32 if quick else 1024, shared=False)

    def agreement(ours: np.ndarray, theirs: np.ndarray) -> str:
        share = _share_near(ours, theirs)
        assert share > 0.9, share
        return f"{share:.1%} within 0.02 σ_o"

    loop = functools.partial(case.loop, (0.0, 0.0), counts=_PAPER)
    baselines = {"a SciPy loop of {} + {} iterations".format(*_PAPER): loop}
    title = f"{len(case.y)} analyses by default, each with its own H"
    return Contest(title, case.solve, baselines, agreement)
