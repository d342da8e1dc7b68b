"""Terms of the user's own, and operators that are not written in JAX."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import varqc
from tests.support.problems import DATA, POINTS, assert_close, line
from varqc import diagnostics

CASE = line()
DIFFERENCE = np.diff(np.eye(POINTS), axis=0)
TRUSTED = varqc.Observations(CASE.y, CASE.sigma, CASE.H, penalty=varqc.Gaussian(), name="line")


def smoothness(weight):
    return varqc.Term(lambda x: weight * (jnp.diff(x) ** 2).sum() / 2, name="smooth")


def closed_form(weight):
    prior, data = np.linalg.inv(CASE.B), CASE.H.T / CASE.sigma**2
    hessian = prior + data @ CASE.H + weight * DIFFERENCE.T @ DIFFERENCE
    return np.linalg.solve(hessian, prior @ CASE.background + data @ CASE.y)


def analysed(weight):
    return varqc.analyse(CASE.background, CASE.B, [smoothness(weight), TRUSTED])


@pytest.mark.parametrize("weight", [3.0, 40.0])
def test_a_quadratic_term_gives_the_closed_form_and_is_reported_apart(weight):
    result, x = analysed(weight), closed_form(weight)
    assert_close(result.state, x, 1e-8)
    increment, z = x - CASE.background, (CASE.y - CASE.H @ x) / CASE.sigma
    J_b, J_o = increment @ np.linalg.solve(CASE.B, increment) / 2, z @ z / 2
    extra, history = weight * (np.diff(x) ** 2).sum() / 2, result.history
    found = history.background_cost, history.observation_cost, history.extra_cost, history.cost
    assert_close([own[-1] for own in found], [J_b, J_o, extra, J_b + J_o + extra], 1e-7)
    assert_close(result.terms["smooth"], extra, 1e-7)
    assert list(result.feedback) == ["line"]

    check = diagnostics.consistency(CASE.background, CASE.B, [smoothness(weight), TRUSTED], result)
    assert check.accepted == DATA
    assert_close(check.chi_square, 2 * (J_b + J_o), 1e-7)
    assert "no test beside a Term" in str(check)


@pytest.mark.parametrize("slack", [1e-3, 1e-5])
def test_a_stiff_constraint_is_met(slack):
    total = varqc.Term(lambda x: ((x.sum() - 1) / slack) ** 2 / 2)
    result = varqc.analyse(CASE.background, CASE.B, [total, TRUSTED])
    H, y = np.vstack([CASE.H, np.ones(POINTS)]), np.append(CASE.y, 1)
    R = np.diag(np.append(CASE.sigma * np.ones(DATA), slack) ** 2)
    gain = np.linalg.solve(H @ CASE.B @ H.T + R, H @ CASE.B).T
    assert_close(result.state, CASE.background + gain @ (y - H @ CASE.background), 1e-4)


@pytest.mark.slow
def test_a_term_is_differentiated_batched_and_cross_validated():
    slope = jax.grad(lambda weight: analysed(weight).state[3])(3.0)
    assert_close(slope, (closed_form(3 + 1e-5) - closed_form(3 - 1e-5))[3] / 2e-5, 1e-7)
    members = varqc.Members(np.array([3.0, 40.0]), lambda weight: [TRUSTED, smoothness(weight)])
    batch = varqc.analyse_batch(CASE.background, CASE.B, members)
    assert_close(batch.state, [closed_form(3), closed_form(40)], 1e-8)
    # A state that is held flat predicts one value for every station of a fold.
    flat = diagnostics.cross_validate(CASE.background, CASE.B, [smoothness(1e6), TRUSTED], folds=2)
    assert np.ptp((CASE.y - flat.departure["line"])[::2]) < 1e-3


def test_a_term_does_not_change_the_default_names_of_the_sets():
    parts = [varqc.Term(jnp.sum), varqc.Observations(CASE.y, 1, CASE.H), varqc.Term(jnp.max)]
    cost, v = varqc.Cost(CASE.background, CASE.B, parts), np.zeros(POINTS)
    assert list(cost.observation_terms(v)) == ["set0"]
    assert cost.extra_terms(v) == pytest.approx(
        {"term0": CASE.background.sum(), "term1": CASE.background.max()}
    )


def stored_in_numpy(x):
    out = np.zeros(DATA)
    out[0] = x[0]
    return out


def changed_in_place(x):
    out = x[:DATA].copy()
    out[0] = 0
    return out


BAD = {
    "changes an array in place": varqc.Observations(CASE.y, 1, changed_in_place),
    "must return one number": varqc.Term(jnp.diff),
    "wrap it in varqc.Term": jnp.sum,
    "sets or terms are named 'line'": varqc.Term(jnp.sum, name="line"),
    "the term 'term0' is nan": varqc.Term(lambda x: jnp.log(-x).sum()),
    "The term 'term0' cannot be traced": varqc.Term(lambda x: np.asarray(x).sum()),
    r"(?s)operator of 'set1'.*from_numpy.*shape=\(20,\)": varqc.Observations(
        CASE.y, 1, lambda x: np.dot(CASE.H, np.exp(x))
    ),
    "operator of 'set1' cannot be traced": varqc.Observations(CASE.y, 1, stored_in_numpy),
    "'set1' cannot be traced": varqc.Observations(
        CASE.y, 1, varqc.ComposedOperator(CASE.H, np.exp)
    ),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_parts(message):
    with pytest.raises(varqc.InputError, match=message):
        varqc.analyse(CASE.background, CASE.B, [TRUSTED, BAD[message]])


def test_methods_that_cannot_honour_a_term_say_so():
    problem = CASE.background, CASE.B, [TRUSTED, smoothness(1.0)]
    for method in (varqc.checks.departures, varqc.reference.statistical_interpolation):
        with pytest.raises(varqc.InputError, match="cannot honour the term 'smooth'"):
            method(*problem)
    with pytest.raises(varqc.InputError, match="conjugate solver cannot take the term"):
        varqc.analyse(*problem, schedule=varqc.Schedule(solver="conjugate"))


def test_a_numpy_operator_wrapped_as_the_error_advises():
    for scale in (10.0, 12.0):  # the second must not be served by the first's callback

        def function(x, scale=scale):
            x **= 2  # it may write to its argument
            return np.dot(CASE.H, x) / scale

        def jacobian(x, scale=scale):
            return CASE.H * 2 * x / scale

        H = varqc.FunctionOperator.from_numpy(function, jacobian=jacobian, shape=DATA)
        sets = varqc.Observations(CASE.y, CASE.sigma, H, penalty=varqc.Gaussian())
        x = np.array(varqc.analyse(CASE.background, CASE.B, sets).state)
        pull = jacobian(x).T @ ((CASE.y - function(x.copy())) / CASE.sigma**2)
        assert_close(x - CASE.background, CASE.B @ pull, 1e-6)


def _logarithm():
    def function(x):
        return np.array([math.log(x[0])])

    H = varqc.FunctionOperator.from_numpy(function, jacobian=lambda x: [1 / x], shape=1)
    return lambda y: varqc.Observations(y, 1.0, H)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::varqc.ConvergenceWarning")
def test_numpy_code_that_raises_for_one_member_loses_no_other():
    backgrounds = varqc.Members(np.array([[1.0], [-1.0], [1.0]]))
    with pytest.warns(UserWarning, match="The function raised ValueError"):
        batch = varqc.analyse_batch(backgrounds, np.eye(1), _logarithm()([0.0]))
    assert batch.status.ok.tolist() == [True, False, True]


@pytest.mark.slow
def test_gradients_that_cannot_be_had_say_why():
    def through_numpy(y):
        return varqc.analyse(np.ones(1), np.eye(1), _logarithm()(y)).state.sum()

    def through_a_batch(backgrounds):
        return varqc.analyse_batch(varqc.Members(backgrounds), CASE.B, TRUSTED).state.sum()

    with pytest.raises(varqc.InputError, match="no second derivative"):
        jax.grad(through_numpy)(np.full(1, 0.5))
    with pytest.raises(varqc.InputError, match=r"use jax\.vmap"):
        jax.grad(through_a_batch)(np.stack([CASE.background] * 2))
