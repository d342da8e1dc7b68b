"""One field at one time, from a NetCDF file or a Dataset."""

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
from varqc._memory import require_memory
from varqc.io._coordinates import find_grid, grid_mapping
from varqc.io._records import Field
from varqc.io._slices import Slices, at_time, of_member, require_one_member, slices_of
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
    if isinstance(given, xr.Dataset):
        yield of_member(given, member, "The background"), "the background"
    elif isinstance(given, str | os.PathLike):
        with _open(Path(given)) as dataset:
            yield of_member(dataset, member, str(given)), str(given)
    else:
        raise InputError(
            f"The background must be an xarray Dataset or the path of a NetCDF file, not "
            f"{type(given).__name__}. For plain arrays, use varqc.analyse."
        )


def slices(given: Any, name: str) -> Slices:
    """The times and the members of the field ``name``. ``given`` is as for ``opened``."""
    with opened(given, name) as (dataset, source):
        return slices_of(_holding(dataset, name, source)[name])


def _holding(dataset: xr.Dataset, name: str, source: str) -> xr.Dataset:
    if name not in dataset.data_vars:
        fields = ", ".join(str(key) for key, array in dataset.data_vars.items() if array.ndim > 1)
        raise InputError(f"There is no field {name!r} in {source}. Choose from {fields}.")
    return dataset


def _open(path: Path) -> xr.Dataset:
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    try:
        try:
            return xr.open_dataset(path, engine="netcdf4", decode_timedelta=False)
        except ValueError:
            return xr.open_dataset(path, engine="netcdf4", decode_times=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot read {path} as NetCDF ({getattr(error, 'strerror', error)}). Check that it is "
            "whole, and that the background comes before the observations."
        ) from None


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
                raise InputError(
                    f"Its dimension {dim}, of size {size}, is not a pressure, a readable time or "
                    "part of the horizontal grid. Select one entry of it, or add its CF units."
                )
        require_memory(8.0 * 8 * array.size, "The field", "Crop it, or keep fewer levels.")
        mapping = grid_mapping(dataset, array)
        kept = [name] if mapping is None else [name, mapping.name]
        kept += [key for key in ("lat", "lon", "latitude", "longitude") if key in dataset.data_vars]
        labelled = dataset[kept].compute()
        values = labelled[name].transpose(..., *axes).values.astype(float).reshape(grid.shape)
    except (InputError, OSError, RuntimeError) as error:
        raise InputError(f"{name} in {source}: {error}") from None
    units = str(array.attrs.get("units", "")).strip() or None
    field = _identified(Field(name, values, grid, units=units), array.attrs.get("standard_name"))
    return Background(source, field, time, labelled, axes)


def as_quantity(field: Field, quantity: str) -> Field | None:
    """The field marked as a height, a temperature or a wind, if its units allow that."""
    si_unit, units = _QUANTITIES[quantity][0], field.units
    geopotential = quantity == "height" and convertible(units or "", "m2 s-2")
    if not (units and (geopotential or convertible(units, si_unit))):
        return None
    zero, one = convert(np.array([0.0, 1.0]), si_unit, units, of=field.name)
    return dataclasses.replace(field, quantity=quantity, per_si_unit=float(one - zero))


def _identified(field: Field, standard_name: str | None) -> Field:
    for quantity, (_, standard_names, names) in _QUANTITIES.items():
        if standard_name in standard_names if standard_name else field.name.lower() in names:
            return as_quantity(field, quantity) or field
    return field
