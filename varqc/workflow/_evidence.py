"""What a check has to go on, for one variable."""

import functools

import numpy as np

from varqc._arrays import Floats
from varqc.workflow._nearby import Data, RowCovariance
from varqc.workflow._screening import Departures
from varqc.workflow._settings import Settings
from varqc.workflow._statistics import choose_statistics, observation_errors, sigma_b_at


class Evidence:
    """The data that take part, in a flat list. What a method does not ask for need not be given.

    Attributes:
        hours: The time of each of the variable's rows, since 1970.
        sigma_o: For each row.
    """

    def __init__(self, departures: Departures, settings: Settings, hours: Floats) -> None:
        taken, self._variable, self._settings = departures.taken, departures.variable, settings
        self.data = Data.at(departures, taken[departures.status[taken] == "used"])
        self.d, self.hours = self.data.values, hours
        self.background = departures.background[self.data.rows, self.data.components]
        self.choices = settings.of(self._variable.name)
        self.sigma_o = observation_errors(departures, settings)

    @functools.cached_property
    def S(self) -> RowCovariance:
        """With a background, every row counts as being at its time."""
        statistics = {self._variable.name: choose_statistics(self.data.departures, self._settings)}
        hours = self.hours[self.data.rows]
        timed = not self._variable.gridded and np.ptp(hours) > 0
        return RowCovariance([self.data], statistics, self._settings, hours if timed else None)

    @functools.cached_property
    def spread(self) -> Floats:
        """√S_ii."""
        sigma_b = sigma_b_at(self._variable, self.choices, self.data.rows)
        return np.hypot(sigma_b, self.sigma_o[self.data.rows])

    def each(self, name: str) -> Floats:
        """A setting for each datum, by its type and level."""
        variable, rows, values = self._variable, self.data.rows, np.empty(self.d.shape)
        for kind in set(variable.types[rows]):
            own = variable.types[rows] == kind
            choices = self._settings.of(variable.name, kind)
            values[own] = choices.at(name, variable.pressure(rows[own]))
        return values
