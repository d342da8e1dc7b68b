"""Correlated reports, against a sum taken term by term."""

import jax
import numpy as np
import pytest

import varqc
from tests.support import oracles
from tests.support.problems import LONG, STANDARD_LEVELS, assert_close
from varqc import radiosonde
from varqc.penalties._expansion import log_probability_of_more
from varqc.penalties._subsets import count_terms

C15 = radiosonde.height_correlation(STANDARD_LEVELS)
ROWS = 6


@jax.jit
def answers(penalty, z):
    cost, transpose = jax.vjp(penalty.cost, z)
    return cost, transpose(np.ones(len(z), z.dtype))[0], penalty.pge(z)


def assert_all_close(actual, wanted, within):
    for one, other in zip(actual, wanted, strict=True):
        assert_close(one, other, within)


def ragged(seed):
    """Reports of seven unsorted, non-standard levels, with A and l for each, and many gaps."""
    rng = np.random.default_rng(seed)
    shape = (12, 7)
    C = radiosonde.height_correlation(rng.uniform(20, 1000, shape))
    z = rng.normal(size=shape) * rng.choice([1, 5], shape, p=[0.7, 0.3])
    z[3:][rng.random((9, 7)) < 0.25] = np.nan
    z[-1], z[-2, 1:], z[-3, 3:] = np.nan, np.nan, np.nan
    return z, C, rng.uniform(0.001, 0.2, shape), rng.uniform(3, 8, shape)


def spoiled(*groups, size=20.0):
    """One standard profile for each group of wrong levels, then clean ones."""
    z = 0.5 * np.random.default_rng(0).normal(size=(ROWS, 15)) @ np.linalg.cholesky(C15).T
    wrong = np.zeros(z.shape, bool)
    for row, levels in enumerate(groups):
        wrong[row, levels] = True
    return z + size * wrong, wrong


@pytest.mark.parametrize("order", [0, 1, 2, 3, "exact"])
@pytest.mark.parametrize("case", ["plain", "huge", "trusted", "tiny prior"])
@pytest.mark.rounding
def test_each_order_equals_the_brute_force_sum(order, case):
    z, C, prior, width = ragged(1)
    if case == "huge":
        z[:-1, 2] = 1e6 * (-1) ** np.arange(11)
    elif case == "trusted":
        prior[:, ::2] = 0
    elif case == "tiny prior":
        prior *= 1e-12
    actual = answers(varqc.CorrelatedFlat(C, prior=prior, half_width=width, order=order), z)
    wanted = oracles.profiles(z, C, prior, width, 7 if order == "exact" else order)
    assert_all_close(actual, wanted, 1e-9)


def test_no_prior_is_the_correlated_gaussian():
    z, C, prior, width = ragged(2)
    z[0, 3] = 1e6
    penalty = varqc.CorrelatedFlat(C, prior=0 * prior, half_width=width, order=2)
    cost, gradient, pge = answers(penalty, z)
    wanted = oracles.profiles(z, C, 0.0, width, 0)
    np.testing.assert_allclose(cost, wanted[0], rtol=1e-12)
    np.testing.assert_allclose(gradient[1:], wanted[1][1:], atol=1e-9)
    assert np.nanmax(pge) == 0
    np.testing.assert_allclose(answers(penalty.gaussian(), z)[0], wanted[0], rtol=1e-12)


@pytest.mark.slow
@pytest.mark.rounding
def test_fifteen_levels_with_huge_departures_in_both_precisions():
    z, _ = spoiled([4], [2, 3], size=4.0)
    z[0, 7], z[1, 14], z[2, 0], z[3, 5], z[3, 6], z[4, 8] = 1e6, 300, -1e6, np.nan, 9999, np.nan
    penalty, wanted = varqc.CorrelatedFlat(C15, order=3), oracles.profiles(z, C15, 0.01, 5.0, 3)
    assert_all_close(answers(penalty, z), wanted, 1e-9)
    single = answers(penalty, z.astype(np.float32))
    assert all(answer.dtype == np.float32 for answer in single)
    assert_all_close(single, wanted, 1e-3)


