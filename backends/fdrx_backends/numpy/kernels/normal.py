"""The normal distribution function and its inverse, as loops that vectorise.

SciPy's versions branch on every value. Here one polynomial covers each function. It interpolates
SciPy at Chebyshev points. `exp` and `log` are spelt out, since a call would stop vectorisation.
"""

import math
from collections.abc import Callable
from decimal import Context, Decimal

import numpy as np
from numpy.polynomial import chebyshev
from scipy import fft, special

from ...aliases import Array
from .compiler import float_bits, from_bits, fused_kernel, inlined, use_wide_vectors

_DEGREE = 24
# Shepherd and Laframboise (1981): erfcx(a) is smooth in (a − K)/(a + K), after scaling by a + K.
_K = 3.75
# Giles (2011): ndtri(u)/(2u − 1) is smooth in w = −log(4u(1 − u)), up to about this w.
_W = 6.25
_LEAST_SPREAD = math.exp(-_W)

_LN2 = math.log(2)
# ln 2 in two parts. The first has few enough bits that its multiples are exact.
_LN2_HIGH = round(_LN2 * 2**32) / 2**32
_LN2_LOW = float(Decimal(2).ln(Context(40)) - Decimal(_LN2_HIGH))
_EXP = np.array([1 / math.factorial(n) for n in range(14, -1, -1)])
_ATANH = 2 / np.arange(21.0, 0, -2)


def _fit(function: Callable[[Array], Array]) -> Array:
    """Coefficients, highest power first, of a polynomial close to `function` on [−1, 1]."""
    n = 512  # Many more points than coefficients, to average out SciPy's rounding.
    series = fft.dct(function(np.cos(np.pi * (np.arange(n) + 0.5) / n))) / n
    series[0] /= 2
    return chebyshev.cheb2poly(series[: _DEGREE + 1])[::-1].copy()


def _scaled_tail(t: Array) -> Array:
    a = _K * (1 + t) / (1 - t)
    return special.erfcx(a) * (a + _K) / 2


def _scaled_quantile(t: Array) -> Array:
    w = (t + 1) * _W / 2
    y = np.sqrt(-np.expm1(-w))
    erfinv = np.where(y < 0.5, special.erfinv(y), special.erfcinv(np.exp(-w) / (1 + y)))
    return np.sqrt(2) * erfinv / y


_TAIL, _QUANTILE = _fit(_scaled_tail), _fit(_scaled_quantile)


@inlined
def _polynomial(c: Array, degree: int, t: float) -> float:
    """Horner's rule on the even and the odd powers at once. The degree is even."""
    even, odd, square = c[0], 0.0, t * t
    for i in range(degree // 2):
        even = even * square + c[2 * i + 2]
        odd = odd * square + c[2 * i + 1]
    value: float = even + odd * t
    return value


@inlined
def _exp(y: float) -> float:
    """exp(y) = 2^k·exp(y − k·ln 2), for y ≤ 0."""
    y = y if y > -1400 else -1400.0
    k = np.floor(y * (1 / _LN2) + 0.5)
    half = np.int64(k) >> 1  # 2^k in two factors, since it can be too small for a normal float.
    first, second = from_bits((half + 1023) << 52), from_bits((np.int64(k) - half + 1023) << 52)
    value: float = _polynomial(_EXP, 14, y - k * _LN2_HIGH - k * _LN2_LOW) * first * second
    return value


@inlined
def _log(s: float) -> float:
    """log(s) = k·ln 2 + 2·atanh((f − 1)/(f + 1)), where s = 2^k·f and f is near 1."""
    k = (float_bits(s) - float_bits(0.5**0.5)) >> 52
    f = from_bits(float_bits(s) - (k << 52))
    ratio = (f - 1) / (f + 1)
    value: float = k * _LN2 + ratio * _polynomial(_ATANH, 10, ratio * ratio)
    return value


@fused_kernel
def ndtr(x: Array, out: Array) -> None:
    """Φ of a float64 vector."""
    use_wide_vectors()
    for j in range(x.size):
        inverse = 1 / (abs(x[j]) * 0.5**0.5 + _K)
        tail = (
            _exp(-0.5 * x[j] * x[j]) * inverse * _polynomial(_TAIL, _DEGREE, 1 - 2 * _K * inverse)
        )
        out[j] = tail if x[j] < 0 else 1 - tail


@fused_kernel
def _central_ndtri(u: Array, out: Array, extreme: Array) -> None:
    use_wide_vectors()
    for j in range(u.size):
        spread = 4 * u[j] * (1 - u[j])
        extreme[j] = not spread > _LEAST_SPREAD
        out[j] = (2 * u[j] - 1) * _polynomial(_QUANTILE, _DEGREE, -_log(spread) * (2 / _W) - 1)


def ndtri(u: Array, out: Array) -> None:
    """Φ⁻¹ of a float64 vector. SciPy takes the tails, one value in a thousand."""
    extreme = np.empty(u.size, np.bool_)
    _central_ndtri(u, out, extreme)
    tails = extreme.nonzero()
    out[tails] = special.ndtri(u[tails])
