"""The result of ``varqc.analyse``, as the products from which maps and profiles are drawn."""

from typing import Any

import numpy as np
import pandas as pd

from varqc._arrays import Floats
from varqc._errors import InputError
from varqc.analysis import Result
from varqc.cost import Observations, ObservationSets, as_named_parts
from varqc.grids import Grid, position_of, unit_vectors
from varqc.operators import Interpolation
from varqc.report._cost import require_one_member
from varqc.report._products import Products, products

_COLUMNS = ["variable", "status", "source", "observed", "background", "analysis", "sigma_o"]
_COLUMNS += ["pge", "weight"]
_PLACES = ["lat", "lon", "pressure", "station", "type"]


def drawable(result: Any, grid: Grid | None, observations: ObservationSets | None) -> Products:
    """The products of either kind of result. Sets whose H is an Interpolation can be placed."""
    if not isinstance(result, Result):
        return products(result)
    require_one_member(result)
    if grid is None:
        raise InputError(
            "This plot needs the result of varqc.analyse_dataset; or for that of varqc.analyse, "
            "which holds no geometry, its grid= and observations= as well."
        )
    analysis = result.to_xarray(grid)
    if not grid._on_earth:
        raise InputError(
            "These plots need latitudes and longitudes. On a CartesianGrid, plot the arrays of "
            "result.to_xarray(grid)."
        )
    names = [
        str(name)
        for name, field in analysis.items()
        if field.shape == grid.shape and f"{name}_increment" in analysis
    ]
    tables = [
        _rows(one, one.operator, result, grid)
        for one in as_named_parts([] if observations is None else observations)
        if isinstance(one, Observations) and isinstance(one.operator, Interpolation)
    ]
    rows = pd.concat(tables or [pd.DataFrame(columns=_COLUMNS + _PLACES)], ignore_index=True)
    summary = {
        "settings": {"variables": {name: {"field": [name]} for name in names}},
        "departures": {name: {"units": None} for name in names},
    }
    return Products(analysis, rows[_COLUMNS], summary, rows[_PLACES])


def _rows(one: Observations, H: Interpolation, result: Result, grid: Grid) -> pd.DataFrame:
    feedback, values = result.feedback.get(str(one.name)), np.asarray(one.values)
    if feedback is None or feedback.pge.shape != values.shape or H.grid_shape != grid.shape:
        raise InputError(
            f"{one.name!r} is not a set of this result. Give those that were analysed."
        )

    def at_data(field: Floats) -> Floats:
        """An Interpolation keeps no positions, but it gives them back from the nodes' own."""
        return np.asarray(H._stencil.apply(np.broadcast_to(field, grid.shape).ravel())).reshape(
            values.shape
        )

    places = [at_data(own) for own in np.moveaxis(unit_vectors(*grid._nodes()), -1, 0)]
    pressure: Any = np.nan
    if grid.pressure is not None:
        levels = np.log(grid.pressure).reshape(-1, *[1] * (len(grid.shape) - 1))
        pressure = np.exp(at_data(levels))
    report = np.indices(values.shape)[0] if values.ndim else 0
    columns = {
        "variable": H.variable if isinstance(result.state, dict) else "state",
        "status": "passive" if one.passive else np.where(feedback.rejected, "rejected", "used"),
        "source": one.name,
        "observed": values,
        "background": values - feedback.background_departure,
        "analysis": values - feedback.analysis_departure,
        "sigma_o": one.sigma,
        "pge": feedback.pge,
        "weight": feedback.weight,
        **position_of(np.stack(places, axis=-1)),
        "pressure": pressure,
        "station": np.char.add(f"{one.name} ", np.asarray(report).astype(str)),
        "type": one.name,
    }
    present = ~np.isnan(values)
    return pd.DataFrame({k: np.broadcast_to(a, values.shape)[present] for k, a in columns.items()})
