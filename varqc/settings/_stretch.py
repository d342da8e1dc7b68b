"""The setting ``stretch``: a direction in which the background errors reach further."""

from collections.abc import Mapping
from typing import Any

from varqc._errors import InputError
from varqc.settings._kinds import FINITE, Kind

_ENTRIES = ("ratio", "bearing", "lat", "lon")
"""In the order in which a flag gives them. The last two may be left out."""


def _checked(value: Any, name: str) -> dict[str, float] | str:
    from varqc.grids import Stretch  # which loads JAX

    if isinstance(value, Stretch):
        value = {key: entry for key, entry in vars(value).items() if entry is not None}
    try:
        entries = _parsed(value) if isinstance(value, str) else value
    except ValueError:
        entries = None
    if isinstance(entries, str):
        return entries
    if not isinstance(entries, Mapping) or set(entries) not in (set(_ENTRIES[:2]), set(_ENTRIES)):
        raise InputError(
            f"{name} is {value!r:.60}, but must give a ratio and a bearing, and perhaps a lat and "
            'a lon, as in { ratio = 3, bearing = 90 } or "3:90"; or be "none".'
        )
    keys = _ENTRIES[: len(entries)]
    numbers = {key: FINITE.checked(entries[key], f"The {key} of {name}") for key in keys}
    try:
        Stretch(**numbers)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return numbers


def _parsed(text: str) -> dict[str, float] | str:
    """From ``3:90``, ``3:90:50:10`` or ``none``."""
    if text.strip().casefold() == "none":
        return "none"
    cells = text.split(":")
    return dict(zip(_ENTRIES[: len(cells)], map(float, cells), strict=True))


def stretch_as_text(stretch: Mapping[str, float]) -> str:
    """As the flag takes it."""
    return ":".join(f"{value:g}" for value in stretch.values())


STRETCH = Kind(_checked, _parsed)
