"""An xarray field is read by the names and coordinates of its dimensions, never by their order."""

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import varqc
from tests.support.problems import assert_close

AXES = {"lat": np.arange(40.0, 44), "lon": np.arange(-2.0, 2)}
GRID = varqc.LatLonGrid(**AXES)
VALUES = np.random.default_rng(0).uniform(0.1, 1, (4, 4))
FIELD = xr.DataArray(VALUES, AXES, ("lat", "lon"))
B = varqc.GridCovariance(GRID, sigma=1.0, length=300)
PLACE = {"lat": [41], "lon": [1]}
SEEN = varqc.Observations([1.0], 1.0, varqc.Interpolation(GRID, **PLACE))
DISGUISES = {
    "as it is": FIELD,
    "transposed": FIELD.T,
    "no coordinates": xr.DataArray(VALUES.T, dims=("longitude", "latitude")),
    "other names": FIELD.T.rename(lat="a", lon="b"),
    "north to south": FIELD[::-1].T,
    "from 0 to 360": FIELD.assign_coords(lon=FIELD.lon % 360).sortby("lon"),
    "nothing to go by": xr.DataArray(VALUES),
}


def increment(covariance):
    return covariance(jnp.sin(jnp.arange(covariance.control_size, dtype=float)))


@pytest.mark.parametrize("disguise", DISGUISES)
def test_a_background_a_start_and_a_batch(disguise):
    field, still = DISGUISES[disguise], varqc.Schedule(gaussian=0, varqc=0)
    assert_close(varqc.analyse(field, B, SEEN).state, varqc.analyse(VALUES, B, SEEN).state, 1e-12)
    starts = [varqc.analyse(VALUES / 2, B, SEEN, start=s, schedule=still) for s in (field, VALUES)]
    assert_close(starts[0].state, starts[1].state, 1e-12)
    stack = xr.concat([field, 2 * field], "member")
    for members in (stack, stack.transpose(..., "member"), [field, 2 * field]):
        batch = varqc.analyse_batch(varqc.Members(members), B, SEEN, schedule=still)
        assert_close(batch.state, [VALUES, 2 * VALUES], 1e-12)


TAKERS = {
    "sigma": lambda f: increment(varqc.GridCovariance(GRID, sigma=f, length=300)),
    "factors": lambda f: increment(varqc.ScaledCovariance(B, sigma=f)),
    "factors by key": lambda f: increment(varqc.ScaledCovariance({"t": B}, sigma={"t": f}))["t"],
    "coupling": lambda f: increment(varqc.BalancedCovariance(GRID, height=B, coupling=f))["u"],
    "mask": lambda f: GRID.masked(f > 0.5).mask,
    "terrain": lambda f: varqc.StationTemperature(GRID, terrain=f, elevation=0, **PLACE)(VALUES),
    "operator": SEEN.operator,
    "cost": lambda f: varqc.Cost(f, B, SEEN).background,
}


@pytest.mark.parametrize("taker", TAKERS)
def test_whatever_takes_a_field(taker):
    assert_close(1.0 * TAKERS[taker](FIELD[::-1].T), 1.0 * TAKERS[taker](VALUES), 1e-12)


def test_a_field_along_one_axis_is_spread_by_name():
    assert_close(TAKERS["sigma"](FIELD[:, 0]), TAKERS["sigma"](VALUES[:, :1]), 1e-12)


def test_levels_in_other_units_and_the_variables_of_a_dataset():
    grid = varqc.LatLonGrid(**AXES, pressure=[850, 700, 500, 300])
    values = np.arange(64.0).reshape(4, 4, 4)
    field = xr.DataArray(values, {"p": 100 * grid.pressure, **AXES}, ("p", "lat", "lon"))
    data = xr.Dataset({"t": field.sortby("p").transpose("lon", "p", "lat"), "s": FIELD.T})
    deep = varqc.GridCovariance(grid, sigma=1.0, length=300, vertical_length=0.5)
    background = varqc.Cost(data, {"t": deep, "s": B}, []).background
    assert_close(background["t"], values, 0)
    assert_close(background["s"], VALUES, 0)


def test_a_curvilinear_grid():
    lat, lon = np.meshgrid(*AXES.values(), indexing="ij")
    field = xr.DataArray(VALUES, {"lat": (("y", "x"), lat), "lon": (("y", "x"), lon)}, ("y", "x"))
    named = varqc.CurvilinearGrid(lat=field.lat, lon=field.lon.T)
    plain, bare = varqc.CurvilinearGrid(lat=lat, lon=lon), field.T.drop_vars(["lat", "lon"])
    for grid, own in ((named, bare), (plain, field.T), (plain, bare.T)):
        assert_close(varqc.Interpolation(grid, **PLACE)(own), [VALUES[1, 3]], 1e-9)
    with pytest.raises(varqc.InputError, match="nothing says which runs along"):
        varqc.Interpolation(plain, **PLACE)(bare)


