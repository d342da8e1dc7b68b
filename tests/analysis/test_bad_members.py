"""Whatever is wrong with one member, it fails alone."""

import jax.numpy as jnp
import numpy as np
import pytest

import varqc
from tests.support.problems import assert_close
from varqc import Members, Observations

Y, EYE, ZERO = np.array([1.0, 2.0]), np.eye(2), np.zeros(2)
B, GRID = varqc.DenseCovariance(EYE), varqc.CartesianGrid(x=[0, 1])
SCHEDULE = varqc.Schedule(gaussian=50, varqc=100)


def seen(y=Y, sigma=1.0, H=EYE, prior=0.0, **more):
    return Observations(y, sigma, H, penalty=varqc.GaussianFlat(prior=prior), **more)


def at(x):
    return seen(Y[: len(x)], H=varqc.Interpolation(GRID, x=x))


def curved(c):
    return seen(H=varqc.FunctionOperator(lambda x: x + c * x**2, linear=True))


class Gains(varqc.Operator):
    def __init__(self, gains):
        self.gains = np.array(gains)

    def __call__(self, x):
        return self.gains * x[0]


def radiance(weight):
    sounder = varqc.Radiance(weights=weight * jnp.eye(2), wavenumber=700.0)
    return seen(H=varqc.ComposedOperator(lambda r: r / 100, lambda x: sounder(x + 250)))


CASES = {
    "negative sigma": ("observations", [1.0, 1], [1, -999.0], lambda a: seen(sigma=a)),
    "NaN sigma": ("observations", 1.0, np.nan, lambda a: seen(sigma=a)),
    "infinite value": ("observations", Y, [1, np.inf], seen),
    "text for a value": ("observations", Y, ["1", "n/a"], seen),
    "prior": ("observations", 0.01, -0.5, lambda a: seen(prior=a)),
    "representativeness": ("observations", 0.5, -1.0, lambda a: seen(representativeness=a)),
    "weights that sum to five": ("observations", 1.0, 5.0, radiance),
    "position outside": ("observations", [0, 0.5], [0, 7.0], at),
    "position outside, ragged": ("observations", [0, 0.5], [7.0], at),
    "not linear": ("observations", 0.0, 1.0, curved),
    "no observations at all": ("observations", seen(), None, None),
    "NaN background": ("background", ZERO, [np.nan, 0], None),
    "no background": ("background", ZERO, None, None),
    "indefinite": ("covariance", EYE, [[1, 3.0], [3, 1]], varqc.DenseCovariance),
    "negative factor": ("covariance", 2.0, -1.0, lambda a: varqc.ScaledCovariance(B, sigma=a)),
}
QUICK = ["negative sigma", "infinite value", "text for a value", "NaN background", "indefinite"]


@pytest.mark.parametrize(
    "case", [pytest.param(case, marks=[] if case in QUICK else pytest.mark.slow) for case in CASES]
)
def test_one_bad_member_fails_alone(case):
    name, good, bad, build = CASES[case]
    given = {"background": ZERO, "covariance": B, "observations": seen(), "schedule": SCHEDULE}
    batch = varqc.analyse_batch(**given | {name: Members([bad, good, good], build)})
    assert batch.status.ok.tolist() == [False, True, True]
    alone = varqc.analyse(**given | {name: build(good) if build else good})
    assert_close(batch.state[1:], [alone.state] * 2, 1e-8)


def test_a_member_that_cannot_be_built_shows_no_other_members_result_and_says_why():
    with pytest.warns(varqc.ConvergenceWarning, match="member 1.*outside the grid") as said:
        batch = varqc.analyse_batch(ZERO, B, Members(np.array([[0.0, 1], [0, 7]]), at))
    assert len(said) == 1
    assert np.isnan(batch.state[1]).all() and np.isfinite(batch.state[0]).all()


def test_a_short_member_is_not_padded_with_a_bad_ones_numbers():
    gains = [1.0, np.nan, np.nan], [1.0], []
    members = Members([seen(np.ones(len(own)), H=Gains(own)) for own in gains])
    batch = varqc.analyse_batch(ZERO, B, members, schedule=SCHEDULE)
    assert batch.status.ok.tolist() == [False, True, True]
    assert_close(batch.state[1:], [[0.5, 0], [0, 0]], 1e-8)


def test_what_is_wrong_with_every_member_is_an_error():
    with pytest.raises(varqc.InputError, match="declared linear"):
        varqc.analyse_batch(ZERO, B, Members([1.0, 2.0], curved))
    with pytest.raises(varqc.InputError, match="outside the grid"):
        varqc.analyse_batch(ZERO, B, Members([[7.0], [8.0]], at))


@pytest.mark.slow
def test_members_may_each_have_a_closure_and_a_shared_one_is_not_stale():
    def gain(a):
        return seen(H=lambda x: a * x)

    wanted = [a * Y / (1 + a**2) for a in (0.5, 2.0)]
    for members in (Members([0.5, 2.0], gain), Members([gain(0.5), gain(2.0)])):
        assert_close(varqc.analyse_batch(ZERO, B, members, schedule=SCHEDULE).state, wanted, 1e-8)
    outer = {}
    shared = seen(H=lambda x: outer["a"] * x)
    for outer["a"], state in zip((0.5, 2.0), wanted, strict=True):
        for observations in (shared, Members([shared] * 2)):
            batch = varqc.analyse_batch(Members([ZERO] * 2), B, observations, schedule=SCHEDULE)
            assert_close(batch.state, [state] * 2, 1e-8)
