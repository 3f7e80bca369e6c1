"""The normal distribution function and its inverse, in the manner of `elementary`.

SciPy's versions branch on every value. Here one polynomial covers each function. It interpolates
SciPy at Chebyshev points.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev
from scipy import fft, special

from ..aliases import Array
from .elementary import exp, log, octic, pick

_DEGREE = 24
# Shepherd and Laframboise (1981): erfcx(a) is smooth in (a − K)/(a + K), after scaling by a + K.
_K = 3.75
# Giles (2011): ndtri(u)/(2u − 1) is smooth in w = −log(4u(1 − u)), up to about this w.
_W = 6.25
_LEAST_SPREAD = math.exp(-_W)


def _fit(function: Callable[[Array], Array]) -> Array:
    """Coefficients, lowest power first, of a polynomial close to `function` on [−1, 1]."""
    n = 512  # Many more points than coefficients, to average out SciPy's rounding.
    series = fft.dct(function(np.cos(np.pi * (np.arange(n) + 0.5) / n))) / n
    series[0] /= 2
    return chebyshev.cheb2poly(series[: _DEGREE + 1])


def _scaled_tail(t: Array) -> Array:
    a = _K * (1 + t) / (1 - t)
    return special.erfcx(a) * (a + _K) / 2


def _scaled_quantile(t: Array) -> Array:
    w = (t + 1) * _W / 2
    y = np.sqrt(-np.expm1(-w))
    erfinv = np.where(y < 0.5, special.erfinv(y), special.erfcinv(np.exp(-w) / (1 + y)))
    return np.sqrt(2) * erfinv / y


_TAIL, _QUANTILE = _fit(_scaled_tail), _fit(_scaled_quantile)


def polynomial(c: Array, t: Array) -> Array:
    square = t * t
    fourth = square * square
    eighth = fourth * fourth
    high = octic(c, 9, t, square, fourth) + octic(c, 17, t, square, fourth) * eighth
    return c[0] + t * (octic(c, 1, t, square, fourth) + high * eighth)


def ndtr(x: Array) -> Array:
    """Φ(x)."""
    inverse = 1 / (abs(x) * 0.5**0.5 + _K)
    tail = exp(-0.5 * x * x) * inverse * polynomial(_TAIL, 1 - 2 * _K * inverse)
    return pick(x < 0, tail, 1 - tail)


def central_ndtri(u: Array) -> Array:
    """Φ⁻¹(u), or NaN in the tails, which hold one uniform in a thousand."""
    spread = 4 * u * (1 - u)
    value = (2 * u - 1) * polynomial(_QUANTILE, -log(spread) * (2 / _W) - 1)
    return pick(spread > _LEAST_SPREAD, value, np.nan)


def finish_ndtri(u: Array, out: Array) -> None:
    tails = np.isnan(out).nonzero()
    out[tails] = special.ndtri(u[tails])
