"""The plots show the numbers that they claim to, in the right places."""

import numpy as np
import pyproj
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy import stats

import varqc
from tests.support.reports import changed, surface, upper_air
from varqc import report
from varqc.report._layer import find_layer
from varqc.report._products import products


def labelled(ax, label):
    (found,) = [artist for artist in ax.get_children() if artist.get_label() == label]
    return found


def scales(ax):
    return [bar.get_ylabel() for bar in ax.child_axes]


@pytest.fixture(scope="module")
def engine():
    sigma = np.array([2.0, 2.0, 4.0, 2.0])
    penalty = varqc.GaussianFlat(prior=0.1, half_width=4.0)
    values = np.array([1.0, np.nan, -2.0, 90.0])
    observations = varqc.Observations(values, sigma, np.eye(4), penalty=penalty)
    B = varqc.DenseCovariance(0.01 * np.eye(4))
    return varqc.analyse(np.zeros(4), B, [observations]), observations


@pytest.mark.parametrize("name", ["plot_map", "plot_cost", "plot_departures", "plot_profiles"])
def test_each_plot_draws_on_the_axes_it_is_given(name):
    ax = Figure().add_subplot()
    assert getattr(report, name)(upper_air(), ax=ax) is ax
    assert ax.has_data()


def test_a_notebook_can_show_new_axes():
    assert report.plot_cost(surface())._repr_png_().startswith(b"\x89PNG")


def test_a_map_marks_and_names_the_rejected_station():
    ax = report.plot_map(surface(), kind="analysis")
    assert labelled(ax, "rejected").get_offsets().tolist() == [[0.25, 44.5]]
    assert len(labelled(ax, "used").get_offsets()) == 4
    assert [text.get_text() for text in ax.texts] == ["E"]
    assert scales(ax) == ["hPa", "PGE"]


def test_weight_gives_the_colour_where_there_is_no_pge():
    feedback = surface().feedback.assign(pge=np.nan, weight=[1, 1, 1, 1, 0])
    by_weight = report.plot_map(changed(feedback=feedback))
    by_pge = report.plot_map(changed(feedback=feedback.assign(pge=[0, 0, 0, 0, 1], weight=0.5)))
    assert scales(by_weight) == ["hPa", "weight"]
    used, rejected = (labelled(by_weight, s).get_facecolors() for s in ("used", "rejected"))
    assert (used == 1).all() and rejected[0, 1] < 0.2
    np.testing.assert_array_equal(rejected, labelled(by_pge, "rejected").get_facecolors())


def test_the_background_is_that_of_the_input():
    layer = find_layer(products(surface()), "mslp")
    expected = 1000 + 0.5 * layer.plane.y[:, None] - 0.25 * layer.plane.x
    np.testing.assert_allclose(layer.fields["background"], expected, atol=1e-9)


@pytest.mark.parametrize(
    ("asked", "shown", "rows"), [(None, 250, 2), (600, 500, 1), (900, 1000, 0)]
)
def test_a_map_has_the_field_and_the_observations_of_one_level(asked, shown, rows):
    layer = find_layer(products(upper_air()), "mslp", asked)
    assert layer.level == shown
    assert (layer.fields["increment"] == shown).all()
    assert layer.rows.index.tolist() == list(range(rows, 15, 3))


def gridded(kind):
    """The dimensions, coordinates and CF mapping of a grid over the date line, and its nodes."""
    j, i = np.mgrid[:40, :50]
    if kind in ("lat-lon", "curvilinear", "unstructured"):
        shear = 0.3 * (kind != "lat-lon")
        lat, lon = 50 - j / 2 + shear * i / 2, (170 + i / 2 + shear * j / 2 + 180) % 360 - 180
        if kind == "lat-lon":
            return ("lat", "lon"), {"lat": lat[:, 0], "lon": lon[0]}, None, lat, lon
        dims = ("j", "i")
        if kind == "unstructured":
            dims, lat, lon = ("cell",), lat.ravel(), lon.ravel()
        return dims, {"lat": (dims, lat), "lon": (dims, lon)}, None, lat, lon
    if kind == "projected":
        crs, x, y = pyproj.CRS("+proj=stere +lat_0=90 +lon_0=180"), 5e4 * (i - 25), -5e4 * (j + 70)
        coords = {"x": ("x", x[0] / 1e3, {"units": "km"}), "y": y[:, 0]}
    else:
        pole = {"grid_north_pole_latitude": 40.0, "grid_north_pole_longitude": 0.0}
        crs = pyproj.CRS.from_cf({"grid_mapping_name": "rotated_latitude_longitude", **pole})
        x, y = 350 + i / 2, j / 2 - 10
        coords = {"x": x[0], "y": y[:, 0]}
    lon, lat = pyproj.Transformer.from_crs(crs, crs.source_crs, always_xy=True).transform(x, y)
    return ("y", "x"), coords, crs.to_cf(), lat, lon


