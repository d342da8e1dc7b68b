"""A twin experiment on depths, with a coast, a shelf and bad floats."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import varqc
from tests.support.reports import content_of

DEPTHS = np.array([0.0, 25, 50, 100, 150, 200, 300, 400])
LAT, LON = np.arange(30, 42.1, 0.5), np.arange(-40, -25.9, 0.5)
SIGMA_B, SIGMA_O, LENGTH, VERTICAL = np.interp(DEPTHS, [0, 400], [1.0, 0.5]), 0.25, 200.0, 120.0


def correlation(a, b, kind):
    """By the chord between two lists of places."""
    a, b = (np.radians(one) for one in (a, b))
    a, b = (
        np.stack([np.cos(y) * np.cos(x), np.cos(y) * np.sin(x), np.sin(y)], -1) for y, x in (a, b)
    )
    r = 6371 * np.sqrt(2 * (1 - a @ b.T).clip(0)) / LENGTH
    return np.exp(-(r**2) / 2) if kind == "gaussian" else (1 + r) * np.exp(-r)


def twin(seed, kind="soar"):
    """The background, the truth, the floats' rows, and the NumPy analysis of the good rows."""
    rng = np.random.default_rng(seed)
    lat, lon = np.meshgrid(LAT, LON, indexing="ij")
    floor = 250 * (-27 + np.sin(lat / 2) - lon)  # land in the east, and a shelf beside it
    wet = DEPTHS[:, None, None] < floor
    across = correlation(*[[lat.ravel(), lon.ravel()]] * 2, kind)
    down = np.outer(SIGMA_B, SIGMA_B) * np.exp(
        -((np.subtract.outer(DEPTHS, DEPTHS) / VERTICAL) ** 2) / 2
    )
    roots = [v * np.sqrt(w.clip(0)) for w, v in map(np.linalg.eigh, (down, across))]
    error = roots[0] @ rng.normal(size=(DEPTHS.size, lat.size)) @ roots[1].T
    first = np.where(wet, 8 + 12 * np.exp(-DEPTHS / 200)[:, None, None] - 0.2 * (lat - 36), np.nan)
    truth = first + error.reshape(wet.shape)

    floats = rng.choice(np.flatnonzero(wet[1]), 120, replace=False)
    level, own = np.nonzero(wet.reshape(DEPTHS.size, -1)[:, floats])
    node = floats[own]
    value = truth.reshape(DEPTHS.size, -1)[level, node] + SIGMA_O * rng.normal(size=node.size)
    offset = np.where(own < 8, 4.0 * (-1) ** own, 0)  # sensors that have drifted
    spike = (own >= 8) * (rng.random(node.size) < 0.02) * rng.choice([-6, 6], node.size)
    rows = {
        "station": own + 1,
        "lat": lat.flat[node],
        "lon": lon.flat[node],
        "depth": DEPTHS[level],
    }
    rows = pd.DataFrame(rows | {"thetao": value + offset + spike, "bad": offset + spike != 0})

    level, node, value = (a[~rows.bad] for a in (level, node, value))
    s = down[np.ix_(level, level)] * across[np.ix_(node, node)] + SIGMA_O**2 * np.eye(node.size)
    weights = np.linalg.solve(s, value - first.reshape(DEPTHS.size, -1)[level, node])
    told = first + ((down[:, level] * weights) @ across[node]).reshape(wet.shape)
    coordinates = {"depth": ("depth", DEPTHS, {"units": "m", "positive": "down"})}
    coordinates |= {"lat": LAT, "lon": LON}
    background = xr.Dataset({"thetao": (list(coordinates), first, {"units": "degC"})}, coordinates)
    return background, truth, rows, told


