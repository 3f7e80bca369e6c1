"""The normal distribution function and its inverse, as loops that vectorise.

SciPy's versions branch on every value. Here one polynomial covers each function. It interpolates
SciPy at Chebyshev points, and NumPy's SIMD `exp` and `log` do the rest.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev
from scipy import fft, special

from ..portable import Array
from .compiler import fused_kernel

_DEGREE = 24
# Shepherd and Laframboise (1981): erfcx(a) is smooth in (a − K)/(a + K), after scaling by a + K.
_K = 3.75
# Giles (2011): ndtri(u)/(2u − 1) is smooth in w = −log(4u(1 − u)), up to about this w.
_W = 6.25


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


@fused_kernel
def _polynomial(c: Array, t: float) -> float:
    """Horner's rule on the even and the odd powers at once."""
    even, odd, square = c[0], 0.0, t * t
    for i in range(_DEGREE // 2):
        even = even * square + c[2 * i + 2]
        odd = odd * square + c[2 * i + 1]
    value: float = even + odd * t
    return value


@fused_kernel
def _exponent(x: Array, out: Array) -> None:
    for j in range(x.size):
        out[j] = -0.5 * x[j] * x[j]


@fused_kernel
def _finish_ndtr(x: Array, out: Array) -> None:
    for j in range(x.size):
        inverse = 1 / (abs(x[j]) * 0.5**0.5 + _K)
        tail = out[j] * inverse * _polynomial(_TAIL, 1 - 2 * _K * inverse)
        out[j] = tail if x[j] < 0 else 1 - tail


@fused_kernel
def _spread(u: Array, out: Array) -> None:
    for j in range(u.size):
        out[j] = 4 * u[j] * (1 - u[j])


@fused_kernel
def _finish_ndtri(u: Array, out: Array, extreme: Array) -> None:
    for j in range(u.size):
        w = -out[j]
        extreme[j] = w > _W
        out[j] = (2 * u[j] - 1) * _polynomial(_QUANTILE, w * (2 / _W) - 1)


def ndtr(x: Array, out: Array) -> None:
    """Φ of a float64 vector."""
    _exponent(x, out)
    np.exp(out, out=out)
    _finish_ndtr(x, out)


def ndtri(u: Array, out: Array) -> None:
    """Φ⁻¹ of a float64 vector. SciPy takes the tails, one value in a thousand."""
    extreme = np.empty(u.size, np.bool_)
    _spread(u, out)
    np.log(out, out=out)
    _finish_ndtri(u, out, extreme)
    tails = extreme.nonzero()
    out[tails] = special.ndtri(u[tails])
