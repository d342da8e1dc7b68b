"""Every implementation passes its conformance check, and planted faults do not.

To add an implementation, add a line to PENALTIES, COVARIANCES or OPERATORS.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import varqc
from tests.support.problems import line
from varqc.testing import check_covariance, check_operator, check_penalty

PRESSURE = np.array([1000.0, 850, 620, 500, 300])
correlation = varqc.radiosonde.height_correlation


class Cauchy(varqc.Penalty):
    """As a user would write one."""

    def __init__(self, scale=2.0):
        self.scale = scale

    def rho(self, z):
        return self.scale * jnp.log1p(z**2 / (2 * self.scale))


# Each builds a penalty for levels at pressures p, with its parameters varied by a factor s ≤ 1.
PENALTIES = {
    "Gaussian": lambda p, s: varqc.Gaussian(),
    "GaussianFlat": lambda p, s: varqc.GaussianFlat(prior=s * p / 1e4, half_width=5 * s),
    "JointFlat": lambda p, s: varqc.JointFlat(prior=s * p / 1e4, half_width=5 * s),
    "CorrelatedGaussian": lambda p, s: varqc.CorrelatedGaussian(correlation(s * p)),
    "CorrelatedFlat": lambda p, s: varqc.CorrelatedFlat(correlation(s * p), prior=s * p / 1e5),
    "GaussianMixture": lambda p, s: varqc.GaussianMixture(prior=s * p / 1e4, scale=3 * s),
    "Huber": lambda p, s: varqc.Huber(left=s * p / 500, right=2 * s),
    "Hyperbola": lambda p, s: varqc.Hyperbola(k=s * p / 300),
    "PowerTail": lambda p, s: varqc.PowerTail(threshold=s * p / 500, kappa=-0.7 * s),
    "MarkovFlat": lambda p, s: varqc.MarkovFlat(s * np.log(p), prior=s * p / 1e4),
    "WholeReportFlat": lambda p, s: varqc.WholeReportFlat(correlation(s * p), prior=0.1 * s),
    "SharedCause": lambda p, s: varqc.SharedCause(PENALTIES["GaussianFlat"](p, s), prior=0.1 * s),
    "Diagonalised": lambda p, s: varqc.Diagonalised(correlation(s * p), sigma=s * p / 100),
    "Tolerant": lambda p, s: varqc.Tolerant(PENALTIES["GaussianFlat"](p, s), s * p / 200),
    "a user's": lambda p, s: Cauchy(2 * s),
}


def plate_carree(a, b, inverse=False):
    return (a / 100, b / 100) if inverse else (a * 100, b * 100)


GRID = varqc.LatLonGrid(lat=[40, 43, 47, 50], lon=[0, 4, 8], pressure=PRESSURE)
MAP = varqc.ProjectedGrid(y=[4000, 4300, 4600], x=[0, 300], projection=plate_carree)
FIELD = 280 + np.random.default_rng(0).normal(size=GRID.shape)

COVARIANCES = {
    "dense": lambda: varqc.DenseCovariance(line().B),
    "singular": lambda: varqc.DenseCovariance(np.ones((12, 12))),
    "levels": lambda: varqc.GridCovariance(GRID, sigma=FIELD, length=500, vertical_length=0.5),
    "projected": lambda: varqc.GridCovariance(MAP, sigma=2, length=300, correlation="gaussian"),
    "dict": lambda: {"t": varqc.DenseCovariance(line().B), "q": varqc.DenseCovariance([[2]])},
}

# Each builds an operator and a state.
OPERATORS = {
    "matrix": lambda: (line().H, line().background),
    "function": lambda: (lambda x: jnp.hypot(x["u"], jnp.log(x["v"])), {"u": FIELD, "v": FIELD}),
    "linear function": lambda: (varqc.FunctionOperator(jnp.diff, linear=True), FIELD),
    "interpolation": lambda: (
        varqc.Interpolation(GRID, lat=[[41], [49]], lon=5, pressure=[900, 333, np.nan]),
        FIELD,
    ),
}


def test_every_public_penalty_is_listed():
    assert set(varqc.penalties.__all__) & set(varqc.__all__) - set(PENALTIES) == {"Penalty"}


@pytest.mark.parametrize("name", PENALTIES)
def test_penalty(name):
    build = PENALTIES[name]
    check_penalty(
        build(PRESSURE, 1.0),
        shape=(4, PRESSURE.size),
        without=lambda level: build(np.delete(PRESSURE, level), 1.0),
        varied=build(PRESSURE, 0.8),
    )


@pytest.mark.parametrize("name", COVARIANCES)
def test_covariance(name):
    check_covariance(COVARIANCES[name]())


@pytest.mark.parametrize("name", OPERATORS)
def test_operator(name):
    check_operator(*OPERATORS[name]())


def test_the_checks_work_without_64_bit_mode_and_leave_it_off():
    with jax.enable_x64(False):
        check_penalty(varqc.GaussianFlat(), shape=(5,))
        check_covariance(varqc.DenseCovariance(line().B))
        check_operator(jnp.exp, np.ones(3, np.float32))
        assert jnp.zeros(1).dtype == np.float32


def altered(base, **methods):
    return type("Faulty", (base,), methods)


def with_adjoint(function, adjoint):
    wrapped = jax.custom_vjp(lambda x: function(x))
    wrapped.defvjp(lambda x: (function(x), None), lambda _, slope: (adjoint(slope),))
    return wrapped


def rho(function):
    return altered(varqc.Penalty, rho=lambda self, z: function(z))()


@jax.custom_batching.custom_vmap
def zero_unless_batched(x):
    return jnp.zeros_like(x)


zero_unless_batched.def_vmap(lambda size, batched, x: (jnp.ones_like(x), True))


def bad_in_a_batch(x):
    return x + zero_unless_batched(jax.lax.stop_gradient(x))


FAULTY_PENALTIES = [
    ("jit", altered(Cauchy, rho=lambda self, z: float(self.scale) * z**2)()),
    ("shape", altered(Cauchy, weight=lambda self, z: jnp.ones(3))()),
    ("zero at zero", rho(lambda z: z**2 / 2 + 0.1)),
    ("finite", rho(lambda z: -jnp.log(jnp.exp(-(z**2) / 2)))),
    ("gradient", rho(lambda z: z * jax.lax.stop_gradient(z))),
    ("weights", altered(Cauchy, weight=lambda self, z: jnp.ones_like(z))()),
    ("weights", altered(Cauchy, pge=lambda self, z: jnp.zeros_like(z))()),
    ("weights", rho(lambda z: z**2 / 2 + 1e-4 * jnp.tanh(z))),
    ("missing equals deleted", altered(Cauchy, cost=lambda self, z: self.rho(z))()),
    ("missing equals deleted", rho(lambda z: z**2 / z.shape[-1])),
    ("missing equals deleted", varqc.GaussianFlat(prior=[0.1, 0.2, 0.3])),
    ("float32", rho(lambda z: jnp.log1p(z**8))),
    ("float32", rho(lambda z: z**2 / np.float64(2))),
    ("vmap", rho(lambda z: bad_in_a_batch(z) ** 2 / 2)),
]


@pytest.mark.parametrize(("fault", "penalty"), FAULTY_PENALTIES)
def test_a_faulty_penalty_fails(fault, penalty):
    with pytest.raises(AssertionError, match=f"^{fault}:"):
        check_penalty(penalty)


def test_a_parameter_that_is_compiled_in_fails():
    with pytest.raises(AssertionError, match=r"^recompilation:"):
        check_penalty(Cauchy(2), varied=Cauchy(3))


FAULTY_ROOTS = [
    ("jit", np.asarray),
    ("finite", lambda v: v * jnp.nan),
    ("linear", lambda v: v + 1),
    ("linear", jnp.tanh),
    ("symmetric", with_adjoint(jnp.cumsum, jnp.cumsum)),
    ("positive", with_adjoint(lambda v: v, jnp.negative)),
    ("adjoint", with_adjoint(lambda v: v, lambda a: 2 * a)),
    ("vmap", bad_in_a_batch),
]


@pytest.mark.parametrize(("fault", "root"), FAULTY_ROOTS)
def test_a_faulty_covariance_fails(fault, root):
    covariance = altered(varqc.Covariance, control_size=4, __call__=lambda self, v: root(v))()
    with pytest.raises(AssertionError, match=f"^{fault}:"):
        check_covariance(covariance)


FAULTY_OPERATORS = [
    ("jit", lambda x: x if x[0] > 0 else -x),
    ("finite", lambda x: jnp.sqrt(x - 1)),
    ("Taylor test", with_adjoint(jnp.cumsum, jnp.cumsum)),
    ("Taylor test", with_adjoint(lambda x: x, lambda slope: 1.001 * slope)),
    ("linear", varqc.FunctionOperator(jnp.square, linear=True)),
    ("linear", varqc.FunctionOperator(lambda x: x + 273.15, linear=True)),
    ("vmap", bad_in_a_batch),
]


@pytest.mark.parametrize(("fault", "operator"), FAULTY_OPERATORS)
def test_a_faulty_operator_fails(fault, operator):
    with pytest.raises(AssertionError, match=f"^{fault}:"):
        check_operator(operator, np.arange(1.0, 5))
