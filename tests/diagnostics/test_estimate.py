"""Statistics recovered from departures that were drawn with known ones."""

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

from cases import twins
from tests.support import oracles
from varqc import InputError
from varqc.covariance._kernels import KERNELS, unresolved
from varqc.diagnostics import estimate

WHERE, SIGNAL, RNG = twins.surface(0, 1000)
D = SIGNAL + twins.spoiled(RNG, RNG.normal(size=1000))
FEW = {name: a[:300] for name, a in WHERE.items()}
KNOWN = {"sigma_b": 2.0, "sigma_o": 1.0, "length": 200.0}


def within(found, true, share=0.2):
    np.testing.assert_allclose(found, true, rtol=share)


@pytest.mark.parametrize("wild", [0, 40])
def test_the_statistics_come_back_despite_gross_errors(wild):
    d = np.where(np.arange(1000) < wild, np.geomspace(1e3, 1e300, 1000), D)
    found = estimate(d, **WHERE)
    within([found.sigma_b, found.sigma_o[0], found.length], [2, 1, 200])
    assert abs(np.log(found.length / 200)) < 3 * found.uncertainty["length"] < 0.5
    if not wild:
        assert 0.05 / 1.5 < found.prior[0] < 0.05 * 1.5
        within(found.half_width[0], 10)


def test_what_is_given_is_kept_and_the_correlation_is_heeded():
    where, signal, rng = twins.surface(1, 600, oracles.gaussian)
    d = signal + rng.normal(size=600)
    found = estimate(d, **where, sigma_b=2.0, sigma_o=1.0, correlation="gaussian")
    assert (found.sigma_b, *set(found.sigma_o), *found.uncertainty) == (2, 1, "length")
    within(found.length, 200, 0.1)
    assert found.prior[0] < 0.01


def test_a_lenient_analysis_gets_errors_that_cover_the_data_it_keeps():
    rng = np.random.default_rng(0)
    errors = twins.spoiled(rng, rng.normal(size=1000), 0.15, 5.0)
    d = SIGNAL + np.where(np.arange(1000) < 10, 1e3, errors)
    free, lenient, strict = (
        estimate(d, **WHERE, sigma_b=2, length=200, **given)
        for given in ({}, {"prior": 1e-6, "half_width": 5}, {"prior": 0.5, "half_width": 2})
    )
    within(free.sigma_o[0], 1, 0.15)
    within(lenient.sigma_o[0], errors.std(), 0.05)
    assert strict.sigma_o[0] == free.sigma_o[0]
    assert (*set(strict.prior), *set(strict.half_width)) == strict.groups[0][4:6] == (0.5, 2)


def test_many_gross_errors_do_not_inflate_the_errors_of_a_lenient_analysis():
    """The default penalty keeps errors of up to about 3.5σ."""
    rng = np.random.default_rng(1)
    errors = twins.spoiled(rng, rng.normal(size=1000), 0.2, 10.0)
    found = estimate(SIGNAL + errors, **WHERE, prior=0.01, half_width=5)
    within(found.sigma_o[0], errors[np.abs(errors) < 3.5].std())
    within(found.length, 200)


def test_order_repeats_and_missing_data_change_nothing():
    order = np.random.default_rng(0).permutation(np.r_[:300, :50, 300:320])
    d, lat, lon = (np.where(order < 300, a[order], np.nan) for a in (D, *WHERE.values()))
    one, other = estimate(D[:300], **FEW), estimate(d, lat=lat, lon=lon)
    assert (one.sigma_b, one.length) == (other.sigma_b, other.length)
    assert one.groups[0][3:] == other.groups[0][3:]
    assert set(other.sigma_o) == set(one.sigma_o)


def test_units_change_nothing():
    one, other = estimate(D[:300], **FEW), estimate(1e-7 * D[:300], **FEW)
    within([other.sigma_b, other.length], [1e-7 * one.sigma_b, one.length], 1e-6)


