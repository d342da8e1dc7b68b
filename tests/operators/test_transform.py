"""The change of variable, against its formulas."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from varqc import InputError, Transform

X = np.array([0.0, 3, 8, np.nan])


@pytest.mark.parametrize(("power", "z"), [(0.5, [1, 2, 3]), (0, np.log([1, 4, 9])), (1, [1, 4, 9])])
def test_both_ways(power, z):
    transform = Transform(power=power, offset=1)
    np.testing.assert_allclose(transform(X), [*z, np.nan])
    np.testing.assert_allclose(transform.inverse([*z, np.nan]), X, atol=1e-14)


def test_what_is_impossible_becomes_missing_and_what_returns_is_possible():
    transform = Transform(power=0.5, upper=4)
    np.testing.assert_array_equal(transform([-1, 0, 4, 5]), [np.nan, 0, 2, np.nan])
    np.testing.assert_array_equal(transform.inverse([-1, 1, 3]), [0, 1, 4])
    assert list(Transform(power=0).allows([0, 1e-9])) == [False, True]


def test_jax_passes_through_it():
    slope = jax.jit(jax.grad(Transform(power=0.5).inverse))(jnp.array(3.0))
    assert slope == pytest.approx(6)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"power": 2}, "from 0 to 1"),
        ({"offset": np.nan}, "finite"),
        ({"lower": 1, "upper": 0}, "under"),
    ],
)
def test_bad_input(given, message):
    with pytest.raises(InputError, match=message):
        Transform(**given)
