"""GRIB backgrounds, against ecCodes."""

import importlib.util

import eccodes
import numpy as np
import pyproj
import pytest
import xarray as xr

import varqc
from tests.support import steps
from tests.support.wmo_files import chosen, grib, messages, synop
from varqc import InputError
from varqc.io import open_background
from varqc.settings import Settings


def smooth(lat, lon):
    return (
        280 + 20 * np.sin(np.radians(lat)) + 9 * np.cos(np.radians(lat)) * np.sin(np.radians(lon))
    )


def at(field, lat, lon):
    level = {} if field.grid.pressure is None else {"pressure": field.grid.pressure[0]}
    return field.grid._stencil(lat=lat, lon=lon, **level).apply(field.values.ravel())


@pytest.mark.parametrize("edition", [1, 2])
@pytest.mark.parametrize(
    ("sample", "kind"),
    [
        ("regular_ll_pl", "LatLonGrid"),
        ("regular_gg_pl", "LatLonGrid"),
        ("reduced_gg_pl_32", "UnstructuredGrid"),
        ("rotated_ll_pl", "CurvilinearGrid"),
        ("polar_stereographic_pl", "ProjectedGrid"),
    ],
)
def test_every_grid_in_both_editions(saved, sample, kind, edition):
    keys = {"latitudeOfSouthernPoleInDegrees": -40.0} if "rotated" in sample else {}
    if "polar" in sample:
        keys = {"DxInMetres": 50000, "DyInMetres": 50000, "jScansPositively": 1}
    path = saved(grib(f"{sample}_grib{edition}", smooth, level=500, **keys))
    field = chosen(path, "t")
    for message in messages(path):
        lat, lon = (eccodes.codes_get_array(message, k)[::7] for k in ("latitudes", "longitudes"))
    assert (type(field.grid).__name__, field.units) == (kind, "K")
    np.testing.assert_allclose(at(field, lat, lon), smooth(lat, lon), atol=1e-3)
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("order", ["i", "j", "columns", "alternating"])
def test_a_projected_grid_in_any_order_of_points(saved, order):
    projection = pyproj.Proj(proj="stere", lat_0=90, lat_ts=60, lon_0=10, R=6371229)
    lon, lat = projection(*np.meshgrid(1e5 * np.arange(5), 1e5 * np.arange(-40, -36)), inverse=True)
    nodes = np.stack([lat, lon])
    if order == "alternating":
        nodes[:, 1::2] = nodes[:, 1::2, ::-1].copy()
    nodes = {"i": nodes[..., ::-1], "j": nodes[:, ::-1], "columns": nodes.mT}.get(order, nodes)
    message = eccodes.codes_grib_new_from_samples("polar_stereographic_sfc_grib2")
    keys = {"Ni": 5, "Nj": 4, "shapeOfTheEarth": 6, "LaDInDegrees": 60, "bitsPerValue": 24}
    keys |= {"DxInMetres": 1e5, "DyInMetres": 1e5, "orientationOfTheGridInDegrees": 10}
    keys["latitudeOfFirstGridPointInDegrees"] = nodes[0, 0, 0]
    keys["longitudeOfFirstGridPointInDegrees"] = nodes[1, 0, 0]
    keys["scanningMode"] = {"i": 192, "j": 0, "columns": 96, "alternating": 80}[order]
    for key, value in keys.items():
        eccodes.codes_set(message, key, value)
    eccodes.codes_set_values(message, smooth(*nodes).ravel())
    field = chosen(saved(eccodes.codes_get_message(message)), "t")
    np.testing.assert_allclose(at(field, lat, lon), smooth(lat, lon), atol=1e-3)
    angle = field.grid.north_angle(lat=lat, lon=lon)
    np.testing.assert_allclose(np.degrees(angle), lon - 10, atol=1e-3)


def test_a_bitmap_is_a_mask(saved):
    def sea(lat, lon):
        return np.where(lat > 40, 9999, smooth(lat, lon))

    field = chosen(saved(grib("regular_ll_sfc_grib2", sea, bitmapPresent=1)), "t")
    np.testing.assert_array_equal(field.grid.mask, field.grid._nodes()[0] > 40)


def test_messages_that_are_absent_repeated_or_unplaced_are_refused(saved):
    def level(level, hour=12, warmer=0):
        keys = {"level": level, "dataTime": 100 * hour}
        return grib("regular_ll_pl_grib2", lambda *p: smooth(*p) + warmer, **keys)

    path = saved(level(500), level(850, warmer=9), level(500), level(500, hour=18))
    field = chosen(path, "t", "2020-01-02T12")
    assert list(field.grid.pressure) == [850, 500]
    np.testing.assert_allclose(field.values[0] - field.values[1], 9, atol=1e-4)
    with pytest.raises(InputError, match="no message for level 850 at 2020-01-02T18:00"):
        chosen(path, "t", "2020-01-02T18")
    with pytest.raises(InputError, match="2 different messages for level 500"):
        chosen(saved(level(500), level(500, warmer=1)), "t")
    spectral = eccodes.codes_get_message(eccodes.codes_grib_new_from_samples("sh_pl_grib2"))
    with pytest.raises(InputError, match="no latitudes and longitudes"):
        chosen(saved(spectral), "t")


