"""From files to the engine's own objects and back, and the analysis error."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import varqc
from cases import surface
from tests.support.problems import assert_close
from tests.support.small_files import command
from tests.workflow.test_shapes import hilly

LAT, LON = np.arange(40.0, 46), np.arange(7.0)
FIELD = xr.DataArray(
    1000 + LON[:, None] + 0.1 * LAT,
    {"lon": LON, "lat": LAT},
    ["lon", "lat"],  # not in the order of the grid
    name="p",
    attrs={"units": "hPa", "standard_name": "air_pressure_at_mean_sea_level"},
)
NODES = [(41, 1), (42, 2), (44, 5), (41, 5)]
DEPARTURES = np.array([1.0, 1.5, -1.0, 40.0])
TABLE = pd.DataFrame(NODES, columns=["lat", "lon"]).assign(
    p=lambda t: 1000 + t.lon + 0.1 * t.lat + DEPARTURES
)
H = np.eye(42)[[7 * (lat - 40) + lon for lat, lon in NODES]]
ERRORS = {"variable": "p", "sigma_b": 2, "sigma_o": 1, "length": 150}
SETTINGS = ERRORS | {"qc": "flat"}


def on_grid(array):
    return array.transpose(..., "lat", "lon").values


def test_the_problem_gives_the_same_analysis_and_the_error_is_the_textbooks():
    result = varqc.analyse_dataset(FIELD, TABLE, uncertainty=True, **SETTINGS)
    assert pickle.loads(pickle.dumps(result)).summary == result.summary
    background, covariance, sets = result.problem()
    assert_close(background["p"], on_grid(FIELD), 0)
    assert_close(np.sort(sets[0].values[:4, 0]), np.sort(TABLE.p), 1e-10)
    again = varqc.analyse(background, covariance, sets)
    assert_close(again.state["p"], on_grid(result.analysis.p), 1e-8)

    B, weight = np.asarray(covariance.dense()), result.feedback.weight.to_numpy()
    assert result.feedback.status.tolist() == ["used"] * 3 + ["rejected"]
    P = np.linalg.solve(np.eye(42) + B @ (H.T * weight) @ H, B)
    error = result.analysis.p_error
    assert_close(on_grid(error).ravel(), np.sqrt(P.diagonal()), 1e-5)
    assert error.sel(lat=41, lon=5) > 1 > error.sel(lat=44, lon=5)  # under σ_o only if used
    assert (error.units, error.standard_name.split()[1]) == ("hPa", "standard_error")


def test_under_a_transform_the_problem_is_transformed_and_the_error_is_not():
    settings = SETTINGS | {"sigma_b": 0.002, "sigma_o": 0.001, "transform": "log"}
    result = varqc.analyse_dataset(
        FIELD, TABLE, uncertainty=True, transform_offset=1e-3, **settings
    )
    assert_close(np.diff(result.problem()[0]["p"]), np.diff(np.log(on_grid(FIELD))), 1e-6)
    assert_close(result.analysis.p_error.sel(lat=44, lon=5), 1.009 * 0.8**0.5, 0.02)


def test_a_state_comes_back_in_the_inputs_units_and_order():
    settings = SETTINGS | {"sigma_b": 0.002, "sigma_o": 0.001, "transform": "log"}
    result = varqc.analyse_dataset(FIELD, TABLE, **settings)
    again = varqc.analyse(*result.problem())
    xr.testing.assert_allclose(result.fields(again.state), result.analysis, rtol=0, atol=1e-6)
    with pytest.raises(varqc.InputError, match=r"shapes \{'p': \(6, 7\)\}"):
        result.fields(again)


@pytest.mark.slow
def test_a_leave_one_out_run_among_mountains_is_repeated(data):
    background, rows, variable = surface.europe(data, terrain=True)
    result = varqc.analyse_dataset(background, rows, variable=variable)
    again = varqc.checks.adaptive_analysis(*result.problem(), S=result.departure_covariance())
    assert again.state["t2m"].ndim == 3
    assert again.to_dataframe().rejected.sum() == (result.feedback.status == "rejected").sum()
    assert_close(result.fields(again.state).t2m, result.analysis.t2m, 0.05)


def test_a_users_covariance_and_penalty():
    sigma = np.linspace(1, 3, 42).reshape(varqc.grid_of(FIELD).shape)
    B, named = varqc.DiagonalCovariance(sigma=sigma), []

    def trusted(observations):
        named.append(observations.name)
        return varqc.Gaussian()

    variance = H @ sigma.ravel() ** 2
    for penalty in (trusted, varqc.Gaussian()):
        with pytest.warns(UserWarning, match=r"no labels, .* stored as \('lon', 'lat'\)"):
            result = varqc.analyse_dataset(FIELD, TABLE, covariance=B, penalty=penalty, **ERRORS)
        wanted = H.T @ (DEPARTURES * variance / (variance + 1))
        assert_close(on_grid(result.analysis.p_increment).ravel(), wanted, 1e-8)
    assert named[0].startswith("p/")
    assert result.summary["supplied"] == ["covariance", "penalty"]
    with pytest.raises(varqc.InputError, match="To name a method, use qc"):
        varqc.analyse_dataset(FIELD, TABLE, penalty="huber", **SETTINGS)
    with pytest.raises(varqc.InputError, match="must describe the same state"):
        varqc.analyse_dataset(FIELD, TABLE, covariance=np.eye(5), **SETTINGS)
    southward = varqc.GridCovariance(varqc.LatLonGrid(lat=LAT[::-1], lon=LON), sigma=2, length=150)
    with pytest.raises(varqc.InputError, match="same nodes in different orders"):
        varqc.analyse_dataset(FIELD, TABLE, covariance=southward, **SETTINGS)


@pytest.mark.filterwarnings("ignore:The covariance of p")
@pytest.mark.parametrize(("north", "east", "warned"), [(20, 0, True), (0, 360, False)])
def test_a_covariance_for_other_nodes_is_warned_of(north, east, warned):
    grid = varqc.LatLonGrid(lat=LAT + north, lon=LON + east)
    B = varqc.GridCovariance(grid, sigma=2, length=150)
    summary = varqc.analyse_dataset(FIELD, TABLE, covariance=B, **SETTINGS).summary
    assert any("another grid of the same shape" in one for one in summary["warnings"]) == warned


@pytest.mark.slow
def test_the_command_writes_the_error_of_each_member(tmp_path):
    members = xr.concat([FIELD, FIELD + 0.5], "member").assign_coords(member=[0, 1])
    members.to_netcdf(tmp_path / "members.nc")
    TABLE.to_csv(tmp_path / "table.csv", index=False)
    flags = [text for k, v in SETTINGS.items() for text in (f"--{k.replace('_', '-')}", str(v))]
    inputs = tmp_path / "members.nc", tmp_path / "table.csv"
    assert (
        command(
            "analyse", *inputs, *flags, "--uncertainty", "--no-report", "--out", tmp_path / "out"
        )
        == 0
    )
    error = xr.load_dataset(tmp_path / "out" / "analysis.nc").p_error
    assert error.dims == members.dims
    assert_close(error.sel(lat=44, lon=5), 0.8**0.5, 0.02)

    result = varqc.analyse_dataset(members, TABLE, **SETTINGS)
    assert "p_error" not in result.analysis
    assert_close(result.problem(1)[0]["p"], on_grid(FIELD) + 0.5, 0)
    with pytest.raises(varqc.InputError, match="holds 2 analyses"):
        result.problem()


@pytest.mark.parametrize(
    ("schedule", "tolerance"),
    [({}, 0.002), pytest.param({"iterations": [500, 500]}, 0.05, marks=pytest.mark.slow)],
    ids=["in closed form", "by the engine"],
)
def test_the_error_of_an_adaptive_analysis_with_layers_that_follow_the_ground(schedule, tolerance):
    """A station on the ground at every node gives H for the whole field."""
    background = hilly().isel(lat=slice(6), lon=slice(7))
    rows = background.to_dataframe().reset_index().rename(columns={"orog": "elevation"})
    rows["t"] += np.where(np.arange(42) == 10, 30, 0.3)
    settings = {
        "shapes": "scale:1:80,height:1:80:500",
        "sigma_o": 2,
        "height_representativeness": 0,
    }
    result = varqc.analyse_dataset(
        background, rows, variable="t", adaptive=True, uncertainty=True, **settings, **schedule
    )
    problem, feedback = result.problem(), result.feedback.sort_values(["lat", "lon"])
    assert problem[0]["t"].ndim == 3
    assert feedback.status.tolist().count("rejected") == 1
    signal = varqc.checks.departures(*problem)[1][:42, :42] - 4 * np.eye(42)
    P = np.linalg.solve(np.eye(42) + signal * feedback.weight.to_numpy() / 4, signal)
    variance = 1**2 + 1**2 - (signal - P).diagonal()  # as stated, less what the data explain
    assert_close(on_grid(result.analysis.t_error).ravel() / np.sqrt(variance), 1, tolerance)


def test_a_labelled_state_may_be_in_any_order():
    result = varqc.analyse_dataset(FIELD, TABLE, **SETTINGS)
    state = {"p": result.analysis.p.sortby("lat", ascending=False)}
    xr.testing.assert_allclose(result.fields(state), result.analysis, rtol=0, atol=1e-9)


def test_a_parameter_of_a_penalty_follows_its_row():
    rows = TABLE.assign(p=TABLE.p - DEPARTURES)[::-1]
    prior = np.array([0.2, 0.001, 0.9, 0.05])
    found = varqc.analyse_dataset(FIELD, rows, penalty=varqc.GaussianFlat(prior=prior), **ERRORS)
    gamma = prior * np.sqrt(2 * np.pi) / ((1 - prior) * 10)
    assert_close(found.feedback.pge, gamma / (1 + gamma), 1e-6)
    with pytest.raises(varqc.InputError, match="one for each of the 4 rows"):
        varqc.analyse_dataset(FIELD, rows, penalty=varqc.GaussianFlat(prior=prior[:3]), **SETTINGS)


@pytest.mark.slow
def test_a_field_of_layers_can_be_observed_on_its_grid():
    background = hilly().isel(lat=slice(6), lon=slice(7))
    rows = background.to_dataframe().reset_index().rename(columns={"orog": "elevation"})[::5]
    settings = {"shapes": "scale:1:80,height:1:80:500", "sigma_o": 2, "qc": "none"}
    result = varqc.analyse_dataset(background, rows.assign(t=rows.t + 1), variable="t", **settings)
    state, B, sets = result.problem()
    assert_close(result.on_grid(state)["t"], background.t, 1e-12)
    wanted = float(background.t[2, 3]) - 1
    exact = varqc.Observations(
        [wanted], 1e-3, lambda x: result.on_grid(x)["t"][2, 3:4], penalty=varqc.Gaussian()
    )
    again = varqc.analyse(state, B, [*sets, exact])
    assert_close(result.fields(again.state).t[2, 3], wanted, 1e-4)
