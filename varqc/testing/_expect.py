"""Assertions that name the property at stake, and that ``python -O`` does not remove."""

import contextlib
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np


def expect(holds: Any, name: str, problem: str) -> None:
    if not np.all(holds):
        raise AssertionError(f"{name}: {problem}.")


def expect_close(actual: Any, wanted: Any, name: str, problem: str, *, within: Any) -> None:
    """Arrays must have the same shape, the same NaNs, and differ by no more than ``within``."""
    actual, wanted = np.asarray(actual), np.asarray(wanted)
    expect(actual.shape == wanted.shape, name, f"{problem} (shapes {actual.shape}, {wanted.shape})")
    error = np.where(np.isnan(actual) & np.isnan(wanted), 0, np.abs(actual - wanted))
    expect(error <= within, name, f"{problem} (by {error.max(initial=0):.3g})")


def largest(array: Any) -> float:
    """The greatest magnitude, ignoring NaN."""
    return float(np.nanmax(np.abs(np.asarray(array)), initial=0))


def on_host(tree: Any) -> Any:
    return jax.tree.map(np.asarray, tree)


@contextlib.contextmanager
def running(name: str, what: str) -> Iterator[None]:
    """Report an exception in the code under test as a failure of the property ``name``."""
    try:
        yield
    except Exception as error:
        reason = str(error).partition("\n")[0]
        raise AssertionError(f"{name}: {what} raised {type(error).__name__}: {reason}") from error
