"""What a user's code closes over is differentiated, is never stale, and compiles no more."""

import functools
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import varqc
import varqc.testing
from tests.support.compiling import compilations
from tests.support.problems import assert_close

Y, BACKGROUND, EYE = np.array([1.0, 2.0]), np.full(2, 0.5), np.eye(2)
B = varqc.DenseCovariance(EYE)
PLAIN = varqc.Schedule(gaussian=0, varqc=200, tolerance=1e-12)


def analysis(H=EYE, covariance=B, penalty=None, background=BACKGROUND):
    seen = varqc.Observations(Y, 1.0, H, penalty=penalty or varqc.Gaussian())
    return varqc.analyse(background, covariance, seen, schedule=PLAIN).state


def blue(h=1.0, b=1.0, r=1.0):
    return BACKGROUND + b * h * (Y - h * BACKGROUND) / (h * b * h + r)


class Gain(varqc.Operator):
    linear = True

    def __init__(self, read):
        self.read = read

    def __call__(self, x):
        return self.read() * x


class Spread(varqc.Covariance):
    control_size = 2

    def __init__(self, read):
        self.read = read

    def __call__(self, v):
        return self.read() * v


class Wide(varqc.Penalty):
    def __init__(self, read):
        self.read = read

    def rho(self, z):
        return (z / self.read()) ** 2 / 2


def forecast(read):
    return varqc.ForecastOperator(lambda x: read() * x, EYE, steps=2)


USES = {
    "function": (lambda read: analysis(lambda x: read() * x), lambda a: blue(h=a)),
    "operator": (lambda read: analysis(Gain(read)), lambda a: blue(h=a)),
    "model": (lambda read: analysis(forecast(read)), lambda a: blue(h=a**2)),
    "covariance": (
        lambda read: analysis(covariance=varqc.ScaledCovariance(Spread(read), sigma=2.0)),
        lambda a: blue(b=4 * a**2),
    ),
    "penalty": (lambda read: analysis(penalty=Wide(read)), lambda a: blue(r=a**2)),
}


@pytest.mark.parametrize("use", USES)
def test_an_outer_variable_is_read_afresh_and_fresh_code_is_not_compiled(use):
    (run, exact), outer = USES[use], {"a": 0.5}

    def read():
        return outer["a"]

    with compilations() as first:
        assert_close(run(read), exact(0.5), 1e-9)
    outer["a"] = 1.5
    with compilations() as changed:
        assert_close(run(read), exact(1.5), 1e-9)
    with compilations() as fresh:
        assert_close(run(lambda: 1.5), exact(1.5), 1e-9)
    assert not fresh and (not changed or use == "penalty")
    assert first or use == "function"


@pytest.mark.parametrize("use", USES)
@pytest.mark.slow
def test_jit_of_grad_matches_finite_differences(use):
    run, exact = USES[use]
    slope = jax.jit(jax.grad(lambda a: run(lambda: a).sum()))(0.7)
    assert_close(slope, (exact(0.7 + 1e-6) - exact(0.7 - 1e-6)).sum() / 2e-6, 1e-7)


def test_grad_and_vmap_outside_jit():
    def total(a):
        return analysis(lambda x: a * x).sum()

    assert_close(jax.grad(total)(0.5), 0.8, 1e-8)
    assert_close(jax.grad(total)(1.0), -0.5, 1e-8)
    assert_close(jax.vmap(total)(np.array([0.5, 2])), [blue(0.5).sum(), blue(2).sum()], 1e-9)


def test_methods_partials_callable_objects_and_arrays_changed_in_place():
    class Instrument:
        gain = np.ones(2)

        def __call__(self, x):
            return self.gain * x

    one = Instrument()
    for H in (one, one.__call__, functools.partial(Instrument.__call__, one)):
        for gain in (2.0, 3.0):
            one.gain[:] = gain
            assert_close(analysis(H), blue(gain), 1e-9)


