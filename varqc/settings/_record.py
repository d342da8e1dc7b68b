"""The settings that an earlier run recorded in its summary, read so as to repeat it."""

import copy
import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from varqc._errors import InputError
from varqc._text import read_text
from varqc.settings._file import Config
from varqc.settings._keys import KEYS, PLAIN_VARQC, RUN, SIZES, TRANSFORMED_SIZES, with_flag
from varqc.settings._kinds import POWERS
from varqc.settings._shapes import of_the_field, of_the_rows

AS_ASKED = "as asked"
"""The reason that a summary gives for a quality control that the user chose."""
_OF_THE_RUN = ("background", "observations", "config", "variable", "precision")
"""The entries of a record that describe its run, and are not settings."""
_REMEDY = "Give the summary.json of an earlier run as it was written, or a TOML file."


def read_summary(path: Path) -> tuple[dict[str, Any], list[str]]:
    """The contents of a summary.json, and any warnings."""
    text, warnings = read_text(path, "JSON")
    try:
        content = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{path} is not valid JSON: {error}. {_REMEDY}") from None
    if not isinstance(content, dict) or not is_record(content):
        raise InputError(f"{path} holds no record of a run's settings. {_REMEDY}")
    return content, warnings


def is_record(content: Mapping[str, Any]) -> bool:
    """Whether this is a summary, or its entry ``settings``."""
    record = content.get("settings", content)
    return isinstance(record, Mapping) and all(name in record for name in _OF_THE_RUN)


def as_file(content: Mapping[str, Any], label: str, flags: Config) -> dict[str, Any]:
    """The contents of a settings file that repeats the run of which this is a record.

    It leaves out what would defeat the ``flags`` that are given beside it.
    """
    try:
        run = _as_file(copy.deepcopy(dict(content.get("settings", content))), content)
        if not was_asked(content) and any(PLAIN_VARQC & set(own) for own in flags.layers.values()):
            run["adaptive"] = None
        for name in run["variables"]:
            given = flags.layers[None, None] | flags.layers.get((name, None), {})
            _make_way(run, name, {key: own.value for key, own in given.items()}, content, label)
    except (AttributeError, KeyError, TypeError):
        raise InputError(f"{label} is not laid out as a summary is. {_REMEDY}") from None
    return run


def supplied_objects(content: Mapping[str, Any]) -> set[str]:
    """The arguments by which the recorded run was given objects, which no record can hold."""
    entries = [content, *content.get("analyses", ())]
    return {name for entry in entries for name in entry.get("supplied") or ()}


def _as_file(record: dict[str, Any], summary: Mapping[str, Any]) -> dict[str, Any]:
    run = {name: value for name, value in record.items() if name not in _OF_THE_RUN}
    # A size that two variables happen to share could not be given for both, if their units differ.
    shared = {name: run.pop(name) for name, key in KEYS.items() if key.scope != RUN and name in run}
    variables = {name: shared | own for name, own in run["variables"].items()}

    # Other methods record the usual prior where none was given, but this one records null.
    if not (run.get("adaptive") or run.get("method") == "leave-one-out"):
        for own in variables.values():
            if own.get("prior") == KEYS["prior"].default:
                del own["prior"]

    run["variables"] = variables
    # A time's estimates depend on each other, so a series must make them all again.
    for name in variables:
        _forget(run, name, (entry.get("estimated", {}) for entry in _times(summary)))
    return run


def _times(summary: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    """The entry of each time and member of a series; none for a single time."""
    return list(summary.get("analyses", summary.get("checks", ())))


def was_asked(summary: Mapping[str, Any]) -> bool:
    """Whether the user chose the quality control. The settings alone must count as that choice."""
    methods = [
        one["quality_control"] for one in (summary, *_times(summary)) if "quality_control" in one
    ]
    return all(method["reason"] == AS_ASKED for method in methods)


def _forget(run: dict[str, Any], name: str, findings: Iterable[Mapping[str, Any]]) -> None:
    """Remove the settings of a variable that a run found for itself, so that it finds them anew."""
    for found in (own[name] for own in findings if name in own):
        run["variables"][name] = {k: v for k, v in run["variables"][name].items() if k not in found}
        if "correlated" in found:  # the order was a default, and if stated would forbid the test
            run["variables"][name].pop("order", None)
        if "coupling" in found:
            run["balance"] = run["coupling"] = None
        for kind, keys in found.get("types", {}).items():
            for key in keys:
                run["types"][kind]["variables"][name].pop(key, None)


def _make_way(
    run: dict[str, Any], name: str, given: dict[str, Any], summary: Mapping[str, Any], label: str
) -> None:
    """Remove the recorded settings of a variable that those ``given`` now would be at odds with."""
    _settle_choices(run, name, given, [one.get("chosen", {}) for one in _times(summary)])
    own = run["variables"][name]
    if given.keys() & {"sigma_b", "length"} and own.get("shapes"):
        own["shapes"] = of_the_rows(own["shapes"])  # since the field's would prevail over those
    if "sigma_b_field" in given:  # which is the whole of σ_b
        own |= {"sigma_b": None, "shapes": of_the_rows(own.get("shapes")) or None}
    if "vertical_length" in given:  # the shapes' own would prevail
        for shape in own.get("shapes") or ():
            shape.pop("vertical_length", None)
    in_new_units = _units(own | given) != _units(own)
    estimated = [one.get("estimated", {}) for one in (summary, *_times(summary))]
    was_fitted = any("coupling" in found for one in estimated for found in one.values())
    in_new_balance = was_fitted and given.keys() & {"balance", "coupling"}
    stretched_anew = given.get("stretch") not in (None, own.get("stretch") or "none")
    if in_new_units or in_new_balance or stretched_anew:
        _forget(run, name, estimated)
    if in_new_units:
        if "transform" in given:
            _forget(run, name, (one.get("chosen", {}) for one in (summary, *_times(summary))))
        _require_sizes_anew(run, name, given, label)


def _settle_choices(
    run: dict[str, Any], name: str, given: dict[str, Any], chosen: list[Mapping[str, Any]]
) -> None:
    """Leave a series to make again any choices that differed between its times.

    A run that is given a size makes none, so it takes the first offset that was chosen.
    """
    choices = [own.get(name, {}) for own in chosen]
    if all(own == choices[0] for own in choices):
        return
    if not given.keys() & {*SIZES}:
        _forget(run, name, chosen)
    elif offsets := [own["transform_offset"] for own in choices if "transform_offset" in own]:
        run["variables"][name]["transform_offset"] = offsets[0]


def _units(settings: Mapping[str, Any]) -> tuple[Any, float]:
    """The power and the offset of the transform, which decide the units of the errors."""
    transform = settings.get("transform")
    power = POWERS.get("none" if transform is None else transform, transform)
    return power, settings.get("transform_offset") or 0


def _require_sizes_anew(run: dict[str, Any], name: str, given: dict[str, Any], label: str) -> None:
    """Raise if a size of error that the user had stated would be read in other units."""
    own = run["variables"][name]
    if of_the_field(own.get("shapes")):  # these two were only the shapes' totals
        own |= {"sigma_b": None, "length": None}
    tables = own, *(one["variables"][name] for one in run["types"].values())
    if left := [
        key for key in TRANSFORMED_SIZES if key not in given and any(one.get(key) for one in tables)
    ]:
        raise InputError(
            f"{label} gives {name} its {' and '.join(map(with_flag, left))} in the units of "
            "another transform. Give the same in the units of the new one, or start from a TOML "
            "file in place of the summary."
        )
