"""The times and ensemble members of a field, and choosing one of each."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from varqc._errors import InputError
from varqc.io._times import Times, abridged, iso, listed, times
from varqc.io._units import convert, convertible

Member = int | float | str
"""The label of a member of an ensemble."""

_MEMBER_NAMES = ("number", "member", "realization", "ens", "ensemble", "ensemble_member")


def times_of(field: xr.DataArray) -> Times | None:
    """When each entry of the field's clock is valid, flattened; None if it has no clock."""
    clock = _clock(field)
    if clock is None:
        return None
    values = clock.values.ravel()
    return times(values if values.dtype.kind == "M" else map(str, values), str(clock.name))


def members_of(field: xr.DataArray) -> list[Member]:
    """The labels of its members, or where they have none their positions from 0."""
    key = ensemble_of(field)
    labels = [] if key is None else np.atleast_1d(field[key].values).tolist()
    return [label.decode() if isinstance(label, bytes) else label for label in labels]


def at_time(
    dataset: xr.Dataset, name: str, valid: Times | None, time: np.datetime64 | None
) -> tuple[xr.Dataset, np.datetime64 | None]:
    """The dataset at one of the ``valid`` times of the field ``name``, and that time."""
    clock = _clock(dataset[name])
    if clock is None or valid is None:
        return dataset, time
    chosen = np.flatnonzero(np.ones(valid.size) if time is None else valid == time)
    if chosen.size != 1:
        problem = "It has several times" if time is None else f"It has no time {iso(time)}"
        if time is not None and chosen.size:
            raise InputError(f"It has {chosen.size} fields at {iso(time)}. Keep one of them.")
        raise InputError(f"{problem}. Choose with --time from {listed(valid)}.")
    index = dict(zip(clock.dims, np.unravel_index(chosen[0], clock.shape), strict=True))
    of_the_forecast = [key for key, c in dataset.coords.items() if _is_reference(c)]
    of_the_forecast += ["step", "forecast_period"]
    return dataset.isel(index).drop_vars(of_the_forecast, errors="ignore"), valid[chosen[0]]


def at_member(dataset: xr.Dataset, name: str, member: Member | None) -> xr.Dataset:
    """The dataset at one member of the field ``name``. A field with no members serves them all."""
    key, labels = ensemble_of(dataset[name]), [*map(_label, members_of(dataset[name]))]
    if key is None or (member is None and len(labels) == 1):
        return dataset
    if member is not None and _label(member) in labels:
        return dataset.isel(dict.fromkeys(dataset[key].dims, labels.index(_label(member))))
    problem = f"It has no member {member}"
    if member is None:
        dim = dataset[key].dims[0]
        problem = f"Its dimension {dim}, of size {len(labels)}, holds the members of an ensemble"
    choices = abridged(list(dict.fromkeys(labels)), 12)
    raise InputError(f"{problem}. Choose with --member from {choices}.")


def unread_times(field: xr.DataArray) -> list[str]:
    """The coordinates that count time, in a field that has none that could be read."""
    counting = [str(k) for k, c in field.coords.items() if " since " in str(c.attrs.get("units"))]
    return counting if _clock(field) is None else []


def entries(field: xr.DataArray, dim: Hashable) -> list[str]:
    """A name for the field at each entry of a dimension, such as t_850."""
    labels = field[dim].values.tolist()
    return [
        f"{field.name}_{f'{one:.10g}' if isinstance(one, float) else _label(one)}" for one in labels
    ]


def _label(member: object) -> str:
    text = (member.decode() if isinstance(member, bytes) else str(member)).strip()
    whole = text.removesuffix(".0")
    return str(int(whole)) if whole.isdecimal() else text


def ensemble_of(field: xr.DataArray) -> Hashable | None:
    """The coordinate or dimension that labels the field's members, if it has one."""
    for key in (*field.dims, *field.coords):
        labels = field[key]
        marked = labels.attrs.get("standard_name") == "realization"
        if labels.ndim <= 1 and (marked or str(key).casefold() in _MEMBER_NAMES):
            return key
    return None


def with_valid_time(dataset: xr.Dataset) -> xr.Dataset:
    """For a forecast that gives only its start and its lead."""
    starts = [c for c in dataset.coords.values() if c.dtype.kind == "M" and _is_reference(c)]
    leads = [c for c in dataset.coords.values() if _is_lead(c)]
    if not len(starts) == len(leads) == 1 or any(
        _is_time(c) and not _is_reference(c) for c in dataset.coords.values()
    ):
        return dataset
    lead = leads[0].variable
    if lead.dtype.kind != "m":
        seconds = convert(lead.values, str(lead.attrs.get("units")), "s", of=str(leads[0].name))
        lead = xr.Variable(lead.dims, np.round(seconds).astype("m8[s]"))
    valid = starts[0].variable + lead
    return dataset.assign_coords(valid_time=(valid.dims, valid.values, {"standard_name": "time"}))


def _is_lead(coordinate: xr.DataArray) -> bool:
    names = {coordinate.name, coordinate.attrs.get("standard_name")}
    timed = coordinate.dtype.kind == "m" or convertible(str(coordinate.attrs.get("units")), "s")
    return timed and not names.isdisjoint(("step", "forecast_period"))


def _clock(field: xr.DataArray) -> xr.DataArray | None:
    """The coordinate that says when the field is valid."""
    clocks = [c for c in field.coords.values() if _is_time(c) and not _is_reference(c)]

    def merit(clock: xr.DataArray) -> tuple[int, ...]:
        stated = clock.attrs.get("standard_name") == "time"
        return clock.name == "valid_time", clock.ndim, stated, clock.name in (*field.dims, "time")

    return max(clocks, key=merit, default=None)


def _is_time(coordinate: xr.DataArray) -> bool:
    if coordinate.dtype.kind != "O":
        return coordinate.dtype.kind == "M"
    return hasattr(next(iter(coordinate.values.flat), None), "calendar")


def _is_reference(clock: xr.DataArray) -> bool:
    return "forecast_reference_time" in (clock.name, clock.attrs.get("standard_name"))
