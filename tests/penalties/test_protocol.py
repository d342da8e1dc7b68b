"""A user's penalty can do all that a built-in one can, through public methods alone."""

import jax.numpy as jnp
import numpy as np
import pytest

import varqc
from tests.support.problems import assert_close, line
from varqc import Schedule, Stage


class Flat(varqc.Penalty):
    """GaussianFlat with l = 5, which keeps a value that it derives from its prior."""

    def __init__(self, prior):
        self.prior, self.gamma = prior, prior * np.sqrt(2 * np.pi) / ((1 - prior) * 10)

    def rho(self, z):
        return -jnp.log((self.gamma + jnp.exp(-(z**2) / 2)) / (self.gamma + 1))

    def log_peak(self, z):
        each = jnp.log((1 - self.prior) / np.sqrt(2 * np.pi) + self.prior / 10)
        return jnp.where(jnp.isnan(z), 0, each).sum(axis=-1)


class Cauchy(varqc.Penalty):
    def rho(self, z):
        return jnp.log1p(z**2 / 2)


class PriorlessCauchy(Cauchy):
    def with_prior_times(self, factor):
        return self


class Trusted(varqc.Penalty):
    def rho(self, z):
        return z**2 / 2

    def can_reject(self):
        return False


class Dropping(varqc.Penalty):
    """Gaussian, but for the data that have ever been seen beyond 8 σ, with J as their mean."""

    def __init__(self):
        self.dropped, self.count = jnp.array(False), 1.0

    def rho(self, z):
        return jnp.where(self.dropped, 0, z**2 / 2) / self.count

    def prepared(self, z):
        return self.replace(count=(~jnp.isnan(z)).sum() * 1.0)

    def reviewed(self, z):
        return self.replace(dropped=self.dropped | (jnp.abs(z) > 8))


def first_cost(penalty, stage):
    sets = varqc.Observations([5.0, 0], 1.0, np.eye(2), penalty=penalty)
    B, schedule = varqc.DenseCovariance(np.eye(2)), Schedule(stages=[stage])
    return varqc.analyse(np.zeros(2), B, sets, schedule=schedule).history.cost[0]


def test_a_prior_factor_is_honoured_or_refused():
    ramp = Stage("varqc", prior_factor=1e-8)
    assert_close(first_cost(Flat(0.01), ramp), 12.5, 1e-4)
    assert_close(first_cost(PriorlessCauchy(), ramp), np.log(13.5), 1e-12)
    with pytest.raises(varqc.InputError, match=r"Cauchy cannot honour.*with_prior_times"):
        first_cost(Cauchy(), ramp)


def test_a_penalty_that_cannot_reject_is_spared_the_huber_stage():
    assert_close(first_cost(Trusted(), Stage("huber")), 12.5, 1e-12)
    assert_close(first_cost(Cauchy(), Stage("huber")), 1.5 * 5 - 1.5**2 / 2, 1e-12)


def test_a_normalised_density_can_share_a_cause():
    z = np.array([[0.5, 4.0, np.nan], [5.0, 6.0, 4.0]])
    own, ours = (varqc.SharedCause(p).cost(z) for p in (Flat(0.01), varqc.GaussianFlat()))
    assert_close(own, ours, 1e-12)


def test_a_penalty_prepares_itself_and_makes_decisions():
    problem = line(bad=[3])
    sets = varqc.Observations(problem.y, problem.sigma, problem.H, penalty=Dropping(), name="y")
    result = varqc.analyse(problem.background, varqc.DenseCovariance(problem.B), sets)
    assert np.flatnonzero(result.feedback["y"].weight == 0).tolist() == [3]
    problem.sigma *= np.sqrt(20) * np.where(np.arange(20) == 3, 1e8, 1)
    assert_close(result.state, problem.blue(), 1e-8)
