"""J as a function of the control vector."""

from collections.abc import Sequence
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from varqc._arrays import State, cast, first_index, is_top_level, is_traced, on_device
from varqc._errors import InputError
from varqc._pytree import Immutable, replace
from varqc.cost._inputs import ObservationSets, shaped_like
from varqc.cost._observations import Observations
from varqc.cost._problem import as_problem
from varqc.cost._term import Term
from varqc.cost._untraceable import advice_if_untraceable
from varqc.covariance import Covariances
from varqc.penalties import Penalty

Departures = list[jax.Array]
"""z for each set, with zeros where values are missing. A NaN here is a fault."""


class Cost(Immutable):
    """J(v) = ½ vᵀv + Σ penalty((y − H(x)) / σ) + Σ term(x), where x = background + U v.

    It takes the arguments of ``analyse``. It and its methods are plain functions of the control
    vector v, so ``jax.grad(cost)(v)`` and ``jax.hessian(cost)(v)`` work. v = 0 is the background.
    All arithmetic is in the background's precision. Passive sets have no term.

    Examples:
        >>> datum = varqc.Observations([2.0], 1.0, [[1.0]], penalty=varqc.Gaussian())
        >>> J = varqc.Cost(np.zeros(1), np.eye(1), [datum])
        >>> print(J(np.zeros(1)), jax.grad(J)(np.zeros(1)))
        2.0 [-2.]
    """

    def __init__(
        self, background: State, covariance: Covariances, observations: ObservationSets
    ) -> None:
        state, covariance, parts = as_problem(background, covariance, observations)
        dtype = jnp.result_type(*jax.tree.leaves(state))
        self.background = cast(state, dtype)
        self.covariance = cast(covariance, dtype)
        parts = cast(parts, dtype)
        sets = [one for one in parts if isinstance(one, Observations)]
        self.terms = [one for one in parts if isinstance(one, Term)]
        self.observations = [one for one in sets if not one.passive]
        jax.eval_shape(self.increment, self._zero())  # raises if the shapes disagree
        # y − H(x_b) is formed once, so that large values do not cost digits at every iteration.
        self._innovations = [self._innovation(one) for one in self.observations]
        self._penalties = [one.penalty.prepared(one.values) for one in self.observations]
        for term in self.terms:
            _require_finite_term(term, self.background)
        passive = [replace(one, passive=False) for one in sets if one.passive]
        self._passive: Cost | None = Cost(state, covariance, passive) if passive else None

    def __call__(self, control: jax.Array) -> jax.Array:
        """J = J_b + Σ J_o + Σ extra terms."""
        total = self.background_term(control) + self._observation_cost(self._z(control))
        return total + self._extra_cost(control) if self.terms else total

    @property
    def control_size(self) -> int:
        return self.covariance.control_size

    def background_term(self, control: jax.Array) -> jax.Array:
        """J_b = ½ vᵀv."""
        return jnp.square(control).sum() / 2

    def observation_terms(self, control: jax.Array) -> dict[str, jax.Array]:
        """J_o of each observation set, by name."""
        return dict(zip(self._names(), self._terms(self._z(control)), strict=True))

    def extra_terms(self, control: jax.Array) -> dict[str, jax.Array]:
        """The value of each Term, by name."""
        state = self.state(control) if self.terms else None
        return {str(term.name): term(state) for term in self.terms}

    def departures(self, control: jax.Array) -> dict[str, jax.Array]:
        """z = (y − H(x)) / σ of each observation set, by name; NaN where missing."""
        return dict(zip(self._names(), self._marked(self._z(control)), strict=True))

    def increment(self, control: jax.Array) -> State:
        """U v, shaped like the background."""
        if jnp.shape(control) != (self.control_size,):
            raise InputError(
                f"The control vector has shape {jnp.shape(control)}, but this covariance needs "
                f"({self.control_size},). Start from jnp.zeros(cost.control_size)."
            )
        return shaped_like(self.covariance(jnp.asarray(control)), self.background)

    def state(self, control: jax.Array) -> State:
        """x = background + U v."""
        return jax.tree.map(jnp.add, self.background, self.increment(control))

    def gaussian(self) -> Self:
        """The same cost with no quality control."""
        return self._with([penalty.gaussian() for penalty in self._penalties])

    def _zero(self) -> jax.Array:
        dtype = jax.tree.leaves(self.background)[0].dtype
        return on_device((np if is_top_level() else jnp).zeros(self.control_size, dtype))

    def _is_linear(self) -> bool:
        """Whether all of J but J_b depends on v through departures that are linear in it."""
        return not self.terms and all(one.operator.linear for one in self.observations)

    def _extra_cost(self, control: jax.Array) -> jax.Array:
        return sum(self.extra_terms(control).values(), start=jnp.zeros((), control.dtype))

    def _sizes(self) -> tuple[int, int, int]:
        """The numbers of state values, controls and data."""
        states = sum(field.size for field in jax.tree.leaves(self.background))
        return states, self.control_size, sum(one.values.size for one in self.observations)

    def _names(self) -> list[str]:
        return [str(one.name) for one in self.observations]

    def _with(self, penalties: Sequence[Penalty]) -> Self:
        return replace(self, _penalties=list(penalties))

    def _innovation(self, one: Observations) -> jax.Array:
        with advice_if_untraceable(one):
            equivalents = one._shaped(one.operator(self.background))
        if not is_traced((equivalents, one.values)):
            _require_finite(equivalents, one, self.background)
        return one.values - equivalents

    def _differences(self, increment: State) -> list[jax.Array]:
        """y − H(x) for each set."""
        # A gap that no observation reads could still put 0 × NaN in a non-linear gradient.
        state = jax.tree.map(lambda x, dx: _without_gaps(x) + dx, self.background, increment)
        return [
            innovation - one._shaped(one.operator.tangent(increment))
            if one.operator.linear
            else jnp.where(
                jnp.isfinite(innovation), one.values - one._shaped(one.operator(state)), jnp.nan
            )
            for one, innovation in zip(self.observations, self._innovations, strict=True)
        ]

    def _z(self, control: jax.Array) -> Departures:
        differences = self._differences(self.increment(control))
        return [one._normalised(d) for one, d in zip(self.observations, differences, strict=True)]

    def _z_at_background(self) -> Departures:
        parts = zip(self.observations, self._innovations, strict=True)
        return [one._normalised(innovation) for one, innovation in parts]

    def _z_change(self, direction: jax.Array) -> Departures:
        """−H U p / σ, where every H is linear."""
        return self._z_of_increment(self.increment(direction))

    def _z_of_increment(self, increment: State) -> Departures:
        """−H δx / σ, where every H is linear."""
        return [
            one._normalised(-one._shaped(one.operator.tangent(increment)))
            for one in self.observations
        ]

    def _marked(self, z: Departures) -> list[jax.Array]:
        return [one._marked(own) for one, own in zip(self.observations, z, strict=True)]

    def _terms(self, z: Departures) -> list[jax.Array]:
        # A penalty would take a NaN from H or σ for a missing value. Pass it on instead.
        return [
            penalty.cost(marked).sum() + jnp.where(jnp.isfinite(own).all(), 0, jnp.nan)
            for penalty, own, marked in zip(self._penalties, z, self._marked(z), strict=True)
        ]

    def _observation_cost(self, z: Departures) -> jax.Array:
        return sum(self._terms(z), start=self._zero().sum())

    def _curvature(self, z: Departures, change: Departures) -> jax.Array | int:
        parts = zip(self._penalties, self._marked(z), change, strict=True)
        return sum(penalty.curvature(own, step) for penalty, own, step in parts)

    def _reviewed(self, z: Departures) -> list[Penalty]:
        parts = zip(self._penalties, self._marked(z), strict=True)
        return [penalty.reviewed(own) for penalty, own in parts]


