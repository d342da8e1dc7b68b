"""The marine Bayesian check against buddies on a grid of 1° × 1° × 5 days."""

import dataclasses
import itertools

import numpy as np
from numpy.typing import ArrayLike, NDArray

from varqc._arguments import as_count, as_level, as_probability, as_times
from varqc._arrays import Floats, Integers, host_floats, require, require_broadcast
from varqc._errors import InputError
from varqc.checks._marine import marine_pge
from varqc.checks._verdict import Verdict

_DAYS_BEFORE = np.array([0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334])

# A cell's key is (pentad × _ROWS + row) × _COLUMNS + column. The spare rows keep a search from
# running past a pole, and the spare columns hold a copy of each row to the east and the west.
_ROWS, _COLUMNS = 3 * 180, 3 * 360


@dataclasses.dataclass(frozen=True, eq=False)
class MarineVerdict(Verdict):
    """A Verdict with what the buddies expected of each datum.

    Attributes:
        mean, sigma: NaN where there are no buddies, and the PGE stays at the prior.
        buddies: The number of occupied cells around the datum's own.
    """

    mean: Floats
    sigma: Floats
    buddies: Integers


def marine_buddy(
    anomaly: ArrayLike,
    *,
    lat: ArrayLike,
    lon: ArrayLike,
    time: ArrayLike,
    sigma_cell: ArrayLike,
    sigma_point: ArrayLike,
    sigma_buddy: ArrayLike,
    sigma_o: ArrayLike = 1.0,
    noise_factor: float = 3.0,
    reach: tuple[int, int, int] = (2, 2, 4),
    prior: ArrayLike = 0.05,
    quantum: ArrayLike = 0.1,
    low: ArrayLike = -8.0,
    high: ArrayLike = 8.0,
    reject_above: float = 0.3,
) -> MarineVerdict:
    """Apply ``marine_pge`` with the mean of the N occupied cells around each datum's own.

    With n_i data in cell i, σ² = m² + s₁² + f s₂² + Σ((m² + f s₂²) / n_i) / N² + s₃² / N.
    Values outside the range have a PGE of 1, and are nobody's buddies.

    Args:
        anomaly: The observations less the climatology. NaN means missing.
        lat, lon, time: Degrees, and dates in UTC. A year has 73 pentads.
        sigma_cell: s₁, the deviation of a cell's mean from that of all the cells around it.
        sigma_point: s₂, the deviation of a point from its cell's mean.
        sigma_buddy: s₃, the deviation of one buddy cell from the mean of them all.
        sigma_o, noise_factor: m, the error of measurement, and f.
        reach: How far to look: degrees of longitude at the equator, widened by 1 / cos(lat);
            degrees of latitude; and pentads.
        prior, quantum, low, high: As for ``marine_pge``.
        reject_above: Data are rejected above this PGE.
    """
    value, level = host_floats(anomaly, "anomaly"), as_level(reject_above, "reject_above")
    present = ~np.isnan(value)

    def each(given: ArrayLike, name: str, least: float = 0, most: float = 1e100) -> Floats:
        array = host_floats(given, name)
        require_broadcast(array.shape, value.shape, name, "anomaly")
        rule = f"from {least:g} to {most:g}" if most < 1e100 else "finite"
        rule += " and not negative" if least == 0 else ""
        require(array, lambda a: (a >= least) & (a <= most) | ~present, name, rule)
        return np.broadcast_to(array, value.shape)

    if np.shape(reach) != (3,):
        raise InputError(f"reach is {reach!r}, but must be (longitude, latitude, pentads).")
    east, north, pentads = (as_count(one, "reach") for one in reach)
    dates = as_times(time)
    require_broadcast(dates.shape, value.shape, "time", "anomaly")
    require(value, lambda a: ~(np.isnat(dates) & present), "anomaly", "NaN, as its time is missing")
    noise = each(sigma_o, "sigma_o") ** 2
    noise = noise + each(noise_factor, "noise_factor") * each(sigma_point, "sigma_point") ** 2
    inside = (value >= each(low, "low", -1e100)) & (value <= each(high, "high", -1e100))
    lat, lon = each(lat, "lat", -90, 90), each(lon, "lon", -720, 720)

    key = _cells(lat[inside], lon[inside], np.broadcast_to(dates, value.shape)[inside])
    cells, cell, number = np.unique(key, return_inverse=True, return_counts=True)
    own = np.column_stack([number > 0, np.bincount(cell, value[inside]) / number, 1 / number])
    sums = np.zeros((3, *value.shape))
    sums[:, inside] = (_box_sums(cells, own, east, min(north, 179), pentads) - own)[cell].T

    buddies = sums[0].astype(int)
    count = np.where(buddies > 0, buddies, np.nan)
    variance = noise * (1 + sums[2] / count**2) + each(sigma_cell, "sigma_cell") ** 2
    sigma = np.sqrt(variance + each(sigma_buddy, "sigma_buddy") ** 2 / count)
    mean = sums[1] / count
    require_broadcast(np.shape(prior), value.shape, "prior", "anomaly")
    pge = marine_pge(value, mean, sigma, prior=prior, quantum=quantum, low=low, high=high)
    untested = np.where(inside, as_probability(prior, "prior"), np.where(present, 1, np.nan))
    pge = np.where(buddies > 0, pge, untested)
    return MarineVerdict((pge > level) & ~(inside & (buddies == 0)), pge, mean, sigma, buddies)


def _cells(lat: Floats, lon: Floats, time: NDArray[np.datetime64]) -> Integers:
    """A point on an edge goes to the cell further from (0°, 0°); one at 0 goes south or west."""
    lon = np.where(np.abs(lon) > 180, (lon + 180) % 360 - 180, lon)
    row, column = (
        np.where(a > 0, np.floor(a), np.ceil(a) - 1).clip(-half, half - 1).astype(np.int64) + half
        for a, half in ((lat, 90), (lon, 180))
    )
    months = time.astype("datetime64[M]")
    year, month = np.divmod(months.astype(np.int64), 12)
    day = _DAYS_BEFORE[month] + (time.astype("datetime64[D]") - months).astype(np.int64)
    return ((73 * year + day // 5) * _ROWS + row) * _COLUMNS + column


def _box_sums(cells: Integers, own: Floats, east: int, north: int, pentads: int) -> Floats:
    """The sums of ``own`` over the box around each cell, from running sums along the rows."""
    keys = np.concatenate([cells, cells + 360, cells + 720])
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    running = np.vstack([np.zeros(3), np.tile(own, (3, 1))[order].cumsum(axis=0)])
    span = (east / np.cos(np.radians(cells // _COLUMNS % _ROWS - 89.5))).astype(np.int64)
    first, last = cells + 360 - span.clip(max=180), cells + 360 + span.clip(max=179)
    total = np.zeros(own.shape)
    for pentad, row in itertools.product(range(-pentads, pentads + 1), range(-north, north + 1)):
        shift = (pentad * _ROWS + row) * _COLUMNS
        start, stop = keys.searchsorted(first + shift), keys.searchsorted(last + shift, "right")
        total += running.take(stop, axis=0) - running.take(start, axis=0)
    return total
