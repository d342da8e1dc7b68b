"""A GRIB file as one Dataset, whose messages are decoded only when their values are read.

Real files mix kinds of level, sets of levels and grids, so each field gets its own dimensions.
Nothing is written beside the file.
"""

import collections
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import cfgrib  # type: ignore[import-untyped]
import eccodes  # type: ignore[import-untyped]
import numpy as np
import xarray as xr
from xarray.core import indexing

from varqc._errors import InputError
from varqc.io._formats import damaged, require_last_message
from varqc.io._grib_grids import Geometry, geometry
from varqc.io._times import iso

_PRESSURE = "isobaricInhPa"
_LEVEL = {"units": "hPa", "standard_name": "air_pressure"}
_WINDS = {"u": 0, "u10": 0, "u100": 0, "v": 1, "v10": 1, "v100": 1}
_GAP = float(np.finfo(np.float32).max)


class _Kind(NamedTuple):
    """What the messages of one field share."""

    name: str
    level_type: str
    step_type: str
    grid: str


class _Place(NamedTuple):
    """Where in its field a message belongs."""

    number: int | None
    valid_time: np.datetime64
    level: float


def open_grib(path: Path, first: str) -> xr.Dataset:
    """The field ``first`` has the first choice of names for its dimensions."""
    require_last_message(path, "GRIB")
    stream = cfgrib.FileStream(str(path), errors="raise")
    offsets: dict[_Kind, dict[_Place, list[Any]]] = {}
    attributes, grids = {}, {}
    try:
        for offset, message in stream.items():
            kind, place = _identify(message)
            if kind not in offsets:
                offsets[kind], attributes[kind] = {}, _attributes(message, kind)
            if kind.grid not in grids:
                grids[kind.grid] = geometry(message)
            offsets[kind].setdefault(place, []).append(offset)
    except (eccodes.CodesInternalError, EOFError, KeyError) as error:
        raise damaged(path, "GRIB", error) from None

    names = _names(list(offsets))
    fields: dict[str, xr.Variable] = {}
    coordinates: dict[str, xr.Variable] = {}
    suffixes: dict[str, list[Any]] = collections.defaultdict(list)

    def label(name: str, content: Any) -> str:
        """The name, with a number if something else has it already."""
        if content not in suffixes[name]:
            suffixes[name].append(content)
        return name + (f"_{n + 1}" if (n := suffixes[name].index(content)) else "")

    for kind in sorted(offsets, key=lambda kind: names[kind] != first):
        axes = [sorted(set(axis), key=_none_first) for axis in zip(*offsets[kind], strict=True)]
        axes[2] = axes[2][::-1] if kind.level_type == _PRESSURE else axes[2]
        level = _LEVEL if kind.level_type == _PRESSURE else {}
        kept = [axes[0] != [None], True, bool(level) or len(axes[2]) > 1]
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
        grid = grids[kind.grid]
        across = {dim: label(dim, kind.grid) for dim in grid.dims}
        for name, (own, nodes, attrs) in grid.coordinates.items():
            on = [across[dim] for dim in own]
            coordinates[label(name, kind.grid)] = xr.Variable(on, nodes, attrs)
        if grid.mapping:
            mapping = attributes[kind]["grid_mapping"] = label("projection", kind.grid)
            fields[mapping] = xr.Variable((), 0, grid.mapping)
        array = indexing.LazilyIndexedArray(_Messages(stream, offsets[kind], axes, kept, grid))
        fields[names[kind]] = xr.Variable([*dims, *across.values()], array, attributes[kind])
    dataset = xr.Dataset(fields, coordinates)
    lone = [len(members) for members in suffixes["number"]] == [1]
    return dataset.isel(number=0) if lone else dataset


def _none_first(entry: Any) -> Any:
    return -1 if entry is None else entry


def _identify(message: Any) -> tuple[_Kind, _Place]:
    name = message["cfVarName"]
    if name == "unknown":
        parts = ("discipline", "parameterCategory", "parameterNumber", "indicatorOfParameter")
        numbers = (message.message_get(key, int, None) for key in parts)
        name = "_".join(["unknown", *(str(n) for n in numbers if n is not None)])
    level_type = message.message_get("typeOfLevel", str, "unknown")
    level = message.message_get("level", float, 0.0)
    if level_type == "isobaricInPa":
        level_type, level = _PRESSURE, level / 100
    day, clock = f"{message['validityDate']:08}", f"{message['validityTime']:04}"
    time = np.datetime64(f"{day[:4]}-{day[4:6]}-{day[6:]}T{clock[:2]}:{clock[2:]}", "s")
    kind = _Kind(name, level_type, message["stepType"], message["md5GridSection"])
    return kind, _Place(message.message_get("number", int, None), time, level)


def _attributes(message: Any, kind: _Kind) -> dict[str, Any]:
    attributes = {
        "long_name": message["name"],
        "units": message["units"],
        "standard_name": message["cfName"],
        "GRIB_shortName": message["shortName"],
        "GRIB_typeOfLevel": kind.level_type,
    }
    relative = message.message_get("uvRelativeToGrid", int, None)
    if relative is not None:
        attributes["GRIB_uvRelativeToGrid"] = relative
    if kind.name in _WINDS:
        pair = ("x_wind", "y_wind") if relative else ("eastward_wind", "northward_wind")
        attributes["standard_name"] = pair[_WINDS[kind.name]]
    return {key: value for key, value in attributes.items() if value != "unknown"}


def _names(kinds: Sequence[_Kind]) -> dict[_Kind, str]:
    """``t`` is on pressure levels, if any is. The others are ``t_tropopause`` and so on."""
    names = {}
    for kind in kinds:
        rivals = [other for other in kinds if other.name == kind.name]
        name = kind.name
        if kind.level_type != _PRESSURE and len({r.level_type for r in rivals}) > 1:
            name += f"_{kind.level_type}"
        rivals = [other for other in rivals if other.level_type == kind.level_type]
        if kind.step_type != "instant" and len({r.step_type for r in rivals}) > 1:
            name += f"_{kind.step_type}"
        rivals = [other for other in rivals if other.step_type == kind.step_type]
        names[kind] = name + (f"_grid{rivals.index(kind) + 1}" if len(rivals) > 1 else "")
    return names


class _Messages(xr.backends.BackendArray):
    """A field's values. ``kept`` says which of member, time and level are its dimensions."""

    def __init__(
        self,
        stream: cfgrib.FileStream,
        offsets: dict[_Place, list[Any]],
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
            values[target] = self._decode(_Place(*(axis[i] for axis, i in index)))
        return values[(..., *inner)]

    def _decode(self, place: _Place) -> Any:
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
            except (eccodes.CodesInternalError, EOFError, KeyError) as error:
                raise damaged(where, "GRIB", error) from None
        if not all(np.array_equal(copies[0], other) for other in copies[1:]):
            raise InputError(
                f"It has {len(copies)} different messages for {where}, as from two forecasts. "
                "Keep one of them, with grib_copy for example."
            )
        return self.grid.arranged(np.where(copies[0] == _GAP, np.nan, copies[0]))
