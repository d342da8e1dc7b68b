"""S = HBHᵀ + R described by positions, for sets too large for a matrix."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from varqc._arguments import as_labels, as_times, common_shape
from varqc._arrays import Flags, Floats, Integers, host_floats, positive_scalar, require
from varqc._errors import InputError
from varqc.covariance import KERNELS
from varqc.departures._signal import UNRELATED, Signal, total_between
from varqc.departures._source import PAD, Search, Source, require_small
from varqc.grids import PRESSURE, Stretch, nearest, place_keys, stretched, unit_vectors
from varqc.penalties import CorrelatedGaussian

Correlation = Callable[[Integers, Integers], Floats]
"""That of the observation errors of two arrays of data, which broadcast together."""

RULES: dict[str, tuple[Callable[[Floats], Flags], str]] = {
    "lat": (lambda a: np.abs(a) <= 90, "in degrees, from −90 to 90"),
    "lon": (lambda a: np.abs(a) <= 720, "in degrees"),
    "sigma_b": (lambda a: (a >= 0) & (a < np.inf), "finite and not negative"),
    "sigma_o": (lambda a: (a > 0) & (a < np.inf), "positive and finite"),
    "pressure": (lambda a: (a > 0) & (a < np.inf), "positive and finite"),
    "time": (np.isfinite, "finite"),
}


class DepartureCovariance(Source):
    """S = σ_b σ_bᵀ × horizontal × vertical × temporal correlation + R, with no matrix formed.

    The arrays broadcast to the shape of the departures, and may be NaN where those are missing.
    Neighbours come from a k-d tree of points in space, which has no seam and no pole.

    Args:
        lat, lon: In degrees.
        sigma_b, sigma_o: The background and observation errors.
        length, correlation, stretch: As for GridCovariance; distances are in km on the sphere.
        pressure, vertical_length: For exp(−½ (Δ ln p / vertical_length)²).
        time, time_scale: For exp(−½ (Δt / time_scale)²). Dates are counted in hours.
        variable: Labels. The background errors of different variables are uncorrelated.
        report_correlation: The correlation of observation errors along the last axis, of shape
            (levels, levels) or (reports, levels, levels), as for CorrelatedFlat.
        station: Labels of data that may share a fault, such as the successive reports of a ship.
            The leave-one-out check takes no datum's buddies from its own station. Give a datum
            whose station is unknown a label of its own.
    """

    def __init__(
        self,
        *,
        lat: ArrayLike,
        lon: ArrayLike,
        sigma_b: ArrayLike,
        sigma_o: ArrayLike,
        length: float,
        correlation: str = "soar",
        stretch: Stretch | None = None,
        pressure: ArrayLike | None = None,
        vertical_length: float | None = None,
        time: ArrayLike | None = None,
        time_scale: float | None = None,
        variable: ArrayLike | None = None,
        report_correlation: ArrayLike | None = None,
        station: ArrayLike | None = None,
    ) -> None:
        if correlation not in KERNELS:
            raise InputError(f"correlation is {correlation!r}. Choose from {', '.join(KERNELS)}.")
        length = positive_scalar(length, "length")
        given = {"lat": lat, "lon": lon, "sigma_b": sigma_b, "sigma_o": sigma_o}
        given |= {} if pressure is None else {"pressure": pressure}
        given |= {} if time is None else {"time": _hours(time)}
        arrays = {name: host_floats(value, name) for name, value in given.items()}
        for name, labels in {"variable": variable, "station": station}.items():
            if labels is not None:
                arrays[name] = as_labels(labels, name)[1].astype(float)
        self.shape = common_shape(arrays)
        self._given = {name: np.broadcast_to(a, self.shape).ravel() for name, a in arrays.items()}
        if station is not None:
            self._stations = self._given.pop("station").astype(int)
        sound = {
            name: np.where(RULES[name][0](a), a, np.nan) if name in RULES else a
            for name, a in self._given.items()
        }

        further: list[tuple[Floats, float]] = []  # each coordinate, and its scale
        if pressure is not None:
            scale = _scale(vertical_length, "vertical_length", "pressure", "in ln p, such as 0.5")
            further.append((PRESSURE.metric(sound["pressure"]), scale))
        if time is not None:
            further.append((sound["time"], _scale(time_scale, "time_scale", "time", "in hours")))
        if variable is not None:
            further.append((sound["variable"], UNRELATED))
        place = stretched(unit_vectors(sound["lat"], sound["lon"]), stretch)
        signal = Signal.of(
            KERNELS[correlation],
            length,
            place[None],
            [(values[None], scale) for values, scale in further],
            sound["sigma_b"][None],
        )
        reports = correlation_by_report(report_correlation, self.shape)
        self._signals: Sequence[Signal] = [Signal.joined([signal])]
        self._noise_correlation: Correlation | None = (
            None if reports is None else functools.partial(within_reports, reports)
        )
        self._sigma_b, self._sigma_o = sound["sigma_b"], sound["sigma_o"]
        self._variance = self._sigma_b**2 + self._sigma_o**2

    @classmethod
    def _of_signals(
        cls,
        signals: Sequence[Signal],
        noise_correlation: Correlation | None,
        *,
        lat: Floats,
        lon: Floats,
        sigma_o: Floats,
        variable: Integers,
        station: Integers,
    ) -> Self:
        """S = Σ signals + R for a flat list of data. Buddies are sought within each variable."""
        self = cls.__new__(cls)
        self.shape, self._signals, self._noise_correlation = lat.shape, signals, noise_correlation
        self._sigma_b = np.sqrt(sum(signal.variance() for signal in signals))
        self._sigma_o, self._variance = sigma_o, self._sigma_b**2 + sigma_o**2
        self._given = {"lat": lat, "lon": lon, "sigma_b": self._sigma_b, "sigma_o": sigma_o}
        self._given["variable"], self._stations = variable.astype(float), station
        return self

    def __repr__(self) -> str:
        return f"DepartureCovariance(shape={self.shape})"

    def dense(self) -> Floats:
        """S as a matrix over the flattened departures."""
        rows = np.arange(math.prod(self.shape))
        require_small(len(rows))
        return self._between(rows, rows)

    def _between(self, rows: Integers, columns: Integers) -> Floats:
        total, i, j = self._signal(rows, columns), rows[..., None], columns[..., None, :]
        if self._noise_correlation is None:
            return np.add(total, self._sigma_o[i] ** 2, out=total, where=i == j)
        return total + self._noise_correlation(i, j) * self._sigma_o[i] * self._sigma_o[j]

    def _signal(self, rows: Integers, columns: Integers) -> Floats:
        """HBHᵀ."""
        return total_between(self._signals, rows, columns)

    @functools.cached_property
    def _space(self) -> tuple[Floats, float]:
        """A point for each datum, such that its buddies lie near it, and how far they may be.

        Each variable lies apart from the others, in the metric of its strongest signal.
        """
        label = self._given.get("variable", np.zeros(len(self._variance))).astype(int)
        local = [signal for signal in self._signals if signal.shape.length < math.inf]
        strength = np.array([np.bincount(label, np.fmax(s.variance(), 0)) for s in local])
        strongest = strength.argmax(axis=0)
        points = np.zeros((len(label), max(one.sites.shape[-1] for one in local)))
        reach = np.array([one.shape.kernel.horizon * one.shape.length for one in local])
        horizon = KERNELS["gaussian"].horizon
        for number, (shape, sites, *_) in enumerate(local):
            own = strongest[label] == number
            points[own, : sites.shape[-1]] = shape.scaled(sites[:, own].mean(axis=0))
            alongside = strength[:, strongest == number].any(axis=1)
            horizon = max(horizon, reach[alongside].max(initial=0) / shape.length)
        if label.any():
            points = np.column_stack([points, 2 * horizon * label])
        return points, horizon

    def _search(self, among: Integers) -> Search:
        points, horizon = self._space
        tree, found = nearest(points[among]), np.append(among, PAD)
        # Where errors differ, or there are further axes, the nearest need not be the best.
        plain = points.shape[1] == 3 and len(self._signals) == 1
        alike = plain and np.ptp(self._sigma_b[among] / self._sigma_o[among]) == 0

        def candidates(rows: Integers, count: int) -> Integers:
            wanted = min((1 if alike else 3) * count + 1, len(among))
            _, index = tree.query(points[rows], wanted, distance_upper_bound=horizon)
            return found[index.reshape(len(rows), wanted)]

        return candidates

    def _sites(self, rows: Integers) -> int:
        lat, lon = (np.rint(10 * self._given[name][rows]) for name in ("lat", "lon"))
        return len(set(zip(lat, lon % 3600, strict=True)))

    def _places(self) -> Integers:
        return place_keys(*(np.nan_to_num(self._given[name]) for name in ("lat", "lon")))

    def _keys(self, d: Floats, rows: Integers) -> list[Floats]:
        # Bands of latitude come first, which keeps neighbours close in memory.
        keys = [d[rows], *(a[rows] for name, a in self._given.items() if name != "lon")]
        keys += list(self._space[0][rows, 3:].T)
        return [*keys, self._given["lon"][rows], np.floor(self._given["lat"][rows])]

    def _require_valid(self, present: Flags) -> None:
        for name in (name for name in RULES if name in self._given):
            holds, rule = RULES[name]
            rule += "; to leave a datum out, set its departure to NaN"
            used = np.where(present, self._given[name], 1)
            require(used.reshape(self.shape), holds, name, rule)


def within_reports(reports: Floats | None, i: Integers, j: Integers) -> Floats:
    """The correlation of errors that ``correlation_by_report`` describes."""
    if reports is None:
        return (i == j).astype(float)
    (report, level), (other, its_level) = (np.divmod(a, reports.shape[-1]) for a in (i, j))
    return np.where(report == other, reports[report, level, its_level], 0)


def _hours(time: Any) -> Any:
    if np.asarray(time).dtype.kind in "fiu":
        return time
    return (as_times(time) - np.datetime64(0, "s")) / np.timedelta64(1, "h")


def _scale(value: float | None, name: str, axis: str, unit: str) -> float:
    if value is None:
        raise InputError(f"With {axis}, give {name}: the scale of background errors {unit}.")
    return positive_scalar(value, name)


def correlation_by_report(correlation: ArrayLike | None, shape: tuple[int, ...]) -> Floats | None:
    """The checked correlations in shape (reports, levels, levels), for data of ``shape``."""
    if correlation is None:
        return None
    matrix = host_floats(correlation, "report_correlation")
    CorrelatedGaussian(matrix).check_shape(shape)
    return np.broadcast_to(matrix, (*shape, shape[-1])).reshape(-1, shape[-1], shape[-1])
