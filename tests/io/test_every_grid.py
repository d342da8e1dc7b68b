"""One field and one wind, written through every projection, scanning mode and layout.

The nodes are placed by the textbook formulas for a sphere (Snyder 1987), and not by PROJ.
"""

import itertools

import eccodes
import numpy as np
import pytest
import xarray as xr

from varqc.io import open_background
from varqc.settings import Settings
from varqc.workflow.read._fields import read_fields

RADIUS = {1: 6367470.0, 2: 6371229.0}
ROWS, COLUMNS, STEP = 6, 7, 40000.0


def unit(lat, lon):
    lat, lon = np.radians(lat), np.radians(lon)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], -1)


def east_and_north(lat, lon):
    east = unit(0 * lat, lon + 90)
    return east, np.cross(unit(lat, lon), east)


def conformal_latitude(t):
    return 90 - 2 * np.degrees(np.arctan(t))


def half_colatitude(lat):
    return np.tan(np.radians(45 - lat / 2))


class Map:
    """A grid in one hemisphere: ``place(x, y)`` gives the latitude and longitude."""

    def __init__(self, kind, sign, meridian, radius):
        self.kind, self.sign, self.meridian, self.radius = kind, sign, meridian, radius
        self.x, self.y = 9e5 + STEP * np.arange(COLUMNS), STEP * np.arange(ROWS) + sign * 5e5
        if kind == "polar":
            self.y -= sign * 3e6
        if kind in ("regular", "rotated"):
            self.x, self.y = 0.5 * np.arange(COLUMNS) - 1, 0.5 * np.arange(ROWS) + sign * 8
            self.x += 15 * (kind == "rotated")
        if kind == "gaussian":
            nodes = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(160)[0]))
            self.x, self.y = 1.125 * np.arange(COLUMNS) - 2.25, nodes[80 + 30 * sign :][:ROWS]
        if kind == "mercator":
            self.x -= 1e6

    def place(self, x, y):
        s, (x, y) = self.sign, np.broadcast_arrays(x, y)
        if self.kind in ("regular", "gaussian"):
            return y, x + self.meridian
        if self.kind == "rotated":  # its origin is at 50° on the meridian
            origin = np.array(50.0 * s), np.array(self.meridian)
            point = unit(y, x) @ np.stack([unit(*origin), *east_and_north(*origin)])
            return np.degrees([np.arcsin(point[..., 2]), np.arctan2(point[..., 1], point[..., 0])])
        x, y = x / self.radius, s * y / self.radius  # the south mirrors the north
        sines, cosines = np.sin(np.radians([30, 60])), np.cos(np.radians([30, 60]))
        if self.kind == "mercator":
            x, y = x / cosines[0], y / cosines[0]
            lat, turn = conformal_latitude(np.exp(-y)), x
        elif self.kind == "polar":
            lat, turn = conformal_latitude(np.hypot(x, y) / (1 + sines[1])), np.arctan2(x, -y)
        elif self.kind == "lambert":
            t = half_colatitude(np.array([30.0, 60]))
            n = np.log(cosines[0] / cosines[1]) / np.log(t[0] / t[1])
            y = cosines[0] / n - y
            lat = conformal_latitude(t[0] * (np.hypot(x, y) * n / cosines[0]) ** (1 / n))
            turn = np.arctan2(x, y) / n
        elif self.kind == "albers":
            n = sines.mean()
            y = cosines[0] / n - y
            sine = (cosines[0] ** 2 + 2 * n * sines[0] - (n * np.hypot(x, y)) ** 2) / (2 * n)
            lat, turn = np.degrees(np.arcsin(sine)), np.arctan2(x, y) / n
        else:  # azimuthal, about 30°
            r = np.hypot(x, y)
            c = 2 * np.arcsin(r / 2)
            lat = np.degrees(np.arcsin(np.cos(c) * sines[0] + y * np.sin(c) * cosines[0] / r))
            turn = np.arctan2(x * np.sin(c), r * cosines[0] * np.cos(c) - y * sines[0] * np.sin(c))
        return s * lat, self.meridian + np.degrees(turn)

    def grib_keys(self, edition):
        s, meridian = self.sign, self.meridian % 360
        spacing = {"DxInMetres": STEP, "DyInMetres": STEP}
        cone = spacing | {"Latin1InDegrees": 30.0 * s, "Latin2InDegrees": 60.0 * s}
        cone |= {"LoVInDegrees": meridian, "projectionCentreFlag": 128 * (s < 0)}
        cone |= {"LaDInDegrees": 30.0 * s} if edition == 2 else {}
        polar = spacing | {"orientationOfTheGridInDegrees": meridian}
        polar |= {"projectionCentreFlag": 128 * (s < 0)}
        polar |= {"LaDInDegrees": 60.0 * s} if edition == 2 else {}
        even = {"iDirectionIncrementInDegrees": 0.5, "jDirectionIncrementInDegrees": 0.5}
        pole = {"latitudeOfSouthernPoleInDegrees": -40.0 * s}
        pole |= {"longitudeOfSouthernPoleInDegrees": meridian}
        if s < 0:  # the origin is then at 50°S, beyond which lies the southern pole
            pole = dict(zip(pole, (-40.0, (meridian + 180) % 360), strict=True))
        lengths = {f"{a}DirectionGridLengthInMillimetres": 1000 * int(STEP) for a in "xy"}
        centre = {"standardParallelInDegrees": 30.0 * s, "centralLongitudeInDegrees": meridian}
        mercator = {"LaDInDegrees": 30.0, "DiInMetres": STEP, "DjInMetres": STEP}
        return {
            "regular": ((0, 0), even),
            "gaussian": ((4, 40), {"N": 80, "iDirectionIncrementInDegrees": 1.125}),
            "rotated": ((10, 1), even | pole),
            "mercator": ((1, 10), mercator),
            "polar": ((5, 20), polar),
            "lambert": ((3, 30), cone),
            "albers": ((8, 31), cone),
            "azimuthal": ((None, 140), lengths | centre),
        }[self.kind]

    def cf_mapping(self):
        s, meridian = self.sign, self.meridian
        cone = {"standard_parallel": [30.0 * s, 60.0 * s]}
        cone |= {
            "longitude_of_central_meridian": meridian,
            "latitude_of_projection_origin": 30.0 * s,
        }
        origin = {"longitude_of_projection_origin": meridian}
        polar = {"straight_vertical_longitude_from_pole": meridian, "standard_parallel": 60.0 * s}
        pole = {
            "grid_north_pole_latitude": 40.0,
            "grid_north_pole_longitude": meridian + 90 * (1 + s),
        }
        pole["north_pole_grid_longitude"] = 90.0 * (1 - s)
        name, stated = {
            "rotated": ("rotated_latitude_longitude", pole),
            "mercator": ("mercator", origin | {"standard_parallel": 30.0}),
            "polar": ("polar_stereographic", polar | {"latitude_of_projection_origin": 90.0 * s}),
            "lambert": ("lambert_conformal_conic", cone),
            "albers": ("albers_conical_equal_area", cone),
            "azimuthal": (
                "lambert_azimuthal_equal_area",
                origin | {"latitude_of_projection_origin": 30.0 * s},
            ),
        }[self.kind]
        return stated | {"grid_mapping_name": name, "earth_radius": self.radius}


