"""The one call for labelled data and files."""

import os
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias

from varqc._extras import require_files
from varqc.minimise._minimise import Progress
from varqc.workflow._labelled import DatasetResult
from varqc.workflow._settings import Settings

if TYPE_CHECKING:
    import datetime

    import numpy as np
    import pandas as pd
    import xarray as xr

    Observed: TypeAlias = pd.DataFrame | str | os.PathLike[str]


def analyse_dataset(
    background: "xr.Dataset | xr.DataArray | str | os.PathLike[str]",
    observations: "Observed | Sequence[Observed]",
    *,
    variable: str,
    time: "str | datetime.datetime | np.datetime64 | None" = None,
    sigma_b: float | None = Settings.sigma_b,
    length: float | None = Settings.length,
    correlation: str = Settings.correlation,
    vertical_length: float | None = Settings.vertical_length,
    sigma_o: float | None = Settings.sigma_o,
    qc: str = Settings.qc,
    prior: float = Settings.prior,
    half_width: float = Settings.half_width,
    iterations: tuple[int, int] = Settings.iterations,
    order: int | str = Settings.order,
    progress: Progress | None = None,
) -> DatasetResult:
    """Do what ``varqc analyse`` does. It needs the ``files`` extra.

    Args:
        background: A Dataset, or the path of a NetCDF file.
        observations: A DataFrame or the path of a CSV file, or a list of them.
        variable: ``"FIELD"``, or ``"FIELD=COLUMN"`` where the tables call it something else.
        time: The analysis time, in UTC. Needed where the inputs hold several.
        sigma_b: The background error, in the field's units.
        length: The length scale of background errors, in km.
        correlation: ``"soar"`` or ``"gaussian"``.
        vertical_length: Their scale in ln p. Needed where the field has several levels.
        sigma_o: The observation error, in the field's units. On pressure levels, heights,
            temperatures and winds have the radiosonde tables as their default.
        qc: ``"flat"`` for VarQC, or ``"none"``.
        prior: A, the prior probability of gross error.
        half_width: l, half the width of the flat density, in units of ``sigma_o``.
        iterations: The most iterations without quality control, and then with it.
        order: For profiles of heights: ``"operational"``, ``"exact"`` or a whole number.
        progress: Called as ``progress(done, total)`` after each iteration.

    Raises:
        InputError: The input cannot be analysed.
        MinimisationError: The minimiser failed.
    """
    require_files()
    from varqc.workflow._run import run

    settings = Settings(
        sigma_b=sigma_b,
        length=length,
        correlation=correlation,
        vertical_length=vertical_length,
        sigma_o=sigma_o,
        qc=qc,
        prior=prior,
        half_width=half_width,
        iterations=iterations,
        order=order,
    )
    tables = list(observations) if isinstance(observations, list | tuple) else [observations]
    result = run(background, tables, variable, time, settings, progress)
    for message in result.summary["warnings"]:
        warnings.warn(message, stacklevel=2)
    return result
