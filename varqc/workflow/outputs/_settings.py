"""What the outputs say of the settings: the value of each, and which had no effect."""

import dataclasses
from typing import Any

import jax.numpy as jnp

from varqc.io import iso, physical_settings
from varqc.penalties import METHODS, Penalty
from varqc.settings import (
    CHECKS,
    KEYS,
    MARINE_CHECKS,
    PLAIN_VARQC,
    RUN,
    SIZES,
    TYPE,
    VARIABLE,
    Choices,
    Settings,
    of_the_field,
)
from varqc.workflow._ground import HEIGHT
from varqc.workflow._model import Case, Variable
from varqc.workflow._transforms import is_transformable
from varqc.workflow.errors import is_correlated
from varqc.workflow.read import Inputs

_OF_SOME_METHOD = {name for _, names in METHODS.values() for name in names}.union(
    *CHECKS.values(), {"shared_prior", "order"}
) - {"sigma_b"}


def recorded_settings(inputs: Inputs, cases: list[Case]) -> dict[str, Any]:
    """Every setting of some cases, with defaults and estimates, or None where they differ.

    What all the variables share stands at the top, and the rest is laid out as in the file.
    """
    settings, variables = cases[0].settings, cases[0].variables
    run = _common([_of_run(case) for case in cases])
    own = {name: _common([_of_variable(case, name) for case in cases]) for name in variables}

    def of_type(kind: str, name: str) -> dict[str, Any]:
        """Where it differs from the variable, or states what the variable only happens to have."""
        values = _common([_values(one, one.variables[name].by_type[kind], TYPE) for one in cases])
        its, above = variables[name].by_type[kind], variables[name].choices
        stated = {k: v for k, v in values.items() if its.states(k) and not above.states(k)}
        return _changes(values, own[name]) | stated

    first = next(iter(own.values()))
    shared = {k: v for k, v in first.items() if all(other[k] == v for other in own.values())}
    return {
        "background": inputs.background.source
        if inputs.background and not run.get("grid")
        else None,
        "observations": [table.source for table in inputs.tables],
        "config": None if settings.path is None else str(settings.path),
        "variable": " ".join(_as_flag(one, settings) for one in variables.values()),
        **run,
        **shared,
        "variables": {
            name: _plain(dataclasses.asdict(settings.variables[name]))
            | {"field": _field_names(one)}
            | _changes(own[name], shared)
            for name, one in variables.items()
        },
        "types": {
            kind: _plain(dataclasses.asdict(selector))
            | {"variables": {name: of_type(kind, name) for name in variables}}
            for kind, selector in settings.types.items()
        },
        "precision": str(jnp.result_type(float)),
    }


def _of_run(case: Case) -> dict[str, Any]:
    run = _values(case, case.settings.run, RUN)
    run["balance"] = {0: "none", 2: "geostrophic", 3: "hydrostatic"}[len(case.balanced)]
    run["coupling"] = case.coupling
    run["time"] = None if case.time is None else iso(case.time)
    return run | ({"adaptive": case.adaptive} if case.settings.command == "analyse" else {})


def _of_variable(case: Case, name: str) -> dict[str, Any]:
    one = case.variables[name]
    frame = ("grid" if one.grid_relative else "earth") if one.is_wind else None
    overruled = {
        name: _plain(total)
        for name, total in one.totals.items()
        if total and not _agrees_with_shapes(one, name)
    }
    return _values(case, one.choices, VARIABLE, TYPE) | overruled | {"frame": frame}


def _common(cases: list[dict[str, Any]]) -> dict[str, Any]:
    """The settings that the cases share, with None for those that they do not."""
    first = cases[0]
    differing = {name for name in first if any(own[name] != first[name] for own in cases)}
    # Given back without their shapes or their stretch, σ_b and the length would replace those.
    sums = "shapes" in differing and any(of_the_field(own["shapes"]) for own in cases)
    if sums or "stretch" in differing:
        differing |= {"sigma_b", "length"}
    return {name: None if name in differing else value for name, value in first.items()}


def idle_settings(case: Case) -> list[str]:
    """Warnings of the user's settings that held for some part of the case, and had no effect."""
    offered, effective = dict[str, str](), set()
    for variable in case.variables.values():
        parts = [(variable.choices, [RUN, VARIABLE])]
        parts += [(variable.by_type[kind], [TYPE]) for kind in variable.types()]
        for choices, scopes in parts:
            applies = _conditions(case, variable, choices)
            for name, (_, origin) in choices.given.items():
                if origin is not None and KEYS[name].scope in scopes:
                    offered[origin] = offered.get(origin) or _side_effect(case, variable, name)
                    if name in case.settings.keys and applies.get(name, True):
                        effective.add(origin)
    idle = sorted(offered.keys() - effective - case.settings.recorded)
    return [f"{origin} has no effect on this run{offered[origin]}." for origin in idle]