def test_a_cost_keeps_the_values_of_when_it_was_built():
    gain = np.ones(2)
    seen = varqc.Observations(Y, 1.0, lambda x: gain * x, penalty=varqc.Gaussian())
    before = varqc.Cost(BACKGROUND, B, seen)
    gain[:] = 2
    after, value = varqc.Cost(BACKGROUND, B, seen), jax.jit(lambda J: J(jnp.zeros(2)))
    assert_close([value(before), value(after)], [1.25, 0.5], 1e-14)
    assert isinstance(before.observations[0].operator, varqc.FunctionOperator)


def test_a_number_inside_a_loop_is_not_stale():
    for a in (0.5, 1.5):
        H = functools.partial(jax.lax.fori_loop, 0, 2, lambda _, x, a=a: a * x)
        assert_close(analysis(H), blue(a**2), 1e-9)


@pytest.mark.parametrize("wrapped", ["jit", "checkpoint", "scan", "loop"])
@pytest.mark.slow
def test_a_function_whose_trace_jax_keeps_is_not_stale(wrapped):
    outer = {}

    def step(x, _):
        return outer["a"] * x, None

    def body(_, x):
        return outer["a"] * x

    H = {
        "jit": jax.jit(lambda x: outer["a"] * x),
        "checkpoint": jax.checkpoint(lambda x: outer["a"] * x),
        "scan": lambda x: jax.lax.scan(step, x, length=1)[0],
        "loop": lambda x: jax.lax.fori_loop(0, 1, body, x),
    }[wrapped]
    for outer["a"] in (2.0, 3.0):
        assert_close(slope_at_background(H), [outer["a"]] * 2, 1e-14)
    seen = varqc.Observations(Y, 1.0, H)
    varqc.analyse(BACKGROUND, B, seen, schedule=PLAIN)
    with compilations() as again:
        varqc.analyse(BACKGROUND, B, seen, schedule=PLAIN)
    assert not again


def slope_at_background(H):
    seen = varqc.Observations(Y, 1.0, H, penalty=varqc.Gaussian())
    return _slope(varqc.Cost(np.zeros(2), B, seen))


_slope = jax.jit(lambda J: -jax.grad(J)(jnp.zeros(2)) / Y)


def test_functions_that_differ_only_in_their_custom_derivatives_are_told_apart():
    def forward(slope):
        f = jax.custom_jvp(lambda x: x)
        f.defjvp(lambda x, dx: (x[0], slope * dx[0]))
        return f

    def reverse(slope):
        f = jax.custom_vjp(lambda x: x)
        f.defvjp(lambda x: (x, None), lambda _, dy: (slope * dy,))
        return f

    for make in (forward, reverse):
        for slope in (2.0, 3.0):
            assert_close(slope_at_background(make(slope)), [slope] * 2, 1e-14)
        with compilations() as fresh:
            slope_at_background(make(3.0))
        assert not fresh


def scaled_by_hand(a):
    f = jax.custom_vjp(lambda x: a * x)
    f.defvjp(lambda x: (a * x, None), lambda _, dy: (a * dy,))
    return f


def test_a_custom_derivative_may_close_over_attributes_but_not_over_a_traced_value():
    outer = {}

    class ByHand(varqc.Operator):
        def __init__(self, a):
            self.a = a

        def __call__(self, x):
            return scaled_by_hand(self.a * outer["a"])(x)

    for outer["a"] in (1.0, 2.0):
        assert_close(slope_at_background(ByHand(3.0)), [3 * outer["a"]] * 2, 1e-14)
    with pytest.raises(varqc.InputError, match="Pass the value as an argument"):
        jax.grad(lambda a: analysis(scaled_by_hand(a)).sum())(0.5)


def test_a_parameter_passes_through_a_custom_derivative_and_a_power_of_a_negative_number():
    def cost(a):
        seen = varqc.Observations(Y, 1.0, lambda x: jax.nn.relu(a * x) + (x - 9) ** 2.0 / 99)
        return varqc.analyse(BACKGROUND, B, seen, schedule=PLAIN).state.sum()

    both = jax.jit(jax.value_and_grad(cost))
    assert_close(both(0.7)[1], (both(0.7 + 1e-4)[0] - both(0.7 - 1e-4)[0]) / 2e-4, 1e-6)


