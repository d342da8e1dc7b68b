"""One grid of every kind, and the error of a covariance on it against true distances."""

import jax
import numpy as np

import varqc
from cases import formulas

CORRELATIONS = {
    "soar": formulas.soar,
    "gaussian": formulas.gaussian,
    "exponential": lambda r: np.exp(-r),
    "matern52": lambda r: (1 + r + r * r / 3) * np.exp(-r),
}


def unrotated(rlat, rlon, tilt=50.0, turn=180.0):
    """Points of a rotated-pole grid whose origin is at latitude tilt and longitude turn."""
    rlat, rlon, tilt = np.radians(rlat), np.radians(rlon), np.radians(tilt)
    x, y, z = np.cos(rlat) * np.cos(rlon), np.cos(rlat) * np.sin(rlon), np.sin(rlat)
    x, z = x * np.cos(tilt) - z * np.sin(tilt), x * np.sin(tilt) + z * np.cos(tilt)
    return np.degrees(np.arcsin(z.clip(-1, 1))), np.degrees(np.arctan2(y, x)) + turn


def rotated(rlat, rlon):
    lat, lon = unrotated(*np.meshgrid(rlat, rlon, indexing="ij"))
    return varqc.CurvilinearGrid(lat=lat, lon=lon)


def stereographic(a, b, inverse=False):
    """A polar map in kilometres."""
    if inverse:
        return np.degrees(np.arctan2(a, -b)), 90 - 2 * np.degrees(np.arctan(np.hypot(a, b) / 12742))
    radius = 12742 * np.tan(np.radians(90 - b) / 2)
    return radius * np.sin(np.radians(a)), -radius * np.cos(np.radians(a))


def gaussian_latitudes(rows):
    return np.degrees(np.arcsin(np.polynomial.legendre.leggauss(rows)[0]))[::-1]


def octahedral(rows):
    counts = 20 + 4 * np.minimum(np.arange(rows), np.arange(rows)[::-1])
    lon = np.concatenate([np.arange(count) * 360 / count for count in counts])
    return varqc.UnstructuredGrid(lat=np.repeat(gaussian_latitudes(rows), counts), lon=lon)


def scattered(count):
    random = np.random.default_rng(0)
    lat, lon = unrotated(random.uniform(-25, 45, count), random.uniform(-30, 30, count))
    return varqc.UnstructuredGrid(lat=lat, lon=lon)


KM = np.arange(-3000.0, 3001, 200)

# Each builds a grid, and gives the size of its cells in kilometres.
GRIDS = {
    "global": (lambda: varqc.LatLonGrid(lat=np.r_[90:-91:-3], lon=np.r_[-180:180:3]), 334),
    "Gaussian": (
        lambda: varqc.LatLonGrid(lat=gaussian_latitudes(64), lon=np.r_[:128] * 2.8125),
        313,
    ),
    "across 0": (lambda: varqc.LatLonGrid(lat=np.r_[30:71], lon=np.r_[340:360, :31]), 111),
    "across 180": (
        lambda: varqc.LatLonGrid(lat=np.r_[-20:21], lon=np.r_[-160:-181:-1, 179:150:-1]),
        111,
    ),
    "projected": (lambda: varqc.ProjectedGrid(y=KM, x=KM, projection=stereographic), 200),
    "rotated pole": (lambda: rotated(np.r_[45:-16:-1.5], np.r_[-30:31:1.5]), 167),
    "rotated globe": (lambda: rotated(np.r_[-90:91:4], np.r_[:360:4]), 445),
    "reduced Gaussian": (lambda: octahedral(64), 313),
    "scattered": (lambda: scattered(1500), 180),
    "plane": (lambda: varqc.CartesianGrid(y=-KM, x=KM), 200),
    "line": (lambda: varqc.CartesianGrid(x=KM), 200),
    "ring": (lambda: varqc.CartesianGrid(x=np.r_[:40] * 900, periodic=True), 900),
    "channel": (lambda: varqc.CartesianGrid(y=3 * KM, x=np.r_[:60] * 600, periodic="x"), 600),
    "torus": (
        lambda: varqc.CartesianGrid(y=np.r_[:45] * 800, x=np.r_[:50] * 800, periodic=True),
        800,
    ),
}
PERIODS = {"ring": [36_000], "channel": [np.inf, 36_000], "torus": [36_000, 40_000]}


def nodes(grid):
    """The position of every node, by the names that Interpolation takes."""
    names = ["lat", "lon"] if hasattr(grid, "lat") else ["x"] if grid.y is None else ["y", "x"]
    axes = [getattr(grid, name) for name in names]
    if axes[0].shape != grid.shape:
        axes = np.meshgrid(*axes, indexing="ij")
    return dict(zip(names, axes, strict=True))


def distances(name, points, others):
    """From each of some points to each of some others."""
    pairs = [(np.ravel(points[key])[:, None], np.ravel(others[key])) for key in others]
    if "lat" in others:
        (lat1, lat2), (lon1, lon2) = pairs
        return formulas.great_circle(lat1, lon1, lat2, lon2)
    apart = [np.abs(a - b) for a, b in pairs]
    periods = PERIODS.get(name, [np.inf] * len(apart))
    return np.sqrt(sum(np.minimum(d, p - d) ** 2 for d, p in zip(apart, periods, strict=True)))


@jax.jit
def responses(B, H):
    """B Hᵀ: the shape of the increment that each observation would make alone."""
    equivalents, transpose = jax.vjp(lambda v: H(B(v)), np.zeros(B.control_size))
    units = np.eye(equivalents.size)
    return jax.lax.map(lambda unit: B(*transpose(unit)).ravel(), units)


def correlation_error(name, grid, B, kernel, length):
    """The worst over the whole field, for observations on the first, last and most northern nodes,
    those nearest longitude 180, and some at random."""
    every = {key: axis.ravel() for key, axis in nodes(grid).items()}
    north, east = (list(every.values())[i] for i in (0, -1))
    chosen = [0, -1, north.argmax(), north.argmin(), *np.abs(east % 360 - 180).argsort()[:2]]
    chosen += list(np.random.default_rng(0).integers(north.size, size=6))
    points = {key: axis[chosen] for key, axis in every.items()}
    wanted = CORRELATIONS[kernel](distances(name, points, every) / length)
    return np.abs(responses(B, varqc.Interpolation(grid, **points)) - wanted).max()
