"""What the loop asks of a solver."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from varqc.cost import Cost, Departures
from varqc.minimise._preconditioner import Preconditioner


class Point(NamedTuple):
    control: jax.Array
    cost: jax.Array
    gradient: jax.Array

    def is_finite(self) -> jax.Array:
        return jnp.isfinite(self.cost) & jnp.isfinite(jnp.linalg.norm(self.gradient))


class Step(NamedTuple):
    """A proposed point. The loop decides whether to take it."""

    point: Point
    memory: Any
    z: Departures
    found: jax.Array | bool
    """Whether the solver's own search succeeded."""
    stale: jax.Array | bool
    """Whether the solver wants to start afresh from this point."""
    again: jax.Array | bool = False
    """Whether, having found nothing, it wants another try from the same point."""
    to_gain: jax.Array | float = math.inf
    """How far J was above its minimum before this step, if the solver's Hessian can tell."""


class Solver(NamedTuple):
    name: str
    start: Callable[[Cost, Preconditioner, jax.Array], tuple[Point, Any]]
    step: Callable[[Cost, Preconditioner, Point, Any], Step]
    recall: Callable[[Any, Any], Any] = lambda fresh, earlier: fresh
    """The memory to go on with after J has changed a little. By default nothing is kept."""
    descends: bool = True
    """Whether its steps must lower J. An optimiser with momentum may go uphill on its way."""
    metric: Callable[[Preconditioner, Any], Any] = lambda M, memory: M
    """What best preconditions the Hessian, given the solver's memory. It has a ``solve``."""


def is_no_higher(new: jax.Array, old: jax.Array) -> jax.Array:
    """Whether J fell, or rose by no more than rounding explains. False for NaN."""
    return new <= old + jnp.finfo(old.dtype).eps ** 0.75 * (1 + jnp.abs(old))