@pytest.mark.parametrize("kind", ["lat-lon", "projected", "rotated", "curvilinear", "unstructured"])
def test_observations_lie_over_their_own_nodes(kind):
    dims, coords, mapping, lat, lon = gridded(kind)
    nodes, hole = [110, 640, 1025, 1510, 1890], 820
    number = np.arange(2000.0)
    number[hole] = np.nan
    field = (dims, number.reshape(lat.shape), {"grid_mapping": "crs"} if mapping else {})
    analysis = xr.Dataset({"mslp": field, "mslp_increment": field, "crs": ((), 0, mapping)}, coords)
    feedback = surface().feedback.assign(lat=lat.flat[nodes], lon=lon.flat[nodes])
    result = changed(analysis=analysis.transpose(), feedback=feedback)
    layer, ax = find_layer(products(result), "mslp"), report.plot_map(result)

    def under(x, y):
        at = (np.abs(axis - a).argmin() for axis, a in ((layer.plane.y, y), (layer.plane.x, x)))
        return layer.fields["increment"][tuple(at)]

    assert sorted(under(*point) for point in labelled(ax, "used").get_offsets()) == nodes[:4]
    assert under(*labelled(ax, "rejected").get_offsets()[0]) == nodes[4]
    assert np.isnan(under(*layer.plane.project(lon.flat[hole], lat.flat[hole])))
    if not mapping:
        assert np.ptp(ax.get_xlim()) < 35
        assert np.isnan(layer.fields["increment"][0, 0]) == (kind != "lat-lon")


def test_the_cost_marks_the_switch_to_varqc(engine):
    result = engine[0]
    gaussian, varqc_stage = result.status.iterations.tolist()
    ax = report.plot_cost(result)
    iteration, cost = labelled(ax, "$J$").get_data()
    assert iteration.tolist() == [
        *range(gaussian + 1),
        *range(gaussian, gaussian + varqc_stage + 1),
    ]
    assert cost[0] == pytest.approx((0.5**2 + 0.5**2) / 2)  # the wild value is held out
    assert cost[-1] == result.history.cost[-1]
    assert [(t.get_text(), t.xy[0]) for t in ax.texts] == [("Gaussian", 0), ("VarQC", gaussian)]


def test_a_histogram_of_a_set_counts_every_datum(engine):
    ax = report.plot_departures(*engine)
    counts, edges, _ = labelled(ax, "O − B").get_data()
    np.testing.assert_array_equal(counts, np.histogram([0.5, -0.5, edges[-1]], edges)[0])
    assert labelled(ax, "O − A, rejected").get_data().values.tolist() == [0] * 48 + [1]
    z, expected = labelled(ax, "assumed observation error").get_data()
    density = 0.9 * stats.norm.pdf(z) + 0.1 / 8 * (np.abs(z) <= 4)
    np.testing.assert_allclose(expected, 3 * np.diff(edges)[0] * density, atol=1e-12)


def test_no_density_is_claimed_without_the_observations(engine):
    ax = report.plot_departures(engine[0])
    assert not ax.lines and "σ" not in ax.get_xlabel()
    assert labelled(ax, "O − B").get_data().values.sum() == 3


def test_the_density_of_background_departures_has_both_errors():
    settings = {"qc": "mixture", "prior": 0.2, "scale": 3.0, "sigma_b": {"1000": 4.0, "100": 4.0}}
    result = changed(feedback=surface().feedback.assign(sigma_o=2.0), **settings)
    ax = report.plot_departures(result)
    width = np.diff(labelled(ax, "O − B").get_data().edges)[0]
    z, expected = labelled(ax, "assumed O − B").get_data()
    density = 0.8 * stats.norm.pdf(z, 0, np.hypot(1, 2)) + 0.2 * stats.norm.pdf(
        z, 0, np.hypot(3, 2)
    )
    np.testing.assert_allclose(expected, 5 * width * density, atol=1e-8)


def test_a_profile_has_its_rejected_level_crossed():
    ax = report.plot_profiles(upper_air())
    np.testing.assert_allclose(ax.lines[0].get_xydata(), [[-25, 250], [1, 500], [1, 1000]])
    (crosses,) = [line for line in ax.lines if line.get_marker() == "x"]
    np.testing.assert_allclose(crosses.get_xydata(), [[-25, 250]])
    assert ax.yaxis_inverted()


@pytest.mark.parametrize(
    ("names", "stations", "key"),
    [
        ("A B C D _E", None, ["_E"]),
        ("007 7 C D E", "007", ["007"]),
        ("SHIP B C D SHIP", "SHIP", ["SHIP\n42.00, -3.00", "SHIP\n44.50, 0.25"]),
    ],
)
def test_profiles_are_named(names, stations, key):
    feedback = upper_air().feedback.assign(station=np.repeat(names.split(), 3))
    ax = report.plot_profiles(changed(upper_air(), feedback=feedback), stations=stations)
    assert [text.get_text() for text in ax.get_legend().get_texts()][:-2] == key
    assert len(ax.lines[0].get_xdata()) == 3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda _: report.plot_map(surface(), "t"), "Choose from mslp"),
        (lambda _: report.plot_map(surface(), kind="error"), "Choose from background"),
        (lambda _: report.plot_map(surface(), level=500), "no pressure levels"),
        (lambda _: report.plot_map(upper_air(), level=-1), "level"),
        (lambda _: report.plot_profiles(surface()), "no pressure levels"),
        (lambda _: report.plot_profiles(upper_air(), stations=["Z"]), "'Z' has no profile"),
        (report.plot_map, "grid= and observations="),
        (lambda result: report.plot_departures(result, "synop"), "one of set0"),
    ],
)
def test_bad_input_is_named(engine, call, message):
    with pytest.raises(varqc.InputError, match=message):
        call(engine[0])
