"""The setting ``shapes``: the parts whose sum is the background error."""

from collections.abc import Iterable, Mapping
from typing import Any

from varqc._errors import InputError
from varqc.settings._kinds import POSITIVE, TEXT, Kind, by_level, choice

Shape = dict[str, Any]
"""Its ``kind``, and the entries that ``ENTRIES`` lists for that kind."""

ENTRIES = {
    "scale": ("sigma", "length", "vertical_length"),
    "bias": ("sigma",),
    "displacement": ("sigma", "length", "scale"),
    "steepness": ("sigma", "length", "scale"),
    "amplitude": ("sigma", "length"),
    "contrast": ("sigma",),
    "turning": ("sigma", "length"),
    "rotational": ("sigma", "length"),
    "divergent": ("sigma", "length"),
    "lapse-rate": ("sigma", "length"),
    "height": ("sigma", "length", "scale"),
    "property": ("sigma", "length", "scale", "field"),
    "local": ("sigma", "scale"),
    "station": ("sigma", "scale"),
    "platform": ("sigma", "scale"),
}
"""In the order in which a flag gives them."""
PLAIN_SHAPES = ("scale", "bias")
"""The kinds that need nothing but distance, and so suit any variable."""
OF_STATIONS = ("station", "platform")
OF_THE_ROWS = ("local", *OF_STATIONS)
"""The kinds of error that rows share, but that are no part of the field."""
OF_POTENTIALS = ("rotational", "divergent")
"""The kinds of a wind's error that are the slopes of a streamfunction or a velocity potential."""
_OPTIONAL = {
    **dict.fromkeys(("displacement", *OF_STATIONS), "scale"),
    **dict.fromkeys(("amplitude", "turning", "lapse-rate"), "length"),
    "scale": "vertical_length",
}


def _shape(value: Any, name: str) -> Shape:
    if not isinstance(value, Mapping) or "kind" not in value:
        raise InputError(
            f"{name} is {value!r:.60}, but must be a table with a kind, such as "
            '{ kind = "scale", sigma = 2, length = 300 }.'
        )
    kind = choice(*ENTRIES).checked(value["kind"], f"The kind of {name}")
    given, entries = value.keys() - {"kind"}, ENTRIES[kind]
    needed = set(entries) - {_OPTIONAL.get(kind)}
    if not needed <= given <= set(entries):
        raise InputError(
            f"{name} gives {', '.join(sorted(map(str, given))) or 'only its kind'}, but a shape of "
            f"the kind {kind} takes {', '.join(entries)}."
        )
    kinds = {"field": TEXT, "sigma": by_level(POSITIVE) if kind == "scale" else POSITIVE}
    return {"kind": kind} | {
        key: kinds.get(key, POSITIVE).checked(value[key], f"The {key} of {name}")
        for key in entries
        if key in given
    }


def _checked(value: Any, name: str) -> tuple[Shape, ...]:
    if isinstance(value, str):
        try:
            value = _parsed(value)
        except ValueError:
            raise InputError(
                f'{name} is {value!r:.60}. Give a list of tables, or "none", or text such as '
                '"scale:2:300,bias:0.5".'
            ) from None
    if not isinstance(value, list | tuple):
        raise InputError(f'{name} is {value!r:.60}, but must be a list of tables, or "none".')
    shapes = tuple(_shape(one, f"entry {i} of {name}") for i, one in enumerate(value, 1))
    if of_the_field(shapes) and not any("length" in shape for shape in shapes):
        raise InputError(f"No entry of {name} has a length. Add one of the kind scale.")
    return shapes


def _parsed(text: str) -> list[Shape]:
    """From ``scale:2:300,bias:0.5``, or ``none``."""
    if text.strip().casefold() == "none":
        return []
    shapes = []
    for kind, *cells in (part.strip().split(":") for part in text.split(",")):
        entries = ENTRIES.get(kind.strip().casefold().replace("_", "-"), ENTRIES["property"])
        pairs = zip(entries[: len(cells)], cells, strict=True)
        shapes.append(
            {"kind": kind} | {k: c.strip() if k == "field" else float(c) for k, c in pairs}
        )
    return shapes


def of_the_field(shapes: Iterable[Shape] | None) -> list[Shape]:
    """Those that make up the background error. If there are none, it has a single correlation."""
    return [shape for shape in shapes or () if shape["kind"] not in OF_THE_ROWS]


def of_the_rows(shapes: Iterable[Shape] | None) -> list[Shape]:
    """The rest."""
    return [shape for shape in shapes or () if shape["kind"] in OF_THE_ROWS]


def shapes_as_text(shapes: list[Shape]) -> str:
    """As the flag takes them."""
    cells = ([v if isinstance(v, str) else f"{v:g}" for v in shape.values()] for shape in shapes)
    return ",".join(map(":".join, cells))


SHAPES = Kind(_checked, _parsed)