class Truth:
    """A scalar and a wind that are linear in space, drawn afresh for each grid."""

    def __init__(self, grid, rng):
        self.grid, self.slope, self.flow = grid, 100 * rng.normal(size=3), 10 * rng.normal(size=3)
        x, y = (rng.uniform(axis[0], axis[-1], 12) for axis in (grid.x, grid.y))
        self.lat, self.lon = grid.place(x, y)

    def at_nodes(self, relative):
        """The latitude, the longitude, t, u and v, with x and y rising."""
        x, y = np.meshgrid(self.grid.x, self.grid.y)
        lat, lon = self.grid.place(x, y)
        axes = east_and_north(lat, lon)
        if relative:
            ahead = unit(*self.grid.place(x, y + 1e-4 * np.ptp(y))) - unit(lat, lon)
            ahead /= np.linalg.norm(ahead, axis=-1, keepdims=True)
            axes = np.cross(ahead, unit(lat, lon)), ahead
        return np.stack([lat, lon, unit(lat, lon) @ self.slope, *(a @ self.flow for a in axes)])

    def compare(self, given, label, **flags):
        with open_background(given, "t") as opened:
            t, wind = read_fields(opened, Settings(["t", "u,v"], flags=flags), None, None).values()
        stencil = t.grid._stencil(lat=self.lat, lon=self.lon)
        ours = [stencil.apply(field.values.ravel()) for field in (*t.fields, *wind.fields)]
        angle = wind.grid_relative * wind.grid.north_angle(lat=self.lat, lon=self.lon)
        turned = (ours[1] + 1j * ours[2]) * np.exp(-1j * angle)
        east, north = (axis @ self.flow for axis in east_and_north(self.lat, self.lon))
        # These are a fiftieth of a cell, and a third of a degree in the wind's direction.
        near = 0.02 * STEP / RADIUS[2] * np.linalg.norm(self.slope)
        expected = unit(self.lat, self.lon) @ self.slope
        np.testing.assert_allclose(ours[0], expected, rtol=0, atol=near, err_msg=label)
        aligned = np.radians(1 / 3) * np.linalg.norm(self.flow)
        np.testing.assert_allclose(turned, east + 1j * north, rtol=0, atol=aligned, err_msg=label)


