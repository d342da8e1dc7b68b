"""A network of anemometers, with the mistakes that such networks have."""

import warnings

import numpy as np
import pandas as pd
import pytest

import varqc
from tests.support.hills import EAST, NORTH, dataset, drawn, settled, stations

SPEED = {"units": "m s-1"}
BACKGROUND = dataset(u=(9, SPEED), v=(3, SPEED))


def network(count=200):
    random = np.random.default_rng(0)
    rows = stations(random, count)
    u, v = (mean + drawn(random, rows, 150) + random.normal(0, 0.5, count) for mean in (9, 3))
    return rows.assign(u=u, v=v)


def warned(*tables, **settings):
    with warnings.catch_warnings(action="ignore"):
        result = varqc.check_dataset(
            BACKGROUND, list(tables), variable="wind", method="leave-one-out", **settings
        )
    return " ".join(result.summary["warnings"])


@pytest.mark.parametrize(
    ("factor", "words"),
    [
        (3600 / 1852, "times as strong as the background's"),
        (1 / 3.6, "times as strong as the background's"),
        (-1, "100% of the winds in table0 blow against"),
    ],
)
def test_a_table_in_other_units_or_reversed_is_warned_of(factor, words):
    rows = network()
    assert words in warned(rows.assign(u=factor * rows.u, v=factor * rows.v))


@pytest.mark.parametrize(
    ("degrees", "words"), [(80, "° anticlockwise from"), (-80, "° clockwise from"), (30, None)]
)
def test_a_table_that_is_turned_by_more_than_friction_is_warned_of(degrees, words):
    rows = network()
    turned = (rows.u + 1j * rows.v).to_numpy() * np.exp(1j * np.radians(degrees))
    found = warned(rows.assign(u=turned.real, v=turned.imag))
    assert words in found if words else "winds in" not in found


def test_a_run_that_stops_tells_what_it_had_warned_of():
    rows = network()[:25]
    with pytest.raises(varqc.InputError, match=r"too few data .* had warned: .* blow against"):
        warned(rows.assign(u=-rows.u, v=-rows.v))


@pytest.mark.parametrize("factor", [0.5, 1, 1.3])
def test_a_sheltered_or_an_exposed_network_is_not(factor):
    rows = network()
    assert "winds in" not in warned(rows.assign(u=factor * rows.u, v=factor * rows.v))


def test_a_region_of_dead_anemometers_that_is_kept_is_warned_of():
    rows = network()
    rows.loc[rows.lat < 46.5, ["u", "v"]] = 0
    words = f"{(rows.u == 0).sum()} of the observations of wind that were kept are calm"
    assert words in warned(rows, sigma_b=5, length=100, sigma_o=2)


@pytest.mark.parametrize("factor", [0.65, 1])
def test_a_sheltered_network_is_warned_of(factor):
    rows = network()
    sheltered = rows[100:].assign(u=factor * rows.u, v=factor * rows.v)
    assert ("the winds in table1 are 0.6" in (said := warned(rows[:100], sheltered))) == (
        factor < 1
    )
    assert ("times as strong" in said) == (factor < 1)


@pytest.mark.parametrize("component", ["u", "v"])
def test_an_offset_between_files_is_found_in_either_component(component):
    rows = network()
    high = rows[100:].assign(**{component: rows[component] + 3})
    assert f"observations of wind_{component} in table1 are" in warned(rows[:100], high)


def test_direction_and_speed_are_analysed_with_no_background():
    random = np.random.default_rng(0)
    rows = stations(random, 200)
    u, v = (own + random.normal(0, 0.2, 200) for own in (rows.lat - 45, 2 * np.sin(rows.lon)))
    polar = {
        "direction": np.degrees(np.arctan2(-u, -v)) % 360,
        "speed [km/h]": 3.6 * np.hypot(u, v),
    }
    rows = pd.concat([rows, pd.DataFrame(polar)], axis=1)
    found = varqc.analyse_dataset(None, rows, variable="wind", grid="45,50,5,10,0.25").analysis
    assert np.sqrt(((found.u - (NORTH - 45)) ** 2).mean()) < 0.2
    assert np.sqrt(((found.v - 2 * np.sin(EAST)) ** 2).mean()) < 0.2
    assert (found.v.standard_name, found.v.units) == ("northward_wind", "m s-1")


@pytest.mark.slow
def test_winds_of_every_direction_are_not_too_strong_for_their_own_median():
    rows = stations(np.random.default_rng(0), 100)
    rows = rows.assign(u=3 + 8 * (47.5 - rows.lat), v=8 * (rows.lon - 7.5))
    stated = {"grid": "45,50,5,10,0.5", "sigma_b": 10, "sigma_o": 1, "length": 300}
    assert not varqc.analyse_dataset(None, rows, variable="wind", **stated).summary["warnings"]
    alone = varqc.analyse_dataset(None, rows, variable="wind=u", **stated).analysis
    assert list(alone) == ["wind", "wind_increment"]


@pytest.mark.parametrize(
    ("fields", "wind"),
    [
        ("u10 v10 t2m", "u10 v10"),
        ("U10M V10M", "U10M V10M"),
        ("uas vas", "uas vas"),
        ("u10 v10 u v", "u v"),
    ],
)
def test_a_wind_with_no_standard_names_is_found_by_its_usual_ones(fields, wind):
    background = dataset(**dict.fromkeys(fields.split(), (0, {"units": "m/s"})))
    row = pd.DataFrame({"lat": [47], "lon": [7], "direction": [90], "speed_ms": [5]})
    case = settled(background, row, "wind", sigma_b=1, sigma_o=1, length=100)
    assert [field.name for field in case.variables["wind"].fields] == wind.split()