def _side_effect(case: Case, variable: Variable, name: str) -> str:
    """A clause for any choice that a run leaves to the user who gives this setting."""
    run, gridded = case.settings.run, len(variable.fields) == 1
    is_open = case.settings.command == "analyse" and run["adaptive"] is None
    if name in PLAIN_VARQC and is_open and case.record.get("estimated"):
        return ", except that any such setting turns off the leave-one-out check"
    if name in SIZES and gridded and physical_settings(variable.fields[0]):
        return ", except that a stated error stops it from choosing a transform or bounds"
    return ""


def _conditions(case: Case, variable: Variable, choices: Choices) -> dict[str, bool]:
    """Whether each setting applies, for those that do not always."""
    checking, gridded, qc = case.settings.command == "check", bool(variable.fields), choices["qc"]
    taken = set(CHECKS[choices["method"]] if checking else (*METHODS[qc][1], "shared_prior"))
    if not checking:
        taken |= {"reject_above", "scale_prior"} if case.adaptive else {"reject_above"}
    if not checking and choices["shared_prior"]:
        taken.add("half_width")
    if not checking and qc == "flat" and is_correlated(variable, choices):
        taken.add("order")
    if qc == "huber" and None not in (choices["left"], choices["right"]):
        taken.discard("threshold")
    if is_replaced := isinstance(variable.supplied.penalty, Penalty):
        taken &= {"reject_above", "scale_prior"}
    spatial = not (checking and choices["method"] in MARINE_CHECKS)
    # A user's own covariance has no place for errors that rows share.
    unheld = choices["shapes"] and not variable.shapes and variable.supplied.covariance is not None
    profiled = spatial and variable.axis is not None
    return {name: name in taken for name in _OF_SOME_METHOD} | {
        "qc": not is_replaced,
        "member": gridded,
        "first_guess": variable.has_several_levels or not case.adaptive,
        "window": gridded or case.time is not None,
        "fgat": gridded and case.time is not None and not case.settings.run["grid"],
        "frame": variable.is_wind,
        "terrain": HEIGHT in variable.properties or choices["terrain"] == "none",
        "lapse_rate": variable.terrain is not None,
        "sigma_b": (spatial and _agrees_with_shapes(variable, "sigma_b")) or "sigma_b" in taken,
        "length": spatial and _agrees_with_shapes(variable, "length"),
        "shapes": spatial and not unheld,
        "sigma_b_field": spatial and gridded,
        "flag_accept": choices["flag_column"] is not None,
        **dict.fromkeys(("transform", "lower", "upper", "ceiling"), is_transformable(variable)),
        "transform_offset": variable.untransformed is not None,
        "height_representativeness": HEIGHT in variable.properties,
        "correlation": spatial,
        "stretch": spatial,
        "smoothness": spatial and choices["correlation"] == "matern",
        "vertical_length": variable.has_several_levels
        and (spatial or not gridded)
        and _agrees_with_shapes(variable, "vertical_length"),
        "balance": not checking or (spatial and bool(case.balanced)),
        "coupling": spatial and bool(case.balanced),
        "correlated": profiled,
        "markov_length": profiled and qc == "markov",
        "background_column": not gridded,
        "time_scale": spatial and not gridded and len(set(variable.rows.time)) > 1,
    }


def _agrees_with_shapes(variable: Variable, name: str) -> bool:
    """False for a σ_b or a length beside shapes that sum to another, since the shapes prevail."""
    if name not in variable.totals:
        return True
    stated, total = (
        own if isinstance(own, dict) else {None: own}
        for own in (variable.choices[name], variable.totals[name])
    )
    return stated.keys() == total.keys() and all(
        abs((stated[level] or 0) - size) < 0.01 * size for level, size in total.items()
    )


def _field_names(variable: Variable) -> list[str]:
    return [field.name for field in variable.fields] or [variable.name]


def _as_flag(variable: Variable, settings: Settings) -> str:
    names, fields = settings.variables[variable.name], _field_names(variable)
    columns = ",".join(names.column + names.direction + names.speed)
    return f"{','.join(fields)}={columns or ('' if variable.is_wind else fields[0])}".rstrip("=")


def _values(case: Case, choices: Choices, *scopes: int) -> dict[str, Any]:
    """The settings of these scopes. A and l are None where fitted, so that a repeat fits them."""
    fitted = ("prior", "half_width") if case.leaves_one_out else ()
    return {
        name: None if name in fitted and not choices.states(name) else _plain(choices[name])
        for name, key in case.settings.keys.items()
        if key.scope in scopes
    }


def _changes(values: dict[str, Any], base: dict[str, Any]) -> dict[str, Any]:
    return {name: v for name, v in values.items() if name not in base or base[name] != v}


def _plain(value: Any) -> Any:
    """As JSON would return it, with empty lists and tables left out."""
    if isinstance(value, dict):
        keys = (key if isinstance(key, str) else f"{key:g}" for key in value)
        entries = zip(keys, map(_plain, value.values()), strict=True)
        return {key: entry for key, entry in entries if entry not in ([], {})}
    if isinstance(value, float):
        return float(value)
    return list(map(_plain, value)) if isinstance(value, tuple) else value
