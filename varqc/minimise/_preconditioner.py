"""Choosing a preconditioner M for the Hessian of the Gaussian J, A = I + UᵀHᵀR⁻¹HU.

Many data spread evenly give A thousands of large eigenvalues, whose eigenvectors follow from B's
own structure. Dense clusters give it a few hundred, which Lanczos finds with no geometry at all.
VarQC only lowers the weights in R⁻¹, so one M serves every stage.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from varqc._arrays import State, is_traced, known
from varqc._hasty import jit
from varqc.cost import Cost, Departures
from varqc.covariance import DenseModes, Modes
from varqc.minimise._compiled import blank, dot, noise, only_if
from varqc.minimise._hessian import Map
from varqc.minimise._lanczos import LowRank, basis_shape, low_rank

_EASY, _EASY_ALONE = 1000.0, 10_000.0
"""Below this largest eigenvalue several stages, or one alone, cost less than Lanczos."""
_GOOD_FIT, _FAIR_FIT = 3.0, 30.0
"""The misfits up to which B's modes are better than Lanczos, and better than nothing."""
_CLOSE_FIT = 0.4
"""The same for those of a small matrix, where they must be nearly right to save iterations."""


class Preconditioner(NamedTuple):
    """At most one part is used. With none it is the identity, and costs nothing."""

    modes: Modes | None = None
    uses_modes: Any = False
    low_rank: LowRank | None = None
    uses_low_rank: Any = False

    def solve(self, vector: jax.Array) -> jax.Array:
        """M⁻¹ × vector."""
        if self.modes is not None:
            modes = self.modes
            vector = only_if(
                self.uses_modes, lambda a: modes.root(modes.root_transposed(a)), vector
            )
        if self.low_rank is not None:
            vector = only_if(self.uses_low_rank, self.low_rank.solve, vector)
        return vector

    def root(self, vector: jax.Array) -> jax.Array:
        """S × vector, where S Sᵀ = M⁻¹."""
        for part, used in self._parts():
            vector = only_if(used, part.root, vector)
        return vector

    def root_transposed(self, vector: jax.Array) -> jax.Array:
        """Sᵀ × vector."""
        for part, used in self._parts():
            vector = only_if(used, part.root_transposed, vector)
        return vector

    def _parts(self) -> list[tuple[Any, Any]]:
        both = (self.modes, self.uses_modes), (self.low_rank, self.uses_low_rank)
        return [(part, used) for part, used in both if part is not None]


def preconditioner(cost: Cost, control: jax.Array, stages: int = 2) -> Preconditioner:
    """M for the Gaussian ``cost``, with any non-linear operator linearised at ``control``.

    Outside a compiled program, only the part that is needed is compiled.
    """
    M = Preconditioner()
    wanted: Any = True
    many = cost._is_linear() and cost._sizes()[2] >= cost.covariance._data_for_modes
    if many and (fitted := _fitted_modes(cost, control)):
        modes, misfit = fitted[0], known(fitted[1])
        good, fair = (_CLOSE_FIT,) * 2 if isinstance(modes, DenseModes) else (_GOOD_FIT, _FAIR_FIT)
        M, wanted = Preconditioner(modes, misfit < fair), ~(misfit < good)
    largest = _made_if(wanted, _largest_eigenvalue, cost, control) if basis_shape(cost)[0] else None
    hard = largest is not None and known(largest) > (_EASY if stages > 1 else _EASY_ALONE)
    if found := _made_if(hard, _leading_directions, cost, control):
        directions, sound = found[0], known(found[1])
        M = Preconditioner(M.modes, M.uses_modes & ~sound, directions, sound)
    return M


def _made_if(needed: Any, make: Any, cost: Cost, control: jax.Array) -> Any:
    """``make(cost, control)`` if it is needed. If not, None, or zeros where that is not known."""
    if not is_traced(needed):
        return make(cost, control) if needed else None
    zeros = blank(make.eval_shape(cost, control))
    return only_if(needed, lambda _, *inputs: make(*inputs), zeros, cost, control)


@jit
def _largest_eigenvalue(cost: Cost, control: jax.Array) -> jax.Array:
    """That of A, found roughly by the power method."""
    hessian = _gauss_newton(cost, control)

    def power(_: int, state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        image = hessian(state[0] / state[1])
        return image, jnp.linalg.norm(image)

    probe = noise(0, control.shape, control.dtype)
    return jax.lax.fori_loop(0, 3, power, (probe, jnp.linalg.norm(probe)))[1]


@jit
def _leading_directions(cost: Cost, control: jax.Array) -> tuple[LowRank, jax.Array]:
    """A's leading directions, and whether they are sound."""
    found = low_rank(_gauss_newton(cost, control), cost)
    return found, jnp.isfinite(found.factor).all()


@jit
def _fitted_modes(cost: Cost, control: jax.Array) -> tuple[Modes, jax.Array] | None:
    """B's modes for this network, and their misfit: the mean square by which Sᵀ A S is not I.

    The mean is over the directions that M changes. It is 0.05 to 1 for an even network, 2 where a
    third of the domain has no data, and in the thousands for accurate stations in towns.
    """
    modes = cost.covariance._modes(_precision(cost))
    if modes is None:
        return None
    white = noise(2, control.shape, control.dtype)
    sample = modes.root(white)
    error = modes.root_transposed(_gauss_newton(cost, control)(sample)) - white
    changed = jnp.maximum(dot(white, white) - dot(sample, sample), 1)
    return modes, dot(error, error) / changed


def _precision(cost: Cost) -> State:
    """|HᵀR⁻¹H 1|: the precision of the data, spread over the values of the state that they see."""
    ones = jax.tree.map(jnp.ones_like, cost.background)
    spread = jax.grad(lambda increment: cost._observation_cost(cost._z_of_increment(increment)))
    return jax.tree.map(jnp.abs, spread(ones))


def _gauss_newton(cost: Cost, control: jax.Array) -> Map:
    """p ↦ A p. Nothing is differentiated forwards, so an operator may have only an adjoint."""
    linear = cost._is_linear()
    transposed = jax.vjp(cost._z_change if linear else cost._z, control)[1]
    step = jnp.finfo(control.dtype).eps ** 0.25

    def forward(p: jax.Array) -> Departures:
        if linear:
            return cost._z_change(p)
        ends = jax.lax.map(cost._z, jnp.stack([control + step * p, control - step * p]))
        return [(ahead - behind) / (2 * step) for ahead, behind in ends]

    return lambda p: p + transposed(jax.grad(cost._observation_cost)(forward(p)))[0]