def test_uncorrelated_levels_are_independent_data():
    z, C, prior, width = ragged(3)
    identity = np.broadcast_to(np.eye(7), C.shape)
    actual = answers(
        varqc.CorrelatedFlat(identity, prior=prior, half_width=width, order="exact"), z
    )
    gamma, normal = prior * np.sqrt(2 * np.pi) / ((1 - prior) * 2 * width), np.exp(-(z**2) / 2)
    assert_close(actual[0], np.nansum(np.log((gamma + 1) / (gamma + normal)), axis=1), 1e-9)
    assert_close(actual[2], gamma / (gamma + normal), 1e-9)


@pytest.mark.parametrize(
    ("order", "terms", "remainder"), [(2, 121, 4.158027e-4), (3, 576, 1.249759e-5)]
)
def test_known_counts_and_remainders(order, terms, remainder):
    assert count_terms(15, order) == terms
    actual = np.exp(log_probability_of_more(np.full(15, 0.01), order))
    assert actual == pytest.approx(remainder, rel=4e-7)


@pytest.mark.parametrize("order", [3, "operational"])
def test_up_to_three_wrong_levels_are_singled_out_and_four_reject_the_report(order):
    z, wrong = spoiled([6], [2, 3], [0, 7, 14], [9, 10, 11], [1, 4, 8, 12])
    pge = np.asarray(answers(varqc.CorrelatedFlat(C15, order=order), z)[2])
    wrong[4] = True
    assert (pge[wrong] > 0.99).all() and (pge[~wrong] < 0.25).all()


def test_the_operational_scheme_takes_order_3_only_for_doubtful_reports():
    z, _ = spoiled([6], [2, 3], [9, 10, 11], size=5.0)
    actual = answers(varqc.CorrelatedFlat(C15), z)
    assert_all_close(actual, oracles.profiles(z, C15, 0.01, 5.0, [3, 3, 3, 1, 1, 1]), 1e-9)


def test_many_reports_go_through_in_chunks_unchanged():
    z, _ = spoiled([6], [2, 3], size=5.0)
    rows = np.random.default_rng(0).integers(ROWS, size=601)
    few = answers(varqc.CorrelatedFlat(C15), z)
    assert_all_close(answers(varqc.CorrelatedFlat(C15), z[rows]), [a[rows] for a in few], 1e-11)


@pytest.mark.slow
class TestManyReportsWithTheSameLevels:
    """They share one table. Each is a copy of one of six, which the oracle sums term by term."""

    rows = np.random.default_rng(0).integers(ROWS, size=2000)

    def distinct(self):
        z, _ = spoiled([6], [2, 3], [0, 7, 13], [1, 4, 8, 12], size=5.0)
        z[0, 6], z[1, 2], z[:, 14] = 1e6, -9999, np.nan
        return z

    def served(self, penalty, z):
        return bool(penalty._common_for(3, z).serves(~np.isnan(z)))

    @pytest.mark.parametrize(
        ("order", "orders", "dtype", "within"),
        [(3, 3, "f8", 1e-9), (3, 3, "f4", 1e-3), ("operational", [3, 3, 3, 3, 1, 1], "f8", 1e-9)],
    )
    def test_they_equal_the_brute_force_sum(self, order, orders, dtype, within):
        z, prior = self.distinct(), np.linspace(0.005, 0.02, 15)
        penalty, many = varqc.CorrelatedFlat(C15, prior=prior, order=order), z[self.rows]
        assert self.served(penalty, many.astype(dtype))
        wanted = [a[self.rows] for a in oracles.profiles(z, C15, prior, 5.0, orders)]
        assert_all_close(answers(penalty, many.astype(dtype)), wanted, within)

    @pytest.mark.parametrize("flaw", ["a gap", "a trusted level", "out of range"])
    def test_a_table_that_does_not_hold_is_not_used(self, flaw):
        z, prior = self.distinct(), np.full(15, 1e-70 if flaw == "out of range" else 0.01)
        z[5, 3] = np.nan if flaw == "a gap" else 60
        z[4, :4], prior[3] = 90, prior[3] * (flaw != "a trusted level")
        penalty = varqc.CorrelatedFlat(C15, prior=prior, order=3)
        assert not self.served(penalty, z[self.rows])
        wanted = [a[self.rows] for a in oracles.profiles(z, C15, prior, 5.0, 3)]
        assert_all_close(answers(penalty, z[self.rows]), wanted, 1e-9)

    @pytest.mark.slow
    def test_the_derivative_in_the_prior_counts_every_report(self):
        z, counts, step = self.distinct(), np.bincount(self.rows), 1e-7
        slope = jax.grad(
            lambda A: varqc.CorrelatedFlat(C15, prior=A, order=3).cost(z[self.rows]).sum()
        )(0.01)
        up, down = (oracles.profiles(z, C15, 0.01 + h, 5.0, 3)[0] for h in (step, -step))
        assert slope == pytest.approx(counts @ (up - down) / (2 * step), rel=1e-6)


