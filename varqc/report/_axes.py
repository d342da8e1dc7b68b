"""What the plots share. None of it touches pyplot, so no backend is chosen."""

import io
from collections.abc import Mapping
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

SIZE = (6.4, 4.6)
REJECTED = "#c1121f"
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
"""For any text that holds some of the input, in which $ is only a character."""


class _ShownAxes(Axes):
    """A notebook shows these as a picture, although pyplot does not know of their figure."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.figure.figure.savefig(picture, format="png")
        return picture.getvalue()


def or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    return Figure(figsize=SIZE, layout="constrained").add_subplot(axes_class=_ShownAxes)


def legend(ax: Axes, entries: Mapping[str, Artist], **options: Any) -> None:
    # The labels are set afterwards, since matplotlib may drop one that starts with an underscore.
    drawn = ax.legend(list(entries.values()), ["-"] * len(entries), fontsize="small", **options)
    for text, label in zip(drawn.get_texts(), entries, strict=True):
        text.set(text=label, **LITERAL)


def say_empty(ax: Axes, message: str) -> Axes:
    ax.text(0.5, 0.5, message, transform=ax.transAxes, ha="center", color="0.4")
    ax.set(xticks=[], yticks=[])
    return ax


def short(text: object, most: int = 20) -> str:
    """One printable line that fits in a figure."""
    line = "".join(c if c.isprintable() else " " for c in str(text))
    return line if len(line) <= most else f"{line[: most - 1]}…"