@pytest.mark.slow
def test_an_ocean_with_no_settings_comes_near_the_analysis_that_is_told_everything(tmp_path):
    background, truth, rows, told = twin(0)
    with pytest.warns(UserWarning, match="Profiles of thetao.* rejected whole: 8,"):
        result = varqc.analyse_dataset(background, rows, variable="thetao")
    ours, rejected = result.analysis.thetao.values, result.feedback.status == "rejected"
    np.testing.assert_array_equal(np.isnan(ours), np.isnan(truth))
    assert np.sqrt(np.nanmean((ours - truth) ** 2) / np.nanmean((told - truth) ** 2)) < 1.06
    assert rejected[rows.bad].mean() > 0.95
    assert rejected[~rows.bad].mean() < 0.01
    assert result.summary["settings"]["vertical_length"] == pytest.approx(VERTICAL, rel=0.2)
    assert (result.feedback.weight[rows.station <= 8] == 0).all()
    result.write(tmp_path)
    (drawn,) = content_of((tmp_path / "report.html").read_text(encoding="utf-8"))["variables"]
    assert (drawn["vertical"]["name"], drawn["vertical"]["units"]) == ("depth", "m")


def test_too_few_data_are_traced_to_the_window_or_the_vertical_length():
    background, _, rows, _ = twin(0)
    few = rows[rows.station <= 8]
    with pytest.raises(varqc.InputError, match=r"--vertical-length.* in metres, such as 100"):
        varqc.analyse_dataset(background, few, variable="thetao", sigma_b=1, sigma_o=1, length=200)
    timed = rows.assign(time=pd.Timestamp("2020-01-01") + pd.to_timedelta(rows.station - 1, "min"))
    with pytest.raises(varqc.InputError, match=r"widen window \(--window\)"):
        varqc.analyse_dataset(background, timed, variable="thetao", time="2020-01-01")


def test_a_check_takes_its_vertical_length_and_its_levels_in_metres():
    rows = pd.DataFrame({"lat": 45, "lon": 5, "depth": [0, 100, 2000], "d": [3.0, 3, 3]})
    stated = {"variable": "d", "method": "background", "sigma_o": 0.1, "length": 100}
    by_depth = {0: 2.0, 200: 1.0, 2000: 0.1}
    result = varqc.check_dataset(None, rows, sigma_b=by_depth, vertical_length=100, **stated)
    assert list(result.feedback.status) == ["used", "used", "rejected"]


def test_a_type_may_lie_deeper_than_any_pressure_in_hectopascals():
    axes = {"depth": ("depth", [0.0, 2000], {"units": "m"}), "lat": LAT[:3], "lon": LON[:3]}
    background = xr.Dataset({"x": (list(axes), np.zeros((2, 3, 3)))}, axes)
    rows = pd.DataFrame({"lat": LAT[1], "lon": LON[1], "depth_m": [10, 1500], "x": 0.1})
    settings = {"sigma_b": 1, "length": 100, "vertical_length": 100}
    settings |= {"variable": "x", "method": "background"}
    config = {"sigma_o": 1, "types": {"deep": {"pressure": [1000, 2000], "sigma_o": 0.2}}}
    found = varqc.check_dataset(background, rows, config=config, **settings)
    assert list(found.feedback.sigma_o) == [1, 0.2]
    surface = background.isel(depth=0, drop=True)
    with pytest.raises(varqc.InputError, match=r"deep\.pressure is 2000.* 1200 hPa"):
        varqc.check_dataset(surface, rows.drop(columns="depth_m"), config=config, **settings)


@pytest.mark.slow
def test_few_floats_in_a_current_whose_errors_are_large_are_taken_for_drifters():
    background, truth, rows, _ = twin(1)
    at_rows = {name: xr.DataArray(rows[name].to_numpy()) for name in ("depth", "lat", "lon")}
    meanders = 4 * np.sin(2.5 * rows.lon) * (rows.lat > 37)
    rows = rows.assign(thetao=background.thetao.copy(data=truth).sel(at_rows).values + meanders)
    stated = {"sigma_b": 1, "sigma_o": SIGMA_O, "length": LENGTH, "vertical_length": VERTICAL}
    rows.loc[rows.station == rows.station[rows.lat.idxmin()], "thetao"] += 4
    with pytest.warns(UserWarning, match="rejected whole"):
        result = varqc.analyse_dataset(background, rows, variable="thetao", adaptive=True, **stated)
    whole = (result.feedback.weight == 0).groupby(rows.station.to_numpy()).all()
    in_current = rows.groupby("station").lat.first() > 37
    assert whole[rows.station[rows.lat.idxmin()]]
    assert whole[in_current].mean() < 0.3  # a fixed limit takes over half of them
