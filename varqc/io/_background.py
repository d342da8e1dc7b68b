"""A NetCDF, GRIB or Zarr file or a Dataset, opened once, and its fields at one time and member."""

import contextlib
import dataclasses
import os
from collections.abc import Hashable, Iterable, Iterator
from pathlib import Path
from typing import Self

import numpy as np
import xarray as xr

from varqc._arrays import Floats
from varqc._errors import InputError
from varqc._memory import require_memory
from varqc.grids import Grid
from varqc.io._archives import Plain, unpacked
from varqc.io._choices import KNOWN_AS, entries, with_field
from varqc.io._coordinates import find_grid, nodes_of
from varqc.io._forecasts import with_valid_time
from varqc.io._mappings import grid_mapping
from varqc.io._netcdf import decoded, open_netcdf, open_zarr
from varqc.io._numbers import FILL_VALUES, SMALLEST_FILL_MAGNITUDE
from varqc.io._slices import Member, at_member, at_time, ensemble_of, members_of, times_of
from varqc.io._times import Times, abridged
from varqc.io._units import convertible, step_between
from varqc.io._validity import invalid
from varqc.io._vertical import Placing, placing_of
from varqc.io._vocabulary import QUANTITIES, meaning

_MOST_STRAYS = 0.05
"""The share of a field that lone gaps may take up before they count as a mask."""


@dataclasses.dataclass(frozen=True)
class Field:
    """One field at one time and member, and what is needed to label its analysis."""

    name: str
    source: str
    values: Floats
    """In the grid's shape."""
    grid: Grid
    units: str | None
    time: np.datetime64 | None
    labelled: xr.Dataset
    """The field as it came, with its coordinates and its grid mapping."""
    axes: list[Hashable]
    """Its dimensions in the order of the grid's axes."""
    quantity: str | None = None
    """``"height"``, ``"temperature"`` or ``"wind"``, where it is known to be one of them."""
    per_si_unit: float = 1.0
    """A difference of one metre, kelvin or metre a second, in the field's units."""

    @property
    def array(self) -> xr.DataArray:
        return self.labelled[self.name]

    @property
    def known_as(self) -> str:
        """The field's name, without any level that was chosen: t, for t_850."""
        return self.array.encoding.get(KNOWN_AS, self.name)

    @property
    def standard_name(self) -> str | None:
        stated = str(self.array.attrs.get("standard_name", "unknown"))
        return None if stated == "unknown" else stated

    @property
    def meaning(self) -> str:
        return meaning(self.standard_name or self.known_as)

    @property
    def is_an_amount(self) -> bool:
        """Whether it is never negative, and is counted from a zero that means none of it."""
        return not (self.values < 0).any() and not convertible(self.units or "", "K")

    @property
    def placing(self) -> Placing:
        return placing_of(self.array, self.known_as)

    def as_quantity(self, quantity: str) -> Self | None:
        """The field marked as a height, a temperature or a wind, if its units allow that."""
        si_unit, units = QUANTITIES[quantity][0], self.units
        geopotential = quantity == "height" and convertible(units or "", "m2 s-2")
        if not (units and (geopotential or convertible(units, si_unit))):
            return None
        step = step_between(si_unit, units, of=self.name)
        return dataclasses.replace(self, quantity=quantity, per_si_unit=step)

    def in_input_order(self, values: Floats) -> Floats:
        """An array of the grid's shape, with its axes as the input has them."""
        ordered = self.array.variable.transpose(..., *self.axes)
        arranged = xr.Variable(ordered.dims, values.reshape(ordered.shape))
        return arranged.transpose(*self.array.dims).values


