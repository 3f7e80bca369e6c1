"""Decimals as whole numbers, so that sums which are equal on paper are equal here.

As floats, 1000.1 + 1000.3 and 1000.2 + 1000.2 differ by far more than sums otherwise round, because
the digits were lost before the data got here.
"""

from fdrx_backends import Array, Namespace, Primitives

#: Decimals lie at least this many units of rounding apart. Few other numbers then pass for one.
_SPACING = 64


def whole_if_decimal(ops: Primitives, x: Array) -> Array:
    """Each feature that holds only short decimals, times the power of ten that makes them whole.

    It goes by the numbers, and not by their type: a float64 may hold what was once a float32.
    """
    xp, fused = ops.xp, ops.elementwise
    largest = xp.max(fused(_size, x), axis=-2, keepdims=True)
    double = xp.any(fused(_differs, x, xp.astype(x, xp.float32)), axis=-2, keepdims=True)
    single_eps, eps = (float(xp.finfo(dtype).eps) for dtype in (xp.float32, x.dtype))
    rounding = xp.where(double, largest * eps, largest * single_eps)
    factor = 10 ** xp.floor(-xp.log10(_SPACING * rounding))
    other = xp.any(fused(_is_no_decimal, x, factor, rounding), axis=-2, keepdims=True)
    return fused(_made_whole, x, factor, ~other & (factor > 1) & xp.isfinite(factor))


def _size(xp: Namespace, x: Array) -> Array:
    return xp.where(x == x, xp.abs(x), 0.0)


def _differs(xp: Namespace, x: Array, y: Array) -> Array:
    return (x < y) | (x > y)


def _is_no_decimal(xp: Namespace, x: Array, factor: Array, rounding: Array) -> Array:
    return xp.abs(xp.floor(x * factor + 0.5) / factor - x) > rounding


def _made_whole(xp: Namespace, x: Array, factor: Array, decimal: Array) -> Array:
    return xp.where(decimal, xp.floor(x * factor + 0.5), x)
