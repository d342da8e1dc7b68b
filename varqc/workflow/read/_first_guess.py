"""A background for a network that has none: a grid from the settings, and a value from the data."""

import dataclasses
import functools
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.polynomial import Polynomial

from varqc._arrays import Floats, Integers
from varqc._errors import InputError
from varqc._memory import require_memory
from varqc.estimation import FEWEST_DATA
from varqc.io import WINDS, Background, Rows, Table, WindNames, has_values, open_background
from varqc.settings import UNTYPED, Settings, with_flag
from varqc.workflow._codes import is_stuck
from varqc.workflow._copies import originals
from varqc.workflow._ground import pressure_ratio
from varqc.workflow._model import Variable
from varqc.workflow._transforms import is_impossible
from varqc.workflow.read._fields import miscounted
from varqc.workflow.read._rows import read_table_rows, stated_units, wind_columns
from varqc.workflow.read._surface import named

_FEWEST_TO_OUTVOTE = 3
"""The median of fewer reports follows one that is wild."""
_CLIMATES = 30.0
"""In degrees of latitude. Over less, a trend gains nothing on the median."""
_WILD, _EXACT = 70.0, 0.01
"""In kelvins: more than climates differ by, and a misfit that counts as none."""
_REWEIGHTINGS = 30


def blank_background(tables: Sequence[Table], settings: Settings) -> Background:
    """Zeros for each variable on the grid of the settings, at the times that the tables have."""
    asked = settings.run["grid"]
    dataset, blank = _in_file(Path(asked)) if isinstance(asked, str) else _box(*asked)
    times = [np.array([], "datetime64[s]")]
    fields = {}
    for name, names in settings.variables.items():
        wanted = _columns(name, settings)
        having = [table for table in tables if has_values(table, wanted)] or tables
        units: str | None = "m s-1"
        if isinstance(wanted, str):
            units = next(filter(None, (stated_units(table, wanted) for table in having)), None)
            fields[(*names.field, name)[0]] = blank.assign_attrs({"units": units} if units else {})
        else:
            for key, title in zip(names.field or "uv", WINDS[:2], strict=True):
                fields[key] = blank.assign_attrs(units=units, standard_name=title)
        flat = Variable(name, settings.choices[name], units, None)
        for table in having:
            window = table.window if settings.run["window"] is None else settings.run["window"]
            times.append(_times(read_table_rows(table, wanted, units, flat)[0], window))
    if settings.run["time"] is None and (distinct := np.unique(np.concatenate(times))).size:
        when = distinct.astype("datetime64[ns]")
        fields = {
            key: field.expand_dims(time=when)
            if len(when) > 1
            else field.assign_coords(time=when[0])
            for key, field in fields.items()
        }
    return Background(dataset.assign(fields), f"the grid {asked}")


def _columns(name: str, settings: Settings) -> str | WindNames:
    """What to look for in the tables. With no fields to go by, the names say what is a wind."""
    names = settings.variables[name]
    counts = {len(names.field), len(names.column + names.direction + names.speed)} - {0}
    if counts == {1} or (not counts and name != "wind"):
        return (*names.column, name)[0]
    if counts - {2}:
        raise miscounted(name)
    if settings.choices[name][UNTYPED]["frame"] == "grid":
        raise InputError(
            f"With no background, {name} is analysed as eastward and northward components. Leave "
            f"out {with_flag('frame')}."
        )
    return wind_columns(names, names.field)


def active_on_grid(variable: Variable) -> Integers:
    """The rows that a first guess can be fitted to."""
    return variable.inside(variable.usable())


