"""The incomplete beta function and its inverse.

JAX has no inverse, and its own `betainc` cannot be lowered inside `shard_map`.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..aliases import Array

_MOST_TERMS = 20_000  # About √max(a, b) are needed.


def _betainc(a: Array, b: Array, x: Array) -> Array:
    flip = x > (a + 1) / (a + b + 2)  # The fraction converges below the mean.
    near, far = jnp.where(flip, b, a), jnp.where(flip, a, b)
    tail = _kernel(a, b, x) * _fraction(near, far, jnp.where(flip, 1 - x, x)) / near
    return jnp.where(flip, 1 - tail, tail)


betainc = jax.custom_jvp(_betainc)
betainc.defjvps(None, None, lambda dx, _, a, b, x: dx * _kernel(a, b, x) / (x * (1 - x)))


def betaincinv(a: Array, b: Array, u: Array) -> Array:
    """Bisect on the logit, which keeps the relative precision of small values."""
    limits = jnp.finfo(u.dtype)
    steps = -math.log(limits.smallest_normal) * 0.5 ** np.arange(1, limits.nmant + 12)

    def halve(logit: Array, step: Array) -> tuple[Array, None]:
        return logit + jnp.where(betainc(a, b, jax.nn.sigmoid(logit)) < u, step, -step), None

    return jax.nn.sigmoid(lax.scan(halve, jnp.zeros_like(u), steps.astype(u.dtype))[0])


def _kernel(a: Array, b: Array, x: Array) -> Array:
    """xᵃ(1 − x)ᵇ/B(a, b), expanded about its peak so that large terms do not cancel."""
    n = a + b

    def fall(weight: Array, excess: Array, share: Array) -> Array:
        e = excess / weight
        return excess - weight * jnp.where(e > -0.5, jnp.log1p(e), jnp.log(n * share / weight))

    excess = x * b - (1 - x) * a
    exponent = (
        _stirling(n) - _stirling(a) - _stirling(b) - fall(a, excess, x) - fall(b, -excess, 1 - x)
    )
    return jnp.sqrt(a * b / (2 * math.pi * n)) * jnp.exp(exponent)


def _stirling(z: Array) -> Array:
    """log Γ(z), less Stirling's approximation."""
    w = 1 / (z * z)
    series = (1 / 12 - w * (1 / 360 - w * (1 / 1260 - w * (1 / 1680 - w / 1188)))) / z
    direct = lax.lgamma(z) - (z - 0.5) * jnp.log(z) + z - math.log(2 * math.pi) / 2
    return jnp.where(z > (15 if z.dtype == jnp.float64 else 3), series, direct)


def _fraction(a: Array, b: Array, x: Array) -> Array:
    """The continued fraction of the incomplete beta function, by Lentz's method."""
    limits = jnp.finfo(x.dtype)

    def nonzero(value: Array) -> Array:
        return jnp.where(value == 0, limits.eps**2, value)

    def advance(state: tuple[Array, ...]) -> tuple[Array, ...]:
        k, c, d, value, going = state
        even = k * (b - k) * x / ((a + 2 * k - 1) * (a + 2 * k))
        odd = -(a + k) * (a + b + k) * x / ((a + 2 * k) * (a + 2 * k + 1))
        for term in (even, odd):
            c, d = nonzero(1 + term / c), 1 / nonzero(1 + term * d)
            value = jnp.where(going, value * c * d, value)
        return k + 1, c, d, value, going & (jnp.abs(c * d - 1) > 2 * limits.eps)

    first = 1 / nonzero(1 - (a + b) * x / (a + 1))
    start = (jnp.ones((), x.dtype), jnp.ones_like(first), first, first, first == first)
    return lax.while_loop(lambda state: (state[0] < _MOST_TERMS) & state[4].any(), advance, start)[
        3
    ]
