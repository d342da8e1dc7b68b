"""The shapes of a wind's error: stated, and estimated."""

import numpy as np
import pandas as pd
import pytest

import varqc
from cases.winds import SIGMA_O, WINDS, twin
from tests.support import steps
from tests.support.hills import dataset, settled
from tests.support.winds import assert_s_is_the_engines, polar
from varqc import InputError
from varqc.settings import Settings

EVERY = (
    "scale:1:300,bias:1,rotational:2:300,divergent:1.5:400,displacement:60:300,amplitude:0.1,"
    "turning:8:300,contrast:0.2,steepness:50:300:150"
)


def estimate(case, rows=None):
    found = settled(case.background, case.rows if rows is None else rows, "wind")
    return found.record["estimated"]["wind"]


def sizes(found):
    """The σ of each kind of shape, over all its lengths."""
    shapes = pd.DataFrame(found.get("shapes", []), columns=["kind", "sigma"])
    return dict(shapes.groupby("kind").sigma.apply(np.linalg.norm))


def test_b_and_s_agree_for_every_kind_of_shape_along_the_axes_of_a_polar_grid():
    background, rows = polar()
    swirl = background.spread.to_numpy()
    background["u"].values, background["v"].values = 3 * swirl.T, swirl**2 - 10
    settings = Settings("wind", {"shapes": EVERY, "sigma_o": 1})
    assert_s_is_the_engines(steps.settled(background, [rows], settings))


@pytest.mark.parametrize(
    ("kind", "shape", "size"),
    [
        ("rotational", "rotational", 2),
        ("biased", "bias", 2.5),
        ("30% too strong", "amplitude", 0.23),
        ("turned by 20°", "turning", 20),
        ("shifted by 100 km", "displacement", 70),
    ],
)
def test_each_shape_is_found_among_gross_errors(kind, shape, size):
    found = estimate(twin(0, **WINDS[kind]))
    assert sizes(found)[shape] == pytest.approx(size, rel=0.5)
    assert found["sigma_o"] == pytest.approx(SIGMA_O, rel=0.15)


def test_independent_components_keep_their_single_correlation():
    assert "shapes" not in estimate(twin(0))


def test_no_factor_or_bias_is_fitted_for_winds_that_no_station_sees():
    case = twin(0, factor=1 / 1.3, bias=(5, 0), place=lambda points: points * [[1], [0.5]])
    assert not {"amplitude", "turning", "bias"} & sizes(estimate(case)).keys()


def test_copies_of_reports_do_not_shrink_the_observation_error():
    case = twin(0, 200, divergent=0)
    copies = case.rows.assign(lat=case.rows.lat + 0.005, u=case.rows.u + 0.01)
    found = estimate(case, pd.concat([case.rows, copies]))
    assert "rotational" in sizes(found)
    assert found["sigma_o"] == pytest.approx(SIGMA_O, rel=0.25)


@pytest.mark.slow
def test_with_no_settings_a_rotational_wind_is_near_the_told_one_and_the_record_repeats_it():
    case = twin(0, divergent=0)
    result = case.analysed()
    assert case.error(result) < 1.06 * case.error(case.told())
    assert case.error(result) < 0.93 * case.error(case.analysed(shapes="none"))
    again = varqc.analyse_dataset(case.background, case.rows, config=result.summary)
    np.testing.assert_allclose(again.analysis.u, result.analysis.u, atol=1e-6)


@pytest.mark.parametrize(
    ("variable", "shapes", "words"),
    [
        ("u", "rotational:1:100", "needs a wind"),
        ("u", "turning:5:100", "needs a wind"),
        ("wind", "scale:1:100,station:1", "not a wind"),
    ],
)
def test_a_shape_that_does_not_suit_the_quantity_is_refused(variable, shapes, words):
    background = dataset(**dict.fromkeys("uv", (1, {"units": "m/s"})))
    row = pd.DataFrame({"lat": [47], "lon": [7], "u": [1], "v": [1]})
    with pytest.raises(InputError, match=words):
        settled(background, row, variable, shapes=shapes, sigma_o=1)
