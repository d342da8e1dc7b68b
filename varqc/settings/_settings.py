"""The settings of one run, resolved once: a file's, overridden by flags or keywords."""

import copy
import dataclasses
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from varqc._errors import InputError
from varqc.settings._file import (
    Config,
    Given,
    Layer,
    Names,
    Selector,
    checked_names,
    parse,
    read_toml,
)
from varqc.settings._keys import CHECK_DEFAULTS, CHECKS, COMMAND_KEYS, KEYS, REJECT_ABOVE, with_flag
from varqc.settings._kinds import ByLevel, suggestion, texts
from varqc.settings._record import (
    as_file,
    is_record,
    read_summary,
    supplied_objects,
    was_asked,
)
from varqc.settings._schedules import named

if TYPE_CHECKING:
    from varqc._arrays import Floats
    from varqc.grids import VerticalCoordinate
    from varqc.minimise import Schedule

UNTYPED = ""
"""The type of the rows that are of none of the file's types."""


def _pressure() -> "VerticalCoordinate":
    from varqc.grids import PRESSURE  # which loads JAX

    return PRESSURE


@dataclasses.dataclass(frozen=True)
class Choices:
    """The settings that hold for the run, for a variable, or for one type of its observations."""

    given: Layer
    subject: str
    """What they are for, in words for a message."""
    coordinate: "VerticalCoordinate" = dataclasses.field(default_factory=_pressure)
    """The kind of level in any setting that is given by level."""

    def __getitem__(self, name: str) -> Any:
        value = self.given[name].value if name in self.given else KEYS[name].default
        if isinstance(value, ByLevel):
            return value.along(self.coordinate, self.given[name].origin or name)
        return value

    def states(self, name: str) -> bool:
        """Whether the user gave this setting."""
        return name in self.given and self.given[name].origin is not None

    def required(self, name: str, meaning: str) -> Any:
        """The value of a setting that has no default."""
        if self[name] is None:
            raise InputError(f"Give {with_flag(name)} for {self.subject}: {meaning}.")
        return self[name]

    def at(self, name: str, level: "Floats | None") -> Any:
        """One value or, where the setting is given by level, one for each entry of ``level``."""
        value = self[name]
        if not isinstance(value, ByLevel):
            return value
        if level is None:
            raise InputError(
                f"{self.given[name].origin} is given by level, but {self.subject} has no levels. "
                "Give it one value."
            )
        return value.at(level)

    def with_defaults(self, values: Mapping[str, Any]) -> Self:
        """These choices, with further values for the settings that they leave out."""
        further = {k: Given(KEYS[k].kind.checked(v, k), None) for k, v in values.items()}
        return dataclasses.replace(self, given=further | self.given)


class Settings:
    """Flags come first, then the file. In each, a type comes first, then a variable, then the run.

    Args:
        variables: Those to analyse, each ``FIELD[=COLUMN]`` or a name from the file; or none,
            for all of the file's.
        config: A TOML file or an earlier run's summary, as a path or as its contents.
        flags: Settings in the file's layout, for the run and for variables.
        command: ``"analyse"`` or ``"check"``.

    Attributes:
        variables, types: What each variable is called in the inputs, and which rows each type has.
        run: The choices of the run as a whole.
        choices: Those of each variable, by type. The variable's own are under ``UNTYPED``.
        keys: The settings that the command has.
        path, warnings: The file if there is one, and what was doubtful in reading it.
        recorded: The origins of those that came from a summary, which lists idle settings too.
        inherits_method: Whether any ``adaptive`` is an earlier run's choice, and not the user's.
    """

    def __init__(
        self,
        variables: str | Sequence[str] | None = None,
        config: str | os.PathLike[str] | Mapping[str, Any] | None = None,
        flags: Mapping[str, Any] | None = None,
        command: str = "analyse",
    ) -> None:
        self.command, self.keys = command, COMMAND_KEYS[command]
        self.path = Path(config) if isinstance(config, str | os.PathLike) else None
        content, self.warnings = (config, []) if self.path is None else _read(self.path)
        if not isinstance(content, Mapping | None):
            raise InputError(f"config is {config!r:.60}, but must be a TOML file's path or a dict.")
        content, source = content or {}, str(self.path or "config")
        self.once_supplied: set[str] = set()
        given = parse(flags or {}, _flag_label)
        self.inherits_method = False
        if repeats := is_record(content):
            summary, content = content, as_file(content, source, given)  # which checks its layout
            self.once_supplied = supplied_objects(summary)
            asked = was_asked(summary) or "adaptive" in given.layers[None, None]
            self.inherits_method = not asked
        file = parse(content, lambda path: f"{path} in {source}")
        layers = file.layers.values() if repeats else ()
        self.recorded = {one.origin for layer in layers for one in layer.values()}
        self.variables = _chosen(texts(variables, with_flag("variable")) if variables else (), file)
        self.types = file.types
        configs, known = [file, given], file.variables | self.variables
        for name, _ in (place for config in configs for place in config.layers):
            if name is not None and name not in known:
                raise InputError(
                    f"There are settings for {name!r}, which is not one of the variables. "
                    f"{suggestion(name, known)}"
                )
        self.run = _resolved(configs, None, UNTYPED)
        if command == "check" and self.run["method"] is None:
            raise InputError(f"Give {with_flag('method')}: one of {', '.join(CHECKS)}.")
        defaults = CHECK_DEFAULTS.get(self.run["method"], {}) if command == "check" else {}
        defaults = {"reject_above": REJECT_ABOVE[command]} | defaults
        self.choices = {
            name: {
                kind: _resolved(configs, name, kind).with_defaults(defaults)
                for kind in (*self.types, UNTYPED)
            }
            for name in self.variables
        }

    def with_types(self, types: Mapping[str, Selector]) -> Self:
        """These settings with further types, which come last and have no settings of their own."""
        more = copy.copy(self)
        more.types, more.choices = self.types | dict(types), {}
        for name, by_type in self.choices.items():
            more.choices[name] = {
                kind: by_type.get(kind) or Choices(by_type[UNTYPED].given, _subject(name, kind))
                for kind in (*more.types, UNTYPED)
            }
        return more


def schedule_of(run: Choices) -> "Schedule":
    """The schedule that the settings ``schedule``, ``iterations`` and ``first_guess`` ask for."""
    limit = None if run["first_guess"] == "none" else run["first_guess"]
    return dataclasses.replace(named(run["schedule"], *run["iterations"]), first_guess=limit)


def _read(path: Path) -> tuple[dict[str, Any], list[str]]:
    return read_summary(path) if path.suffix.lower() == ".json" else read_toml(path)


def _resolved(configs: Sequence[Config], variable: str | None, kind: str) -> Choices:
    given: Layer = {}
    for config in configs:
        for place in ((None, None), (variable, None), (None, kind), (variable, kind)):
            given |= config.layers.get(place, {})
    return Choices(given, _subject(variable, kind))


def _subject(variable: str | None, kind: str) -> str:
    return f"{variable} of type {kind}" if kind else variable or "the run"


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
