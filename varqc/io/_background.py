"""One field at one time, from a NetCDF or GRIB file or a Dataset."""

import contextlib
import dataclasses
import os
from collections.abc import Hashable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from varqc._arrays import Floats
from varqc._errors import InputError
from varqc._extras import require_format
from varqc._memory import require_memory
from varqc.io._coordinates import find_grid, grid_mapping, latitude_and_longitude
from varqc.io._formats import format_of
from varqc.io._gaps import with_mask, without_fill
from varqc.io._meanings import meaning
from varqc.io._netcdf import decoded, open_netcdf
from varqc.io._records import Field
from varqc.io._slices import (
    Slices,
    at_time,
    entries,
    of_member,
    require_one_member,
    slices_of,
    with_valid_time,
)
from varqc.io._times import abridged
from varqc.io._units import convert, convertible

EARTH_WINDS = ("eastward_wind", "northward_wind")
GRID_WINDS = ("x_wind", "y_wind", "grid_eastward_wind", "grid_northward_wind")

_QUANTITIES = {
    "height": ("m", ("geopotential_height", "geopotential"), ("gh", "z", "zg", "hgt", "height")),
    "temperature": ("K", ("air_temperature",), ("t", "ta", "air", "temp", "temperature")),
    "wind": ("m s-1", (*EARTH_WINDS, *GRID_WINDS), ()),
}


@dataclasses.dataclass(frozen=True)
class Background:
    source: str
    field: Field
    time: np.datetime64 | None
    labelled: xr.Dataset
    """The field as it came, with its coordinates and its grid mapping."""
    axes: list[Hashable]
    """Its dimensions in the order of the grid's axes."""

    @property
    def known_as(self) -> str:
        """The field's name, without any level that was chosen: t, for t_850."""
        return self.labelled[self.field.name].encoding.get("varqc_name", self.field.name)

    @property
    def meaning(self) -> str:
        stated = self.labelled[self.field.name].attrs.get("standard_name", "unknown")
        return meaning(self.known_as if stated == "unknown" else str(stated))

    def relabelled(self, values: Floats) -> xr.DataArray:
        """An array of the grid's shape, in the input's own order and with its coordinates."""
        original = self.labelled[self.field.name]
        ordered = original.transpose(..., *self.axes)
        return ordered.copy(data=values.reshape(ordered.shape)).transpose(*original.dims)


@contextlib.contextmanager
def opened(given: Any, name: str, *, member: Any = None) -> Iterator[tuple[xr.Dataset, str]]:
    """A Dataset, and what to call it. ``given`` is one, a path, or a DataArray of this name."""
    if isinstance(given, xr.DataArray):
        given = given.to_dataset(name=name)
    if not isinstance(given, xr.Dataset | str | os.PathLike):
        raise InputError(
            f"The background must be an xarray Dataset or the path of a NetCDF or GRIB file, not "
            f"{type(given).__name__}. For plain arrays, use varqc.analyse."
        )
    with contextlib.ExitStack() as stack:
        if isinstance(given, xr.Dataset):
            dataset, source = given, "the background"
        else:
            dataset, source = stack.enter_context(_open(Path(given), name)), str(given)
        dataset = _with_field(with_valid_time(decoded(dataset)), name)
        yield of_member(dataset, member, source), source


def slices(given: Any, name: str) -> Slices:
    """The times and the members of the field ``name``. ``given`` is as for ``opened``."""
    with opened(given, name) as (dataset, source):
        return slices_of(_holding(dataset, name, source)[name])


def _with_field(dataset: xr.Dataset, name: str) -> xr.Dataset:
    """With a field added, if ``name`` is GRIB's short name for one or chooses one of its levels."""
    for key, array in () if name in dataset.variables else dataset.data_vars.items():
        if array.attrs.get("GRIB_shortName") == name:
            return dataset.assign({name: array})
        for dim in array.dims if name.startswith(f"{key}_") else ():
            if name in (names := entries(array, dim)):
                # Under names of their own, since another field may be at another entry.
                along = {dim, *(label for label, c in array.coords.items() if dim in c.dims)}
                renamed = {label: f"{label}{name.removeprefix(str(key))}" for label in along}
                chosen = array.isel({dim: [names.index(name)]}).rename(renamed)
                chosen.encoding = array.encoding | {"varqc_name": str(key)}
                return dataset.assign({name: chosen})
    return dataset