def test_types_have_their_own_errors_and_tails():
    rng, ship = np.random.default_rng(1), np.arange(1000) % 2 == 1
    d = SIGNAL + (1 + ship) * twins.spoiled(rng, rng.normal(size=1000), prior=0.15 * ship)
    types = np.where(ship, "ship", "land")
    found = estimate(d, **WHERE, types=types, sigma_o=np.where(ship, np.nan, 1))
    land, sea = found.groups
    assert (land[:4], sea[:3]) == (("land", None, 500, 1), ("ship", None, 500))
    within([sea.sigma_o, sea.prior], [2, 0.15], 0.25)
    assert land.prior < 0.02
    assert (found.prior == np.where(ship, sea.prior, land.prior)).all()


def test_levels_with_correlated_errors():
    sigma_b, sigma_o = np.linspace(2, 6, 6), np.linspace(1, 3, 6)
    where, signal, rng = twins.soundings(0, 300, sigma_b)
    R = 0.7 ** np.abs(np.arange(6)[:, None] - np.arange(6))
    d = signal + sigma_o * twins.spoiled(rng, rng.normal(size=(300, 6)) @ twins.root(R).T, 0.02)
    found = estimate(d, **where, report_correlation=R)
    assert (found.levels == twins.LEVELS).all()
    within([found.sigma_b, found.sigma_o[0]], [sigma_b, sigma_o])
    within([found.length, found.vertical_length], [200, 0.5])


def test_hubers_points_from_a_sample_of_many_data():
    rng, z = np.random.default_rng(0), np.linspace(-20, 20, 4001)
    c = np.where(z < 0, 1.0, 1.8)
    density = np.exp(-np.where(abs(z) < c, z**2 / 2, c * abs(z) - c**2 / 2))
    d = rng.choice(z, 20000, p=density / density.sum())
    lat, lon = rng.uniform(-80, 80, (2, 20000))
    found = estimate(d, lat=lat, lon=lon, **KNOWN | {"sigma_b": 0.01})
    within([found.left[0], found.right[0]], [1.0, 1.8], 0.1)


def test_a_coarse_grid_adds_the_error_of_interpolation():
    nodes, inside = np.array([[0, 0], [0, 1], [1, 0], [1, 1]]), RNG.random((2000, 2))
    H = RegularGridInterpolator(([0, 1], [0, 1]), np.eye(4).reshape(2, 2, 4))(inside)
    points, miss = np.vstack([nodes, inside]), np.hstack([H, -np.ones((2000, 1))])
    cells = points[np.column_stack([np.tile(range(4), (2000, 1)), 4 + np.arange(2000)])]
    C = oracles.soar(1.5 * np.linalg.norm(cells[:, None] - cells[:, :, None], axis=-1))
    lost = np.einsum("ni,nij,nj->n", miss, C, miss).mean()
    within(unresolved(KERNELS["soar"], 1.5), lost, 0.03)
    fine, coarse = (estimate(D[:300], **FEW, sigma_b=2, length=200, resolution=r) for r in (1, 300))
    within(coarse.sigma_o[0] ** 2 - fine.sigma_o[0] ** 2, 4 * lost, 0.03)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"d": np.where(np.arange(300) < 12, 1, np.nan), "length": 9},
            "few.*Give sigma_b and sigma_o",
        ),
        ({"d": np.full(300, np.nan), "pressure": 500}, "too few data.*0 at 0 places"),
        ({"lat": 50, "lon": 0}, "300 at 1 places"),
        ({"d": np.zeros(300)}, "are the same"),
        ({"d": np.resize([1, np.inf], 300)}, r"d is inf at index \[1\]"),
        ({"lat": np.full(300, 95)}, "lat is 95"),
        ({"lon": [1, 2]}, r"lon has shape \(2,\)"),
        ({"sigma_o": 0}, "sigma_o is 0"),
        ({"prior": 0.01}, "only one of prior and half_width"),
        ({"prior": 1, "half_width": 5}, "prior is 1"),
        ({"prior": 0, "half_width": 5}, "prior is 0.*or NaN to estimate it"),
        ({"prior": 0.01, "half_width": 0}, "half_width is 0"),
        ({"levels": [500]}, "With levels, give pressure"),
        ({"levels": [500, 500], "pressure": 500}, "different pressures"),
        ({"correlation": "cubic"}, "Choose from soar"),
        ({"sigma_b": 1e-4}, "do not determine length.*Give length"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(InputError, match=message):
        estimate(**{"d": D[:300]} | FEW | change)
