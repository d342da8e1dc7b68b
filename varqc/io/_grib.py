"""A GRIB file as one Dataset, whose messages are decoded only when their values are read.

Real files mix kinds of level, sets of levels and grids, so each field gets its own dimensions.
Nothing is written beside the file.
"""

import collections
from pathlib import Path
from typing import Any

import cfgrib  # type: ignore[import-untyped]
import eccodes  # type: ignore[import-untyped]
import numpy as np
import xarray as xr
from xarray.core import indexing

from varqc._errors import InputError
from varqc.io._formats import damaged
from varqc.io._grib_fields import PRESSURE, Entry, Place, attributes, grouped, identify, names
from varqc.io._grib_grids import Geometry, geometry
from varqc.io._messages import frames, skipped
from varqc.io._times import iso

_LEVELS = {
    PRESSURE: {"units": "hPa", "standard_name": "air_pressure"},
    "heightAboveGround": {"units": "m", "standard_name": "height", "positive": "up"},
    "heightAboveSea": {"units": "m", "standard_name": "altitude", "positive": "up"},
    "depthBelowSea": {"units": "m", "standard_name": "depth", "positive": "down"},
    "hybrid": {"standard_name": "model_level_number", "units": "1", "positive": "down"},
    "theta": {"standard_name": "air_potential_temperature", "units": "K", "positive": "up"},
}
_GAP = float(np.finfo(np.float32).max)
_UNDECODABLE = (eccodes.CodesInternalError, EOFError, KeyError, ValueError)


def open_grib(path: Path, first: str) -> tuple[xr.Dataset, list[str]]:
    """The fields and any warnings. ``first`` has the first choice of names for its dimensions."""
    stream = cfgrib.FileStream(str(path), errors="raise")
    entries, described, grids, faults = [], {}, {}, {}
    for frame in frames(path, "GRIB"):
        if not frame.fields:
            faults[frame.number] = "its length is not as it states"
        for offset in ((frame.offset, field) for field in range(frame.fields)):
            try:
                message = stream[offset]
                kind, place = identify(message)
                _require_values(message)
                if kind.grid not in grids:
                    grids[kind.grid] = geometry(message)
                if kind not in described:
                    described[kind] = attributes(message, kind)
                entries.append(Entry(kind, place, offset))
            except _UNDECODABLE as error:
                faults[frame.number] = str(error)
    warnings = skipped(path, "GRIB", faults, others=bool(entries))

    members = grouped(entries)
    named = names(list(members))
    fields: dict[str, xr.Variable] = {}
    coordinates: dict[str, xr.Variable] = {}
    suffixes: dict[str, list[Any]] = collections.defaultdict(list)

    def label(name: str, content: Any) -> str:
        """The name, with a number if something else has it already."""
        if content not in suffixes[name]:
            suffixes[name].append(content)
        return name + (f"_{n + 1}" if (n := suffixes[name].index(content)) else "")

    for kind in sorted(members, key=lambda kind: named[kind] != first):
        offsets: dict[Place, list[Any]] = {}
        for entry in members[kind]:
            offsets.setdefault(entry.place, []).append(entry.offset)
        stated = dict(described[members[kind][0].kind])
        axes = [sorted(set(axis), key=_none_first) for axis in zip(*offsets, strict=True)]
        axes[2] = axes[2][::-1] if kind.level_type == PRESSURE else axes[2]
        level = _LEVELS.get(kind.level_type, {"long_name": kind.level_type})
        kept = [axes[0] != [None], True, kind.level_type == PRESSURE or len(axes[2]) > 1]
        titles = (
            ("number", {"standard_name": "realization"}),
            ("valid_time", {"standard_name": "time"}),
            (kind.level_type, level),
        )
        dims = []
        for axis, keep, (title, attrs) in zip(axes, kept, titles, strict=True):
            if keep:
                dims.append(label(title, axis))
                values = [-1 if entry is None else entry for entry in axis]
                coordinates[dims[-1]] = xr.Variable(dims[-1], values, attrs)
        if not kept[2] and kind.level_type in _LEVELS:
            stated["coordinates"] = label(kind.level_type, axes[2])
            coordinates[stated["coordinates"]] = xr.Variable((), axes[2][0], level)
        grid = grids[kind.grid]
        across = {dim: label(dim, kind.grid) for dim in grid.dims}
        for name, (own, nodes, attrs) in grid.coordinates.items():
            on = [across[dim] for dim in own]
            coordinates[label(name, kind.grid)] = xr.Variable(on, nodes, attrs)
        if grid.mapping:
            stated["grid_mapping"] = label("projection", kind.grid)
            fields[stated["grid_mapping"]] = xr.Variable((), 0, grid.mapping)
        if grid.unplaced:
            stated["varqc_unplaced"] = grid.unplaced
        array = indexing.LazilyIndexedArray(_Messages(stream, offsets, axes, kept, grid))
        fields[named[kind]] = xr.Variable([*dims, *across.values()], array, stated)
    dataset = xr.Dataset(fields, coordinates)
    lone = [len(labels) for labels in suffixes["number"]] == [1]
    return dataset.isel(number=0) if lone else dataset, warnings