def _holding(dataset: xr.Dataset, name: str, source: str) -> xr.Dataset:
    dataset = _with_field(dataset, name)
    if name in dataset.data_vars:
        return dataset
    fields = ", ".join(
        str(key) for key, a in dataset.data_vars.items() if a.ndim and a.dtype.kind in "fiu"
    )
    raise InputError(f"There is no field {name!r} in {source}. Choose from {fields}.")


def _open(path: Path, name: str) -> xr.Dataset:
    kind = format_of(path)
    if kind == "NetCDF":
        return open_netcdf(path)
    if kind == "GRIB":
        require_format(kind, path)
        from varqc.io._grib import open_grib

        return open_grib(path, name)
    if kind == "empty":
        raise InputError(f"{path} is empty. Fetch or write the background again.")
    raise InputError(
        f"Cannot read {path} as NetCDF or GRIB. Check that it is whole, and that the background "
        "comes before the observations."
    )


def select(
    dataset: xr.Dataset, name: str, time: np.datetime64 | None, source: str = "the background"
) -> Background:
    dataset = _holding(dataset, name, source)
    try:
        dataset, time = at_time(dataset, name, time)
        array = dataset[name]
        require_one_member(array)
        grid, axes = find_grid(dataset, array)
        for dim, size in array.sizes.items():
            if dim not in axes and size != 1:
                raise InputError(_unchosen(array, dim))
        require_memory(8.0 * 8 * array.size, "The field", "Crop it, or keep fewer levels.")
        mapping = grid_mapping(dataset, array)
        kept = [name] if mapping is None else [name, mapping.name]
        beside = dataset.drop_dims(set(dataset.dims) - set(array.dims))
        nodes = (a for a in latitude_and_longitude(beside) if a is not None)
        kept += [a.name for a in nodes if a.name not in dataset.coords and a.name != name]
        labelled = dataset[kept].compute()
        values = labelled[name].transpose(..., *axes).values.astype(float).reshape(grid.shape)
        values = without_fill(values)
    except (InputError, OSError, RuntimeError) as error:
        raise InputError(f"{name} in {source}: {error}") from None
    units = str(array.attrs.get("units", "")).strip() or None
    field = Field(name, values, with_mask(grid, values), units=units)
    background = Background(source, field, time, labelled, axes)
    return dataclasses.replace(background, field=_identified(background))


def _unchosen(array: xr.DataArray, dim: Hashable) -> str:
    units = array[dim].attrs.get("units")
    return (
        f"Its dimension {dim}, of size {array.sizes[dim]}{f' and in {units!r}' if units else ''}, "
        "is not a pressure, a readable time or part of the horizontal grid. Give it CF units, or "
        f"choose one entry with --variable from {abridged(entries(array, dim), 12)}."
    )


def as_quantity(field: Field, quantity: str) -> Field | None:
    """The field marked as a height, a temperature or a wind, if its units allow that."""
    si_unit, units = _QUANTITIES[quantity][0], field.units
    geopotential = quantity == "height" and convertible(units or "", "m2 s-2")
    if not (units and (geopotential or convertible(units, si_unit))):
        return None
    zero, one = convert(np.array([0.0, 1.0]), si_unit, units, of=field.name)
    return dataclasses.replace(field, quantity=quantity, per_si_unit=float(one - zero))


def _identified(background: Background) -> Field:
    field = background.field
    stated = background.labelled[field.name].attrs.get("standard_name", "unknown")
    for quantity, (_, standard_names, names) in _QUANTITIES.items():
        named = stated == "unknown" and background.known_as.lower() in names
        if named or stated in standard_names:
            return as_quantity(field, quantity) or field
    return field