def test_a_function_on_the_host_is_neither_stale_nor_compiled_again():
    outer = {"a": 2.0}

    def on_host(x):
        return jax.pure_callback(lambda x: outer["a"] * np.asarray(x), jax.typeof(x), x)

    H = jax.custom_vjp(on_host)
    H.defvjp(lambda x: (on_host(x), None), lambda _, dy: (on_host(dy),))
    assert_close(slope_at_background(H), [2, 2], 1e-14)
    outer["a"] = 3.0
    cost = varqc.Cost(np.zeros(2), B, varqc.Observations(Y, 1.0, H, penalty=varqc.Gaussian()))
    with compilations() as again:
        assert_close(_slope(cost), [3, 3], 1e-14)
    assert not again


def test_a_penalty_that_makes_others_is_not_stale_and_refuses_a_traced_value():
    outer = {}

    class Staged(Wide):
        def gaussian(self):
            return Wide(lambda: outer["a"])

    def first_stage(a):
        outer["a"] = a
        seen = varqc.Observations(Y, 1.0, EYE, penalty=Staged(lambda: 1.0))
        schedule = varqc.Schedule(stages=[varqc.Stage("gaussian", 50)])
        return varqc.analyse(BACKGROUND, B, seen, schedule=schedule).state

    for a in (2.0, 3.0):
        assert_close(first_stage(a), blue(r=a**2), 1e-8)
    with pytest.raises(varqc.InputError, match="keep it as an attribute"):
        jax.jacrev(first_stage)(2.0)


class Keeps(varqc.Operator):
    linear = True

    def __init__(self):
        self.grid = varqc.LatLonGrid(lat=[0, 1], lon=[0, 1])
        self.shape, self.nothing, self.count = [2, 2], None, np.prod([2, 2])
        self.options = {"how": "mean", "gains": {"z": 1.0, "a": 0.0}, 3: [{"x"}]}
        self.names, self.other = np.array(["a", "b"]), types.SimpleNamespace(factor=1.0)

    def __call__(self, x):
        field = x[: self.count].reshape(self.grid.shape).reshape(self.shape)
        first = next(iter(self.options["gains"].values()))
        return first * self.other.factor * getattr(field, self.options["how"])()[None]


def test_a_class_may_keep_anything_and_change_it():
    H, covariance = Keeps(), varqc.DenseCovariance(np.eye(4))
    seen = varqc.Observations([1.0], 1.0, H, penalty=varqc.Gaussian())

    def state(seen):
        return varqc.analyse(np.zeros(4), covariance, seen, schedule=PLAIN).state

    assert_close(state(seen), [0.2] * 4, 1e-9)
    assert_close(jax.jit(state)(seen), [0.2] * 4, 1e-9)
    varqc.testing.check_operator(H, np.ones(4))
    H.other.factor = 2.0
    assert_close(state(seen), [0.25] * 4, 1e-9)
    H.options["how"] = "sum"
    assert_close(state(seen), [2 / 17] * 4, 1e-9)
    placeholders = jax.tree.map(lambda _: 0, H)
    assert jax.tree.structure(placeholders) == jax.tree.structure(H)


def test_a_covariance_and_a_penalty_may_keep_anything():
    class Root(varqc.Covariance):
        def __init__(self, grid):
            self.grid, self.notes, self.control_size = grid, ["a", 2.0], np.prod(grid.shape)

        def __call__(self, v):
            return self.notes[1] * v.reshape(self.grid.shape)

    class Named(varqc.Penalty):
        def __init__(self):
            self.options = {"power": 2, "name": "square", "over": 2.0}

        def rho(self, z):
            return z ** self.options["power"] / self.options["over"]

    root = Root(varqc.CartesianGrid(x=[0, 1]))
    varqc.testing.check_covariance(root)
    assert_close(analysis(covariance=root, penalty=Named()), blue(b=4), 1e-9)
