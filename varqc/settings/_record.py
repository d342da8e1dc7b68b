"""The settings that an earlier run recorded in its summary, read so as to repeat it."""

import copy
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from varqc._errors import InputError
from varqc._text import read_text
from varqc.settings._keys import KEYS, RUN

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


def as_file(content: Mapping[str, Any], label: str) -> dict[str, Any]:
    """The contents of a settings file that repeats the run of which this is a record."""
    try:
        return _as_file(copy.deepcopy(dict(content.get("settings", content))), content)
    except (AttributeError, KeyError, TypeError):
        raise InputError(f"{label} is not laid out as a summary is. {_REMEDY}") from None


def without_shapes(content: dict[str, Any]) -> dict[str, Any]:
    """Such contents with one correlation for each variable, of its shapes' total σ_b and length."""
    variables = {name: own | {"shapes": None} for name, own in content["variables"].items()}
    return content | {"variables": variables}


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

    # A time's estimates depend on each other, so a series must make them all again.
    for entry in summary.get("analyses", summary.get("checks", ())):
        for name, found in entry.get("estimated", {}).items():
            variables[name] = {k: v for k, v in variables[name].items() if k not in found}
            for kind in found.get("types", ()):
                run["types"][kind]["variables"][name].pop("sigma_o", None)
    return run | {"variables": variables}
