"""The layout of a settings file: the run, its variables, and the types of observation."""

import dataclasses
import re
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from varqc._errors import InputError
from varqc._text import read_text
from varqc.settings._keys import KEYS, RUN, TYPE, VARIABLE
from varqc.settings._kinds import number, suggestion, texts

FORMAT = 1
"""The version of the layout. A file that states none has version 1."""

_RANGES = {
    "pressure": (number(lambda _: True, "a level"), "in hPa or metres, such as [100, 300]"),
    "lat": (number(lambda a: abs(a) <= 90, "from -90 to 90"), "in degrees, such as [45, 48.5]"),
    "lon": (
        number(lambda a: abs(a) <= 540, "a longitude in degrees"),
        "in degrees from west to east, such as [-10, 5]",
    ),
}
_PLACES = {RUN: "at the top, before any [table]", VARIABLE: "at the top or in a [variables.NAME]"}


class Given(NamedTuple):
    value: Any
    origin: str | None
    """Where the user gave it, for a message; None for a default or an estimate."""


Layer = dict[str, Given]


@dataclasses.dataclass(frozen=True)
class Names:
    """What a variable is called in the inputs. Empty means as usual."""

    field: tuple[str, ...] = ()
    column: tuple[str, ...] = ()
    direction: tuple[str, ...] = ()
    speed: tuple[str, ...] = ()
    source: tuple[str, ...] = ()


@dataclasses.dataclass(frozen=True)
class Selector:
    """Which rows are of a type. They must meet every condition."""

    source: tuple[str, ...] = ()
    where: dict[str, tuple[str, ...]] = dataclasses.field(default_factory=dict)
    pressure: tuple[float, ...] = ()
    lat: tuple[float, ...] = ()
    lon: tuple[float, ...] = ()


@dataclasses.dataclass(frozen=True)
class Config:
    variables: dict[str, Names]
    types: dict[str, Selector]
    layers: dict[tuple[str | None, str | None], Layer]
    """The settings given for a variable and a type, where None stands for all."""


def read_toml(path: Path) -> tuple[dict[str, Any], list[str]]:
    """The contents of a TOML file as people save it, and any warnings."""
    text, warnings = read_text(path, "TOML")
    lines = re.split(r"\r\n?|\n", text.replace("\xa0", " "))  # as pasted from a web page
    try:
        return tomllib.loads("\n".join(lines)), warnings
    except tomllib.TOMLDecodeError as error:
        number = re.search(r"at line (\d+)", str(error))
        line = lines[int(number[1]) - 1] if number else text.strip().splitlines()[-1]
        raise InputError(
            f"{path} is not valid TOML: {error}: {line.strip()!r:.100}. Give each key once, put "
            "text and times in straight quotes (single ones round a backslash), and write numbers "
            "as 0.5, with no units."
        ) from None


def parse(content: Mapping[str, Any], label: Callable[[str], str]) -> Config:
    """A file's contents, checked. ``label`` turns a dotted path into words for a message."""
    version = content.get("format", FORMAT)
    if type(version) is not int or not 1 <= version <= FORMAT:
        raise InputError(
            f"{label('format')} is {version!r}, but this varqc reads format {FORMAT}, a number "
            "with no quotes. If the file was written for a later release, upgrade."
        )
    config = Config({}, {}, {})
    config.layers[None, None] = _layer(content, "", RUN, ["format", "variables", "types"], label)
    for name, path, table in _tables(content, "variables", "", label):
        own = [field.name for field in dataclasses.fields(Names)]
        config.layers[name, None] = _layer(table, path, VARIABLE, own, label)
        names = {key: texts(table[key], label(path + key)) for key in own if key in table}
        config.variables[name] = checked_names(Names(**names), label(path[:-1]))
    for kind, path, table in _tables(content, "types", "", label):
        own = [*(field.name for field in dataclasses.fields(Selector)), "variables"]
        config.layers[None, kind] = _layer(table, path, TYPE, own, label)
        config.types[kind] = _selector(table, path, label)
        for name, inner, settings in _tables(table, "variables", path, label):
            config.layers[name, kind] = _layer(settings, inner, TYPE, [], label)
    return config


def checked_names(names: Names, label: str) -> Names:
    polar = names.direction + names.speed
    if max(len(names.field), len(names.column)) > 2 or (
        polar and (names.column or not len(names.direction) == len(names.speed) == 1)
    ):
        raise InputError(
            f"{label} must name one field and one column, or for a wind two fields, and either "
            "two columns or a direction and a speed."
        )
    return names


def _tables(
    parent: Mapping[str, Any], key: str, path: str, label: Callable[[str], str]
) -> list[tuple[str, str, Mapping[str, Any]]]:
    tables = parent.get(key, {})
    if not (isinstance(tables, Mapping) and all(isinstance(t, Mapping) for t in tables.values())):
        raise InputError(f"{label(path + key)} must hold named tables: write [{path}{key}.NAME].")
    return [(str(name), f"{path}{key}.{name}.", table) for name, table in tables.items()]


def _layer(
    table: Mapping[str, Any], path: str, scope: int, own: list[str], label: Callable[[str], str]
) -> Layer:
    layer = {}
    for name, value in table.items():
        if name in own or value is None:
            continue
        where = label(f"{path}{name}")
        if name not in KEYS:
            known = [*own, *(other for other, key in KEYS.items() if key.scope >= scope)]
            raise InputError(f"{where} is not a setting. {suggestion(name, known)}")
        if KEYS[name].scope < scope:
            raise InputError(f"{where} belongs {_PLACES[KEYS[name].scope]}. Move it there.")
        layer[name] = Given(KEYS[name].kind.checked(value, where), where)
    return layer


def _selector(table: Mapping[str, Any], path: str, label: Callable[[str], str]) -> Selector:
    source = texts(table["source"], label(f"{path}source")) if "source" in table else ()
    conditions, where = table.get("where", {}), {}
    if not isinstance(conditions, Mapping):
        raise InputError(f'{label(f"{path}where")} must be a table, such as {{ kind = "SHIP" }}.')
    for column, wanted in conditions.items():
        some = wanted if isinstance(wanted, list | tuple) else [wanted]
        words = [str(one) if isinstance(one, int | float) else one for one in some]
        where[str(column)] = texts(words, label(f"{path}where.{column}"))
    ranges = {key: _range(table[key], key, label(path + key)) for key in _RANGES if key in table}
    return Selector(source, where, **ranges)


def _range(ends: Any, key: str, name: str) -> tuple[float, ...]:
    """Its two ends, of which the lower comes first unless they are longitudes."""
    kind, example = _RANGES[key]
    if not (isinstance(ends, list | tuple) and len(ends) == 2):
        raise InputError(f"{name} is {ends!r}, but must be a range {example}.")
    checked = [kind.checked(end, name) for end in ends]
    return tuple(checked if key == "lon" else sorted(checked))
