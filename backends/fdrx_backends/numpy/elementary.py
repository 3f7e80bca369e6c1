"""exp and log in plain arithmetic, for a float64 in a kernel or for an array in NumPy.

A call to the C library would stop a loop from vectorising. And since both paths do the very same
operations, results do not depend on whether a kernel was ready.
"""

import math
from collections.abc import Callable
from decimal import Context, Decimal

import numpy as np

from ..aliases import Array

_LN2 = math.log(2)
# ln 2 in two parts. The first has few enough bits that its multiples are exact.
_LN2_HIGH = round(_LN2 * 2**32) / 2**32
_LN2_LOW = float(Decimal(2).ln(Context(40)) - Decimal(_LN2_HIGH))
_EXP = np.array([1 / math.factorial(n) for n in range(14)])
_ATANH = 2 / np.arange(1.0, 22, 2)
_ROOT_HALF = int(np.float64(0.5**0.5).view(np.int64))
_ROUNDER = 1.5 * 2**52  # Adding it rounds to a whole number, which the low bits then hold.
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))
_FITS_CACHE = 1 << 14


def bits_of(x: Array) -> Array:
    return x.view(np.int64)


def float_of(bits: Array) -> Array:
    return bits.view(np.float64)


def pick(condition: Array, a: Array, b: Array) -> Array:
    return np.where(condition, a, b)


def octic(c: Array, i: int, t: Array, square: Array, fourth: Array) -> Array:
    """c[i] + c[i + 1]·t + … + c[i + 7]·t⁷, in Estrin's order, where few steps wait for another."""
    low = c[i] + c[i + 1] * t + (c[i + 2] + c[i + 3] * t) * square
    return low + (c[i + 4] + c[i + 5] * t + (c[i + 6] + c[i + 7] * t) * square) * fourth


def exp(y: Array) -> Array:
    """exp(y) = 2^k·exp(y − k·ln 2), for y up to 700."""
    y = pick(y < -1400.0, -1400.0, y)
    shifted = y * (1 / _LN2) + _ROUNDER
    k, power = shifted - _ROUNDER, bits_of(shifted) - _ROUNDER_BITS + 2046
    half = (power & 0xFFF) >> 1  # 2^k in two factors, since it can be too small for a normal float.
    first, second = float_of(half << 52), float_of((power - half) << 52)
    t = y - k * _LN2_HIGH - k * _LN2_LOW
    square = t * t
    fourth = square * square
    high = _EXP[9] + _EXP[10] * t + (_EXP[11] + _EXP[12] * t + _EXP[13] * square) * square
    return (1 + t * (octic(_EXP, 1, t, square, fourth) + high * (fourth * fourth))) * first * second


def log(s: Array) -> Array:
    """log(s) = k·ln 2 + 2·atanh((f − 1)/(f + 1)), where s = 2^k·f and f is near 1."""
    k = (bits_of(s) - _ROOT_HALF) >> 52
    f = float_of(bits_of(s) - (k << 52))
    ratio, whole = (f - 1) / (f + 1), float_of(k + _ROUNDER_BITS) - _ROUNDER
    t = ratio * ratio
    square = t * t
    fourth = square * square
    rest = octic(_ATANH, 1, t, square, fourth) + (_ATANH[9] + _ATANH[10] * t) * (fourth * fourth)
    return whole * _LN2 + (2 * ratio + ratio * t * rest)


def in_stretches(function: Callable[[Array], Array], x: Array, out: Array) -> None:
    """Apply a function of many passes to a vector, a little at a time."""
    with np.errstate(all="ignore"):
        for start in range(0, x.size, _FITS_CACHE):
            out[start : start + _FITS_CACHE] = function(x[start : start + _FITS_CACHE])
