"""Which reports belong to the analysis time."""

import dataclasses

import numpy as np
import pandas as pd

from varqc._arrays import Floats
from varqc.io._records import Rows


def in_window(rows: Rows, seconds: Floats, reach: Floats) -> Rows:
    """``rows``, with ``other_time`` for those out of reach and those that a nearer one replaces.

    Args:
        seconds: How long after the analysis time each row is. NaN, for unknown, is on time.
        reach: The most that each row may be off, in seconds.
    """
    status = np.where(np.abs(seconds) > reach, "other_time", rows.status)
    own = np.flatnonzero(status == "used")
    late = np.nan_to_num(seconds[own])
    if late.any():
        reports = pd.DataFrame(
            {
                "station": rows.station[own],
                "lat": rows.lat[own].round(2),
                "lon": (rows.lon[own] % 360).round(2),
                "level": np.nan_to_num(rows.pressure[own]).round(2),
                "remoteness": np.abs(late) + 0.5 * (late > 0),  # of two as near, the earlier
            }
        )
        place = ["station", "lat", "lon"]
        nearest = reports.groupby([*place, "level"]).remoteness.transform("min")
        reports["replaced"] = reports.remoteness > nearest
        # An ascent that loses one level to another loses all, so that the two are not mixed.
        replaced = reports.groupby([*place, "remoteness"]).replaced.transform("any")
        status[own[replaced.to_numpy()]] = "other_time"
    return dataclasses.replace(rows, status=status)
