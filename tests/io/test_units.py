"""Units as the fields of rain, snow, the sea and the air's chemistry write them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.io.test_conventions import AXES, at, flat
from tests.support.small_files import compared
from varqc import InputError


def field(value, units=None, **attributes):
    return xr.Dataset({"f": flat(value, **attributes, **({"units": units} if units else {}))}, AXES)


@pytest.mark.parametrize(
    ("name", "value", "units", "expected"),
    [
        ("snow_depth_cm", 32, "m", 0.32),
        ("precip_in", 2, "mm", 50.8),
        ("rain_mm_24h", 5, "m", 0.005),
        ("precip_mm", 5, "kg m**-2", 5),
        ("swe [kg/m2]", 5, "m of water equivalent", 0.005),
        ("rate_mm_h", 3.6, "kg m-2 s-1", 0.001),
        ("rate [mm/day]", 86.4, "m s-1", 1e-6),
        ("psal [psu]", 35.1, "1e-3", 35.1),
        ("psal [1]", 35.1, "0.001", 35.1),
        ("psal_PSU", 35.1, "1", 35.1),
        ("sa [g/kg]", 35.16504, "psu", 35),
        ("pm10 [µg/m³]", 21, "kg m-3", 2.1e-8),
        ("o3_ppb", 40, "mol mol-1", 4e-8),
        ("ice [%]", 91, "1", 0.91),
        ("sw_in", 300, "W m-2", 300),
    ],
)
def test_conversions(name, value, units, expected):
    rows, warnings = compared(field(expected, units), at(**{name: value}), f"f={name}")
    assert (rows.value.item(), warnings) == (pytest.approx(expected), [])


@pytest.mark.parametrize(
    ("name", "units", "cause"),
    [
        ("o3_ppb", "kg kg-1", "molar mass"),
        ("o3_ppb", "ug m-3", "molar mass"),
        ("snow_depth_cm", "kg m-2", "right quantity"),
    ],
)
def test_what_no_factor_converts_is_refused(name, units, cause):
    with pytest.raises(InputError, match=cause):
        compared(field(1.0, units), at(**{name: 1}), f"f={name}")


def stations(value):
    return pd.DataFrame({"lat": np.linspace(41, 49, 20), "lon": 5.0, "x": value})


@pytest.mark.parametrize(
    ("units", "most", "usual"), [("m", 3e-3, "mm"), ("kg m-2 s-1", 1e-3, "mm/h")]
)
def test_gauges_that_are_mostly_dry_still_show_their_units(units, most, usual):
    rain, wet = field(np.where(AXES["lat"] > 49, most, 0)[:, None], units), np.arange(20) < 5
    with pytest.raises(InputError, match=f"seems to be in {usual},"):
        compared(rain, stations(3.0 * wet), "f=x")
    assert compared(rain, stations(2 * most * wet), "f=x")[1] == []


def test_a_field_in_fahrenheit_is_named():
    with pytest.raises(InputError, match="seems to be in K, and f in degF"):
        compared(field(53.3), stations(285), "f=x")
    _, warnings = compared(field(53.3, "degC"), stations(285).rename(columns={"x": "x_K"}), "f=x")
    assert "says that it is in degC, but beside x_K in table0 it seems to be in degF" in warnings[0]


def test_an_angle_is_refused():
    for angle in (
        field(10.0, standard_name="sea_surface_wave_from_direction"),
        field(10.0, "Degree true", long_name="Mean wave direction"),
        field(np.linspace(0.1, 6.2, 11), "radian"),
    ):
        with pytest.raises(InputError, match="is an angle"):
            compared(angle, at(f=2), "f")
    assert compared(field(10.0, "degree", long_name="slope"), at(f=9), "f")[0].status == ["used"]
