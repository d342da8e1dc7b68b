"""Checking arguments that are not arrays of measurements: counts, labels, times and chances."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from varqc._arrays import Floats, Integers, host_floats, require_probability
from varqc._errors import InputError


def as_probability(value: ArrayLike, name: str) -> Floats:
    array = host_floats(value, name)
    require_probability(array, name)
    return array


def as_level(value: float, name: str) -> float:
    """A single probability at which to decide."""
    level = host_floats(value, name)
    if level.ndim or not 0 < level < 1:
        raise InputError(f"{name} is {value!r:.60}, but must be one number between 0 and 1.")
    return float(level)


def as_count(value: Any, name: str, least: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} is {value!r:.60}, but must be a whole number, {least} or more.")
    return int(value)


def as_labels(labels: ArrayLike, name: str) -> tuple[NDArray[Any], Integers]:
    """The distinct labels in order, and each label's place among them."""
    array = np.asarray(labels)
    try:
        if (array != array).any():
            raise TypeError
        distinct, codes = np.unique(array, return_inverse=True)
    except TypeError:
        raise InputError(
            f"{name} has missing labels, or labels of several types. Give every datum a string, "
            "or every datum a number."
        ) from None
    return distinct, codes.reshape(array.shape)


def as_times(time: Any) -> NDArray[np.datetime64]:
    try:
        if np.asarray(time).dtype.kind in "fiub" and np.size(time):
            raise TypeError
        return np.asarray(time, "datetime64[s]")
    except (TypeError, ValueError):
        raise InputError(
            f"time is {time!r:.60}, but must hold dates: datetime64, datetime or ISO 8601 text."
        ) from None


def common_shape(arrays: Mapping[str, NDArray[Any]]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*(a.shape for a in arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {a.shape}" for name, a in arrays.items() if a.ndim)
        raise InputError(
            f"These shapes do not broadcast together: {shapes}. Give each one value, or one for "
            "each datum."
        ) from None


def log(value: Any) -> Floats:
    """ln(value), which is −∞ at 0."""
    with np.errstate(divide="ignore"):
        return np.log(value)