def _without_gaps(field: jax.Array) -> jax.Array:
    finite = jnp.isfinite(field)
    return jnp.where(finite, field, jnp.where(finite, field, 0).sum() / finite.sum().clip(1))


def _require_finite_term(term: Term, background: State) -> None:
    with advice_if_untraceable(term):
        value = term(background)
    if not is_traced(value) and not np.isfinite(value):
        raise InputError(
            f"At the background, the term {term.name!r} is {value}. Check its domain, and fill any "
            "gaps in the state with jnp.where before it reads them."
        )


def _require_finite(equivalents: jax.Array, one: Observations, background: State) -> None:
    bad = ~np.isfinite(equivalents) & ~np.isnan(one.values)
    if not bad.any():
        return
    which = f"{bad.sum()} of the observations in {one.name!r}, the first at index "
    which += str(list(first_index(bad)))
    filled = one._shaped(one.operator(jax.tree.map(_without_gaps, background)))
    if np.isfinite(filled)[bad].any():
        raise InputError(
            f"The background is NaN or infinite where it is read by {which}. Fill the background "
            "there, or set those observed values to NaN to leave them out."
        )
    raise InputError(
        f"At the background, the operator gives NaN or infinity for {which}. Check their "
        "positions and the operator's domain, or set those values to NaN to leave them out."
    )
