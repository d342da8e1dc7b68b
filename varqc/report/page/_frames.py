"""The times and members of a run. Each pair is a frame of the page."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from varqc._arrays import Integers
from varqc.io import ensemble_of
from varqc.report._products import Products


class Frame(NamedTuple):
    time: str | None
    member: object
    record: dict[str, Any]
    """What the summary says of it."""
    position: tuple[int, int]
    """Its place among the times, and among the members."""

    @property
    def title(self) -> str:
        time = self.time and f"{self.time.replace('T', ' ')} UTC"
        member = None if self.member is None else f"member {self.member}"
        return ", ".join(filter(None, [time, member]))

    def selection(self, field: xr.DataArray, dims: list[Hashable]) -> dict[Hashable, int]:
        """Where it lies along those of a field's dimensions that are not of space."""
        key = ensemble_of(field)
        of_members = () if key is None else field[key].dims
        time, member = self.position
        chosen = {dim: member if dim in of_members else time for dim in dims}
        # A dimension of length one, such as a height of 2 m, is the same in every frame.
        return {dim: place if field.sizes[dim] > 1 else 0 for dim, place in chosen.items()}


def frames_of(run: Products) -> list[Frame]:
    records = run.summary.get("analyses") or run.summary.get("checks") or [run.summary]
    times: dict[object, int] = {}
    members: dict[object, int] = {}
    frames = []
    for record in records:
        time, member = record.get("analysis_time", run.settings["time"]), record.get("member")
        position = times.setdefault(time, len(times)), members.setdefault(member, len(members))
        frames.append(Frame(time, member, record, position))
    return frames


def frame_numbers(run: Products, frames: list[Frame]) -> Integers:
    """For each of the rows that were compared, its place among ``frames``, or else −1."""
    keys = [key for key in ("analysis_time", "member") if key in frames[0].record]
    if not keys:
        return np.zeros(len(run.compared), int)
    known = pd.MultiIndex.from_tuples([tuple(str(f.record[key]) for key in keys) for f in frames])
    labels = run.feedback[keys].iloc[run.compared.index].astype(str)
    return known.get_indexer(pd.MultiIndex.from_frame(labels))
