"""The public tests of derivatives pass what is right, and fail what is wrong."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib.figure import Figure

import varqc
from tests.support.problems import POINTS, assert_close, line
from varqc.diagnostics import adjoint_test, hessian_test, taylor_test

X = np.array([0.3, -1.2, 0.0, 2.0])
M = np.random.default_rng(0).normal(size=(4, 4))


def sine(factor):
    f = jax.custom_jvp(lambda x: jnp.sin(x))
    f.defjvp(lambda x, dx: (jnp.sin(*x), factor * jnp.cos(*x) * dx[0]))
    return f


def product(transposed):
    f = jax.custom_vjp(lambda x: M @ x)
    f.defvjp(lambda x: (M @ x, None), lambda _, a: (transposed @ a,))
    return f


def test_a_cost_passes_at_the_background_and_at_its_minimum():
    problem = line(bad=[3])
    cost = varqc.Cost(problem.background, varqc.DenseCovariance(problem.B), problem.observations())
    J = jax.jit(cost.__call__)
    for v in (np.zeros(POINTS), problem.analyse().control):
        assert_close([taylor_test(J, v).order, hessian_test(J, v).order], 2, 0.05)
    assert adjoint_test(cost.covariance, np.zeros(POINTS))


@pytest.mark.parametrize("seed", range(5))
def test_a_wrong_custom_derivative_fails(seed):
    assert_close(taylor_test(sine(1), X, seed=seed).order, 2, 0.05)
    for factor in (0, 2, 1.0001):
        found = taylor_test(sine(factor), X, seed=seed)
        assert not found
        assert_close(found.order, 1, 0.1)
    assert "FAILED: order 1.0" in str(taylor_test(sine(2), X))
    assert not taylor_test(sine(np.nan), X)


def test_a_wrong_adjoint_fails():
    for test in (adjoint_test, taylor_test):
        assert test(product(M.T), X)
        assert not test(product(M), X)
        assert not test(product(M.T + 1e-4 * np.eye(4)), X)
    assert adjoint_test(M.dot, X, adjoint=M.T.dot)
    assert not adjoint_test(lambda x: M @ x, X, adjoint=(M.T * (1 + 1e-8)).dot)
    assert not adjoint_test(lambda x: M @ x, X, tangent=M.T.dot)


def test_a_wrong_hessian_fails():
    def f(x):
        return jnp.exp(x).sum()

    assert hessian_test(f, X, product=lambda x, d: np.exp(x) * d)
    assert not hessian_test(f, X, product=lambda x, d: d)
    assert not hessian_test(lambda x: (product(M)(x) ** 2).sum(), X)


def test_numpy_functions_with_their_own_derivatives():
    def f(x):
        return np.sin(np.asarray(x["a"]) + 1e4).sum() * x["b"]

    def gradient(x):
        return {"a": np.cos(x["a"] + 1e4) * x["b"], "b": f(x) / x["b"]}

    x = {"a": [1, 2], "b": 3}
    assert taylor_test(f, x, gradient=gradient)
    assert not taylor_test(f, x, gradient=lambda x: gradient(x) | {"b": 0})
    assert adjoint_test(lambda x: np.exp(np.asarray(x)), X, adjoint=lambda a: np.exp(X) * a)


def test_padding_single_precision_and_flat_functions():
    assert taylor_test(lambda x: jnp.where(X == 0, jnp.nan, x**2), X)
    assert taylor_test(lambda x: jnp.exp(x.astype("float32")), X)
    assert not taylor_test(lambda x: sine(1.5)(x.astype("float32")), X)
    assert not taylor_test(lambda x: 1e20 + sine(2)(x), X)
    with jax.enable_x64(False):
        assert not taylor_test(sine(1.0001), X)
        assert taylor_test(sine(1), X)


def test_a_linear_function_passes_where_its_value_is_zero():
    for seed in range(10):
        assert taylor_test(lambda x: M @ x, np.zeros(4), seed=seed).order == np.inf


def test_a_cost_built_in_single_precision_passes():
    ones = np.ones(4, "float32")
    data = varqc.Observations(X, 1.0, M, penalty=varqc.Gaussian())
    J = jax.jit(varqc.Cost)(ones, varqc.DenseCovariance(np.eye(4)), data)
    assert_close(taylor_test(J, X).order, 2, 0.05)
    assert taylor_test(jax.jit(lambda v: J(v)), X)


def test_plots_show_the_numbers_and_the_verdict():
    taylor, adjoint = taylor_test(sine(2), X), adjoint_test(product(M), X)
    for found, numbers in ((taylor, taylor.remainders), (adjoint, adjoint.errors)):
        ax = Figure().subplots()
        assert found.plot(ax) is ax
        assert "FAILED" in ax.get_title()
        assert (ax.lines[0].get_ydata() == numbers).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: taylor_test(M.dot, X), "cannot differentiate"),
        (lambda: taylor_test(M, X), "must be callable"),
        (lambda: taylor_test(jnp.sin, [np.nan]), "x is nan"),
        (lambda: taylor_test(jnp.log, -1.0), "no finite value"),
        (lambda: taylor_test(jnp.sin, X, direction=[1, 2]), "direction has 2 values"),
        (lambda: taylor_test(jnp.sin, X, gradient=jnp.cos), "must return one number"),
        (lambda: hessian_test(jnp.sin, X), "must return one number"),
        (lambda: adjoint_test(jnp.sin, X, tangent=jnp.sum), "tangent returns 1"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(varqc.InputError, match=message):
        call()
