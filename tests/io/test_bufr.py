"""BUFR in WMO's templates, written with ecCodes."""

import numpy as np
import pandas as pd
import pytest

from tests.io.test_observation_formats import rows
from tests.support.wmo_files import bufr, synop
from varqc import InputError
from varqc.io._table import read_table

WEATHER = {"airTemperature": 281.0, "windSpeed": 5.0, "windDirection": 270}
HEIGHT = "heightOfSensorAboveLocalGroundOrDeckOfMarinePlatform"
PLACE = [301011, 301012, 301021]


@pytest.mark.parametrize(
    ("category", "template", "values", "station"),
    [
        (0, 307080, WEATHER | {"blockNumber": 3, "stationNumber": 5}, "3005"),
        (0, 307096, WEATHER | {"stationOrSiteName": "Hill", HEIGHT: 2.0}, "Hill"),
        (1, 308009, WEATHER | {"shipOrMobileLandStationIdentifier": "VCQL", HEIGHT: 0.5}, "VCQL"),
        (1, 315008, WEATHER | {"marineObservingPlatformIdentifier": 6200001}, "6200001"),
        (
            1,
            315009,
            WEATHER | {"hour": 3, "#2#hour": 12, "heightOfSensorAboveWaterSurface": 0.5},
            "",
        ),
        (
            1,
            308003,
            {"airTemperatureAt2M": 281.0, "windSpeedAt10M": 5.0, "windDirectionAt10M": 270},
            "",
        ),
        (0, 307051, {"temperature": 8, "#3#windSpeed": 5.0, "windDirection": 270}, ""),
        (0, 307051, {"temperature": 8, "#1#windSpeed": 18, "windDirection": 270}, ""),
    ],
)
def test_surface_templates(saved, category, template, values, station):
    path = saved(bufr(category, [template], values))
    t = rows("t", "K", path, levels=False)
    assert (t.value[0], t.station[0]) == (pytest.approx(281, abs=0.16), station)
    assert (str(t.time[0]), t.lat[0], t.lon[0]) == ("2020-01-02T12:00:00", 45, 5)
    np.testing.assert_allclose(rows("u,v", "m/s", path, levels=False).value, [[5, 0]], atol=1e-9)


def test_only_the_screen_and_the_surface_count(saved):
    descriptors = [*PLACE, 7032, 12101, 7032, 12101, 7062, 22043, 7062, 22043, 8023, 10051]
    values = {HEIGHT: [0.05, 2.0], "airTemperature": [270.0, 281.0], "firstOrderStatistics": 10}
    values |= {"depthBelowWaterSurface": [50.0, 1.0], "pressureReducedToMeanSeaLevel": 100}
    values["oceanographicWaterTemperature"] = [277.0, 285.0]
    row = read_table(saved(bufr(0, descriptors, values))).cells.iloc[0]
    assert (row["air_temperature [K]"], row["sea_surface_temperature [K]"]) == (281, 285)
    assert np.isnan(row["mslp [Pa]"])


@pytest.mark.parametrize("compressed", [False, True])
def test_aircraft_are_at_the_pressure_of_their_flight_level(saved, compressed):
    # Heights of 850, 300 and 200 hPa in the ICAO standard atmosphere.
    values = {"flightLevel": [1457, 9164, 11784], "airTemperature": [280.0, 230.0, 215.0]}
    values |= {"latitude": [45.0, 46.0, 47.0], "longitude": [5.0] * 3}
    values |= {"aircraftRegistrationNumberOrOtherIdentification": ["A", "B", "C"]}
    values |= {key: [v] * 3 for key, v in {"year": 2020, "month": 1, "day": 2, "hour": 12}.items()}
    ours = rows("t", "K", saved(bufr(4, [311005], values, subsets=3, compressed=compressed)))
    np.testing.assert_allclose(ours.level, [850, 300, 200], atol=0.05)
    assert (list(ours.value), list(ours.lat)) == ([280, 230, 215], [45, 46, 47])
    assert list(ours.station) == ["A", "B", "C"]


def test_each_level_of_an_aircraft_has_the_place_that_precedes_it(saved):
    profile = {"flightLevel": [1457, 3012], "airTemperature": [280.0, 270.0]}
    profile["latitude"] = [45.0, 45.1, 45.2]
    gusts = {"flightLevel": 9164, "airTemperature": 230.0, "#2#latitude": 50.0}
    gusts["#2#airTemperature"] = 200.0
    ours = rows("t", "K", saved(bufr(4, [311009], profile, {"": [2]}), bufr(4, [311010], gusts)))
    np.testing.assert_allclose(ours.level, [850, 700, 300], atol=0.05)
    assert (list(ours.value), list(ours.lat)) == ([280, 270, 230], [45.1, 45.2, 45])


def test_a_file_may_mix_kinds_and_a_sounding_may_lack_its_seconds(saved):
    levels = {"pressure": [85000.0, 50000.0], "airTemperature": [275.0, 250.0], "minute": 5}
    temp = bufr(2, [309052], levels, {"": [0], "Extended": [2]})
    path = saved(synop(1, 45.0, 2.0, airTemperature=283.0), temp)
    aloft, surface = (rows("t", "K", path, levels=on, time="2020-01-02T12") for on in (True, False))
    np.testing.assert_array_equal(aloft.value, [np.nan, 275, 250])
    np.testing.assert_array_equal(surface.value, [283, np.nan, np.nan])
    assert (list(aloft.status), list(aloft.level[1:])) == (["missing", "used", "used"], [850, 500])
    assert aloft.time[1] == pd.Timestamp("2020-01-02T12:05")


def test_a_message_that_cannot_be_decoded_spoils_no_other(saved):
    first, middle, last = (synop(n, 45.0, 2.0, airTemperature=280.0 + n) for n in (1, 2, 3))
    unknown = middle.replace(bytes([0xC1, 1]), bytes([0xFF, 250]), 1)  # no such sequence
    for spoiled in (unknown, middle[:-4] + b"0000", middle[:40], middle[:4] + b"\x7f" + middle[5:]):
        table = read_table(saved(first, spoiled, last))
        assert list(table.cells["air_temperature [K]"]) == [281, 283]
        assert "1 of the messages" in table.warnings[0]
    with pytest.raises(InputError, match=r"message 1: .* damaged"):
        read_table(saved(unknown))


def test_prepbufr_is_named_with_a_converter(saved):
    with pytest.raises(InputError, match=r"is PREPBUFR.* bufr2ioda"):
        read_table(saved(bufr(11, PLACE, {}), bufr(240, PLACE, {})))


def test_a_site_goes_by_its_name_and_not_its_short_name(saved):
    """As in 0.1.0, whose stored settings select stations by it."""
    names = {"shortStationName": "M348", "stationOrSiteName": "Dachwig", "airTemperature": 281.0}
    path = saved(bufr(0, [1018, 1015, *PLACE, 12101], names))
    assert rows("t", "K", path, levels=False).station[0] == "Dachwig"
