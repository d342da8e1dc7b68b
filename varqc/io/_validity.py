"""The values that CF section 2.5.1 calls missing, and that xarray leaves in place."""

from collections.abc import Mapping
from typing import Any

import netCDF4
import numpy as np

from varqc._arrays import Flags, Floats

_MOST_CODES = 20
"""A file has at most about this many codes for land, cloud and the like beyond its valid range."""
_APART = 1000
"""How many steps of its packing a default fill must lie from the data, to be told from them."""


def invalid(values: Floats, stated: Mapping[Any, Any], name: str) -> tuple[Flags, list[str]]:
    """Which unpacked values are default fills or beyond the valid range, and any warning.

    Args:
        stated: The variable's attributes and its encoding, which tells how it was packed.
    """
    filled = default_fills(values, stated)
    readings = _ranges(stated)
    distinct = np.unique(values[~filled & np.isfinite(values)]) if readings else np.empty(0)
    if not distinct.size:
        return filled, []
    for low, high in readings:
        kept = int(((distinct >= low) & (distinct <= high)).sum())
        # A range that rules out the data themselves is in other units, or was left behind.
        if kept and distinct.size - kept <= max(kept, _MOST_CODES):
            return filled | (values < low) | (values > high), []
    low, high = readings[0]
    return filled, [
        f"The valid range of {name}, {low:.5g} to {high:.5g}, would rule out most of its values, "
        "so it was not applied."
    ]


def default_fills(values: Floats, stated: Mapping[Any, Any]) -> Flags:
    """Which values netCDF put where nothing was written, in a variable with no ``_FillValue``."""
    stored = np.dtype(stated.get("dtype", float))
    none = np.zeros(values.shape, bool)
    if stated.get("_FillValue") is not None or stored.kind not in "fiu" or stored.itemsize < 2:
        return none
    scale, offset = _packing(stated)
    fill = scale * float(netCDF4.default_fillvals.get(stored.str[1:], np.nan)) + offset
    distance = np.abs(values - fill)
    filled = distance <= max(abs(scale) / 2, 2e-7 * abs(fill))
    # Data that are packed into the whole of a short integer reach its fill value too.
    return none if (distance[~filled] < _APART * abs(scale)).any() else filled


def _packing(stated: Mapping[Any, Any]) -> tuple[float, float]:
    scale, offset = stated.get("scale_factor", 1), stated.get("add_offset", 0)
    return float(np.ravel(scale)[0]), float(np.ravel(offset)[0])


def _ranges(stated: Mapping[Any, Any]) -> list[tuple[float, float]]:
    """What the valid range may mean in unpacked values, with the likelier meaning first.

    CF has it in packed values, but many files give it unpacked, and then as real numbers.
    """
    given = stated.get("valid_range", [stated.get(f"valid_{end}") for end in ("min", "max")])
    parts = (
        given.replace(",", " ").split()
        if isinstance(given, str)
        else list(given if np.ndim(given) else [])
    )
    try:
        ends = np.array([np.nan if part is None else np.ravel(part)[0] for part in parts], float)
    except ValueError:
        return []
    if ends.size != 2 or np.isnan(ends).all():
        return []
    stored, (scale, offset) = np.dtype(stated.get("dtype", float)), _packing(stated)
    whole = all(np.asarray(part).dtype.kind in "iu" for part in parts if part is not None)
    if whole and (stored.kind == "u" or str(stated.get("_Unsigned")).casefold() == "true"):
        ends = np.where(ends < 0, ends + 2.0 ** (8 * stored.itemsize), ends)
    rounding = 1e-6 * np.nanmax(np.abs(ends))
    ends = np.sort(np.where(np.isnan(ends), [-np.inf, np.inf], ends))
    outward = np.array([-1, 1])
    if (scale, offset) == (1, 0):
        return [tuple(ends + outward * rounding)]
    step = abs(scale) / 2 if stored.kind in "iu" else abs(scale) * rounding
    packed = tuple(np.sort(scale * ends + offset) + outward * step)
    unpacked = tuple(ends + outward * step)
    return [packed, unpacked] if whole or stored.kind == "f" else [unpacked, packed]
