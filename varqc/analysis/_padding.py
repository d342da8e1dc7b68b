"""Filling observation sets out to one of a few sizes, so that new data need no new program.

The added reports are missing values, so they change no result. All of this is done on the host,
where an operation on a new shape costs no compilation.
"""

import math
from typing import Any

import jax
import numpy as np

from varqc._arrays import padded_count
from varqc._pytree import is_ours, parts, replace
from varqc.analysis._result import Result
from varqc.cost import Observations, Part
from varqc.penalties import per_datum_parameters

_MOST_NUMBERS = 2**22
"""A larger set is left alone, since a copy of it would cost much memory and save little time."""


def padded(part: Part) -> Part:
    """The set with more reports, if it is known which of its arrays have a row for each."""
    if not isinstance(part, Observations) or not part.values.ndim:
        return part
    count, leaves = len(part.values), jax.tree.leaves(part)
    if count in (0, padded_count(count)) or sum(map(np.size, leaves)) > _MOST_NUMBERS:
        return part
    by_report = _arrays_by_report(part)
    if by_report is None or not all(getattr(a, "is_fully_addressable", True) for a in leaves):
        return part
    rows = np.arange(padded_count(count)).clip(max=count - 1)
    longer = jax.tree.map(lambda a: np.asarray(a)[rows] if id(a) in by_report else a, part)
    longer.values[count:] = np.nan
    return longer  # type: ignore[no-any-return]


def trimmed(result: Result, sets: list[Part]) -> Result:
    """The result without the feedback of the reports that were added to ``sets``."""
    feedback = dict(result.feedback)
    for one in sets:
        if isinstance(one, Observations):
            name, shape = str(one.name), one.values.shape
            if feedback[name].pge.shape != shape:
                feedback[name] = jax.tree.map(lambda a, n=shape[0]: _first(a, n), feedback[name])
    return replace(result, feedback=feedback)


def _first(array: Any, count: int) -> Any:
    if not array.ndim:
        return array
    kept = np.asarray(array)[:count]
    if not isinstance(array, jax.Array):
        return kept
    return jax.device_put(kept, array.sharding if array.committed else None)


def _arrays_by_report(one: Observations) -> set[int] | None:
    """The identities of the arrays that have a row for each report, or None if in doubt."""
    shape = one.values.shape
    if not all(is_ours(type(node)) for node in parts(one)):
        return None
    of_operator = one.operator._by_point(shape)
    if of_operator is None:
        return None
    per_datum = [one.values, one.sigma, *per_datum_parameters(one.penalty)]
    # Another array of a penalty, such as a correlation, may or may not be one for each report.
    known = set(map(id, per_datum))
    others = [a for a in jax.tree.leaves(one.penalty) if id(a) not in known]
    if any(shape[0] in np.shape(a) or np.size(a) == math.prod(shape) for a in others):
        return None
    per_report = [a for a in per_datum if np.ndim(a) == len(shape) and len(a) == shape[0]]
    return set(map(id, per_report + of_operator))
