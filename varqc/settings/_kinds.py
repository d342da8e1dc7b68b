"""The kinds of value that a setting can have, and what is said of a wrong one."""

import contextlib
import difflib
import math
import numbers
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import PurePath
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from varqc._errors import InputError

if TYPE_CHECKING:  # these load JAX, which the help does without
    from varqc._arrays import Floats
    from varqc.grids import VerticalCoordinate

_BY_LEVEL = (
    "must give values by distinct pressures in hPa (in metres, for a field on depths or heights), "
    'such as { 1000 = 4.3, 500 = 8.4, "0.5" = 60 }.'
)


class Kind(NamedTuple):
    checked: Callable[[Any, str], Any]
    """Takes a value and its name, and returns it in plain Python types, or raises."""
    parsed: Callable[[str], Any] = str
    """From a flag's text. It may raise ValueError."""


class ByLevel(dict[float, float]):
    """Values by level: linear in the coordinate's metric between them, and constant beyond."""

    coordinate: "VerticalCoordinate | None" = None
    """None is pressure."""

    def along(self, coordinate: "VerticalCoordinate", name: str) -> "ByLevel":
        """The same values, with their levels taken to be of this kind."""
        from varqc.grids import PRESSURE

        if coordinate == PRESSURE and not all(0 < level <= 1200 for level in self):
            raise InputError(f"{name} is {self!r:.60}, but {_BY_LEVEL}")
        table = ByLevel(self)
        table.coordinate = coordinate
        return table

    def at(self, level: "Floats") -> "Floats":
        from varqc.grids import PRESSURE

        metric = (self.coordinate or PRESSURE).metric
        levels, values = np.array(sorted(self.items())).T
        return np.interp(metric(level), metric(levels), values)


def suggestion(word: Any, choices: Iterable[str]) -> str:
    """The end of a message about a word that is not one of ``choices``."""
    plain = {choice.casefold(): choice for choice in choices}
    close = difflib.get_close_matches(str(word).strip().casefold(), plain, n=1)
    return f"Did you mean {plain[close[0]]}?" if close else f"Choose from {', '.join(choices)}."


def instance(types: type | tuple[type, ...], rule: str) -> Kind:
    def checked(value: Any, name: str) -> Any:
        if not isinstance(value, types):
            raise InputError(f"{name} is {value!r:.60}, but must be {rule}.")
        return value

    return Kind(checked)


def choice(*choices: str) -> Kind:
    def checked(value: Any, name: str) -> str:
        if (word := str(value).strip().casefold().replace("_", "-")) not in choices:
            raise InputError(f"{name} is {value!r:.60}. {suggestion(value, choices)}")
        return word

    return Kind(checked)


def number(holds: Callable[[float], bool], rule: str) -> Kind:
    def checked(value: Any, name: str) -> float:
        value = value.item() if getattr(value, "shape", None) == () else value
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise InputError(f"{name} is {value!r:.60}, but must be one number, with no quotes.")
        if not (math.isfinite(value) and holds(float(value))):
            raise InputError(f"{name} is {value:g}, but must be {rule}.")
        return float(value)

    return Kind(checked, float)


def by_level(single: Kind) -> Kind:
    def checked(value: Any, name: str) -> Any:
        if not isinstance(value, Mapping):
            return single.checked(value, name)
        try:
            levels = [float(level) for level in value]
        except (TypeError, ValueError):
            levels = []
        nested = any(isinstance(entry, Mapping) for entry in value.values())
        if nested or not 0 < len({p for p in levels if 0 <= p < math.inf}) == len(value):
            raise InputError(f"{name} is {value!r:.60}, but {_BY_LEVEL}")
        entries = zip(levels, value.values(), strict=True)
        return ByLevel({p: single.checked(entry, f"{name} at {p:g}") for p, entry in entries})

    return Kind(checked, single.parsed)


def texts(value: Any, name: str) -> tuple[str, ...]:
    """One name, or a list of them."""
    some = tuple(value) if isinstance(value, list | tuple) else (value,)
    if not (some and all(isinstance(text, str) and text.strip() for text in some)):
        raise InputError(f"{name} is {value!r:.60}, but must be a name in quotes, or a list.")
    return tuple(text.strip() for text in some)


def _is_count(value: Any) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool) and int(value) >= 0


def _order(value: Any, name: str) -> int | str:
    if _is_count(value):
        return int(value)
    if value not in ("operational", "exact", "search"):
        raise InputError(
            f"{name} is {value!r:.60}. Give search, operational, exact or a whole number."
        )
    return str(value)


