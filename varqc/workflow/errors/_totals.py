"""What a variable's shapes come to, in the terms of a single correlation."""

import math
from typing import Any

import numpy as np

from varqc._arrays import Integers
from varqc.settings import ByLevel
from varqc.workflow._model import Data, Variable
from varqc.workflow.errors._terms import sigma_of, term_of
from varqc.workflow.errors._views import direct_view


def totals(variable: Variable, index: Integers) -> dict[str, Any]:
    """σ_b of all the shapes together, and their effective lengths, as these rows see them.

    σ_b is by level if that of any shape is. Each length is the geometric mean of the shapes',
    weighted by variance. There is a vertical one only if no shape relies on that setting.
    """
    index, shapes = index[:: 1 + len(index) // 10_000], variable.shapes
    view = direct_view(Data.at(variable, index))
    variance = np.array(
        [term_of(variable, shape).signal(variable, view).variance().mean() for shape in shapes]
    )
    local = [number for number, shape in enumerate(shapes) if "length" in shape]
    found: dict[str, Any] = {"sigma_b": _by_level(variable) or math.sqrt(variance.sum())}
    for name in ("length", "vertical_length") if variable.has_several_levels else ("length",):
        if all(name in shapes[number] for number in local):
            logs = np.log([shapes[number][name] for number in local])
            found[name] = math.exp(np.average(logs, weights=variance[local] + 1e-300))
    return found


def lengths_of(variable: Variable) -> tuple[Any, Any]:
    """Its length and its vertical length, or its shapes' effective ones; None if there is none."""
    unsummed = variable.shapes and not variable.totals
    sums = totals(variable, variable.taking_part) if unsummed else variable.totals
    length, vertical = (sums.get(k) or variable.choices[k] for k in ("length", "vertical_length"))
    return length, vertical


def _by_level(variable: Variable) -> ByLevel | None:
    """The total σ_b at each level for which a shape gives its own, if there are several."""
    sigmas = [sigma_of(variable, shape) for shape in variable.shapes]
    levels = [*{level: 0 for sigma in sigmas if isinstance(sigma, ByLevel) for level in sigma}]
    if not (levels and variable.has_several_levels):
        return None
    each = [s.at(np.array(levels)) if isinstance(s, ByLevel) else [s] * len(levels) for s in sigmas]
    return ByLevel(zip(levels, np.linalg.norm(np.array(each), axis=0).tolist(), strict=True))


def typical(size: float | dict[Any, float]) -> float:
    """A size, or its mean over the levels."""
    return float(np.mean(list(size.values()))) if isinstance(size, dict) else size
