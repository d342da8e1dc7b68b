"""The one call for labelled data and files."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

from varqc._errors import InputError
from varqc._extras import require_files
from varqc.minimise._minimise import Progress
from varqc.workflow._keys import KEYS
from varqc.workflow._labelled import DatasetResult
from varqc.workflow._settings import Settings
from varqc.workflow._values import nearest

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    Observed: TypeAlias = pd.DataFrame | str | os.PathLike[str]


def analyse_dataset(
    background: "xr.Dataset | xr.DataArray | str | os.PathLike[str]",
    observations: "Observed | Sequence[Observed]",
    *,
    variable: str | Sequence[str] | None = None,
    config: "str | os.PathLike[str] | Mapping[str, Any] | None" = None,
    progress: Progress | None = None,
    **settings: Any,
) -> DatasetResult:
    """Do what ``varqc analyse`` does. It needs the ``files`` extra.

    Args:
        background: A Dataset, or the path of a NetCDF file.
        observations: A DataFrame or the path of a CSV file, or a list of them.
        variable: ``"FIELD"``, or ``"FIELD=COLUMN"`` where the tables call it something else;
            ``"wind"`` or ``"U,V"`` for a wind; or a list of these. The default is all those in
            ``config``.
        config: The path of a TOML file of settings, or its contents as a dict.
        progress: Called as ``progress(done, total)`` after each iteration.
        **settings: The command's options, which override ``config``. Among them are ``time``;
            the background errors' ``sigma_b``, ``length`` in km and ``vertical_length`` in ln p;
            the observation error ``sigma_o``; and ``qc`` with its ``prior`` and ``half_width``.
            Sizes are in the field's units, and may be given by level as ``{hPa: value}``.

    Raises:
        InputError: The input cannot be analysed.
        MinimisationError: The minimiser failed.
    """
    require_files()
    from varqc.workflow._run import run

    for name in sorted(settings.keys() - KEYS.keys()):
        raise InputError(f"{name} is not a setting. {nearest(name, ['variable', *KEYS])}")
    tables = list(observations) if isinstance(observations, list | tuple) else [observations]
    return run(background, tables, Settings(variable, config, settings), progress)