def _counts(value: Any, name: str) -> tuple[int, ...]:
    if not (isinstance(value, list | tuple) and len(value) == 2 and all(map(_is_count, value))):
        raise InputError(
            f"{name} is {value!r:.60}, but must be two counts: Gaussian, then with quality "
            "control, such as [30, 40]."
        )
    return tuple(map(int, value))


def _folds(value: Any, name: str) -> int:
    if not _is_count(value) or value == 1:
        raise InputError(f"{name} is {value!r:.60}, but must be 2 or more folds, or 0 for none.")
    return int(value)


def _sizes(value: Any, name: str) -> tuple[float, ...]:
    some = value if isinstance(value, list | tuple) and value else [value]
    return tuple(number(lambda x: x > 0, "positive").checked(one, name) for one in some)


def _label(value: Any, name: str) -> int | str:
    value = value.item() if getattr(value, "shape", None) == () else value
    if isinstance(value, bool) or not isinstance(value, int | str):
        raise InputError(f"{name} is {value!r:.60}, but must be a whole number or a name.")
    return value


def _limit(value: Any, name: str) -> float | str:
    if isinstance(value, str) and value.strip().casefold() == "none":
        return "none"
    if isinstance(value, str | bool):
        raise InputError(f'{name} is {value!r:.60}. Give a number, or "none" for no check.')
    return POSITIVE.checked(value, name)


POWERS = {"none": 1.0, "sqrt": 0.5, "log": 0.0}
"""The transforms that have names."""


def word_or_number(words: Iterable[str], single: Kind) -> Kind:
    """One of some words, or else a number."""
    named = choice(*words)

    def parsed(text: str) -> str | float:
        try:
            return float(text)
        except ValueError:
            return text

    def checked(value: Any, name: str) -> Any:
        value = parsed(value) if isinstance(value, str) else value
        return (named if isinstance(value, str) else single).checked(value, name)

    return Kind(checked, parsed)


def with_hint(single: Kind, hint: str) -> Kind:
    """A kind of number, with advice for one who gives a name instead."""

    def checked(value: Any, name: str) -> Any:
        try:
            return single.checked(value, name)
        except InputError as error:
            is_name = isinstance(value, str) and value[:1].isalpha()
            raise InputError(f"{error} {hint}" if is_name else str(error)) from None

    return single._replace(checked=checked)


def _labels(value: Any, name: str) -> tuple[str, ...]:
    some = value if isinstance(value, list | tuple) else [value]
    return texts([str(one) if isinstance(one, numbers.Real) else one for one in some], name)


def _grid(value: Any, name: str) -> str | tuple[float, ...]:
    """A file's path, or a box and a spacing."""
    if isinstance(value, str) and re.fullmatch(r"[-+\d.,/\s]+", value):
        with contextlib.suppress(ValueError):
            value = [float(part) for part in re.split(r"[,/]", value)]
    if isinstance(value, str | PurePath):
        return str(value)
    if isinstance(value, list | tuple) and len(value) == 5:
        south, north, west, east, step = box = [FINITE.checked(one, name) for one in value]
        if -90 <= south < north <= 90 and 0 < step <= min(
            north - south, (east - west) % 360 or 360
        ):
            return tuple(box)
    raise InputError(
        f"{name} is {value!r:.60}, but must be a file, or south, north, west, east and a spacing "
        "that fits within them, all in degrees, such as 45,50,5,10,0.1."
    )


GRID = Kind(_grid)
FINITE = number(lambda _: True, "finite")
LABELS = Kind(_labels, lambda text: text.split(","))
POSITIVE = number(lambda x: x > 0, "positive")
LIMIT = Kind(_limit, lambda text: text if text.casefold() == "none" else float(text))
NOT_NEGATIVE = number(lambda x: x >= 0, "zero or more")
CHANCE = by_level(number(lambda x: 0 <= x < 1, "in [0, 1)"))
LABEL = Kind(_label, lambda text: int(text) if text.isdecimal() else text)
FOLDS = Kind(_folds, int)
SIZES = Kind(_sizes, lambda text: [float(part) for part in text.split(",")])
TEXT = instance(str, "a name in quotes")
NAME_OR_PATH = Kind(lambda v, name: TEXT.checked(str(v) if isinstance(v, PurePath) else v, name))
SWITCH = instance(bool, "true or false, with no quotes")._replace(
    parsed=lambda text: bool(("false", "true").index(text.casefold()))
)
ORDER = Kind(_order, lambda text: int(text) if text.isdecimal() else text)
COUNTS = Kind(_counts, lambda text: [int(part) for part in text.split(",")])
