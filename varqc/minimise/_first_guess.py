"""The first-guess check, which keeps wild values out of the Gaussian stage (Andersson, 3.1).

A Gaussian analysis fits a wild value, and VarQC would then reject its good neighbours. So the stage
begins without the data that are far from the background. Each time that it nears its minimum it
looks again, and holds out just those that are far from the analysis. That takes back real weather
which the other data confirm, and catches a wild value that a large σ_b hid.
"""

import functools

import jax
import jax.numpy as jnp

from varqc._arrays import cast
from varqc.cost import Cost, Departures
from varqc.minimise._compiled import noise, only_if
from varqc.penalties import Inflated, Penalty, Screened

WILD = 20.0
"""No datum within this many σ_o is held out. The errors that VarQC is made for are smaller."""

_MARGIN = 1.0
"""In σ_o. Data so near the limit do as much harm on either side, and are not worth a restart."""
_SAMPLES = 16

Held = list[jax.Array]
"""For each set, which data are held out."""


def far_from_background(cost: Cost, limit: float) -> Held:
    """The wild data whose departures are over ``limit`` × √(σ_b² + σ_o²).

    σ_b at each datum is the spread of a few samples of B seen through H, so any B and H will do.
    """
    held = wild(cost, cost._z_at_background())
    return only_if(any_of(held), functools.partial(_beyond, limit), held, cost)


def _beyond(limit: float, held: Held, cost: Cost) -> Held:
    zero, departures = cost._zero(), cost._z_at_background()

    def add_sample(k: jax.Array, variances: Departures) -> Departures:
        sample = cost._z(noise(100 + k, zero.shape, zero.dtype))
        # A sample outside an operator's domain gives NaN, and then the datum is not held out.
        parts = zip(variances, sample, departures, strict=True)
        return [total + _beyond_rounding(own, z) ** 2 / _SAMPLES for total, own, z in parts]

    variances = jax.lax.fori_loop(0, _SAMPLES, add_sample, [*map(jnp.ones_like, departures)])
    parts = zip(held, departures, variances, strict=True)
    return [own & (jnp.abs(z) > limit * jnp.sqrt(variance)) for own, z, variance in parts]


def _beyond_rounding(own: jax.Array, z: jax.Array) -> jax.Array:
    """|own − z|, less the rounding of z, which for a fill value would pass for a vast σ_b."""
    return jnp.maximum(jnp.abs(own - z) - 8 * jnp.finfo(z.dtype).eps * jnp.abs(z), 0)


def wild(cost: Cost, z: Departures) -> Held:
    """The data with a large z, among those that their own penalty could reject."""
    sets = zip(cost.observations, z, strict=True)
    return [(jnp.abs(own) > WILD) & one.penalty.can_reject() for one, own in sets]


def revised(cost: Cost, z: Departures, held: Held) -> tuple[Held, jax.Array]:
    """The data to hold out at this analysis, and whether they are others than before."""
    now = wild(cost, z)
    clear = [jnp.abs(jnp.abs(own) - WILD) > _MARGIN for own in z]
    changed = any_of([(a != b) & c for a, b, c in zip(now, held, clear, strict=True)])
    return [jnp.where(changed, a, b) for a, b in zip(now, held, strict=True)], changed


def holding_out(cost: Cost, held: Held, inflation: float) -> list[Penalty]:
    """The penalties of a Gaussian stage without the ``held`` data."""
    sets = zip(cost.observations, held, strict=True)
    penalties: list[Penalty] = [
        Screened(cast(one.penalty.gaussian(), one.values.dtype), one.values, own)
        for one, own in sets
    ]
    return penalties if inflation == 1 else [Inflated(own, inflation) for own in penalties]


def any_of(flags: list[jax.Array]) -> jax.Array:
    return jnp.array([own.any() for own in flags], bool).any()
