"""The times and ensemble members of a field, and choosing one of each."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from varqc._errors import InputError
from varqc.io._forecasts import LEAD, is_start, is_time, is_unread_lead
from varqc.io._times import Times, abridged, iso, listed, times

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
    of_the_forecast = [
        key
        for key, c in dataset.coords.items()
        if is_start(c) or c.attrs.get("standard_name") == LEAD
    ]
    of_the_forecast += ["step", LEAD]
    return dataset.isel(index).drop_vars(of_the_forecast, errors="ignore"), valid[chosen[0]]


def at_member(dataset: xr.Dataset, name: str, member: Member | None) -> xr.Dataset:
    """The dataset at one member of the field ``name``. A field with no members serves them all."""
    key, labels = ensemble_of(dataset[name]), [*map(label_of, members_of(dataset[name]))]
    if key is None or (member is None and len(labels) == 1):
        return dataset
    if member is not None and label_of(member) in labels:
        return dataset.isel(dict.fromkeys(dataset[key].dims, labels.index(label_of(member))))
    problem = f"It has no member {member}"
    if member is None:
        dim = dataset[key].dims[0]
        problem = f"Its dimension {dim}, of size {len(labels)}, holds the members of an ensemble"
    choices = abridged(list(dict.fromkeys(labels)), 12)
    raise InputError(f"{problem}. Choose with --member from {choices}.")


def unread_times(field: xr.DataArray) -> list[str]:
    """The coordinates that count time, in a field that has none that could be read."""
    counting = [str(k) for k, c in field.coords.items() if " since " in str(c.attrs.get("units"))]
    counting += [str(k) for k, c in field.coords.items() if is_unread_lead(c)]
    return counting if _clock(field) is None else []


def label_of(member: object) -> str:
    """The same text for 5, 5.0 and b"05"."""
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


def _clock(field: xr.DataArray) -> xr.DataArray | None:
    """The coordinate that says when the field is valid."""
    clocks = [c for c in field.coords.values() if is_time(c) and not is_start(c)]

    def merit(clock: xr.DataArray) -> tuple[int, ...]:
        stated = clock.attrs.get("standard_name") == "time"
        return clock.name == "valid_time", clock.ndim, stated, clock.name in (*field.dims, "time")

    return max(clocks, key=merit, default=None)
