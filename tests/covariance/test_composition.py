"""Covariances made of others, and lengths that are traced."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import varqc
from cases import grids
from tests.support import oracles
from tests.support.problems import assert_close
from varqc.testing import check_covariance

RANDOM = np.random.default_rng(0)
RING = varqc.CartesianGrid(x=np.arange(12), periodic=True)
APART = np.abs((np.arange(12)[:, None] - np.arange(12) + 6) % 12 - 6)
TAPER = oracles.gaussian(APART / 1.2)
MEMBERS = {"a": 280 + RANDOM.normal(size=(5, 12)), "b": RANDOM.normal(size=(5, 2, 12))}
SAMPLE = np.cov(np.hstack([MEMBERS["a"], MEMBERS["b"].reshape(5, -1)]).T)

dense = jax.jit(lambda B: B.dense())


def ring(length=1.2, **options):
    return varqc.GridCovariance(RING, sigma=1.0, length=length, correlation="gaussian", **options)


def hybrid(weights=(0.3, 0.7)):
    static = varqc.DenseCovariance(np.eye(36))
    ensemble = varqc.EnsembleCovariance(MEMBERS, localisation=ring())
    return varqc.SumCovariance([static, ensemble], weights=weights)


def test_an_ensemble_without_localisation_gives_its_sample_covariance():
    assert_close(dense(varqc.EnsembleCovariance(MEMBERS)), SAMPLE, 1e-12)


def test_a_hybrid_weighs_a_static_part_and_a_localised_ensemble():
    wanted = 0.3 * np.eye(36) + 0.7 * np.tile(TAPER, (3, 3)) * SAMPLE
    assert_close(dense(hybrid()), wanted, 1e-5)


def test_a_point_masked_in_every_member_gets_no_increment():
    members = np.where(np.arange(12) == 3, np.nan, MEMBERS["a"])
    assert_close(dense(varqc.EnsembleCovariance(members)), np.nan_to_num(np.cov(members.T)), 1e-12)


def test_a_sum_of_scales_scaled_by_place_for_one_variable():
    sigma = np.linspace(0, 2, 12)
    scales = varqc.SumCovariance([ring(), ring(0.6)])
    B = varqc.ScaledCovariance({"a": scales, "b": ring()}, sigma={"a": sigma})
    first = np.outer(sigma, sigma) * (TAPER + oracles.gaussian(APART / 0.6))
    assert_close(dense(B), np.block([[first, 0 * TAPER], [0 * TAPER, TAPER]]), 1e-4)


RANGED = {
    "global": ("gaussian", 668, 2000),
    "across 0": ("gaussian", 222, 1500),
    "rotated pole": ("matern52", 334, 700),
    "line": ("soar", 400, 2000),
    "plane": ("exponential", 100, 200),
    "torus": ("gaussian", 800, 3000),
}


@pytest.mark.parametrize("name", RANGED)
def test_any_length_in_the_range_gives_its_correlation_and_the_same_structure(name):
    kernel, low, high = RANGED[name]
    grid = grids.GRIDS[name][0]()
    B = varqc.GridCovariance(
        grid, sigma=1, length=low, correlation=kernel, length_range=(low, high)
    )
    for length in np.geomspace(low, high, 4):
        other = B.with_length(length)
        assert jax.tree.structure(other) == jax.tree.structure(B) and other.length == length
        assert grids.correlation_error(name, grid, other, kernel, length) < 0.03


def test_derivatives_by_lengths_sigma_and_weights_in_a_batch():
    grid = varqc.CartesianGrid(y=np.arange(30), x=np.arange(30), pressure=[900, 700, 500])
    ranges = {"length_range": (4, 8), "vertical_length_range": (0.2, 1)}
    B = varqc.GridCovariance(
        grid, sigma=1, length=5, correlation="gaussian", vertical_length=0.5, **ranges
    )
    H = varqc.Interpolation(grid, pressure=[900, 700], y=[10, 14], x=[12, 15])

    def between(parameters):
        length, depth, sigma, weight = parameters
        scaled = varqc.ScaledCovariance(
            B.with_length(length).with_vertical_length(depth), sigma=sigma
        )
        root = varqc.SumCovariance([scaled], weights=[weight])
        first, second = jax.jacrev(lambda v: H(root(v)))(jnp.zeros(root.control_size))
        return first @ second

    batch = np.array([[4.5, 0.3, 2, 0.5], [7, 0.8, 1, 2], [9, 0.8, 1, 2]])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(between)))(batch)
    length, depth, sigma, weight = batch[:2].T
    r, z = 5 / length, np.log(9 / 7) / depth
    wanted = weight * sigma**2 * oracles.gaussian(r) * oracles.gaussian(z)
    by_logarithm = np.array([r**2, z**2, [2, 2], [1, 1]]).T
    assert_close(values[:2] / wanted, 1, 0.01)
    assert_close(slopes[:2] * batch[:2] / wanted[:, None], by_logarithm, 0.05)
    assert np.isnan(values[2])


def on(name, length, **options):
    return varqc.GridCovariance(grids.GRIDS[name][0](), sigma=2.0, length=length, **options)


COVARIANCES = {
    "scaled hybrid": lambda: varqc.ScaledCovariance(hybrid(), sigma={"b": [[1], [2]]}),
    "unlocalised": lambda: varqc.EnsembleCovariance(MEMBERS),
    "ranged": lambda: ring(length_range=(1, 1.5)).with_length(1.4),
    "own rows": lambda: on("plane", 150, correlation="gaussian"),
    "matrix": lambda: on("projected", 400, correlation="matern", smoothness=1),
    "rough": lambda: varqc.GridCovariance(
        grids.rotated(np.r_[:80] / 4, np.r_[:80] / 4), sigma=1, length=20, correlation="exponential"
    ),
}


@pytest.mark.parametrize("name", COVARIANCES)
def test_conformance(name):
    check_covariance(COVARIANCES[name]())


def balanced(grid=None, **options):
    grid = grid or varqc.LatLonGrid(lat=[40, 45, 50], lon=[0, 4, 8, 12])
    return varqc.BalancedCovariance(grid, **{"height": varqc.DenseCovariance(TAPER)} | options)


REFUSALS = {
    "fixed length.*length_range": lambda: ring().with_length(1.0),
    "length is 2.*from 1 to 1.5": lambda: ring(2, length_range=(1, 1.5)),
    "the lower first": lambda: ring(length_range=(2, 1)),
    "half way round": lambda: ring(5),
    "matern with one": lambda: on("line", 400, correlation="matern"),
    "from 0.5 to 10": lambda: on("line", 400, correlation="matern", smoothness=0.2),
    "weights is -1": lambda: hybrid([-1, 2]),
    "one for each of the 2": lambda: hybrid([1]),
    "same state": lambda: varqc.SumCovariance([ring(), hybrid()]),
    "Part 0 of the sum is a str": lambda: varqc.SumCovariance(["B"]),
    "key 'c'.*'a', 'b'": lambda: varqc.ScaledCovariance(hybrid(), sigma={"c": 2}),
    "sigma has shape": lambda: varqc.ScaledCovariance(ring(), sigma=[1, 2]),
    "two or more states": lambda: varqc.EnsembleCovariance(np.ones((1, 12))),
    "NaN in every member": lambda: varqc.EnsembleCovariance([[1, np.nan], [1, 2]]),
    "localisation has shape": lambda: varqc.EnsembleCovariance(np.eye(3), localisation=ring()),
    "three different names": lambda: balanced(others={"u": ring()}),
    "two or more pressure levels": lambda: balanced(hydrostatic="t"),
    "wind gives increments": lambda: balanced(wind=hybrid()),
    "both axes and coriolis": lambda: balanced(RING),
    "coupling is 2": lambda: balanced(coupling=2),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(message):
    with pytest.raises(varqc.InputError, match=message):
        REFUSALS[message]()
