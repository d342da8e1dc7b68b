"""The settings of one run: a file's, overridden by flags or keywords."""

import copy
import dataclasses
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from varqc._arrays import Floats
from varqc._errors import InputError
from varqc.workflow._config import Config, Layer, Names, checked_names, parse
from varqc.workflow._keys import KEYS, with_flag
from varqc.workflow._values import ByLevel, nearest, texts


class Choices:
    """The settings that hold for one part of the run.

    It notes which are read, so that a setting with no effect can be reported.
    """

    def __init__(self, given: Layer, subject: str, read: set[str]) -> None:
        self.given, self.subject, self._read = given, subject, read

    def __getitem__(self, name: str) -> Any:
        if name not in self.given:
            return KEYS[name].default
        self._read.add(self.given[name].label)
        return self.given[name].value

    def required(self, name: str, meaning: str) -> Any:
        if self[name] is None:
            raise InputError(f"Give {with_flag(name)} for {self.subject}: {meaning}.")
        return self[name]

    def at(self, name: str, pressure: Floats | None) -> Any:
        """One value, or one for each pressure where the setting is given by level."""
        value = self[name]
        if isinstance(value, ByLevel) and pressure is None:
            raise InputError(
                f"{self.given[name].label} is given by level, but {self.subject} has no levels. "
                "Give it one value."
            )
        return value.at(pressure) if isinstance(value, ByLevel) and pressure is not None else value


class Settings:
    """Flags come first, then the file. In each, a type comes first, then a variable, then the run.

    Args:
        variables: Those to analyse, each ``FIELD[=COLUMN]`` or a name from the file; or none,
            for all of the file's.
        config: A TOML file, or its contents.
        flags: Settings in the file's layout, for the run and for variables.
    """

    def __init__(
        self,
        variables: str | Sequence[str] | None = None,
        config: str | os.PathLike[str] | Mapping[str, Any] | None = None,
        flags: Mapping[str, Any] | None = None,
    ) -> None:
        self.path = Path(config) if isinstance(config, str | os.PathLike) else None
        self.warnings: list[str] = []
        if self.path is not None:
            from varqc.io._toml import read_toml

            config, self.warnings = read_toml(self.path)
        if not isinstance(config, Mapping | None):
            raise InputError(f"config is {config!r:.60}, but must be a TOML file's path or a dict.")
        file = parse(config or {}, lambda path: f"{path} in {self.path or 'config'}")
        self.variables = _chosen(texts(variables, with_flag("variable")) if variables else (), file)
        self.types = file.types
        self._configs = [file, parse(flags or {}, _flag_label)]
        self._offered: set[str] = set()
        self._read: set[str] = set()
        known = {**file.variables, **self.variables}
        for name, _ in (place for config in self._configs for place in config.layers):
            if name is not None and name not in known:
                raise InputError(
                    f"There are settings for {name!r}, which is not one of the variables. "
                    f"{nearest(name, known)}"
                )

    def of(self, variable: str | None = None, kind: str | None = None) -> Choices:
        """The settings of the run, of a variable, or of a variable's observations of one type."""
        places = [(None, None), (variable, None), (None, kind), (variable, kind)]
        given: Layer = {}
        for config in self._configs:
            for place in places:
                given |= config.layers.get(place, {})
        scope = (variable is not None) + (kind is not None)
        self._offered |= {one.label for name, one in given.items() if KEYS[name].scope == scope}
        subject = f"{variable} of type {kind}" if kind and kind in self.types else str(variable)
        return Choices(given, subject, self._read)

    def with_defaults(self, content: Mapping[str, Any]) -> Self:
        """With further settings, in the file's layout, that hold where no other is given."""
        completed = copy.copy(self)
        completed._configs = [parse(content, lambda path: f"{_DEFAULT}{path}"), *self._configs]
        return completed

    def with_estimates(self, estimates: Mapping[str, Mapping[str, Any]]) -> Self:
        """The same, for what ``_estimation.estimates`` found for each variable."""
        content: dict[str, Any] = {"variables": {}, "types": {}}
        for name, own in estimates.items():
            content["variables"][name] = {key: own[key] for key in own.keys() & KEYS.keys()}
            for kind, values in own.get("types", {}).items():
                content["types"].setdefault(kind, {"variables": {}})["variables"][name] = values
        return self.with_defaults(content)

    def unwatched(self) -> Self:
        """The same settings, to be read without counting as having had an effect."""
        same = copy.copy(self)
        same._offered, same._read = set(), set()
        return same

    def idle(self) -> list[str]:
        return [f"{label} has no effect on this run." for label in self.unread()]

    def unread(self) -> list[str]:
        """Where settings were given that held for some part of the run, and had no effect."""
        return sorted(label for label in self._offered - self._read if _DEFAULT not in label)


_DEFAULT = "the default of "

UNTYPED = ""
"""The type of the rows that are of none of the file's types."""


def _flag_label(path: str) -> str:
    variable, _, name = path.removeprefix("variables.").rpartition(".")
    return (with_flag(name) if name in KEYS else name) + (f" for {variable}" if variable else "")


def _chosen(asked: Sequence[str], file: Config) -> dict[str, Names]:
    if not asked and not file.variables:
        raise InputError(
            f"Give {with_flag('variable')}, or a {with_flag('config')} file with a "
            "[variables.NAME] table: the field to analyse."
        )
    chosen: dict[str, Names] = {}
    for text in asked:
        name, _, column = (part.strip() for part in text.partition("="))
        fields, label = texts(name.split(","), with_flag("variable")), f"The variable {text!r}"
        named_so = (key for key, names in file.variables.items() if names.field == fields)
        if name not in file.variables:
            name = next(named_so, "wind" if len(fields) > 1 else name)
        names = file.variables.get(name, Names())
        if len(fields) > 1:
            names = dataclasses.replace(names, field=fields)
        if column:
            is_wind = name == "wind" or len(names.field) > 1
            columns = texts(column.split(","), label) if is_wind else (column,)
            names = dataclasses.replace(names, column=columns, direction=(), speed=())
        if name in chosen:
            raise InputError(f"{name} is given twice as a variable. Give it once.")
        chosen[name] = checked_names(names, label)
    return chosen or file.variables