def _none_first(entry: Any) -> Any:
    return -1 if entry is None else entry


def _require_values(message: Any) -> None:
    """What can be told of a message's values without the cost of decoding them."""
    packing = message.message_get("packingType", str, "unknown")
    if packing == "unknown":
        raise ValueError("its packing is unknown")
    if message["edition"] == 2 and packing == "grid_simple":
        if message["numberOfValues"] * message["bitsPerValue"] > 8 * message["section7Length"]:
            raise ValueError("it has fewer values than it states")
        if eccodes.codes_get_size(message.codes_id, "values") != message["numberOfDataPoints"]:
            raise ValueError("it has not one value for each point")


class _Messages(xr.backends.BackendArray):
    """A field's values. ``kept`` says which of member, time and level are its dimensions."""

    def __init__(
        self,
        stream: cfgrib.FileStream,
        offsets: dict[Place, list[Any]],
        axes: list[list[Any]],
        kept: list[bool],
        grid: Geometry,
    ) -> None:
        self.stream, self.offsets, self.axes, self.grid = stream, offsets, axes, grid
        self.kept = np.flatnonzero(kept)
        self.shape = (*(len(axes[i]) for i in self.kept), *grid.shape)
        self.dtype = np.dtype(float)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> Any:
        sizes = [len(axis) for axis in self.axes]
        outer, inner = key[: self.kept.size], key[self.kept.size :]
        chosen = np.arange(np.prod(sizes)).reshape(self.shape[: self.kept.size])[outer]
        values = np.empty((*chosen.shape, *self.grid.shape))
        for target, flat in np.ndenumerate(chosen):
            index = zip(self.axes, np.unravel_index(flat, sizes), strict=True)
            values[target] = self._decode(Place(*(axis[i] for axis, i in index)))
        return values[(..., *inner)]

    def _decode(self, place: Place) -> Any:
        where = f"level {place.level:g} at {iso(place.valid_time)}"
        where += "" if place.number is None else f" in member {place.number}"
        if place not in self.offsets:
            raise InputError(f"It has no message for {where}. Add it, or remove that level.")
        copies = []
        for offset in self.offsets[place]:
            try:
                message = self.stream[offset]
                message["missingValue"] = _GAP
                copies.append(np.atleast_1d(message["values"]))
            except _UNDECODABLE as error:
                raise damaged(where, "GRIB", error) from None
        if not all(np.array_equal(copies[0], other) for other in copies[1:]):
            raise InputError(
                f"It has {len(copies)} different messages for {where}, as from two forecasts. "
                "Keep one of them, with grib_copy for example."
            )
        return self.grid.arranged(np.where(copies[0] == _GAP, np.nan, copies[0]))