def nothing_on_grid(variables: Sequence[Variable]) -> InputError:
    """The error for variables that have no such rows."""
    name = " or ".join(one.name for one in variables)
    statuses = {status for one in variables for status in one.rows.status}
    statuses |= {status for one in variables for _, status in +one.left_out}
    if not statuses:
        return InputError(f"The tables have no rows, so there is no first guess of {name}.")
    if "outside" in statuses and "used" not in statuses:  # as yet, only their level can say so
        return InputError(
            f"The rows of {name} are not at the surface, and with no background the field has no "
            "levels. To analyse one level, keep its rows and remove the column of levels."
        )
    if statuses <= {"missing", "invalid"}:
        return InputError(
            f"Every value of {name} is {' or '.join(sorted(statuses))}, so there is nothing to fit "
            f"a first guess to. Check the column that {with_flag('variable')} names."
        )
    return InputError(
        f"No observation of {name} lies on the grid, so there is nothing to fit a first guess to. "
        f"Check {with_flag('grid')}, whose box is SOUTH,NORTH,WEST,EAST,SPACING, and "
        f"{with_flag('time')}."
    )


def with_first_guess(variable: Variable, in_series: bool) -> tuple[Variable, list[str]]:
    """The variable with a field fitted to its observations, and any warning about that field.

    In a series, a time at which it is not observed has NaN, so that the other variables go on.
    """
    rows, name = variable.rows, variable.name
    index, warnings = active_on_grid(variable), []
    if not (index.size or in_series):
        raise nothing_on_grid([variable])
    values: list[float | Floats] = [np.nan] * len(variable.fields)
    if index.size:
        index = _possible(variable, originals(variable, index, np.zeros_like(index)))
        values = [_typical(variable, index, component) for component in range(len(values))]
    else:
        passive = variable.inside(rows.having("used"))
        rows = rows.with_status("invalid", np.isin(np.arange(len(rows)), passive))
        warnings.append(f"No active observation of {name} lies on the grid, so its field is NaN.")
    if 0 < index.size < _FEWEST_TO_OUTVOTE:
        warnings.append(
            f"The first guess of {name} rests on {('one report', 'two reports')[index.size - 1]}, "
            "so a gross error there would pass unseen and fill the grid."
        )
    fields = tuple(
        dataclasses.replace(field, values=field.values + own)
        for field, own in zip(variable.fields, values, strict=True)
    )
    return dataclasses.replace(variable, fields=fields, rows=rows), warnings


def _possible(variable: Variable, index: Integers) -> Integers:
    """The rows but for codes for a gap. Impossible values that prevail and vary are anomalies."""
    if not (stuck := is_stuck(variable, variable.rows.value[index])).all():
        index = index[~stuck]
    value = variable.rows.value[index]
    beyond = is_impossible(variable, value)
    are_codes = not beyond.all() and (beyond.mean() < 0.5 or np.ptp(value[beyond]) == 0)
    return index[~beyond] if are_codes else index


def _typical(variable: Variable, index: Integers, component: int) -> float | Floats:
    """The usual value of these rows less any stated bias, following any terrain."""
    value = variable.rows.value[index, component] - variable.stated_bias()[index]
    usual = functools.partial(_by_latitude, variable, variable.rows.lat[index])
    if variable.terrain is None:
        return usual(value)
    height = variable.rows.elevation[index]
    height = np.where(np.isnan(height), variable.at_rows(variable.terrain, index), height)
    if (rate := variable.lapse_rate) is None:
        return usual(value / pressure_ratio(height, 0.0)) * pressure_ratio(variable.terrain, 0.0)
    return usual(value + rate * height) - rate * variable.terrain


