"""The arguments that name the inputs and the settings."""

import argparse
from pathlib import Path
from typing import Any

from varqc._errors import InputError
from varqc.settings import COMMAND_KEYS, GROUPS, KEYS, RUN, Key, Settings, flag


def add_common(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--variable",
        action="append",
        metavar="FIELD[=COLUMN]",
        help="a field, and its column if that has another name; wind, or "
        "U,V[=DIRECTION,SPEED], for a wind; give it once for each",
    )
    add(
        "--config",
        type=Path,
        metavar="FILE",
        help="settings in TOML, or the summary.json of a run to repeat; flags override them",
    )
    add("--out", type=Path, required=True, metavar="DIR", help="the folder for the outputs")
    add("--no-report", action="store_true", help="save the time that the report takes")


def add_settings(parser: argparse.ArgumentParser, command: str) -> None:
    parser.epilog = "With several variables, an option may name one: --sigma-b gh=20 --sigma-b t=1."
    for title, keys in GROUPS.items():
        add = parser.add_argument_group(title).add_argument
        for name, key in keys.items():
            if name not in COMMAND_KEYS[command]:
                continue
            if key.metavar:
                add(flag(name), action="append", metavar=key.metavar, help=key.help + _default(key))
            else:
                add(flag(name), action=argparse.BooleanOptionalAction, help=key.help)


def as_settings(
    command: str, variable: list[str] | None, config: Path | None, **given: Any
) -> Settings:
    """Flags are laid out as a settings file is. Where one is repeated, the last counts."""
    flags: dict[str, Any] = {"variables": {}}
    for name, texts in given.items():
        if isinstance(texts, bool):
            flags[name] = texts
            continue
        for text in texts or ():
            owner, _, value = ("", "", text) if KEYS[name].scope == RUN else text.rpartition("=")
            table = flags["variables"].setdefault(owner.strip(), {}) if owner else flags
            try:
                table[name] = KEYS[name].kind.parsed(value.strip())
            except ValueError:
                usage = f"{flag(name)} {KEYS[name].metavar}"
                raise InputError(f"Cannot read {text!r} in {usage}. See --help.") from None
    return Settings(variable, config, flags, command)


def _default(key: Key) -> str:
    if not key.default or "(default" in key.help:
        return ""
    parts = key.default if isinstance(key.default, tuple) else [key.default]
    return f" (default {','.join(p if isinstance(p, str) else f'{p:g}' for p in parts)})"
