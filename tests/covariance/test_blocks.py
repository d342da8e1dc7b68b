"""Diagonal and block covariances, and a plain matrix in the place of a covariance."""

import jax
import numpy as np
import pytest
from scipy.linalg import block_diag

import varqc
from tests.support.problems import assert_close, line
from varqc.testing import check_covariance

B, SIGMA = line().B, np.array([[1.0, 0.0], [2.0, 3.0]])


def test_blocks_lie_along_the_diagonal_in_order():
    parts = [[[4.0]], varqc.DiagonalCovariance(sigma=SIGMA), *(k * B for k in range(1, 11))]
    wanted = block_diag(4, np.diag([1, 0, 4, 9]), *parts[2:])
    assert_close(varqc.BlockCovariance(parts).dense(), wanted, 1e-12)
    check_covariance(varqc.BlockCovariance(parts[:3]))


def test_a_matrix_serves_wherever_a_covariance_does():
    total = varqc.SumCovariance([B, varqc.ScaledCovariance(B, sigma=2.0)])
    assert_close(total.dense(), 5 * B, 1e-12)
    cost = varqc.Cost({"a": np.zeros(12), "b": np.zeros(1)}, {"b": [[4.0]], "a": B}, [])
    assert_close(cost.covariance.dense(), block_diag(B, 4), 1e-12)


def test_a_bad_traced_sigma_gives_nan():
    increment = jax.jit(lambda sigma: varqc.DiagonalCovariance(sigma=sigma)(np.ones(2)))
    assert_close(increment(np.array([2.0, -1.0])), [2, np.nan], 0)


BAD = {
    "sigma is -1": lambda: varqc.DiagonalCovariance(sigma=[1, -1]),
    "one or more covariances": lambda: varqc.BlockCovariance([]),
    "Block 1 is a str": lambda: varqc.BlockCovariance([B, "B"]),
    "DiagonalCovariance": lambda: varqc.Cost(np.zeros(3), np.ones(3), []),
    "use varqc.BlockCovariance": lambda: varqc.Cost(np.zeros(3), [varqc.DenseCovariance(B)], []),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input(message):
    with pytest.raises(varqc.InputError, match=message):
        BAD[message]()