def _by_latitude(variable: Variable, lat: Floats, value: Floats) -> float | Floats:
    """The median or, for temperatures that span climates, the quadratic of least absolute misfit.

    Beside a mere median, a polar station among tropical ones would pass for a gross error. Remote
    reports have much leverage, so wild ones have no say, and the last latitude at each end counts
    as the one before.
    """
    median, field = float(np.nanmedian(value)), variable.fields[0]
    in_kelvins = field.as_quantity("temperature")
    if not (in_kelvins or (field.units is None and field.meaning.endswith("temperature"))):
        return median
    is_sane = np.abs(value - median) < _WILD * (in_kelvins or field).per_si_unit
    lat, value, latitudes = lat[is_sane], value[is_sane], np.unique(lat[is_sane].round(2))
    if latitudes.size < FEWEST_DATA or np.ptp(latitudes[1:-1]) < _CLIMATES:
        return median
    lat, misfit = lat.clip(*latitudes[[1, -2]]), value - median
    for _ in range(_REWEIGHTINGS):
        curve = Polynomial.fit(lat, value, 2, w=np.maximum(np.abs(misfit), _EXACT) ** -0.5)
        misfit = value - curve(lat)
    nodes = variable.grid._nodes()[0].reshape(variable.grid.shape).clip(*latitudes[[0, -1]])
    return curve(nodes).clip(value.min(), value.max())  # type: ignore[no-any-return]


def _times(rows: Rows, window: float) -> np.ndarray:
    """The times to analyse: the rows' own or, where there is a window, the nearest hours."""
    times = rows.time[(rows.status == "used") & ~np.isnat(rows.time)]
    return (times + np.timedelta64(30, "m")).astype("datetime64[h]") if window else times


def _box(
    south: float, north: float, west: float, east: float, step: float
) -> tuple[xr.Dataset, xr.DataArray]:
    width = (east - west) % 360 or 360
    rows, columns = (int(span / step + 1e-6) + 1 for span in (north - south, width))
    columns -= (columns - 1) * step > 360 - step / 2  # the last would repeat the first
    require_memory(64.0 * rows * columns, "The grid", "Give its spacing in degrees.")
    lat = (
        "lat",
        (south + step * np.arange(rows)).round(8),
        {"standard_name": "latitude", "units": "degrees_north"},
    )
    lon = (
        "lon",
        (west + step * np.arange(columns)).round(8),
        {"standard_name": "longitude", "units": "degrees_east"},
    )
    dataset = xr.Dataset(coords={"lat": lat, "lon": lon})
    return dataset, xr.DataArray(np.zeros((rows, columns)), dataset.coords, ("lat", "lon"))


def _in_file(path: Path) -> tuple[xr.Dataset, xr.DataArray]:
    """A file's terrain and land, and zeros on their grid or else on that of its first field."""
    with open_background(path, "orog") as file:
        known = [named(file, name) for name in ("surface_altitude", "land_area_fraction")]
        arrays = sorted(file.dataset.data_vars.values(), key=lambda a: (a.ndim < 2, a.ndim))
        names = [name for name in known if name] or [str(a.name) for a in arrays[:1] if a.ndim]
        if not names and {"lat", "lon"} <= file.dataset.sizes.keys():
            axes = file.dataset[["lat", "lon"]].load()
            return axes, xr.zeros_like(axes.lat * axes.lon, float).drop_attrs(deep=False)
        if not names:
            raise InputError(f"{path} has no field to take a grid from. Give one with a terrain.")
        fields = [file.field(name, next(iter(file.times(name)), None)) for name in names]
    if fields[0].grid.vertical is not None:
        raise InputError(
            f"{names[0]} in {path} has levels, but {with_flag('grid')} is for a field at the "
            "surface. Give a file with a terrain, or a box."
        )
    dataset = xr.merge([field.labelled for field in fields], compat="override", join="override")
    dataset = dataset.drop_vars(
        [
            key
            for key, array in dataset.coords.items()
            if not array.ndim and "grid_mapping_name" not in array.attrs
        ]
    )
    template = dataset[names[0]]
    stated = template.encoding | template.attrs
    blank = (
        xr.zeros_like(template, float)
        .where(template.notnull())
        .drop_attrs(deep=False)
        .drop_encoding()
    )
    blank.attrs = {key: stated[key] for key in ("grid_mapping", "coordinates") if key in stated}
    return (dataset if any(known) else dataset.drop_vars(names)), blank
