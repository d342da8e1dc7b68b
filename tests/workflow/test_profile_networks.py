"""Networks of profiles: levels that none reaches, and the biases of networks and of stations."""

import numpy as np
import pandas as pd
import pytest

import varqc
from cases import levels

EVEN = levels.ERRORS["alike at all levels"]
TRUSTED = {"types": {"sondes": {"where": {"network": "sondes"}, "bias_o": 0}}}


def checked(background, rows, **settings):
    settings = {"correlation": "soar", "stretch": "none", "method": "leave-one-out"} | settings
    return varqc.check_dataset(background, rows, variable="t", **settings)


def biases(run):
    return run.feedback.groupby("network").bias.mean()


def up_to(top, sigma, contrast):
    """A twin with reports only up to ``top`` hPa. Its background varies by ``contrast``."""
    case = levels.twin(1, [levels.part(sigma, 200, 0.4)], bad=0)
    slope = np.broadcast_to(contrast, levels.PRESSURE.shape) / 10
    background = case.background + slope[:, None, None] * (levels.LAT[:, None] - 49)
    rows = case.rows[case.rows.pressure_hPa >= top]
    at_rows = np.interp(-rows.pressure_hPa, -levels.PRESSURE, slope)
    return case, background, rows.assign(t=rows.t + at_rows * (rows.lat - 49))


STEEP = 20 * (levels.PRESSURE / 1000) ** 3.5


@pytest.mark.parametrize("contrast", [0, STEEP], ids=["an even background", "one that fades"])
def test_an_error_that_falls_with_height_goes_on_falling_above_the_reports(contrast):
    run = checked(*up_to(500, STEEP, contrast)[1:])
    found = run.summary["estimated"]["t"]["sigma_b"]
    assert 1 / 3 < found["250"] / STEEP[7] < 3
    assert "span only 500 to 1000 hPa" in run.summary["notes"]["t"]


@pytest.mark.slow
def test_so_the_levels_above_them_are_not_spoilt():
    case, _, rows = up_to(500, STEEP, 0)
    ours, before = map(case.errors, (case.analysed(rows).analysis.t, case.background.t))
    assert (ours < 1.1 * before).all()


def test_it_falls_little_where_the_background_does_not_bear_that_out():
    found = checked(*up_to(500, STEEP, 5)[1:]).summary["estimated"]["t"]["sigma_b"]
    assert found["100"] == pytest.approx(found["500"] / 3, rel=0.01)


def test_an_error_that_grows_with_height_stops_at_the_last_report():
    run = checked(*up_to(500, 1000 / levels.PRESSURE, 5)[1:])
    assert list(run.summary["estimated"]["t"]["sigma_b"])[-1] == "500"


@pytest.fixture(scope="module")
def mixed():
    """A third of the profiles are radiosondes, and there are surface stations among them."""
    case = levels.twin(2, EVEN, 90, 200)
    station = case.rows.station
    network = np.select([station < 30, station < 90], ["sondes", "aircraft"], "ground")
    return case.background, case.rows.assign(network=network)


def warmed(mixed, name, others):
    background, rows = mixed
    rows = rows[rows.network.isin([name, others])]
    return background, rows.assign(t=rows.t + 2 * (rows.network == name))


def test_warm_aircraft_are_corrected_against_trusted_radiosondes(mixed):
    found = biases(checked(*warmed(mixed, "aircraft", "sondes"), config=TRUSTED))
    assert found.to_dict() == pytest.approx({"aircraft": 2, "sondes": 0}, abs=0.4)


def test_a_gap_between_profiles_is_told_where_the_statistics_are_given(mixed):
    given = {"sigma_b": 1.5, "sigma_o": 0.5, "length": 200, "vertical_length": 0.3}
    with pytest.warns(UserWarning, match="of network aircraft are .* higher than those of network"):
        checked(*warmed(mixed, "aircraft", "sondes"), **given)
    assert not checked(*mixed, **given).summary["warnings"]


def test_surface_stations_are_no_standard_for_whole_profiles(mixed):
    config = {"types": {"ground": {"where": {"network": "ground"}, "bias_o": 0}}}
    with pytest.warns(UserWarning, match="higher than those"):
        run = checked(*warmed(mixed, "ground", "aircraft"), config=config)
    assert "bias_o" not in run.summary["estimated"]["t"]


@pytest.mark.slow
def test_with_no_standard_they_are_brought_into_line_with_the_profiles(mixed):
    with pytest.warns(UserWarning, match="in doubt"):
        run = varqc.analyse_dataset(*warmed(mixed, "ground", "aircraft"), variable="t")
    assert biases(run).to_dict() == pytest.approx({"ground": 2, "aircraft": 0}, abs=0.4)


def test_a_profiles_bias_is_learnt_though_its_levels_never_repeat():
    random, times = np.random.default_rng(0), pd.date_range("2020-01-01", periods=10, freq="12h")
    places, pressure = random.uniform([45, 0], [53, 12], (40, 2)), levels.PRESSURE[2:7]
    across = np.linalg.cholesky(levels.soar(places, places, 200))
    down = np.linalg.cholesky(levels.part(1.5, 200, 0.3)[1][2:7, 2:7])
    background = levels.twin(0, EVEN, 1).background * 0
    stations = pd.DataFrame(places, columns=["lat", "lon"]).assign(station=range(1, 41))
    rows = stations.merge(pd.DataFrame({"pressure_hPa": pressure}), "cross")
    reports = (
        rows.assign(
            time=time,
            pressure_hPa=rows.pressure_hPa * random.uniform(0.99, 1.01, 200),
            x=(across @ random.normal(size=(40, 5)) @ down.T).ravel()
            + random.normal(2 * (rows.station <= 4), 0.5),
        )
        for time in times
    )
    run = varqc.check_dataset(
        background.rename(t="x")
        .drop_attrs()
        .assign_coords(background.coords)
        .expand_dims(time=times),
        pd.concat(reports),
        variable="x",
        method="leave-one-out",
        track_stations=True,
        **{"sigma_b": 1.5, "sigma_o": 0.5, "length": 200, "vertical_length": 0.3},
    )
    history = run.station_history
    is_biased = history.station.astype(int) <= 4
    assert set(history.level) == set(pressure) and (history.reports == len(times)).all()
    assert history.bias[is_biased].mean() == pytest.approx(2, rel=0.25)
    assert history.bias[~is_biased].abs().mean() < 0.05
