"""What the analysis of labelled data returns."""

import dataclasses
import functools
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DatasetResult:
    """The contents of the three output files.

    Attributes:
        analysis: Each ``FIELD`` and ``FIELD_increment``, on the input's grid and in its units.
        feedback: Every input row, in order and once for each variable, with what became of it.
        summary: The settings, the solver's status and history, counts and statistics.
    """

    analysis: "xr.Dataset"
    feedback: "pd.DataFrame"
    summary: dict[str, Any]
    _inputs: tuple[Path, ...] = ()

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write analysis.nc, feedback.csv and summary.json: each whole, and never over an input."""
        from varqc.io._outputs import (
            OUTPUTS,
            require_writable,
            write_csv,
            write_json,
            write_together,
        )

        require_writable(Path(folder), self._inputs)
        writers = (
            functools.partial(self.analysis.to_netcdf, engine="netcdf4"),
            functools.partial(write_csv, self.feedback),
            functools.partial(write_json, self.summary),
        )
        write_together(Path(folder), dict(zip(OUTPUTS, writers, strict=True)))

    def __repr__(self) -> str:
        counts = ", ".join(f"{status}={n}" for status, n in self.summary["counts"].items() if n)
        return f"DatasetResult({counts})"
