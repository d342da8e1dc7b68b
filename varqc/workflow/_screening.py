"""Step 2: deciding which rows can take part, and comparing them with the background."""

from typing import NamedTuple

import numpy as np

from varqc._arrays import Floats, Integers
from varqc._errors import InputError
from varqc.io._records import Texts
from varqc.workflow._copies import originals
from varqc.workflow._settings import UNTYPED, Settings
from varqc.workflow._variable import Variable


class Departures(NamedTuple):
    """Formed in float64, so that float32 iterations lose no digits to the mean."""

    variable: Variable
    status: Texts
    """Of each row. Those that take part are ``"used"`` or ``"passive"``."""
    taken: Integers
    """Those rows, in an order that does not depend on the input's."""
    inside: Integers
    """Those rows and their duplicates."""
    background: Floats
    """H(x_b), of shape (rows, components); NaN but at ``inside``."""

    @property
    def values(self) -> Floats:
        """y − H(x_b), of shape (rows, components)."""
        return self.variable.rows.components - self.background


def screen(variable: Variable, settings: Settings) -> Departures:
    rows, grid = variable.rows, variable.grid
    status = rows.status.astype(object)
    candidates = np.flatnonzero(status == "used")
    within = grid.contains(**rows.position(grid, candidates))
    status[candidates] = np.where(within, "duplicate", "outside")
    inside = candidates[within]

    # Of several copies the one that counts is not passive, and then is of the earliest type.
    rank, passive = np.zeros(len(status), int), np.zeros(len(status), bool)
    for position, kind in enumerate([*settings.types, UNTYPED]):
        if (own := inside[variable.types[inside] == kind]).size:
            rank[own], passive[own] = position, settings.of(variable.name, kind)["passive"]
    taken = originals(variable, inside, (rank + passive * (rank.max(initial=0) + 1))[inside])
    status[taken] = np.where(passive[taken], "passive", "used")

    background = variable.at_rows({field.name: field.values for field in variable.fields}, inside)
    if variable.offset is not None:
        background += variable.offset[:, None]
    _require_background(variable, background, taken)
    return Departures(variable, status, taken, inside, background)


def _require_background(variable: Variable, background: Floats, taken: Integers) -> None:
    rows, gaps = variable.rows, np.sort(taken[~np.isfinite(background[taken]).all(axis=-1)])
    if gaps.size:
        places = "; ".join(f"{rows.source[row]}, line {rows.line[row]}" for row in gaps[:5])
        what = variable.name + ("" if variable.offset is None else " or its terrain")
        raise InputError(
            f"The background's {what} is NaN or infinite around {gaps.size} of the "
            f"observations ({places}{'; …' if gaps.size > 5 else ''}). Fill the background there, "
            "or remove those rows."
        )
