"""A traced parameter cannot be refused, so a bad one gives a NaN value and NaN derivatives."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import varqc

GRID = varqc.CartesianGrid(x=np.arange(8.0), depth=[0, 10, 30])
LENGTHS = {"length": 3, "vertical_length": 20}
B = varqc.GridCovariance(
    GRID, sigma=1.0, **LENGTHS, length_range=(2, 5), vertical_length_range=(10, 40)
)
ONE_NODE = np.arange(8) == 2

# How each parameter builds a covariance, a good value, and some bad ones.
PARAMETERS = {
    "length": (B.with_length, 4.0, [5.1, 1.9, 0, -3]),
    "vertical_length": (B.with_vertical_length, 15.0, [41, 9, 0, -20]),
    "sigma": (lambda s: varqc.GridCovariance(GRID, sigma=s, **LENGTHS), 2.0, [0, -1]),
    "sigma at one node": (
        lambda s: varqc.GridCovariance(GRID, sigma=jnp.where(ONE_NODE, s, 1), **LENGTHS),
        2.0,
        [0, -1],
    ),
    "factor": (lambda s: varqc.ScaledCovariance(B, sigma=s), 0.0, [-1]),
    "weight": (lambda w: varqc.SumCovariance([B, B], weights=jnp.array([1, w])), 0.5, [-1]),
    "matrix": (lambda c: varqc.DenseCovariance(jnp.array([[1, c], [c, 1]])), 0.5, [1.5]),
}


@pytest.mark.parametrize("name", PARAMETERS)
def test_a_bad_parameter_spoils_the_value_and_both_derivatives(name):
    build, good, bad = PARAMETERS[name]

    def total(parameter):
        U = build(parameter)
        return U(jnp.ones(U.control_size)).sum()

    def results(parameter):
        return jnp.array([*jax.value_and_grad(total)(parameter), jax.jacfwd(total)(parameter)])

    found = jax.jit(jax.vmap(results))(jnp.array([good, *bad, np.inf, np.nan]))
    assert np.isfinite(found[0]).all()
    assert np.isnan(found[1:]).all()
