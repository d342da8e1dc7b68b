"""S = HBHᵀ + R for a run's rows, from their positions, as the checks take it."""

import copy
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from varqc import radiosonde
from varqc._arrays import Floats, Integers
from varqc.checks import DepartureCovariance
from varqc.covariance import find_kernel
from varqc.workflow._penalties import is_correlated
from varqc.workflow._screening import Departures
from varqc.workflow._settings import Settings
from varqc.workflow._stations import report_labels
from varqc.workflow._statistics import Statistics, by_type, sigma_b_at


class RowErrors(NamedTuple):
    """How the observation errors of rows are correlated."""

    profile: Integers
    """A label that rows with correlated errors share; −1 for the others."""
    pressure: Floats
    markov_length: Floats
    """NaN where the correlation is that of radiosonde heights."""

    @classmethod
    def of(cls, departures: Departures, settings: Settings) -> Self:
        variable, size = departures.variable, len(departures.status)
        profile, length = np.full(size, -1), np.full(size, np.nan)
        if variable.grid.pressure is not None and not variable.is_wind:
            for kind, index in by_type(departures).items():
                choices = settings.of(variable.name, kind)
                if choices["qc"] == "markov" or is_correlated(variable, choices):
                    profile[index] = profile.max() + 1 + report_labels(variable.rows, index)
                if choices["qc"] == "markov":
                    length[index] = choices["markov_length"]
        return cls(profile, variable.rows.pressure, length)

    def correlation(self, i: Integers, j: Integers) -> Floats:
        i, j = np.broadcast_arrays(i, j)
        result = (i == j).astype(float)
        together = (self.profile[i] == self.profile[j]) & (self.profile[i] >= 0) & (i != j)
        pairs = np.column_stack([self.pressure[i[together]], self.pressure[j[together]]])
        markov = np.exp(
            -np.abs(np.log(pairs[:, 0] / pairs[:, 1])) / self.markov_length[i[together]]
        )
        tabulated = radiosonde.height_correlation(pairs)[:, 0, 1]
        result[together] = np.where(np.isnan(markov), tabulated, markov)
        return result


class Data(NamedTuple):
    """Some of one variable's values, in a flat list."""

    departures: Departures
    rows: Integers
    """−1 for padding."""
    components: Integers

    @classmethod
    def at(cls, departures: Departures, rows: Integers) -> Self:
        """Every component of these rows."""
        count = len(departures.variable.fields)
        return cls(departures, rows.repeat(count), np.tile(np.arange(count), len(rows)))

    @property
    def values(self) -> Floats:
        return self.departures.values[self.rows, self.components]

    def reports(self) -> Integers:
        """A label for each datum, which a wind's components and a profile's levels share."""
        variable = self.departures.variable
        layered = variable.grid.pressure is not None
        return report_labels(variable.rows, self.rows) if layered else self.rows


class RowCovariance(DepartureCovariance):
    """S for the data of several variables in turn, each with scales of its own.

    Variables and a wind's components count as uncorrelated, so balance plays no part.
    """

    def __init__(
        self,
        parts: Sequence[Data],
        statistics: dict[str, Statistics],
        settings: Settings,
        hours: Floats | None = None,
    ) -> None:
        columns, errors, first = [], [], 0
        for number, (departures, rows, components) in enumerate(parts):
            variable = departures.variable
            own, pressure = statistics[variable.name], variable.pressure(rows)
            sigma_b = sigma_b_at(variable, settings.of(variable.name), rows)
            height = 0 if pressure is None else np.log(pressure) / (own.vertical_length or np.inf)
            place = variable.rows.lat[rows], variable.rows.lon[rows], height
            values = (*place, sigma_b, own.sigma_o[rows], 2 * number + components, number)
            columns.append(np.broadcast_arrays(*values))
            profile, *rest = (column[rows] for column in RowErrors.of(departures, settings))
            errors.append([np.where((profile < 0) | (rows < 0), -1, first + profile), *rest])
            first += len(departures.status)
        lat, lon, height, sigma_b, sigma_o, label, owner = map(
            np.hstack, zip(*columns, strict=True)
        )
        time_scale = None if hours is None else settings.of()["time_scale"]
        super().__init__(
            lat=lat,
            lon=lon,
            sigma_b=sigma_b,
            sigma_o=sigma_o,
            length=1,
            variable=label if np.ptp(label) else None,
            time=hours,
            time_scale=time_scale,
        )
        if np.any(height):
            self._given["height"] = height
            self._axes.append(height)
        self._errors = RowErrors(*map(np.hstack, zip(*errors, strict=True)))
        self._owner, self._scaled = owner, []
        for part in parts:
            own, scaled = statistics[part.departures.variable.name], copy.copy(self)
            scaled._kernel = find_kernel(own.correlation, own.smoothness)
            scaled._radius = self._radius / own.length
            self._scaled.append(scaled)
        self._kernel = max((one._kernel for one in self._scaled), key=lambda k: k.horizon)

    def _signal(self, rows: Integers, columns: Integers) -> Floats:
        each = [DepartureCovariance._signal(one, rows, columns) for one in self._scaled]
        return np.choose(self._owner[rows, None], each)

    def _points(self, rows: Integers) -> Floats:
        each = [DepartureCovariance._points(one, rows) for one in self._scaled]
        return np.choose(self._owner[rows, None], each)

    def _noise(self, rows: Integers, columns: Integers) -> Floats:
        i, j = rows[..., None], columns[..., None, :]
        return self._errors.correlation(i, j) * self._sigma_o[i] * self._sigma_o[j]
