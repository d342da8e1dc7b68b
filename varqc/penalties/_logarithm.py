"""A logarithm that vectorises. On a CPU, XLA takes float64 logarithms one at a time."""

import math

import jax
import jax.numpy as jnp

_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_TERMS = 10


@jax.custom_jvp
def log(x: jax.Array) -> jax.Array:
    """ln x to within a few ulp, for positive normal numbers and NaN."""
    if x.dtype != jnp.float64:
        return jnp.log(x)
    # x = m 2^k with m in [√½, √2), and ln m = 2 atanh s, whose series in s² < 0.03 is short.
    bits = jax.lax.bitcast_convert_type(x, jnp.int64)
    k = (bits - _SQRT_HALF_BITS) >> 52
    m = jax.lax.bitcast_convert_type(bits - (k << 52), jnp.float64)
    s = (m - 1) / (m + 1)
    series = jnp.zeros_like(x)
    for n in reversed(range(_TERMS)):
        series = series * s**2 + 2 / (2 * n + 1)
    return jnp.where(x > 0, k * math.log(2) + s * series, jnp.nan)


log.defjvps(lambda tangent, _, x: tangent / x)
