"""Step 1 for every time and every ensemble member of a background."""

import contextlib
import dataclasses
import functools
import itertools
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from varqc._errors import InputError
from varqc.io._background import Background, opened, slices
from varqc.io._slices import of_member
from varqc.io._times import analysis_time, iso, listed
from varqc.workflow._fields import field_names, read_fields
from varqc.workflow._inputs import Inputs, read
from varqc.workflow._settings import Settings


class Case(NamedTuple):
    """One member at one time."""

    inputs: Inputs
    labels: dict[str, Any]
    """Its ``analysis_time`` and its ``member``, where the run goes through several."""
    error: InputError | None = None
    """Why its fields could not be read. ``inputs`` then has those of another member."""


class Series:
    """Iterating gives the members of each time that has observations.

    Attributes:
        times, members: Those to go through; empty where there is one, or the settings choose one.
        dims, member_dim: The dimensions of the first field, and the one that holds its members.
        notes: Warnings about the run as a whole.
    """

    def __init__(self, background: Any, observed: Sequence[Any], settings: Settings) -> None:
        self._background, self._observed, self._settings = background, observed, settings
        first, names = next(iter(settings.variables.items()))
        self._name, run = (*names.field, first)[0], settings.of()
        with opened(background, self._name) as (dataset, source):
            field = field_names(dataset, source, first, names)[0]
            if field not in dataset.data_vars:
                slices(background, field)  # raises, naming the file
            times, members = slices(dataset, field)
            self.times = times if len(times) > 1 and run["time"] is None else []
            self.members = members if len(members) > 1 and run["member"] is None else []
            self.dims: tuple[Hashable, ...] = dataset[field].dims
            kept = of_member(dataset, next(iter(self.members), None), source)[field].dims
        self.member_dim = next((dim for dim in self.dims if dim not in kept), None)
        self.notes: list[str] = []
        self._first: Inputs | None = None

    def __iter__(self) -> Iterator[list[Case]]:
        if not self.times:
            yield self._cases(self._read(None), {})
        empty = []
        for time in self.times:
            if self._has_observations(inputs := self._read(time)):
                yield self._cases(inputs, {"analysis_time": iso(time)})
            else:
                empty.append(time)
        if empty and len(empty) == len(self.times):
            raise InputError(
                f"No observation is at any of the background's times, {listed(np.array(empty))}. "
                "Take reports from the hours around them with --window, or choose with --time."
            )
        if empty:
            self.notes = [f"Left out for want of observations: {listed(np.array(empty))}."]

    def _read(self, time: np.datetime64 | None) -> Inputs:
        """The files of observations are parsed once, for the first time."""
        if self._first is None:
            self._first = self._read_from(self._observed, time)
            return self._first
        tables = self._first.tables if self._observed else []
        return self._read_from(tables, time)._replace(paths=self._first.paths)

    def _read_from(self, observed: Sequence[Any], time: np.datetime64 | None) -> Inputs:
        settings = self._settings if time is None else self._settings.with_defaults({"time": time})
        options = {"window": settings.of()["window"], **table_style(settings)}
        of = functools.partial(read, self._background, observed, settings, **options)
        if not self.members:
            return of(member=settings.of()["member"])
        # The rows are compared with a member as they are read, and it may be the one at fault.
        asked = settings.of()["time"]
        each = self._fields(None if asked is None else analysis_time(asked))
        readable = (member for member, found in each if not isinstance(found, InputError))
        for member in itertools.islice(readable, 2):
            with contextlib.suppress(InputError):
                return of(member=member)
        return of(member=self.members[0])

    def _fields(
        self, time: np.datetime64 | None
    ) -> Iterator[tuple[Any, list[list[Background]] | InputError]]:
        """Each member in turn, with the fields of each variable."""
        settings = self._settings
        with opened(self._background, self._name) as (dataset, source):
            for member in self.members:
                own = of_member(dataset, member, source)
                try:
                    found = [
                        read_fields(own, source, name, names, time, settings.of(name)).backgrounds
                        for name, names in settings.variables.items()
                    ]
                except InputError as error:
                    yield member, error
                else:
                    yield member, found

    def _has_observations(self, inputs: Inputs) -> bool:
        for readings in inputs.readings.values():
            for table, reading in zip(inputs.tables, readings, strict=False):
                if reading.times is None and (reading.rows.status == "used").any():
                    raise InputError(
                        f"The background has several times, and {table.source} gives none. "
                        f"Choose with --time from {listed(np.array(self.times))}."
                    )
        return any((variable.rows.status == "used").any() for variable in inputs.variables)

    def _cases(self, inputs: Inputs, labels: dict[str, Any]) -> list[Case]:
        """The members share the rows, so only their fields are read again."""
        if not self.members:
            return [Case(inputs, labels)]
        cases = []
        for member, found in self._fields(inputs.time):
            own = labels | {"member": member.decode() if isinstance(member, bytes) else member}
            if isinstance(found, InputError):
                stand_ins = [self._as_member(one, member) for one in inputs.backgrounds]
                cases.append(Case(inputs._replace(backgrounds=stand_ins), own, found))
                continue
            variables = [
                dataclasses.replace(variable, fields=tuple(one.field for one in some))
                for variable, some in zip(inputs.variables, found, strict=True)
            ]
            backgrounds = [one for some in found for one in some]
            cases.append(Case(inputs._replace(variables=variables, backgrounds=backgrounds), own))
        return cases

    def _as_member(self, background: Background, member: Any) -> Background:
        if self.member_dim not in background.labelled.coords:
            return background
        label = background.labelled[self.member_dim].variable.copy(data=np.array(member))
        labelled = background.labelled.assign_coords({self.member_dim: label})
        return dataclasses.replace(background, labelled=labelled)


def table_style(settings: Settings) -> dict[str, Any]:
    """The options that settle what a table leaves ambiguous."""
    order, decimal = settings.of()["date_order"], settings.of()["decimal"]
    return {"day_first": order and order == "day-first", "decimal": decimal}
