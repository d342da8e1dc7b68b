"""Which field and level each GRIB message is, and what a damaged one spoils."""

import eccodes
import numpy as np
import pytest

from tests.support.wmo_files import chosen, grib
from varqc import InputError
from varqc.io import open_background


def message(value, sample="regular_ll_sfc_grib2", **keys):
    return grib(sample, lambda lat, lon: value + lat / 1000, **keys)


def surface(which, kind, value, scale=0):
    stated = {"type": kind, "scaleFactor": scale, "scaledValue": value}
    return {f"{key}Of{which}FixedSurface": number for key, number in stated.items()}


def value(path, name, time=None):
    return round(float(chosen(path, name, time).values.min()), 2)


def test_levels_keep_their_fractions(saved):
    stated = [(101320, 0), (9625, -1), (750, 0), (405, 1)]
    path = saved(*(message(250, **surface("First", 100, *one)) for one in stated))
    assert list(chosen(path, "t").grid.pressure) == [1013.2, 962.5, 7.5, 0.405]
    path = saved(*(message(n, **surface("First", 104, n, 3)) for n in (995, 950)))
    assert (value(path, "t_0.995"), value(path, "t_0.95")) == (995, 950)


def test_periods_are_fields_of_their_own_only_where_they_end_together(saved):
    def total(amount, steps):
        keys = {"productDefinitionTemplateNumber": 8, "paramId": 228228, "stepType": "accum"}
        return message(amount, **keys, stepRange=steps)

    since_the_start = total(1, "0-6"), total(3, "0-12")
    assert value(saved(*since_the_start), "tp", "2020-01-03T00") == 3
    path = saved(*since_the_start, total(2, "6-12"))
    assert [value(path, name, "2020-01-03T00") for name in ("tp_12h", "tp_6h")] == [3, 2]
    with pytest.raises(InputError, match=r"several fields 'tp' .* tp_6h, tp_12h"):
        chosen(path, "tp")


def test_layers_that_share_a_top(saved):
    layers = [surface("First", 106, 0) | surface("Second", 106, cm, 2) for cm in (10, 200)]
    path = saved(*(message(n, **keys) for n, keys in enumerate(layers, 1)))
    with open_background(path, "t") as opened:
        names = list(opened.dataset.data_vars)
    assert [name.partition("_")[2] for name in names] == ["0_0.1", "0_2"]
    assert [value(path, name) for name in names] == [1, 2]


@pytest.mark.parametrize(
    ("template", "key", "word"),
    [
        (40, "constituentType", "constituent"),
        (6, "percentileValue", "percentile"),
        (2, "derivedForecast", "derived"),
    ],
)
def test_messages_that_differ_in_one_key_of_their_template(saved, template, key, word):
    path = saved(
        *(message(n, productDefinitionTemplateNumber=template, **{key: n}) for n in (2, 4))
    )
    with open_background(path, "t") as opened:
        names = list(opened.dataset.data_vars)
    assert [value(path, name) for name in names] == [2, 4]
    assert names == [f"t_{word}2", f"t_{word}4"]


def test_a_damaged_message_spoils_no_other(saved):
    first, middle, last = (message(p, "regular_ll_pl_grib2", level=p) for p in (850, 700, 500))
    packing = middle.index(bytes([0, 0, 0, 21, 5])) + 9
    for spoiled in (
        middle[:-4] + b"0000",
        middle[:300],
        middle[:16] + b"\x7f" + middle[17:],
        middle[:packing] + b"\x70\x70" + middle[packing + 2 :],
    ):
        with open_background(saved(b"\0" * 70000, first, spoiled, last), "t") as opened:
            assert list(opened.field("t").values.min(axis=(1, 2)).round()) == [850, 500]
            assert "The first is message 2" in opened.warnings[0]


def test_odd_messages_beside_the_field(saved):
    satellite = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
    eccodes.codes_set(satellite, "productDefinitionTemplateNumber", 31)
    point = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
    corner = {"latitudeOfLastGridPointInDegrees": 60.0, "longitudeOfLastGridPointInDegrees": 0.0}
    for key, number in (corner | {"paramId": 151, "Ni": 1, "Nj": 1}).items():
        eccodes.codes_set(point, key, number)
    eccodes.codes_set_values(point, np.ones(1))
    staggered = message(1, shortName="sp", scanningMode=8)
    others = map(eccodes.codes_get_message, (satellite, point))
    path = saved(*others, staggered, message(280, shortName="2t"))
    assert value(path, "t2m") == 280
    with pytest.raises(InputError, match="a single point, at 60°N 0°E"):
        chosen(path, "msl")
    with pytest.raises(InputError, match="rows are staggered"):
        chosen(path, "sp")