def test_an_ensemble_follows_its_localisation_or_is_refused():
    members = xr.concat([FIELD, FIELD**2, FIELD**3], "member")
    turned = varqc.EnsembleCovariance(members.T, localisation=B)
    plain = varqc.EnsembleCovariance(members.values, localisation=B)
    assert_close(increment(turned), increment(plain), 1e-12)
    assert_close(varqc.Cost(FIELD.T, varqc.EnsembleCovariance(members), SEEN).background, VALUES, 0)
    with pytest.raises(varqc.InputError, match="Transpose or sort it"):
        varqc.analyse(VALUES, varqc.EnsembleCovariance(members.T), SEEN)


def test_fields_that_members_are_built_from():
    def scaled(sigma):
        return varqc.ScaledCovariance(B, sigma=sigma)

    factors = xr.concat([FIELD, 2 * FIELD], "case")
    turned, plain = (
        varqc.analyse_batch(VALUES, varqc.Members(own, scaled), SEEN).state
        for own in (factors.transpose("case", "lon", "lat"), factors.values)
    )
    assert_close(turned, plain, 1e-12)


def test_errors_go_with_their_values_and_longitudes_with_their_latitudes():
    assert_close(varqc.Observations(FIELD, FIELD.T, lambda x: x).sigma, VALUES, 0)
    lat, lon = xr.broadcast(FIELD.lat, FIELD.lon)
    assert_close(varqc.Interpolation(GRID, lat=lat, lon=lon.T)(VALUES), VALUES, 1e-12)


def test_grids_that_disagree_are_refused():
    flipped = varqc.LatLonGrid(lat=AXES["lat"][::-1], lon=AXES["lon"])
    with pytest.raises(varqc.InputError, match="in different ways"):
        varqc.analyse(FIELD, varqc.GridCovariance(flipped, sigma=1.0, length=300), SEEN)


@pytest.mark.parametrize("turned", [np.s_[::-1, :], np.s_[:, ::-1]])
@pytest.mark.parametrize("curved", [False, True])
def test_they_are_refused_with_a_plain_array_too(turned, curved):
    lon, lat = np.meshgrid(AXES["lon"], AXES["lat"])
    lat = lat + 0.1 * lon * curved

    def grid(lat, lon):
        if curved:
            return varqc.CurvilinearGrid(lat=lat, lon=lon)
        return varqc.LatLonGrid(lat=lat[:, 0], lon=lon[0])

    other = varqc.GridCovariance(grid(lat[turned], lon[turned]), sigma=1.0, length=300)
    H = varqc.Interpolation(grid(lat, lon), variable="p", **PLACE)
    seen = varqc.Observations([1.0], 1.0, H)
    for state, covariance in [(VALUES, other), ({"p": VALUES}, {"p": other})]:
        with pytest.raises(varqc.InputError, match="same nodes in different orders"):
            varqc.analyse(state, covariance, seen)
    with pytest.raises(varqc.InputError, match="same nodes in different orders"):
        varqc.analyse_batch(varqc.Members(VALUES[None]), other, seen)


def test_another_field_or_a_users_own_reordering_may_have_the_other_direction():
    flipped = varqc.LatLonGrid(lat=AXES["lat"][::-1], lon=AXES["lon"])
    other = varqc.GridCovariance(flipped, sigma=1.0, length=300)
    H = varqc.Interpolation(GRID, variable="p", **PLACE)
    both = {"p": VALUES, "t": VALUES}, {"p": B, "t": other}, varqc.Observations([1.0], 1.0, H)
    turning = varqc.Observations([1.0], 1.0, varqc.ComposedOperator(H, lambda x: x[::-1]))
    for J in varqc.Cost(*both), varqc.Cost(VALUES[::-1], other, turning):
        assert_close(J.departures(np.zeros(J.control_size))["set0"], [1 - VALUES[1, 3]], 1e-12)


def test_a_wind_is_not_held_to_the_direction_of_another_field():
    flipped = varqc.LatLonGrid(lat=AXES["lat"][::-1], lon=AXES["lon"])
    covariances = {"u": B, "v": B, "t": varqc.GridCovariance(flipped, sigma=1.0, length=300)}
    speed = varqc.Observations([0.0], 1.0, varqc.WindSpeed(GRID, **PLACE))
    J = varqc.Cost(dict.fromkeys(covariances, VALUES), covariances, speed)
    assert_close(J.departures(np.zeros(J.control_size))["set0"], [-(2**0.5) * VALUES[1, 3]], 1e-3)
