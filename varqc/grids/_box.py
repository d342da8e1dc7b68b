"""Ranges of latitude and longitude, which may cross any meridian."""

from typing import NamedTuple

import numpy as np

from varqc._arrays import Flags, Floats

_ROUNDING = 1e-5
"""In degrees: about a metre, which covers a position that was stored in single precision."""


class Box(NamedTuple):
    """Each range includes its ends. One that is empty sets no limit."""

    lat: tuple[float, ...] = ()
    """The south and the north."""
    lon: tuple[float, ...] = ()
    """The west and the east."""

    def contains(self, lat: Floats, lon: Floats) -> Flags:
        inside = np.ones(lat.shape, bool)
        if self.lat:
            inside &= (lat >= self.lat[0] - _ROUNDING) & (lat <= self.lat[1] + _ROUNDING)
        if self.lon:
            west, east = self.lon
            width = east - west if east >= west else (east - west) % 360
            inside &= (lon - west + _ROUNDING) % 360 <= width + 2 * _ROUNDING
        return inside


def unbroken(lon: Floats) -> Floats:
    """The longitudes, moved by whole turns so that the seam lies in their widest gap."""
    ordered = np.sort(lon % 360)
    gaps = np.diff(ordered, append=ordered[0] + 360)
    start = ordered[(gaps.argmax() + 1) % lon.size] if gaps.max() > 10 else -180
    return (start + 180) % 360 - 180 + (lon % 360 - start) % 360
