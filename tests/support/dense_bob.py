"""Hurricane Bob solved with dense matrices, sharing no code with varqc."""

import itertools

import numpy as np
import pandas as pd
import pyproj
import xarray as xr
from scipy.interpolate import RegularGridInterpolator
from scipy.special import logsumexp
from scipy.stats import binom

from tests.support.oracles import great_circle, soar

TIME = "1991-08-19 12:00:00"
LEVELS = [1000, 850, 700, 500, 400, 300, 250, 200, 150, 100]
SIGMA = dict(zip(LEVELS, [4.3, 4.4, 5.2, 8.4, 9.8, 10.7, 11.8, 13.2, 15.2, 18.1], strict=True))
X = dict(
    zip(LEVELS, [0, 0.589, 1.156, 1.916, 2.326, 2.789, 3.053, 3.35, 3.688, 4.082], strict=True)
)


def departures(folder, files, field, column):
    """The distinct rows inside the grid, with their departures d, and HCHᵀ for a length."""
    forecast = xr.load_dataset(folder / "forecast_1991081900.nc").sel(time=TIME)
    rows = pd.concat([pd.read_csv(folder / name) for name in files], ignore_index=True)
    rows = rows[(rows.time == TIME) & rows[column].notna()]
    key = [name for name in ("lat", "lon", "pressure_hPa", column) if name in rows]
    x, y = pyproj.Proj(proj="stere", lat_0=90, lon_0=-105, R=6371200)(rows.lon, rows.lat)
    rows = rows.assign(x=x, y=y).drop_duplicates(key)
    rows = rows[
        rows.x.between(*forecast.x.values[[0, -1]]) & rows.y.between(*forecast.y.values[[0, -1]])
    ]
    values = forecast[field].astype(float)
    if "pressure" in values.dims:
        rows = rows[rows.pressure_hPa.isin(LEVELS)]
    nodes = np.eye(forecast.lat.size).reshape(*forecast.lat.shape, -1)
    H = RegularGridInterpolator((forecast.y.values, forecast.x.values), nodes)(rows[["y", "x"]])
    if "pressure" in values.dims:
        background = (
            H * values.sel(pressure=rows.pressure_hPa.values).values.reshape(H.shape)
        ).sum(1)
    else:
        background = H @ values.values.ravel()
    lat, lon = (forecast[name].values.astype(float).ravel() for name in ("lat", "lon"))
    apart = great_circle(lat[:, None], lon[:, None], lat, lon)
    return rows.assign(d=rows[column] - background), lambda length: H @ soar(apart / length) @ H.T


def report_terms(R, order, prior=0.01, half_width=5.0):
    """For each term of one report: its log weight, its precision, and the levels it rejects."""
    n, sigma = len(R), np.sqrt(R.diagonal())
    flat = -np.log(2 * half_width * sigma)
    terms = []
    for size in range(min(order, n) + 1):
        for subset in itertools.combinations(range(n), size):
            wrong, precision = np.isin(range(n), subset), np.zeros((n, n))
            kept = np.ix_(~wrong, ~wrong)
            precision[kept] = np.linalg.inv(R[kept])
            log = size * np.log(prior) + (n - size) * np.log1p(-prior) + flat[wrong].sum()
            terms.append((log - np.linalg.slogdet(2 * np.pi * R[kept])[1] / 2, precision, wrong))
    if n > order:
        terms.append((binom.logsf(order, n, prior) + flat.sum(), 0 * R, np.ones(n, bool)))
    return [np.array(part) for part in zip(*terms, strict=True)]


def solve(d, S, reports, order, iterations, start=None):
    """Reweighted least squares from the Gaussian analysis, or from the increments ``start``.

    ``reports`` holds (rows, R) pairs. Returns increments, probabilities of gross error and J.
    """
    W, pge = np.zeros_like(S), np.zeros_like(d)
    for rows, R in reports:
        W[np.ix_(rows, rows)] = np.linalg.inv(R)
    terms = [(rows, *report_terms(R, order)) for rows, R in reports]
    for iteration in range(iterations + 1):
        dual = np.linalg.solve(np.eye(len(d)) + W @ S, W @ d)
        increment = S @ dual if iteration or start is None else start
        cost = dual @ increment / 2
        for rows, log, precision, wrong in terms:
            e = (d - increment)[rows]
            posterior = log - precision @ e @ e / 2
            share = np.exp(posterior - logsumexp(posterior))
            cost += logsumexp(log) - logsumexp(posterior)
            W[np.ix_(rows, rows)], pge[rows] = np.tensordot(share, precision, 1), share @ wrong
    return {"increment": increment, "pge": pge, "cost": cost}


def pressures(folder, iterations):
    rows, correlation = departures(
        folder, ["surface_airways.csv", "marine_nmc.csv"], "mslp", "mslp_hPa"
    )
    reports = [([row], np.eye(1)) for row in range(len(rows))]
    return rows.assign(**solve(rows.d.to_numpy(), 2**2 * correlation(200), reports, 1, iterations))


def heights(folder, iterations, start=None):
    rows, correlation = departures(folder, ["sondes_mandatory.csv"], "gh", "height_m")
    log_p = np.log(rows.pressure_hPa.to_numpy())
    S = 20**2 * correlation(400) * np.exp(-(((log_p[:, None] - log_p) / 0.6) ** 2) / 2)
    x, sigma = (rows.pressure_hPa.map(table).to_numpy() for table in (X, SIGMA))
    R = np.outer(sigma, sigma) * (0.8 * np.exp(-((x[:, None] - x) ** 2)) + 0.2 * np.eye(len(x)))
    reports = [(own, R[np.ix_(own, own)]) for own in rows.groupby(["lat", "lon"]).indices.values()]
    start = None if start is None else start[rows.index].to_numpy()
    return rows.assign(**solve(rows.d.to_numpy(), S, reports, 3, iterations, start))
