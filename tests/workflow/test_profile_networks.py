"""Networks of profiles: levels that none reaches, and the biases of networks and of stations."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import varqc
from cases import levels
from varqc.workflow.errors._biases import _quietest

EVEN = levels.ERRORS["alike at all levels"]
TRUSTED = {"types": {"sondes": {"where": {"network": "sondes"}, "bias_o": 0}}}


def checked(background, rows, **settings):
    settings = {"correlation": "soar", "stretch": "none", "method": "leave-one-out"} | settings
    return varqc.check_dataset(background, rows, variable="t", **settings)


def biases(run):
    return run.feedback.groupby("network").bias.mean()


def up_to(top, sigma, contrast, units=None):
    """A twin with reports only up to ``top`` hPa. Its background varies by ``contrast``."""
    case = levels.twin(1, [levels.part(sigma, 200, 0.4)], bad=0)
    slope = np.broadcast_to(contrast, levels.PRESSURE.shape) / 10
    background = case.background + slope[:, None, None] * (levels.LAT[:, None] - 49)
    rows = case.rows[case.rows.pressure_hPa >= top]
    at_rows = np.interp(-rows.pressure_hPa, -levels.PRESSURE, slope)
    background.t.attrs = {"units": units} if units else {}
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
    case, background, rows = up_to(500, STEEP, 0)
    analysis = varqc.analyse_dataset(background, rows, variable="t").analysis.t
    ours, before = map(case.errors, (analysis, background.t))
    assert (ours < 1.1 * before).all()


def test_it_falls_little_where_the_background_does_not_bear_that_out():
    found = checked(*up_to(500, STEEP, 5)[1:]).summary["estimated"]["t"]["sigma_b"]
    assert found["100"] == pytest.approx(found["500"] / 3, rel=0.01)


@pytest.mark.parametrize(("sigma", "units"), [(1000 / levels.PRESSURE, None), (STEEP, "K")])
def test_an_error_that_grows_or_is_of_air_temperature_stops_at_the_last_report(sigma, units):
    run = checked(*up_to(500, sigma, 0, units)[1:])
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
        found = biases(varqc.analyse_dataset(*warmed(mixed, "ground", "sondes"), variable="t"))
    assert found["ground"] == pytest.approx(2, abs=0.4) and found["sondes"] == 0


def test_no_layer_of_even_noise_passes_for_quiet():
    rng = np.random.default_rng(0)
    noises = (
        SimpleNamespace(level=np.arange(150), departure=d) for d in rng.normal(size=(300, 150, 1))
    )
    widths = [_quietest(SimpleNamespace(rows=rows), np.arange(150))[0] for rows in noises]
    assert np.quantile(widths, 0.05) > 0.5


@pytest.mark.slow
def test_a_guess_does_not_move_a_network_whose_quiet_levels_show_it_to_be_sound():
    case = levels.twin(4, EVEN, bad=0)
    rows = case.rows.assign(network=np.where(case.rows.station < 50, "deep", "shallow"))
    first = case.background.t[:, 0, 0].sel(pressure=rows.pressure_hPa.to_numpy()).values
    rows["x"] = (rows.t - first) * (rows.pressure_hPa / 1000) ** 2 + (rows.network == "shallow")
    rows = rows[(rows.network == "deep") | (rows.pressure_hPa >= 250)]
    background = xr.Dataset({"x": (case.background.t.dims, 0 * case.truth)}, case.background.coords)
    with pytest.warns(UserWarning, match="in doubt"):
        found = biases(varqc.analyse_dataset(background, rows, variable="x"))
    assert found["shallow"] == pytest.approx(1, abs=0.1) and found["deep"] == 0


@pytest.mark.parametrize(
    ("pressure", "jitter", "biased"),
    [
        ([850, 700, 500, 400, 300], 0.01, [1, 1, 1, 1, 1]),
        ([990, 985, 980, 915, 890], 0, [0, 1, 0, 0, 0]),
    ],
    ids=["of a whole profile whose levels never repeat", "of one among close sensors"],
)
def test_a_stations_bias_is_learnt(pressure, jitter, biased):
    random, times = np.random.default_rng(0), pd.date_range("2020-01-01", periods=10, freq="12h")
    places = random.uniform([45, 0], [53, 12], (40, 2))
    apart = np.subtract.outer(np.log(pressure), np.log(pressure)) / 0.3
    across = np.linalg.cholesky(levels.soar(places, places, 200))
    down = np.linalg.cholesky(1.5**2 * np.exp(-(apart**2) / 2) + 1e-9 * np.eye(5))
    background = levels.twin(0, EVEN, 1).background * 0
    stations = pd.DataFrame(places, columns=["lat", "lon"]).assign(station=range(1, 41))
    rows = stations.merge(pd.DataFrame({"pressure_hPa": pressure}), "cross")
    reports = (
        rows.assign(
            time=time,
            pressure_hPa=rows.pressure_hPa * random.uniform(1 - jitter, 1 + jitter, 200),
            x=(across @ random.normal(size=(40, 5)) @ down.T).ravel()
            + random.normal(2 * (rows.station <= 4) * np.tile(biased, 40), 0.5),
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
    history = run.station_history.sort_values("level", ascending=False)
    sensor = np.take(biased, history.groupby("station").cumcount())
    is_biased = (history.station.astype(int) <= 4) & (sensor > 0)
    assert len(history) == len(rows) and (history.reports == len(times)).all()
    assert history.bias[is_biased].mean() == pytest.approx(2, rel=0.25)
    assert history.bias[~is_biased].abs().mean() < 0.05


def test_pressures_aloft_that_a_table_does_not_heed_are_pointed_out():
    random = np.random.default_rng(0)
    rows = pd.DataFrame(random.uniform(45, 50, (50, 2)), columns=["lat", "lon"])
    rows = rows.assign(d=random.normal(size=50))
    given = {"variable": "d", "method": "buddy", "sigma_b": 1, "sigma_o": 1, "length": 100}
    with pytest.warns(UserWarning, match="lie at 200 to 900 hPa, .* give vertical_length"):
        varqc.check_dataset(None, rows.assign(pressure_Pa=np.linspace(2e4, 9e4, 50)), **given)
    others = [("pressure", 600, 1020), ("pressure", 60, 102), ("pressure_dbar", 1, 500)]
    for name, *ends in [*others, ("level_cm", 120, 600)]:
        run = varqc.check_dataset(None, rows.assign(**{name: np.linspace(*ends, 50)}), **given)
        assert not run.summary["warnings"]


def test_profiles_that_show_no_correlation_get_a_warning_and_not_an_error():
    case = levels.twin(0, [levels.part(0.02, 200, 0.3)], 25, bad=0)
    with pytest.warns(UserWarning, match="do not determine"):
        run = checked(case.background, case.rows, sigma_o=levels.SIGMA_O)
    assert run.summary["counts"]["used"] == len(case.rows)


@pytest.mark.slow
def test_the_end_of_a_fine_sounding_whose_sensor_failed_is_rejected():
    case, random = levels.twin(3, EVEN, 1), np.random.default_rng(0)
    places = pd.DataFrame(random.uniform([42, 0], [56, 20], (40, 2)), columns=["lat", "lon"])
    fine = pd.DataFrame({"pressure": np.geomspace(1000, 100, 50)})
    rows = places.assign(station=range(1, 41)).merge(fine, "cross")
    truth = case.background.t.copy(data=case.truth).assign_coords(pressure=np.log(levels.PRESSURE))
    at = {"pressure": np.log(rows.pressure), "lat": rows.lat, "lon": rows.lon}
    true = truth.interp({name: xr.DataArray(own.to_numpy()) for name, own in at.items()}).values
    failed = (rows.station <= 2) & (rows.pressure < 250)
    rows["t"] = true + 0.5 * random.normal(size=len(rows)) + 12 * failed
    with pytest.warns(UserWarning, match="or ends of them, .* rejected whole: 2,"):
        rejected = case.analysed(rows).feedback.status == "rejected"
    assert rejected[failed].all() and rejected[~failed].mean() < 0.005