class Background:
    """An open dataset. A field's times and grid are worked out once, and its values when asked."""

    def __init__(
        self, dataset: xr.Dataset, source: str = "the background", warnings: Iterable[str] = ()
    ) -> None:
        self.dataset, self.source = decoded(dataset), source
        self.warnings = list(warnings)
        self._found: dict[str, tuple[xr.Dataset, Times | None]] = {}
        self._grids: dict[str, tuple[Grid, list[Hashable]]] = {}

    def array(self, name: str) -> xr.DataArray:
        """The field at all its times and members, not yet read."""
        return self._find(name)[0][name]

    def times(self, name: str) -> list[np.datetime64]:
        """The field's distinct times, rising; none where it does not say."""
        valid = self._find(name)[1]
        return [] if valid is None else list(np.unique(valid[~np.isnat(valid)]))

    def members(self, name: str) -> list[Member]:
        """The labels of the field's members; none where it is not an ensemble."""
        return members_of(self.array(name))

    def field(
        self, name: str, time: np.datetime64 | None = None, member: Member | None = None
    ) -> Field:
        """The field ``name``. The time and the member may be left out if it has only one."""
        dataset, valid = self._find(name)
        if member is not None and not any(map(ensemble_of, dataset.data_vars.values())):
            raise InputError(f"{self.source} has no ensemble members. Leave out --member.")
        try:
            dataset, time = at_time(at_member(dataset, name, member), name, valid, time)
            array = dataset[name]
            grid, axes = self._grids.get(name) or self._find_grid(dataset, array)
            require_memory(8.0 * 8 * array.size, "The field", "Crop it, or keep fewer levels.")
            mapping = grid_mapping(dataset, array)
            kept = [name] if mapping is None else [name, mapping.name]
            nodes = (a for a in nodes_of(dataset, array) if a is not None)
            kept += [a.name for a in nodes if a.name not in dataset.coords and a.name != name]
            labelled = dataset[kept].compute()
            values = labelled[name].transpose(..., *axes).values.astype(float).reshape(grid.shape)
            gaps, doubts = invalid(values, array.encoding | array.attrs, f"{name} in {self.source}")
            self.warnings += [doubt for doubt in doubts if doubt not in self.warnings]
            values = _without_fill(np.where(gaps, np.nan, values))
        except (InputError, OSError, RuntimeError) as error:
            raise InputError(f"{name} in {self.source}: {error}") from None
        units, grid = str(array.attrs.get("units", "")).strip() or None, _with_mask(grid, values)
        return _identified(Field(name, self.source, values, grid, units, time, labelled, axes))

    def _find(self, name: str) -> tuple[xr.Dataset, Times | None]:
        """A dataset that holds the field under this name, and the field's times."""
        if name not in self._found:
            dataset = with_valid_time(with_field(self.dataset, name, self.source), name)
            self._found[name] = dataset, times_of(dataset[name])
        return self._found[name]

    def _find_grid(self, dataset: xr.Dataset, array: xr.DataArray) -> tuple[Grid, list[Hashable]]:
        """The grid of one time and member, which is kept unless it may move, as a nest does."""
        grid, axes = find_grid(dataset, array)
        whole = self._find(str(array.name))[0]
        for dim, size in array.sizes.items():
            if dim not in axes and size != 1:
                raise InputError(_unchosen(array, dim))
        chosen = set(whole.dims) - set(dataset.dims)
        nodes = nodes_of(whole, whole[array.name])
        if all(a is None or chosen.isdisjoint(a.dims) for a in nodes):
            self._grids[str(array.name)] = grid, axes
        return grid, axes


@contextlib.contextmanager
def open_background(given: object, name: str) -> Iterator[Background]:
    """The background in a path, a Dataset, or a DataArray that will go by ``name``."""
    if isinstance(given, xr.DataArray):
        given = given.to_dataset(name=name)
    if isinstance(given, xr.Dataset):
        yield Background(given)
    elif isinstance(given, str | os.PathLike):
        with unpacked(Path(given)) as plain:
            dataset, warnings = _open(plain, name)
            with dataset:
                yield Background(dataset, str(given), map(plain.reworded, warnings))
    else:
        raise InputError(
            f"The background must be an xarray Dataset or the path of a NetCDF, GRIB or Zarr "
            f"file, not {type(given).__name__}. For plain arrays, use varqc.analyse."
        )


def _open(plain: Plain, name: str) -> tuple[xr.Dataset, list[str]]:
    path, kind = plain.path, plain.kind
    if kind == "NetCDF":
        return open_netcdf(path), []
    if kind == "Zarr":
        return open_zarr(path), []
    if kind == "GRIB":
        from varqc.io._grib import open_grib

        return open_grib(path, name)
    if kind == "empty":
        raise InputError(f"{path} is empty. Fetch or write the background again.")
    raise InputError(
        f"Cannot read {path} as NetCDF or GRIB. Check that it is whole, and that the background "
        "comes before the observations."
    )


def _unchosen(array: xr.DataArray, dim: Hashable) -> str:
    units = array[dim].attrs.get("units")
    return (
        f"Its dimension {dim}, of size {array.sizes[dim]}{f' and in {units!r}' if units else ''}, "
        "is not a pressure, a depth, a height, a readable time or part of the horizontal grid. "
        "Give it CF units, and if they are metres the attribute positive; or choose one entry "
        f"with --variable from {abridged(entries(array, dim), 12)}."
    )


def _identified(field: Field) -> Field:
    """The field marked with its quantity, if its names and its units show one."""
    for quantity, (_, standard_names, names) in QUANTITIES.items():
        named = field.standard_name is None and field.known_as.lower() in names
        if named or field.standard_name in standard_names:
            return field.as_quantity(quantity) or field
    return field


def _without_fill(values: Floats) -> Floats:
    """NaN for fill values that the file does not declare."""
    values = np.where(
        np.isfinite(values) & (np.abs(values) >= SMALLEST_FILL_MAGNITUDE), np.nan, values
    )
    if np.isnan(values).all():
        raise InputError("It holds only missing values. Choose another field or time.")
    least = np.nanmin(values)
    if round(least, 2) in FILL_VALUES and not ((values > least) & (values < least / 2)).any():
        values[values == least] = np.nan
    return values


def _with_mask(grid: Grid, values: Floats) -> Grid:
    """The grid, masked where the gaps are areas. A few lone ones are faults, and stay in view."""
    gaps = np.isnan(values)
    if not gaps.any():
        return grid
    horizontal = range(grid.vertical is not None, gaps.ndim)
    lines = (np.moveaxis(gaps, axis, 0) for axis in horizontal)
    areas = any((line[1:] & line[:-1]).any() for line in lines)
    return grid.masked(gaps) if areas or gaps.mean() > _MOST_STRAYS else grid
