"""The analysis as a Dataset, labelled as the background was."""

import itertools
import json
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from varqc._arrays import Floats
from varqc._version import __version__
from varqc.io import CONVENTIONS, FORMAT, Field, ensemble_of
from varqc.workflow._ground import HEIGHT, Gridded
from varqc.workflow._model import Case
from varqc.workflow.read import Inputs


def analysis_dataset(inputs: Inputs, cases: list[Case], settings: dict[str, Any]) -> xr.Dataset:
    """Each field and its increment, with the settings as attributes. A failed case has NaN."""
    dataset = _stacked(inputs, cases) if cases[0].labels else labelled(cases[0])
    _name_own_coordinates(dataset, cases[0])
    dataset.attrs = {
        "Conventions": CONVENTIONS,
        "title": f"Variational analysis of {', '.join(cases[0].variables)}",
        "history": f"Analysed by varqc {__version__}",
        "varqc_version": __version__,
        "varqc_format": FORMAT,
    }
    for key, value in settings.items():
        if key == "observations":
            dataset.attrs[f"varqc_{key}"] = "\n".join(value)
        elif value is not None and value not in ({}, []):
            as_json = isinstance(value, dict | bool) or key == "shapes"
            dataset.attrs[f"varqc_{key}"] = json.dumps(value) if as_json else value
    return dataset


def _name_own_coordinates(dataset: xr.Dataset, case: Case) -> None:
    """Or else xarray would give each field the levels and the positions of the others too."""
    fields = [field for variable in case.variables.values() for field in variable.fields]
    claimed = {key for field in fields for key in field.labelled.variables}
    for field in fields:
        foreign = claimed - set(field.labelled.variables) | set(dataset.dims)
        own = " ".join(str(key) for key in dataset[field.name].coords if key not in foreign)
        for name in {field.name, f"{field.name}_increment", f"{field.name}_error"} & set(dataset):
            dataset.variables[name].encoding["coordinates"] = own or None
    for name in _found_terrain(case):
        flat = [str(key) for key, array in dataset[name].coords.items() if array.ndim]
        own = " ".join(key for key in flat if key not in dataset.dims)
        dataset.variables[name].encoding["coordinates"] = own or None


def labelled(case: Case, *, errors: bool = True) -> xr.Dataset:
    """The fields of one case and their increments, with any ``errors`` that the run asked for."""
    uncertain = errors and case.settings.run["uncertainty"]
    fields = [field for variable in case.variables.values() for field in variable.fields]
    dataset = fields[0].labelled.copy()
    analysed: dict[str, xr.Variable] = {}
    for field in fields:
        labels = field.labelled.variables
        dataset = dataset.assign({key: a.copy() for key, a in labels.items() if key not in dataset})
        positions = [key for key, a in field.labelled.items() if a.ndim and key != field.name]
        dataset = dataset.set_coords([*field.labelled.coords, *positions])
        blank = field.values + np.nan
        error = case.errors.get(field.name, blank) if uncertain else None
        analysed |= _analysed(field, case.increments.get(field.name, blank), error)
    dataset = dataset.assign(_found_terrain(case) | analysed)
    if case.time is not None and {"time", "valid_time"}.isdisjoint(dataset.variables):
        dataset = dataset.assign_coords(time=((), case.time, {"standard_name": "time"}))
    if case.error and "member" in case.labels and (key := ensemble_of(fields[0].array)):
        # It may hold the fields of another member, because its own could not be read.
        label = np.array(case.labels["member"], dataset[key].dtype.char)
        dataset = dataset.assign_coords({key: dataset[key].variable.copy(data=label)})
    for key, variable in dataset.variables.items():
        variable.attrs.pop("bounds", None)
        if key not in analysed:
            kept = {k: v for k, v in variable.encoding.items() if k in ("units", "calendar")}
            variable.encoding = kept | {"_FillValue": None}
    dataset.encoding = {}
    return dataset


def _found_terrain(case: Case) -> dict[str, xr.Variable]:
    """Any terrain that the run found by itself, for a run that starts from this analysis."""
    terrains = {}
    for variable in case.variables.values():
        ground, field = variable.properties.get(HEIGHT), variable.fields[0]
        if isinstance(ground, Gridded) and variable.choices["terrain"] == "auto":
            attributes = {"standard_name": "surface_altitude", "units": "m"}
            stated = field.array.encoding | field.array.attrs
            attributes |= {key: stated[key] for key in ("grid_mapping",) if key in stated}
            values = field.in_input_order(ground.values)
            terrains[ground.name] = xr.Variable(field.array.dims, values, attributes)
    return terrains


def _analysed(field: Field, increment: Floats, error: Floats | None) -> dict[str, xr.Variable]:
    name, stated = field.name, field.array.encoding | field.array.attrs
    kept = ("units", "grid_mapping", "GRIB_uvRelativeToGrid")
    shared = {key: stated[key] for key in kept if key in stated}
    titles = {key: stated[key] for key in ("standard_name", "long_name") if key in stated}
    arrays = {
        name: (field.values + increment, titles),
        f"{name}_increment": (increment, {"long_name": f"{name}, analysis minus background"}),
    }
    if error is not None:
        described = {"long_name": f"{name}, standard deviation of the analysis error"}
        if field.standard_name:
            described["standard_name"] = f"{field.standard_name} standard_error"
        arrays[f"{name}_error"] = error, described
        titles["ancillary_variables"] = f"{name}_error"
    return {
        key: xr.Variable(field.array.dims, field.in_input_order(values), attributes | shared)
        for key, (values, attributes) in arrays.items()
    }


def _stacked(inputs: Inputs, cases: list[Case]) -> xr.Dataset:
    """The analyses of several times or members as one, with the dimensions in the input's order."""
    assert inputs.background is not None
    fields = [field.name for variable in inputs.variables.values() for field in variable.fields]
    names, first = [*fields, *(f"{name}_increment" for name in fields)], labelled(cases[0])
    if cases[0].settings.run["uncertainty"]:
        names += [f"{name}_error" for name in fields]
    original = inputs.background.array(fields[0])

    def along(parts: list[xr.Dataset], dim: Hashable) -> xr.Dataset:
        return xr.concat(parts, dim, "all", coords="different", compat="equals", join="exact")

    times = []
    for _, members in itertools.groupby(cases, lambda case: case.time):
        own = [labelled(case)[names] for case in members]
        times.append(along(own, original[ensemble_of(original)].dims[0]) if own[1:] else own[0])
    whole, order = times[0], list(original.dims)
    if inputs.times:
        # The dimension of a member that was chosen is lost too.
        chosen = original[key].dims if (key := ensemble_of(original)) else ()
        lost = min((dim for dim in order if dim not in whole.dims), key=lambda dim: dim in chosen)
        whole = along(times, clock := "valid_time" if "valid_time" in first.coords else lost)
        order[order.index(lost)] = clock
    arranged = {key: whole[key].transpose(..., *order, missing_dims="ignore") for key in names}
    return whole.assign(
        {key: arranged.get(str(key), a).variable for key, a in first.data_vars.items()}
    )
