"""Many small analyses, against a loop over SciPy's L-BFGS-B with a hand-written gradient."""

import functools

import numpy as np

import varqc
from benchmarks._contest import Contest
from benchmarks._grid import HALF_WIDTH, PRIOR, observation_cost, two_stages

CONTROLS, DATA, SIGMA_O = 50, 100, 0.5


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

    def solve(self) -> np.ndarray:
        penalty = varqc.GaussianFlat(prior=PRIOR, half_width=HALF_WIDTH)
        members = varqc.Members(
            {"y": self.y} | ({"H": self.H} if self.H.ndim == 3 else {}),
            lambda own: varqc.Observations(
                own["y"], SIGMA_O, own.get("H", self.H), penalty=penalty
            ),
        )
        return varqc.analyse_batch(np.zeros(CONTROLS), self.B, members).state

    def loop(self) -> np.ndarray:
        products = np.broadcast_to(self.H @ self.U / SIGMA_O, (*self.y.shape, CONTROLS))
        members = zip(products, self.y / SIGMA_O, strict=True)
        controls = [two_stages(functools.partial(_cost, *one), CONTROLS) for one in members]
        return np.array(controls) @ self.U.T


def _cost(G: np.ndarray, d: np.ndarray, v: np.ndarray, qc: bool) -> tuple[float, np.ndarray]:
    cost, slope = observation_cost(d - G @ v, qc)
    return 0.5 * v @ v + cost, v - slope @ G


def _agreement(ours: np.ndarray, theirs: np.ndarray) -> str:
    """Not all of them, since two descents may end in different minima."""
    same = np.mean(np.abs(ours - theirs).max(axis=1) < 0.01)
    assert same > 0.9, same
    return f"{same:.1%} within 0.01"


def contest(quick: bool, *, shared: bool = True) -> Contest:
    case = Case(32 if quick else 1024, shared=shared)
    title = f"{len(case.y)} analyses of {CONTROLS} controls and {DATA} observations"
    title += "" if shared else ", each with its own H"
    return Contest(title, case.solve, {"a SciPy loop": case.loop}, _agreement)


own_operators = functools.partial(contest, shared=False)
