"""The times and ensemble members of a field, and choosing one of each."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from varqc._errors import InputError
from varqc.io._times import Times, abridged, iso, listed, times
from varqc.io._units import convert, convertible

_MEMBER_NAMES = ("number", "member", "realization", "ens", "ensemble", "ensemble_member")


class Slices(NamedTuple):
    """What there is to choose from. A list is empty where the field does not say."""

    times: list[np.datetime64]
    """Distinct, and rising."""
    members: list[Any]
    """Their labels, or where they have none their positions from 0."""


def slices_of(field: xr.DataArray) -> Slices:
    clock, ensemble = _clock(field), _ensemble(field)
    valid = [] if clock is None else list(np.unique(_valid(clock)))
    members = [] if ensemble is None else np.atleast_1d(field[ensemble].values).tolist()
    return Slices([time for time in valid if not np.isnat(time)], members)


def at_time(
    dataset: xr.Dataset, name: str, time: np.datetime64 | None
) -> tuple[xr.Dataset, np.datetime64 | None]:
    clock = _clock(dataset[name])
    if clock is None:
        return dataset, time
    valid = _valid(clock)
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


def unread_times(field: xr.DataArray) -> list[str]:
    """The coordinates that count time, in a field that has none that could be read."""
    counting = [str(k) for k, c in field.coords.items() if " since " in str(c.attrs.get("units"))]
    return counting if _clock(field) is None else []


def of_member(dataset: xr.Dataset, member: Any, source: str) -> xr.Dataset:
    """Every field of the ensemble at this member. Fields outside the ensemble stay as they are."""
    if member is None:
        return dataset
    ensembles = {_ensemble(field) for field in dataset.data_vars.values()} - {None}
    if not ensembles:
        raise InputError(f"{source} has no ensemble members. Leave out --member.")
    labels = {key: np.atleast_1d(dataset[key].values).tolist() for key in ensembles}
    found = {
        key: position
        for key, some in labels.items()
        for position, label in enumerate(some)
        if _label(label) == _label(member)
    }
    if not found:
        choices = _choices([label for some in labels.values() for label in some])
        raise InputError(f"{source} has no member {member}. {choices}")
    for key in ensembles - found.keys():  # a field of other members must not pass for this one
        dataset[key].encoding["varqc_lacks"] = member
    return dataset.isel({dim: i for key, i in found.items() for dim in dataset[key].dims})


def entries(field: xr.DataArray, dim: Hashable) -> list[str]:
    """A name for the field at each entry of a dimension, such as t_850."""
    labels = field[dim].values.tolist()
    return [
        f"{field.name}_{f'{one:.10g}' if isinstance(one, float) else _label(one)}" for one in labels
    ]


def require_one_member(field: xr.DataArray) -> None:
    key = _ensemble(field)
    if key is None:
        return
    members = slices_of(field).members
    if "varqc_lacks" in field[key].encoding:
        lacked = field[key].encoding["varqc_lacks"]
        raise InputError(f"It has no member {lacked}. {_choices(members)}")
    if len(members) > 1:
        raise InputError(
            f"Its dimension {field[key].dims[0]}, of size {len(members)}, holds the members of an "
            f"ensemble. {_choices(members)}"
        )


def _choices(members: list[Any]) -> str:
    return f"Choose with --member from {abridged(list(dict.fromkeys(map(_label, members))), 12)}."


def _label(member: Any) -> str:
    text = (member.decode() if isinstance(member, bytes) else str(member)).strip()
    whole = text.removesuffix(".0")
    return str(int(whole)) if whole.isdecimal() else text


def _ensemble(field: xr.DataArray) -> Hashable | None:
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


def _valid(clock: xr.DataArray) -> Times:
    return times(map(str, clock.values.ravel()), str(clock.name))


def _is_time(coordinate: xr.DataArray) -> bool:
    if coordinate.dtype.kind != "O":
        return coordinate.dtype.kind == "M"
    return hasattr(next(iter(coordinate.values.flat), None), "calendar")


def _is_reference(clock: xr.DataArray) -> bool:
    return "forecast_reference_time" in (clock.name, clock.attrs.get("standard_name"))
