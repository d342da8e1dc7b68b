"""A Result as a pandas table and as an xarray Dataset."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from varqc._arrays import State
from varqc._errors import InputError
from varqc._extras import extra
from varqc.grids import Grid


def as_dataframe(result: Any) -> Any:
    pd, tables, members = extra("pandas"), [], _members(result)
    for name, own in result.feedback.items():
        shape = own.background_departure.shape
        index = np.indices(shape).reshape(len(shape), own.background_departure.size)
        places = dict(zip(members, index, strict=False))
        # A set of one axis has reports of one level, and any axes beyond two count as levels.
        by_report = (*shape[len(members) :], 1)
        levels = max(int(np.prod(by_report[1:])), 1)
        within = np.arange(own.background_departure.size) % max(int(np.prod(by_report)), 1)
        places |= {"set": name, "report": within // levels, "level": within % levels}
        arrays = {k: a for k, a in vars(own).items() if k != "cost" and hasattr(a, "shape")}
        tables.append(pd.DataFrame(places | {k: np.ravel(a) for k, a in arrays.items()}))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def as_dataset(result: Any, grid: Grid | None) -> Any:
    if grid is not None and not isinstance(grid, Grid):
        raise InputError(
            f"grid is a {type(grid).__name__}, but must be a Grid. For an xarray field, pass "
            "varqc.grid_of(field)."
        )
    members = _members(result)
    arrays: dict[str, Any] = {}

    def add(name: str, dims: list[str], values: Any) -> None:
        while name in arrays:  # the user's fields come first, and keep their names
            name += "_"
        arrays[name] = [*members, *dims], np.asarray(values)

    dims, coords = ([], {}) if grid is None else _labels(grid)
    states = {"": result.state, "_increment": result.increment}
    if result.posterior is not None:
        states["_error"] = result.posterior.sigma
    for suffix, state in states.items():
        for name, values in _fields(state):
            shape = values.shape[len(members) :]
            on_grid = grid is not None and shape == grid.shape
            own = dims if on_grid else [f"{name}_{axis}" for axis in range(len(shape))]
            add(name + suffix, own, values)
    if grid is not None and not any(own == [*members, *dims] for own, _ in arrays.values()):
        raise InputError(f"No field of this result has the shape of {grid!r}. Pass its own grid.")
    add("cost", [], result.history.cost[..., -1])
    add("converged", [], result.status.converged)
    return extra("xarray").Dataset(arrays, coords)


def _members(result: Any) -> list[str]:
    axes = result.control.ndim - 1
    return ["member"] if axes == 1 else [f"member_{axis}" for axis in range(axes)]


def _fields(state: State, name: str = "") -> Iterator[tuple[str, Any]]:
    if not isinstance(state, Mapping):
        yield name or "state", np.asarray(state)
        return
    for key, own in state.items():
        yield from _fields(own, f"{name}_{key}" if name else str(key))


def _labels(grid: Grid) -> tuple[list[Any], dict[Any, Any]]:
    """The names of the grid's dimensions, as it was given them if it was, and its coordinates."""
    axes, nodes = grid._dimensions.axes, grid._nodes()
    across = nodes[0].ndim
    names = grid._coordinates[-len(nodes) :]
    straight = len(nodes) == across and not (grid._on_earth and grid._dimensions.nodes is not None)
    straight = straight and all(
        np.array_equal(axis.values, own[(0,) * i + (slice(None),) + (0,) * (across - 1 - i)])
        for i, (axis, own) in enumerate(zip(axes[-across:], nodes, strict=True))
    )
    usual = list(names if straight else ("y", "x") if across == 2 else ("node",))
    if grid.vertical is not None:
        usual.insert(0, grid.vertical.name)
    dims = [axis.name or name for axis, name in zip(axes, usual, strict=True)]
    coords: dict[Any, Any] = {
        dim: axis.values for dim, axis in zip(dims, axes, strict=True) if axis.values is not None
    }
    if not straight:
        coords |= {name: (dims[-across:], own) for name, own in zip(names, nodes, strict=True)}
    if grid.vertical is not None:
        coords[dims[0]] = dims[0], grid.vertical.values, {"units": grid.vertical.coordinate.units}
    return dims, coords