def in_scanning_order(nodes, mode):
    nodes = nodes[..., :: 1 if mode & 64 else -1, :: -1 if mode & 128 else 1]
    lines = (nodes.swapaxes(-1, -2) if mode & 32 else nodes).copy()
    if mode & 16:
        lines[..., 1::2, :] = lines[..., 1::2, ::-1].copy()
    return nodes, lines.reshape(len(nodes), -1)


def as_grib(truth, edition, mode, relative, last_is_a_corner):
    grid, nodes = truth.grid, truth.at_nodes(relative)
    if grid.kind == "rotated":  # its corners are given in its own coordinates
        nodes[1], nodes[0] = np.meshgrid(grid.x + 90 * (1 - grid.sign), grid.y)
    corners, points = in_scanning_order(nodes, mode)
    templates, keys = grid.grib_keys(edition)
    message = eccodes.codes_grib_new_from_samples(f"regular_ll_sfc_grib{edition}")
    template = "gridDefinitionTemplateNumber" if edition == 2 else "dataRepresentationType"
    eccodes.codes_set(message, template, templates[edition - 1])
    keys |= {"Ni": COLUMNS, "Nj": ROWS, "scanningMode": mode, "bitsPerValue": 24}
    keys |= {"shapeOfTheEarth": 6} if edition == 2 else {}
    keys["resolutionAndComponentFlags"] = (128 if edition == 1 else 48) + 8 * relative
    ends = {"First": points[:2, 0]}
    if grid.kind in ("regular", "gaussian", "rotated", "mercator"):
        ends["Last"] = corners[:2, -1, -1] if last_is_a_corner else points[:2, -1]
    for which, (lat, lon) in ends.items():
        keys[f"latitudeOf{which}GridPointInDegrees"] = float(lat)
        keys[f"longitudeOf{which}GridPointInDegrees"] = float(lon % 360)
    for key, value in keys.items():
        eccodes.codes_set(message, key, value)
    content = b""
    for parameter, values in zip((130, 131, 132), points[2:], strict=True):
        eccodes.codes_set(message, "paramId", parameter)
        eccodes.codes_set_values(message, values)
        content += eccodes.codes_get_message(message)
    eccodes.codes_release(message)
    return content


MAPS = ["rotated", "mercator", "polar", "lambert", "albers", "azimuthal"]
EDITIONS = [*itertools.product(["regular", "gaussian", *MAPS], [1, 2])]


