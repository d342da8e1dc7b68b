"""The calls that do what the commands do, for labelled data and files."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, cast

from varqc._errors import InputError
from varqc._extras import require_files
from varqc.cost import Covariances, Observations
from varqc.grids import Grid
from varqc.minimise import Progress
from varqc.penalties import Penalty
from varqc.settings import COMMAND_KEYS, KEYS, Settings, suggestion
from varqc.workflow._results import CheckResult, DatasetResult
from varqc.workflow._supplied import Supplied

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
    covariance: Covariances | None = None,
    penalty: Penalty | Callable[[Observations], Penalty] | None = None,
    **settings: Any,
) -> DatasetResult:
    """Do what ``varqc analyse`` does. It needs the ``files`` extra.

    Args:
        background: A Dataset, or the path of a NetCDF or GRIB file; or None, with ``grid``.
        observations: A DataFrame or the path of a file of observations, or a list of them.
        variable: ``"FIELD"``, or ``"FIELD=COLUMN"`` where the tables call it something else;
            ``"wind"`` or ``"U,V"`` for a wind; or a list of these. The default is all those in
            ``config``.
        config: The path of a TOML file of settings, or its contents as a dict; or the summary of
            an earlier run, likewise, to repeat that run.
        progress: Called as ``progress(done, total)`` after each iteration.
        covariance: Your own B for the analysis, in the fields' units and on ``grid_of(field)``;
            for several fields, over a dict that is keyed by their names.
        penalty: Your own model of error for every observation set, or a function that is given
            each set as the settings would build it, and returns its Penalty.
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

    Examples:
        >>> import pandas as pd, xarray as xr
        >>> nodes = {"lat": [50.0, 51.0], "lon": [0.0, 1.0]}
        >>> forecast = xr.DataArray(np.full((2, 2), 1010.0), nodes, name="mslp")
        >>> table = pd.DataFrame({"lat": 50.5, "lon": [0, 0.5, 1], "mslp": [1011, 1030, 1012]})
        >>> errors = {"sigma_b": 2, "sigma_o": 1, "length": 200}
        >>> result = varqc.analyse_dataset(forecast, table, variable="mslp", **errors)
        >>> list(result.feedback.status)
        ['used', 'rejected', 'used']
    """
    chosen = _settings(variable, config, settings, "analyse")
    supplied = Supplied(covariance, penalty)
    return cast(DatasetResult, run(background, observations, chosen, progress, supplied))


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

    Examples:
        >>> import pandas as pd
        >>> table = pd.DataFrame({"lat": 50, "lon": [0, 0.5, 1], "omb": [0.5, 9.0, -1.0]})
        >>> errors = {"sigma_b": 2, "sigma_o": 1, "length": 200}
        >>> found = varqc.check_dataset(None, table, method="individual", variable="omb", **errors)
        >>> list(found.feedback.status)
        ['used', 'rejected', 'used']
    """
    chosen = _settings(variable, config, settings | {"method": method}, "check")
    return cast(CheckResult, run(background, observations, chosen))


def grid_of(field: "xr.DataArray | xr.Dataset", variable: str | None = None) -> Grid:
    """The grid of an xarray field, found as ``analyse_dataset`` finds it. It needs ``files``.

    The field must be of one time and member. Where it has areas of NaN, the grid is masked.

    Args:
        field: A DataArray; or a Dataset, which is needed if a grid mapping stands beside the field.
        variable: The field's name in a Dataset that has several.
    """
    require_files()
    import xarray as xr

    from varqc.io import open_background

    if not isinstance(field, xr.DataArray | xr.Dataset):
        raise InputError(
            f"field is a {type(field).__name__}, but must be a DataArray or a Dataset."
        )
    if variable is None:
        arrays = field.data_vars if isinstance(field, xr.Dataset) else {"field": field}
        names = [str(name) for name, array in arrays.items() if array.ndim]
        if len(names) != 1:
            raise InputError(f"Say which field's grid you want: variable is one of {names}.")
        (variable,) = names
    with open_background(field, variable) as background:
        found = background.field(variable)
    return found.grid._with_names(found.axes)


def run(
    background: object,
    observations: object,
    settings: Settings,
    progress: Progress | None = None,
    supplied: Supplied | None = None,
) -> CheckResult | DatasetResult:
    """The results of the command that the settings are for. Only now are the extras imported."""
    require_files()
    from varqc.workflow._pipeline import pipeline

    tables = observations if isinstance(observations, list | tuple) else [observations]
    supplied = supplied or Supplied()
    for name, value in supplied._asdict().items():
        if value is None and name in settings.once_supplied:
            raise InputError(
                f"The run that you are repeating was given its own {name}, which its summary "
                f"cannot hold. Pass {name}= to analyse_dataset again. To do without it, give only "
                'the summary\'s entry "settings" as the config.'
            )
    return pipeline(background, tables, settings, progress, supplied)


def _settings(variable: Any, config: Any, given: dict[str, Any], command: str) -> Settings:
    keys = COMMAND_KEYS[command]
    for name in sorted(given.keys() - keys.keys()):
        if name in KEYS:
            other = "analyse_dataset" if command == "check" else "check_dataset"
            raise InputError(f"{name} is a setting of {other} alone. Leave it out.")
        raise InputError(f"{name} is not a setting. {suggestion(name, ['variable', *keys])}")
    return Settings(variable, config, given, command)
