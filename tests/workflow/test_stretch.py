"""A direction in which the background errors reach further, as estimated or as stated."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import varqc
from cases.formulas import soar
from cases.stretched import stretched_distance, stretched_twin
from tests.support.hills import EAST, NORTH, dataset, drawn, settled, stations
from varqc.cli._printing import finish
from varqc.settings import Settings

FLAT = dataset(t=(0, {}), u=(0, {}), v=(0, {}))


def stretched_rows(seed, ratio, bearing, names=("t",), count=400):
    """Departures with σ_b = 4, σ_o = 1 and a length of 40 km across the bearing."""
    rng = np.random.default_rng(seed)
    rows = stations(rng, count)
    apart = stretched_distance(rows.lat.to_numpy(), rows.lon.to_numpy(), ratio, bearing)
    root = np.linalg.cholesky(16 * soar(apart / 40) + np.eye(count))
    return rows.assign(**{name: root @ rng.normal(size=count) for name in names})


def found(rows, variable="t", **settings):
    (estimate,) = settled(FLAT, rows, variable, **settings).record["estimated"].values()
    return estimate


@pytest.mark.parametrize(("ratio", "bearing"), [(3, 178), (5, 60)])
def test_the_ratio_the_bearing_and_the_length_are_found(ratio, bearing):
    """The region holds few patches, so one ratio in ten is far out. The median is not."""
    spoilt = 15 * (np.arange(400) % 25 == 0)
    every = (stretched_rows(seed, ratio, bearing) for seed in range(3))
    estimates = pd.json_normalize([found(rows.assign(t=rows.t + spoilt)) for rows in every])
    assert estimates["stretch.ratio"].median() == pytest.approx(ratio, rel=0.3)
    assert estimates["length"].median() == pytest.approx(40, rel=0.35)
    assert ((estimates["stretch.bearing"] - bearing + 90) % 180 - 90).abs().max() < 10


def test_a_winds_components_share_it():
    stretch = found(stretched_rows(0, 3, 120, names="uv"), "u,v=u,v")["stretch"]
    assert stretch["ratio"] == pytest.approx(3, rel=0.3)
    assert stretch["bearing"] == pytest.approx(120, abs=10)


def test_isotropic_errors_seldom_get_one():
    every = (stretched_rows(seed, 1, 0, count=250) for seed in range(12))
    assert sum("stretch" in found(rows) for rows in every) <= 1


def test_the_offsets_of_ships_on_parallel_tracks_do_not_pass_for_one():
    rng, ship = np.random.default_rng(0), np.arange(16).repeat(25)
    rows = pd.DataFrame({"lat": 45.2 + 0.3 * ship, "lon": rng.uniform(5, 10, 400)})
    rows["t"] = 3 * drawn(rng, rows, 80) + rng.normal(0, 2, 16)[ship] + rng.normal(0, 0.5, 400)
    assert "stretch" in found(rows)
    assert "stretch" not in found(rows.assign(station=[f"S{number}" for number in ship]))


@pytest.mark.parametrize("stated", [{"stretch": "none"}, {"length": 40}, {"shapes": "none"}])
def test_it_is_not_sought_beside_a_setting_that_rules_it_out(stated):
    assert "stretch" not in found(stretched_rows(0, 5, 60, count=200), **stated)


@pytest.mark.parametrize("adaptive", [True, False], ids=["closed form", "engine"])
def test_a_stated_one_spreads_a_single_observation_as_it_says(adaptive):
    row = pd.DataFrame({"lat": [47.5], "lon": [7.5], "t": [2.0]})
    sizes = {"sigma_b": 1, "sigma_o": 1, "length": 50, "stretch": "3:40"}
    result = varqc.analyse_dataset(FLAT, row, variable="t", adaptive=adaptive, prior=1e-6, **sizes)
    apart = stretched_distance(NORTH.ravel(), EAST.ravel(), 3, 40)[NORTH.size // 2]
    np.testing.assert_allclose(result.analysis.t, soar(apart / 50).reshape(NORTH.shape), atol=0.02)


def test_the_analysis_gains_and_the_run_says_so_and_can_be_repeated(tmp_path, capsys):
    case = stretched_twin(0, 5)
    result = varqc.analyse_dataset(*case.as_files(), variable="x")
    assert case.field.error(result.analysis.x) < 1.15 * case.field.error(case.told)

    finish(result.summary, result.write(tmp_path, report=False))
    assert "times as far along a bearing of" in capsys.readouterr().out
    recorded = json.loads((tmp_path / "summary.json").read_text())
    again = varqc.analyse_dataset(*case.as_files(), config=recorded)
    assert not again.summary["estimated"]
    np.testing.assert_array_equal(again.analysis.x, result.analysis.x)
    assert Settings(None, recorded, {"stretch": "none"}).choices["x"][""]["length"] is None


def test_on_a_global_grid_a_stated_one_holds_among_the_rows_if_they_are_regional():
    nodes = {"lat": np.r_[-85:90:10.0], "lon": np.r_[0:360:10.0]}
    globe = xr.DataArray(np.zeros((18, 36)), nodes, name="t").to_dataset()
    rows = stretched_rows(0, 3, 60, count=100)
    stretch = settled(globe, rows, stretch="3:60", shapes="none").variables["t"].stretch
    assert (stretch.lat, stretch.lon) == pytest.approx((47.5, 7.5), abs=0.5)
    with pytest.raises(varqc.InputError, match=r"all over the Earth\. Give the lat and lon"):
        settled(globe, rows.assign(lon=(rows.lon - 5) * 70, lat=rows.lat - 45), stretch="3:60")


@pytest.mark.parametrize(
    ("stretch", "said"),
    [
        ("3", "a ratio and a bearing"),
        ("3:NE", "a ratio and a bearing"),
        ("3:90:50", "a ratio and a bearing"),
        ({"ratio": 3, "angle": 90}, "a ratio and a bearing"),
        ({"ratio": "3", "bearing": 90}, "with no quotes"),
        ("0.3:90", "turn the bearing by 90"),
    ],
)
def test_a_wrong_setting_is_refused(stretch, said):
    with pytest.raises(varqc.InputError, match=said):
        varqc.analyse_dataset(FLAT, pd.DataFrame(), variable="t", stretch=stretch)
