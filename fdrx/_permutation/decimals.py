"""Decimals as whole numbers, so that sums which are equal on paper are equal here.

As floats, 1000.1 + 1000.3 and 1000.2 + 1000.2 differ by far more than sums otherwise round, because
the digits were lost before the data got here.
"""

from typing import Any

from fdrx_backends import Array

#: Decimals lie at least this many units of rounding apart. Few other numbers then pass for one.
_SPACING = 64


def whole_if_decimal(xp: Any, x: Array) -> Array:
    """Each feature that holds only short decimals, times the power of ten that makes them whole.

    It goes by the numbers, and not by their type: a float64 may hold what was once a float32.
    """
    known = xp.where(x == x, x, 0.0)
    largest = xp.max(xp.abs(known), axis=-2, keepdims=True)
    single = xp.all(xp.astype(xp.astype(known, xp.float32), x.dtype) == known, axis=-2)
    eps = float(xp.finfo(xp.float32).eps), float(xp.finfo(x.dtype).eps)
    rounding = xp.where(single[..., None, :], largest * eps[0], largest * eps[1])
    factor = 10 ** xp.floor(-xp.log10(_SPACING * rounding))
    whole = xp.round(known * factor)
    decimal = xp.all(xp.abs(whole / factor - known) <= rounding, axis=-2, keepdims=True)
    return xp.where(decimal & (factor > 1) & (x == x), whole, x)