@pytest.mark.parametrize(("kind", "edition"), [e for e in EDITIONS if e != ("azimuthal", 1)])
@pytest.mark.slow
def test_every_template_in_every_scanning_mode(kind, edition, tmp_path):
    rng = np.random.default_rng(edition)
    for sign, mode in itertools.product((1, -1), range(0, 256, 32 // edition)):
        meridian = float(rng.choice([0, 180, -105, 140]))
        truth = Truth(Map(kind, sign, meridian, RADIUS[edition]), rng)
        relative, corner = bool(rng.random() < 0.75), bool(rng.random() < 0.5)
        (tmp_path / "grib").write_bytes(as_grib(truth, edition, mode, relative, corner))
        truth.compare(tmp_path / "grib", f"{sign=} {mode=} {meridian=} {relative=} {corner=}")


def as_dataset(truth, layout, rng):
    grid, relative = truth.grid, layout != "points"
    lat, lon, *fields = truth.at_nodes(relative)
    winds = ("x_wind", "y_wind") if relative else ("eastward_wind", "northward_wind")
    about = [{}, *({"standard_name": name, "units": "m s-1"} for name in winds)]
    dataset = xr.Dataset(
        {n: (("y", "x"), f, a) for n, f, a in zip("tuv", fields, about, strict=True)}
    )
    if layout == "axes":
        dataset = dataset.assign_coords(x=lon[0], y=lat[:, 0]).rename(x="lon", y="lat")
    if layout in ("nodes", "points", "both"):
        dataset = dataset.assign_coords(lat=(("y", "x"), lat), lon=(("y", "x"), lon % 360))
    if layout in ("metres", "kilometres", "both"):
        mapping, x, y, units = grid.cf_mapping(), grid.x, grid.y, "degrees"
        names = ("grid_longitude", "grid_latitude")
        if grid.kind != "rotated":
            size, units = (1000, "km") if layout == "kilometres" else (1, "m")
            mapping |= {"false_easting": 4e5 / size, "false_northing": -1e5 / size}
            x, y = (x + 4e5) / size, (y - 1e5) / size
            names = ("projection_x_coordinate", "projection_y_coordinate")
        for axis, values, name in zip("xy", (x, y), names, strict=True):
            dataset.coords[axis] = axis, values, {"standard_name": name, "units": units}
        for name in "tuv":
            dataset[name].attrs["grid_mapping"] = "map"
        dataset["map"] = (), 0, mapping
    if layout == "points":
        dataset = dataset.stack(cell=["y", "x"], create_index=False)
        return dataset.isel(cell=rng.permutation(lat.size))
    if layout == "nodes":  # with no axes, only the order of the columns says which way x runs
        return dataset.isel(y=slice(None, None, rng.choice([1, -1])))
    flips = {dim: slice(None, None, rng.choice([1, -1])) for dim in dataset.dims}
    return dataset.isel(flips).transpose(*rng.permutation(list(dataset.dims)).tolist())


@pytest.mark.parametrize("kind", ["regular", *MAPS])
def test_every_cf_mapping_in_every_layout(kind, tmp_path):
    rng = np.random.default_rng(3)
    layouts = ["axes"] if kind == "regular" else ["metres", "kilometres", "both"]
    conformal = kind not in ("albers", "azimuthal")  # or else x is not at right angles to y
    for sign, layout in itertools.product((1, -1), [*layouts, "points", *["nodes"] * conformal]):
        truth = Truth(Map(kind, sign, float(rng.choice([0, 180, -105])), RADIUS[2]), rng)
        if layout == "points":  # a list of points ends at its outer nodes, in straight lines
            truth.lat, truth.lon = truth.at_nodes(False)[:2, 1:-1, 1:-1].reshape(2, -1) + 0.1
        as_dataset(truth, layout, rng).to_netcdf(tmp_path / "netcdf")
        truth.compare(tmp_path / "netcdf", f"{sign=} {layout=}")
