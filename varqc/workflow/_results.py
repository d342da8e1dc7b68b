"""What the analysis and the check of labelled data return."""

import dataclasses
import functools
import os
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from varqc._errors import InputError
from varqc._threads import meanwhile
from varqc.workflow._naming import ANALYSIS, FEEDBACK, HISTORY, REPORT, SUMMARY

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from varqc._arrays import State
    from varqc.departures import DepartureCovariance
    from varqc.workflow._posed import Posed


def _holds_analysis(folder: Path) -> bool:
    """Whether the folder's analysis.nc is varqc's, and not another's file of that name."""
    import netCDF4

    try:
        with netCDF4.Dataset(folder / ANALYSIS) as file:
            return "varqc_format" in file.ncattrs()
    except OSError:
        return False


def _page(*contents: Any) -> str:
    from varqc.report import html

    return html(*contents)


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _Tables:
    feedback: "pd.DataFrame"
    summary: dict[str, Any]
    station_history: "pd.DataFrame | None" = None
    _inputs: tuple[Path, ...] = ()
    _rows: "pd.DataFrame | None" = None
    """The place, station, type and σ_b of each row of the feedback, for the pictures."""

    def _write(
        self, folder: Path, analysis: "xr.Dataset | None", outdated: list[str], report: bool
    ) -> list[Path]:
        from varqc.io import require_writable, write_csv, write_json, write_netcdf, write_together

        writers = {} if analysis is None else {ANALYSIS: functools.partial(write_netcdf, analysis)}
        writers[FEEDBACK] = functools.partial(write_csv, self.feedback)
        writers[SUMMARY] = functools.partial(write_json, self.summary)
        if self.station_history is not None:
            writers[HISTORY] = functools.partial(write_csv, self.station_history)
        require_writable(folder, self._inputs, [*writers, *outdated])
        written = [folder / name for name in writers]
        if not report:
            write_together(folder, writers, outdated)
            return written

        # Two threads must not share an index, whose tables pandas fills in when first asked.
        own = self.feedback.set_axis(list(self.feedback.columns), axis=1)
        with meanwhile(lambda: _page(analysis, own, self.summary, self._rows)) as page:
            write_together(folder, writers, outdated)
        try:
            write_together(folder, {REPORT: lambda path: path.write_text(page(), encoding="utf-8")})
        except Exception as error:  # the results are safe, and matter more than their pictures
            warnings.warn(f"{REPORT} could not be made: {error!r}", stacklevel=3)
            return written
        return [*written, folder / REPORT]

    def __repr__(self) -> str:
        counts = ", ".join(f"{status}={n}" for status, n in self.summary["counts"].items() if n)
        return f"{type(self).__name__}({counts})"


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CheckResult(_Tables):
    """The contents of the files that ``varqc check`` writes.

    Attributes:
        feedback: Every input row, in order and once for each variable, with what became of it.
        summary: The settings, the counts, and the rates of each type of observation.
        station_history: What was learnt of each station, if they were tracked.
    """

    def write(self, folder: str | os.PathLike[str], *, report: bool = True) -> list[Path]:
        """Write feedback.csv, summary.json and report.html, and return their paths.

        Each appears whole, and never over an input. An earlier run's analysis and report would
        not match them, so they are removed.
        """
        folder = Path(folder)
        outdated = [ANALYSIS, REPORT] if _holds_analysis(folder) else [REPORT]
        return self._write(folder, None, outdated, report)


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DatasetResult(_Tables):
    """The contents of the files that ``varqc analyse`` writes.

    Attributes:
        analysis: Each ``FIELD`` and ``FIELD_increment``, on the input's grid and in its units.
            With ``uncertainty``, each ``FIELD_error`` too.
        feedback: Every input row, in order and once for each variable, with what became of it.
        summary: The settings, the solver's status and history, counts and statistics.
        station_history: What was learnt of each station, if they were tracked.
    """

    analysis: "xr.Dataset"
    _shown: "DatasetResult | None" = None
    """Of several analyses, the first, which the plots show."""
    _posed: "tuple[Posed, ...]" = ()

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the outputs alone."""
        return vars(self) | {"_posed": ()}

    def problem(self, index: int | None = None) -> tuple:
        """The background, covariance and observation sets, as arguments for ``varqc.analyse``.

        The background is a dict by field, in its grid's order. The sets are named
        ``VARIABLE/TYPE/NUMBER``, and hold the screened rows, sorted and then padded with NaN.
        A field that is analysed under a transform is in the transformed units, and one with shapes
        that follow the ground is a stack of layers, which ``on_grid`` combines.

        Args:
            index: Which analysis, where there are several, counting members within times.
        """
        return self._one(index).problem()

    def departure_covariance(self, index: int | None = None) -> "DepartureCovariance | None":
        """The ``S`` with which ``checks.adaptive_analysis`` repeats a leave-one-out run.

        It is exact at the stations and knows which rows are one ship's, unlike an S that is built
        from ``problem()``. It is None if the run had a covariance of your own, or no active data.
        """
        return self._one(index).departure_covariance()

    def fields(self, state: "State", index: int | None = None) -> "xr.Dataset":
        """The ``state`` of an analysis of ``problem()``, as fields like those of ``analysis``.

        Any layers are combined, any transform is undone, and the input's labels are restored.
        """
        return self._one(index).fields(state)

    def on_grid(self, state: "State", index: int | None = None) -> dict[str, Any]:
        """Each field of a ``state`` of ``problem()``, on its grid, with any layers combined.

        It is linear and JAX can trace it, so an operator or a Term of your own can begin with it,
        and ``jax.vmap`` can apply it to samples. Any transform is not undone.
        """
        return self._one(index).on_grid(state)

    def _one(self, index: int | None) -> "Posed":
        count = len(self._posed)
        if not count:
            raise InputError("A pickled or copied result has no problem. Ask the original for it.")
        if index is None and count == 1:
            index = 0
        if index is None or not -count <= index < count:
            raise InputError(f"This result holds {count} analyses. Give the index of one, from 0.")
        if (posed := self._posed[index]).error:
            raise InputError(f"That analysis failed, and has no problem to return: {posed.error}")
        return posed

    def write(self, folder: str | os.PathLike[str], *, report: bool = True) -> list[Path]:
        """Write analysis.nc, feedback.csv, summary.json and report.html, and return their paths.

        Each appears whole, and never over an input. The report comes last, and a failure to make
        it is only a warning. With or without one, the report of an earlier run is removed.
        """
        return self._write(Path(folder), self.analysis, [REPORT], report)
