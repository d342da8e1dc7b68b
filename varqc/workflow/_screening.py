"""Deciding which rows can take part in the analysis."""

import numpy as np

from varqc._arrays import Flags, Floats, Integers
from varqc._errors import InputError
from varqc.grids import Grid
from varqc.grids._stencil import multilinear
from varqc.io._records import Field, Rows, Texts


def screen(field: Field, rows: Rows) -> tuple[Texts, Integers]:
    """Each row's status, and the rows to use, in an order that does not depend on the input's."""
    status = rows.status.astype(object)
    candidates = np.flatnonzero(status == "used")
    inside = field.grid.contains(**rows.position(field.grid, candidates))
    status[candidates] = np.where(inside, "duplicate", "outside")
    candidates = candidates[inside]

    # In single precision, so that a repeat in other units or from another meridian is still one.
    where = rows.position(field.grid, candidates) | {"lon": rows.lon[candidates] % 360}
    reports = np.stack([*where.values(), rows.value[candidates]], axis=-1).astype(np.float32)
    used = candidates[np.unique(reports + 0.0, axis=0, return_index=True)[1]]
    status[used] = "used"
    return status, used


def at_rows(values: Floats, grid: Grid, rows: Rows, which: Flags) -> Floats:
    """A field interpolated in float64 to some of the rows; NaN at the others."""
    brackets = grid._locate(grid._position(rows.position(grid, which)))
    result = np.full(which.shape, np.nan)
    result[which] = multilinear(brackets, grid.shape).apply(values.ravel())
    return result


def require_background(field: Field, rows: Rows, background: Floats, used: Integers) -> None:
    gaps = np.sort(used[~np.isfinite(background[used])])
    if gaps.size:
        places = "; ".join(f"{rows.source[row]}, line {rows.line[row]}" for row in gaps[:5])
        raise InputError(
            f"The background's {field.name} is NaN, masked or infinite around {gaps.size} of the "
            f"observations ({places}{'; …' if gaps.size > 5 else ''}). Fill the background there, "
            "or remove those rows."
        )
