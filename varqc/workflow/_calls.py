"""The calls that do what the commands do, for labelled data and files."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, cast

from varqc._errors import InputError
from varqc._extras import require_files
from varqc.minimise import Progress
from varqc.settings import COMMAND_KEYS, KEYS, Settings, suggestion
from varqc.workflow._results import CheckResult, DatasetResult

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    Observed: TypeAlias = pd.DataFrame | xr.Dataset | str | os.PathLike[str]


def analyse_dataset(
    background: "xr.Dataset | xr.DataArray | str | os.PathLike[str] | None",
    observations: "Observed | Sequence[Observed]",
    *,
    variable: str | Sequence[str] | None = None,
    config: "str | os.PathLike[str] | Mapping[str, Any] | None" = None,
    progress: Progress | None = None,
    **settings: Any,
) -> DatasetResult:
    """Do what ``varqc analyse`` does. It needs the ``files`` extra.

    Args:
        background: A Dataset, or the path of a NetCDF or GRIB file; or None, with ``grid``.
        observations: A DataFrame or the path of a file of observations, or a list of them.
        variable: ``"FIELD"``, or ``"FIELD=COLUMN"`` where the tables call it something else;
            ``"wind"`` or ``"U,V"`` for a wind; or a list of these. The default is all those in
            ``config``.
        config: The path of a TOML file of settings, or its contents as a dict.
        progress: Called as ``progress(done, total)`` after each iteration.
        **settings: The command's options, which override ``config``. Among them are ``time``;
            the background errors' ``sigma_b``, ``length`` in km and ``vertical_length`` in ln p
            (in metres, on depths and heights);
            the observation error ``sigma_o``; and ``qc`` with its ``prior`` and ``half_width``.
            Sizes are in the field's units, and may be given by level as ``{level: value}``.
            The errors and their scales are estimated where they are left out, and with no ``time``
            or ``member`` every one is analysed.

    Raises:
        InputError: The input cannot be analysed.
        MinimisationError: The minimiser failed.
    """
    chosen = _settings(variable, config, settings, "analyse")
    return cast(DatasetResult, run(background, observations, chosen, progress))


def check_dataset(
    background: "xr.Dataset | xr.DataArray | str | os.PathLike[str] | None",
    observations: "Observed | Sequence[Observed]",
    *,
    method: str | None = None,
    variable: str | Sequence[str] | None = None,
    config: "str | os.PathLike[str] | Mapping[str, Any] | None" = None,
    **settings: Any,
) -> CheckResult:
    """Do what ``varqc check`` does: quality control with no analysis. It needs the ``files`` extra.

    Args:
        background: As for ``analyse_dataset``; or None, if ``variable`` names a column of
            departures, or of observations to subtract ``background_column`` from.
        observations, variable, config, **settings: As for ``analyse_dataset``.
        method: Such as ``"adaptive-buddy"``, ``"individual"`` or ``"corrections"``. It must be
            given here or in ``config``.

    Raises:
        InputError: The input cannot be checked.
    """
    chosen = _settings(variable, config, settings | {"method": method}, "check")
    return cast(CheckResult, run(background, observations, chosen))


def run(
    background: object, observations: object, settings: Settings, progress: Progress | None = None
) -> CheckResult | DatasetResult:
    """The results of the command that the settings are for. Only now are the extras imported."""
    require_files()
    from varqc.workflow._pipeline import pipeline

    tables = observations if isinstance(observations, list | tuple) else [observations]
    return pipeline(background, tables, settings, progress)


def _settings(variable: Any, config: Any, given: dict[str, Any], command: str) -> Settings:
    keys = COMMAND_KEYS[command]
    for name in sorted(given.keys() - keys.keys()):
        if name in KEYS:
            other = "analyse_dataset" if command == "check" else "check_dataset"
            raise InputError(f"{name} is a setting of {other} alone. Leave it out.")
        raise InputError(f"{name} is not a setting. {suggestion(name, ['variable', *keys])}")
    return Settings(variable, config, given, command)
