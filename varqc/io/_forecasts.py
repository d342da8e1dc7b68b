"""The valid time of a forecast that gives only its start and its lead."""

import datetime
import re

import numpy as np
import xarray as xr

from varqc.io._units import convert, convertible
from varqc.io._vocabulary import plain

START, LEAD = "forecast_reference_time", "forecast_period"

_STARTS = re.compile(
    r"(forecast)?(ref(erence)?|init(ial|iali[sz]ation)?|base|issue|run|start)(time|date)?\d*(hours)?"
)
_LEADS = re.compile(
    r"(forecast|fcst)?(step|lead(time)?|period|timeoffset|predictiontimedelta|fhr|fhour|tau)\d*"
    r"|(forecast|fcst)(time|hour|month)\d*|l|time"
)
_VALID = re.compile(r"(?i)valid|verif")


def with_valid_time(dataset: xr.Dataset, name: str) -> xr.Dataset:
    """With the field's start and lead marked as such, and their sum as ``valid_time``."""
    field = dataset[name]
    scalars = [array for array in dataset.data_vars.values() if not array.ndim]
    nearby = [*field.coords.values(), *scalars]
    clocks = [array for array in field.coords.values() if is_time(array)]
    leads = [array for array in nearby if _is_lead(array)]
    starts = [array for array in nearby if is_time(array) and _is_named_start(array)]
    if len(leads) == len(clocks) == 1 and not starts and _counts_from(leads[0], clocks[0]):
        starts = clocks
    others = [clock for clock in clocks if all(clock.name != start.name for start in starts)]
    if not leads and not others:  # analyses, each valid at its start
        unread = any(map(is_unread_lead, field.coords.values()))
        series = [start for start in starts if start.size > 1 or not is_start(start)]
        return dataset if unread else _marked(dataset, series, "time")
    dataset = _marked(_marked(dataset, starts, START), leads if starts else [], LEAD)
    if others or not len(starts) == len(leads) == 1:
        return dataset
    valid = _sum(starts[0].variable, leads[0].variable)
    return dataset.assign_coords(valid_time=(valid.dims, valid.values, {"standard_name": "time"}))


def is_time(array: xr.DataArray) -> bool:
    if array.dtype.kind != "O":
        return array.dtype.kind == "M"
    return hasattr(next(iter(array.values.flat), None), "calendar")


def is_start(array: xr.DataArray) -> bool:
    return array.attrs.get("standard_name", array.name) == START


def is_unread_lead(array: xr.DataArray) -> bool:
    """Whether it is called a lead, but is in no unit of time."""
    named = array.attrs.get("standard_name") == LEAD or array.name in (
        "step",
        "lead",
        "lead_time",
        LEAD,
    )
    return named and not _is_lead(array)


def _marked(dataset: xr.Dataset, arrays: list[xr.DataArray], standard_name: str) -> xr.Dataset:
    marked = {a.name: a.assign_attrs(standard_name=standard_name).variable for a in arrays}
    return dataset.assign_coords(marked)


def _is_named_start(clock: xr.DataArray) -> bool:
    if clock.attrs.get("standard_name") in (START, "time"):
        return is_start(clock)
    names = (clock.name, clock.attrs.get("long_name"), clock.attrs.get("standard_name"))
    return any(_STARTS.fullmatch(plain(str(name)).removesuffix("offorecast")) for name in names)


def _is_lead(array: xr.DataArray) -> bool:
    units = _units(array.variable)
    if array.dtype.kind != "m" and (" since " in units or not convertible(units, "s")):
        return False
    names = (array.name, array.attrs.get("standard_name"), array.attrs.get("long_name"))
    return any(_LEADS.fullmatch(plain(str(name))) for name in names)


def _counts_from(lead: xr.DataArray, clock: xr.DataArray) -> bool:
    """Whether a time that is not called a start is one, and does not include the lead already."""
    if not set(lead.dims).isdisjoint(clock.dims):
        return False
    stated = _VALID.search(f"{clock.name} {clock.attrs.get('long_name')}")
    return lead.size > 1 or not (stated or clock.attrs.get("standard_name") == "time")


def _units(lead: xr.Variable) -> str:
    return str(lead.attrs.get("units")).casefold()


def _sum(start: xr.Variable, lead: xr.Variable) -> xr.Variable:
    start, lead = (v.to_base_variable() for v in (start, lead))
    if lead.dtype.kind == "m":
        seconds = lead.values / np.timedelta64(1, "s")
    elif _units(lead).startswith("month") and start.dtype.kind == "M":
        start, lead = (a.variable for a in xr.broadcast(xr.DataArray(start), xr.DataArray(lead)))
        month, (whole, part) = start.values.astype("M8[M]"), np.divmod(lead.values, 1)
        later = month + whole.astype("m8[M]")
        length = (later + 1).astype("M8[s]") - later.astype("M8[s]")
        valid = later.astype("M8[s]") + (start.values - month) + part * length
        return xr.Variable(start.dims, valid)
    else:
        seconds = convert(lead.values.astype(float), _units(lead), "s", of="the lead")
    if start.dtype.kind == "M":
        return start + xr.Variable(lead.dims, np.round(seconds).astype("m8[s]"))
    start, lead = (
        a.variable for a in xr.broadcast(xr.DataArray(start), xr.DataArray(seconds, dims=lead.dims))
    )
    later = [
        a + datetime.timedelta(seconds=b)
        for a, b in zip(start.values.flat, lead.values.flat, strict=True)
    ]
    return xr.Variable(start.dims, np.reshape(later, start.shape))
