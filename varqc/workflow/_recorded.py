"""Every setting of a run, defaults included, as the outputs record it."""

import dataclasses
from collections.abc import Collection
from typing import Any

import jax.numpy as jnp

from varqc.io._times import iso
from varqc.workflow._covariance import balanced
from varqc.workflow._inputs import Inputs
from varqc.workflow._key import RUN, TYPE
from varqc.workflow._keys import KEYS
from varqc.workflow._settings import Choices, Settings
from varqc.workflow._variable import Variable


def recorded_settings(inputs: Inputs, settings: Settings, keys: Collection[str]) -> dict[str, Any]:
    """What all the variables share stands at the top, and the rest is laid out as in the file."""
    settings = settings.unwatched()
    run = _values(settings.of(), keys, RUN, RUN)
    if "balance" in run:
        tied = len(balanced(inputs.variables, run["balance"]))
        run["balance"] = {0: "none", 2: "geostrophic", 3: "hydrostatic"}[tied]
    run["time"] = None if inputs.time is None else iso(inputs.time)
    own = {one.name: _of_variable(one, settings, keys) for one in inputs.variables}
    first = next(iter(own.values()))
    shared = {k: v for k, v in first.items() if all(other[k] == v for other in own.values())}
    variables = {
        one.name: _plain(dataclasses.asdict(settings.variables[one.name]))
        | {"field": [field.name for field in one.fields]}
        | _changes(own[one.name], shared)
        for one in inputs.variables
    }
    types = {
        kind: _plain(dataclasses.asdict(selector))
        | {"variables": {name: _of_type(name, kind, settings, keys) for name in own}}
        for kind, selector in settings.types.items()
    }
    return {
        "background": inputs.backgrounds[0].source if inputs.backgrounds else None,
        "observations": [table.source for table in inputs.tables],
        "config": None if settings.path is None else str(settings.path),
        "variable": " ".join(_as_flag(one, settings) for one in inputs.variables),
        **run,
        **shared,
        "variables": variables,
        "types": types,
        "precision": str(jnp.result_type(float)),
    }


def _of_variable(variable: Variable, settings: Settings, keys: Collection[str]) -> dict[str, Any]:
    frame = ("grid" if variable.grid_relative else "earth") if variable.is_wind else None
    return _values(settings.of(variable.name), keys, RUN + 1, TYPE) | {"frame": frame}


def _of_type(name: str, kind: str, settings: Settings, keys: Collection[str]) -> dict[str, Any]:
    return _changes(*(_values(settings.of(name, one), keys, TYPE, TYPE) for one in (kind, None)))


def _as_flag(variable: Variable, settings: Settings) -> str:
    names, fields = settings.variables[variable.name], [field.name for field in variable.fields]
    columns = ",".join(names.column + names.direction + names.speed)
    return f"{','.join(fields)}={columns or ('' if variable.is_wind else fields[0])}".rstrip("=")


def _values(choices: Choices, keys: Collection[str], widest: int, narrowest: int) -> dict[str, Any]:
    names = [name for name in keys if widest <= KEYS[name].scope <= narrowest]
    return {name: _plain(choices[name]) for name in names}


def _changes(values: dict[str, Any], base: dict[str, Any]) -> dict[str, Any]:
    return {name: v for name, v in values.items() if name not in base or base[name] != v}


def _plain(value: Any) -> Any:
    """As JSON would return it, with empty lists and tables left out."""
    if isinstance(value, dict):
        keys = (key if isinstance(key, str) else f"{key:g}" for key in value)
        entries = zip(keys, map(_plain, value.values()), strict=True)
        return {key: entry for key, entry in entries if entry not in ([], {})}
    return list(value) if isinstance(value, tuple) else value
