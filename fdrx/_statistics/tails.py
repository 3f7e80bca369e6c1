"""The tails of t and F, at any degrees of freedom."""

import math

import numpy as np

from fdrx_backends import Array, Namespace, Primitives

#: Chebyshev's nodes on [−1, 1], and what turns a function's values there into its coefficients.
_TERMS = 56
_ANGLES = np.pi * (np.arange(_TERMS) + 0.5) / _TERMS
_TRANSFORM = np.cos(np.outer(_ANGLES, np.arange(_TERMS))) * 2 / _TERMS
#: The middle of the scale on which the tail is interpolated, as a z-score.
_MIDDLE = 6.0


def beyond(ops: Primitives, squares: Array, k: Array | float, df: Array) -> Array:
    """The chance that k·F, or with k = 1 that t², is over `squares`."""
    return _at_logarithm(ops, ops.xp.log1p(squares / df), k, df)


def beyond_t(ops: Primitives, t: Array, df: Array) -> Array:
    """The chance of a t further from 0. It is many times faster if a row shares its `df`.

    With y² = df·log(1 + t²/df), the chance is exp(−y²/2) times a smooth function of y. That is
    interpolated from a few exact values, to about 10 digits.
    """
    if df.shape[-1] > 1:
        return beyond(ops, t * t, 1.0, df)
    xp = ops.xp
    # Further out the chance underflows, or with under 2 degrees, the function is constant.
    most = xp.sqrt((-math.log(xp.finfo(t.dtype).smallest_normal) - 8) * xp.minimum(df, 2.0))
    reach = most / (most + _MIDDLE)
    share = reach * ops.asarray((1 + np.cos(_ANGLES)) / 2, t, t.dtype)
    nodes = (_MIDDLE * share / (1 - share)) ** 2
    values = xp.log(_at_logarithm(ops, nodes / df, 1.0, df)) + nodes / 2
    coefficients = values @ ops.asarray(_TRANSFORM, t, t.dtype)

    squared = df * xp.log1p(t * t / df)
    y = xp.minimum(xp.sqrt(squared), most)
    twice = y / (y + _MIDDLE) * (4 / reach) - 2
    last = before = xp.zeros_like(y)
    for j in range(_TERMS - 1, 0, -1):  # Clenshaw's recurrence.
        last, before = twice * last - before + coefficients[..., j : j + 1], last
    smooth = (twice * last + coefficients[..., :1]) / 2 - before
    return xp.where(t == 0, 1.0, xp.minimum(xp.exp(smooth - squared / 2), 1.0))


def _at_logarithm(ops: Primitives, v: Array, k: Array | float, df: Array) -> Array:
    """`beyond`, from v = log(1 + squares/df)."""
    xp = ops.xp
    # With many degrees, exp(−v) is too near 1 to keep its digits. But (df + k/2 − 1)·v then has
    # nearly one law, so fewer degrees can stand in.
    fewer = xp.minimum(df, 3 * float(xp.finfo(v.dtype).eps) ** (-1 / 3))
    v = v * ((df + k / 2 - 1) / (fewer + k / 2 - 1))
    is_small = v * fewer < k
    a, b = xp.where(is_small, k / 2, fewer / 2), xp.where(is_small, fewer / 2, k / 2)
    part = ops.special("betainc", a, b, xp.where(is_small, -xp.expm1(-v), xp.exp(-v)))
    return xp.where(is_small, 1 - part, part)


def one_tail(xp: Namespace, both: Array, t: Array) -> Array:
    """The upper tail at t, from both tails."""
    return xp.where(t > 0, both / 2, 1 - both / 2)