class TestInAnAnalysis:
    """Three reports of five levels observe one column directly."""

    C = radiosonde.height_correlation(STANDARD_LEVELS[2:7])
    B = 4 * oracles.gaussian((np.arange(5)[:, None] - np.arange(5)) / 2)
    H = np.tile(np.eye(5), (3, 1))

    def analyse(self, y, schedule=LONG, prior=0.01):
        sondes = varqc.Observations(
            y, 1.0, self.H, penalty=varqc.CorrelatedFlat(self.C, prior=prior)
        )
        return varqc.analyse(np.zeros(5), varqc.DenseCovariance(self.B), sondes, schedule=schedule)

    def assert_minimum_of(self, orders, result, y):
        state = np.asarray(result.state)
        cost, gradient, pge = oracles.profiles(y - state, self.C, 0.01, 5.0, orders)
        assert result.status.converged
        assert_close(state, self.B @ gradient.sum(axis=0), 1e-8)
        assert_close(result.feedback["set0"].pge, pge, 1e-9)
        assert_close(result.history.observation_cost[-1], cost.sum(), 1e-9)

    def blue(self, y):
        here = ~np.isnan(y.ravel())
        R = np.kron(np.eye(3), self.C)[np.ix_(here, here)]
        return oracles.blue(np.zeros(5), self.B, self.H[here], R, y.ravel()[here])

    def doubtful(self, z):
        return (oracles.profiles(z, self.C, 0.01, 5.0, 1)[2] > 0.05).any(axis=1).tolist()

    def test_no_prior_gives_the_blue_with_correlated_errors(self):
        y = 3 * np.random.default_rng(0).normal(size=(3, 5))
        y[1, 2] = np.nan
        assert_close(self.analyse(y, prior=0.0).state, self.blue(y), 1e-8)

    def test_only_the_report_with_wrong_levels_escalates(self):
        y = np.array([[0.5, 1, 0, -1, 0.2], [0, 1.2, np.nan, -0.8, 0], [0, 6, 0, -6, 0]])
        assert self.doubtful(y - self.blue(y)) == [False, False, True]
        result = self.analyse(y)
        self.assert_minimum_of([1, 1, 3], result, y)
        assert np.argwhere(result.feedback["set0"].rejected).tolist() == [[2, 1], [2, 3]]

    def test_reports_escalate_between_iterations_and_stay_so(self):
        # From the background the last report looks right, until the others draw the state away.
        y = np.array([np.full(5, 3.5), np.full(5, 3.6), [0, -1.65, 0, 0, 0]])
        result = self.analyse(y, varqc.Schedule(gaussian=0, varqc=200))
        assert self.doubtful(y) == [True, True, False]
        assert self.doubtful(y - np.asarray(result.state)) == [False, False, True]
        self.assert_minimum_of([3, 3, 3], result, y)