def test_a_missing_extra_is_named(saved, monkeypatch):
    path = saved(grib("regular_ll_pl_grib2", smooth))
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"is GRIB, which needs eccodes: pip install .*\[wmo"):
        chosen(path, "t")


def test_bufr_on_a_reduced_gaussian_grid_from_end_to_end(saved, tmp_path):
    places = [(48.0, 2.0), (50.0, 5.0), (47.0, -1.0), (-33.0, 151.0), (49.0, 3.0)]
    reports = [
        synop(n, *place, minute=10, airTemperature=smooth(*place) + (30 if n == 4 else 1))
        for n, place in enumerate(places)
    ]
    inputs = (
        saved(grib("reduced_gg_pl_32_grib2", smooth, shortName="2t")),
        saved(*reports, name="b"),
    )
    result = varqc.analyse_dataset(*inputs, variable="2t", sigma_b=1, sigma_o=1, length=800)
    feedback = result.feedback
    assert list(feedback.status) == ["used"] * 4 + ["rejected"]
    np.testing.assert_allclose(feedback.background, smooth(*np.transpose(places)), atol=0.02)
    # Alone, and with equal errors, an observation draws the analysis half way.
    assert feedback.analysis[3] - feedback.background[3] == pytest.approx(0.5, abs=0.05)
    result.write(tmp_path / "out")
    assert xr.load_dataset(tmp_path / "out" / "analysis.nc")["2t"].shape == (6114,)


def test_the_real_ensemble(data):
    path = data / "formats" / "era5-levels-members.grib"
    with open_background(path, "z") as opened:
        times, members = opened.times("z"), opened.members("z")
    assert (len(times), members) == (4, list(range(10)))
    found = {name: chosen(path, name, "2017-01-02T12", member=7) for name in "zt"}
    assert (found["z"].quantity, found["z"].per_si_unit) == ("height", pytest.approx(9.80665))
    compared = 0
    for message in messages(path):
        keys = ("shortName", "level", "number", "dataDate", "dataTime")
        name, level, *rest = (eccodes.codes_get(message, key) for key in keys)
        if rest == [7, 20170102, 1200]:
            ours = found[name].values[list(found[name].grid.pressure).index(level)]
            np.testing.assert_array_equal(ours.ravel(), eccodes.codes_get_values(message))
            compared += 1
    assert compared == 4


@pytest.mark.parametrize(
    ("file", "count"), [("regular_ll_msl.grib", 1), ("nam_lambert_2018091700.grib2", 4 * 19 + 3)]
)
def test_the_real_forecasts(data, file, count):
    path, compared = data / "formats" / file, 0
    wanted = {(name, "isobaricInhPa"): name for name in ("gh", "t", "u", "v")}
    wanted |= {("prmsl", "meanSea"): "prmsl", ("2t", "heightAboveGround"): "2t"}
    wanted |= {("t", "tropopause"): "t_tropopause"}
    with open_background(path, "prmsl") as opened:
        names = wanted.values() if count > 1 else ["prmsl"]
        found = {name: opened.field(name) for name in names}
    eccodes.codes_grib_multi_support_on()  # NCEP puts u and v in one message
    try:
        for message in messages(path):
            kind = tuple(eccodes.codes_get(message, key) for key in ("shortName", "typeOfLevel"))
            if field := found.get(wanted.get(kind)):
                keys = ("latitudes", "longitudes", "values")
                lat, lon, values = (eccodes.codes_get_array(message, k)[::37] for k in keys)
                level = {"pressure": eccodes.codes_get(message, "level")}
                position = {"lat": lat, "lon": lon} | (level if "isobaricInhPa" in kind else {})
                ours = field.grid._stencil(**position).apply(field.values.ravel())
                np.testing.assert_allclose(ours, values, rtol=1e-7, atol=1e-4)
                compared += 1
    finally:
        eccodes.codes_grib_multi_support_off()
    assert compared == count


def test_winds_that_grib_calls_grid_relative_are_turned(data, tmp_path):
    path = data / "formats" / "nam_lambert_2018091700.grib2"
    with open_background(path, "u") as opened:
        node = opened.dataset[["u", "v"]].sel(isobaricInhPa=500).isel(y=40, x=85).compute()
    lat, lon = float(node.latitude), float(node.longitude)
    (tmp_path / "wind").write_text(f"lat,lon,p,u,v\n{lat},{lon},500,0,0\n")
    settings = Settings("u,v")
    ours = steps.rows_of(steps.screened(path, [tmp_path / "wind"], settings)).columns["background"][
        0
    ]
    angle = np.sin(np.radians(25)) * np.radians(lon - 265)  # of a cone that touches at 25°N
    expected = complex(node.u.item(), node.v.item()) * np.exp(-1j * angle)
    assert angle > 0.2
    np.testing.assert_allclose(ours, [expected.real, expected.imag], atol=1e-4)
