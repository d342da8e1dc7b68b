"""Finding a field by the name that the user gave, with only the coordinates that are its own."""

import math
from collections.abc import Hashable

import xarray as xr

from varqc._errors import InputError
from varqc.io._coordinates import horizontal_dims, nodes_of
from varqc.io._forecasts import is_start, is_time
from varqc.io._slices import ensemble_of, label_of
from varqc.io._vertical import CHOSEN

KNOWN_AS = "varqc_name"
"""The key of a chosen level's encoding that holds the name of the whole field."""


def with_field(dataset: xr.Dataset, name: str, source: str) -> xr.Dataset:
    """A dataset that has the field under this name, which may be GRIB's or choose a level."""
    if name in dataset.data_vars:
        return with_own_coordinates(dataset, name)
    fields = {str(key): a for key, a in dataset.items() if a.ndim and a.dtype.kind in "fiu"}
    alike = [key for key, array in fields.items() if array.attrs.get("GRIB_shortName") == name]
    if len(alike) == 1:
        return with_own_coordinates(dataset.assign({name: dataset[alike[0]]}), name)
    for key in sorted((key for key in fields if name.startswith(f"{key}_")), key=len, reverse=True):
        own = with_own_coordinates(dataset, key)
        if (chosen := _chosen(own, own[key], name.removeprefix(key))) is not None:
            return chosen[0].assign({name: chosen[1]})
    offered = alike or [key for key in fields if key.startswith(f"{name}_")] or fields
    problem = "are several fields" if alike else "is no field"
    raise InputError(f"There {problem} {name!r} in {source}. Choose from {', '.join(offered)}.")


def with_own_coordinates(dataset: xr.Dataset, name: str) -> xr.Dataset:
    """Without the coordinates that only other variables claim (CF section 5).

    xarray gives each variable every coordinate that fits it. A field that names no position, or
    no time, still takes those of the others.
    """
    listed = {
        key: set(str(v.attrs.get("coordinates", v.encoding.get("coordinates")) or "").split())
        for key, v in dataset.variables.items()
    }
    own = listed[name] & set(dataset.variables) - {name}
    claimed = set().union(*listed.values()) & set(dataset.variables)
    foreign = claimed - own - set(dataset.dims) - {name}
    dataset = dataset.set_coords(sorted(own))
    bare = dataset.drop_vars(foreign)
    if any(node is None for node in nodes_of(bare, bare[name])):
        foreign -= {a.name for a in nodes_of(dataset, dataset[name]) if a is not None}
    if not any(map(is_time, bare[name].coords.values())):
        clocks = [c for c in dataset[name].coords.values() if is_time(c) and not is_start(c)]
        foreign -= {clocks[0].name} if len(clocks) == 1 else set()
    return dataset.drop_vars(foreign)


def entries(field: xr.DataArray, dim: Hashable) -> list[str]:
    """A name for the field at each entry of a dimension, such as t_850."""
    return [f"{field.name}_{label}" for label in _labels(field, dim)]


def _labels(field: xr.DataArray, dim: Hashable) -> list[str]:
    values = field[dim].values
    if values.dtype.kind == "f":
        return [f"{float(str(value)):.10g}" for value in values]
    return [label_of(value) for value in values.tolist()]


def _chosen(
    dataset: xr.Dataset, field: xr.DataArray, ending: str
) -> tuple[xr.Dataset, xr.DataArray] | None:
    """The field at the entry, or the entries of several dimensions, that an ending names."""
    if not ending:
        return dataset, field
    timed = {dim for c in field.coords.values() if is_time(c) for dim in c.dims}
    moving = {dim for a in nodes_of(dataset, field) if a is not None for dim in a.dims}
    fixed = horizontal_dims(dataset, field) | set(field.encoding.get(CHOSEN, ()))
    # A level is meant before a time or a member, which have options of their own.
    free = [dim for dim in field.dims if dim not in fixed]
    free.sort(key=lambda dim: (field.sizes[dim] == 1, dim in timed or dim == ensemble_of(field)))
    first = ending.split("_")[1]
    for dim in free:
        for index, label in enumerate(_labels(field, dim)):
            word = f"_{first if _is_the_number(first, label) else label}"
            if not f"{ending}_".startswith(f"{word}_"):
                continue
            if dim in moving:  # the positions are chosen with it
                narrowed = dataset.isel({dim: index}), field.isel({dim: index})
            else:
                narrowed = dataset, _at(field, dim, index, word)
            if found := _chosen(*narrowed, ending.removeprefix(word)):
                return found
    return None


def _is_the_number(word: str, label: str) -> bool:
    try:
        return math.isclose(float(word), float(label), rel_tol=1e-6)
    except ValueError:
        return False


def _at(field: xr.DataArray, dim: Hashable, index: int, word: str) -> xr.DataArray:
    """One entry, under names of its own, since another field may be at another entry."""
    field = field if dim in field.coords else field.assign_coords({dim: field[dim].values})
    along = {label: c for label, c in field.coords.items() if dim in c.dims}
    chosen = field.isel({dim: [index]}).rename({label: f"{label}{word}" for label in along})
    labels = {f"{label}{word}": c.values for label, c in along.items() if c.ndim == 1}
    earlier = field.encoding.get(CHOSEN, {})
    chosen.encoding = {KNOWN_AS: str(field.name)} | field.encoding
    chosen.encoding[CHOSEN] = earlier | {f"{dim}{word}": (str(dim), labels)}
    return chosen
