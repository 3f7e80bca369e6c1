"""The incomplete beta function and its inverse, for libraries that have only `lgamma`."""

import math
from collections.abc import Callable
from typing import Any

from ..aliases import Array, Outputs
from .primitives import Primitives

_MOST_TERMS = 20_000  # About √max(a, b) are needed.


class IncompleteBeta:
    def __init__(self, ops: Primitives, lgamma: Callable[[Array], Array]) -> None:
        self._ops, self._xp, self._lgamma = ops, ops.xp, lgamma

    def value(self, a: Array, b: Array, x: Array) -> Array:
        flip = _is_above_mean(a, b, x)
        tail = self._tail(a, b, x, flip)
        return self._xp.where(flip, 1 - tail, tail)

    def slope_in_a(self, a: Array, b: Array, x: Array) -> Array:
        """The derivative of `value` in a, to two thirds of its digits: it has no closed form."""
        flip = _is_above_mean(a, b, x)
        return self._slope(lambda y: self._tail(y, b, x, flip), a, flip)

    def slope_in_b(self, a: Array, b: Array, x: Array) -> Array:
        """The same in b."""
        flip = _is_above_mean(a, b, x)
        return self._slope(lambda y: self._tail(a, y, x, flip), b, flip)

    def density(self, a: Array, b: Array, x: Array) -> Array:
        """The derivative of `value` in x."""
        return self._kernel(a, b, x) / (x * (1 - x))

    def inverse(self, a: Array, b: Array, u: Array) -> Array:
        """Bisect on the logit, which keeps the relative precision of small values."""
        xp, limits = self._xp, self._xp.finfo(u.dtype)

        def share(logit: Array) -> Array:
            return 1 / (1 + xp.exp(-logit))

        def halve(_: Any, state: Outputs) -> Outputs:
            logit, step = state
            return logit + xp.where(self.value(a, b, share(logit)) < u, step, -step), step / 2

        first_step = self._ops.asarray(-math.log(limits.tiny) / 2, u, u.dtype)
        start: Outputs = xp.zeros_like(u), first_step
        return share(self._ops.fold(halve, start, 11 - round(math.log2(limits.eps)))[0])

    def _tail(self, a: Array, b: Array, x: Array, flip: Array) -> Array:
        """The lower tail, or where `flip`, the upper."""
        xp = self._xp
        near, far = xp.where(flip, b, a), xp.where(flip, a, b)
        return self._kernel(a, b, x) * self._fraction(near, far, xp.where(flip, 1 - x, x)) / near

    def _slope(self, tail: Callable[[Array], Array], at: Array, flip: Array) -> Array:
        """A central difference of the tail's logarithm, which is nearly straight."""
        xp = self._xp
        step = float(xp.finfo(at.dtype).eps) ** (1 / 3) * xp.minimum(at, xp.sqrt(at))
        higher, lower = tail(at + step), tail(at - step)
        slope = xp.sqrt(higher) * xp.sqrt(lower) * xp.log(higher / lower) / (2 * step)
        return xp.where((higher > 0) & (lower > 0), xp.where(flip, -slope, slope), 0.0)

    def _kernel(self, a: Array, b: Array, x: Array) -> Array:
        """xᵃ(1 − x)ᵇ/B(a, b), expanded about its peak so that large terms do not cancel."""
        xp, n = self._xp, a + b

        def fall(weight: Array, excess: Array, share: Array) -> Array:
            e = excess / weight
            return excess - weight * xp.where(e > -0.5, xp.log1p(e), xp.log(n * share / weight))

        excess = x * b - (1 - x) * a
        exponent = self._stirling(n) - self._stirling(a) - self._stirling(b)
        exponent = exponent - fall(a, excess, x) - fall(b, -excess, 1 - x)
        return xp.sqrt(a * b / (2 * math.pi * n)) * xp.exp(exponent)

    def _stirling(self, z: Array) -> Array:
        """log Γ(z), less Stirling's approximation."""
        xp, w = self._xp, 1 / (z * z)
        series = (1 / 12 - w * (1 / 360 - w * (1 / 1260 - w * (1 / 1680 - w / 1188)))) / z
        direct = self._lgamma(z) - (z - 0.5) * xp.log(z) + z - math.log(2 * math.pi) / 2
        return xp.where(z > (15 if z.dtype == xp.float64 else 3), series, direct)

    def _fraction(self, a: Array, b: Array, x: Array) -> Array:
        """The continued fraction, by Lentz's method."""
        xp, eps = self._xp, float(self._xp.finfo(x.dtype).eps)

        def nonzero(value: Array) -> Array:
            return xp.where(value == 0, eps**2, value)

        def advance(state: Outputs) -> Outputs:
            k, c, d, value, going = state
            even = k * (b - k) * x / ((a + 2 * k - 1) * (a + 2 * k))
            odd = -(a + k) * (a + b + k) * x / ((a + 2 * k) * (a + 2 * k + 1))
            for term in (even, odd):
                c, d = nonzero(1 + term / c), 1 / nonzero(1 + term * d)
                value = xp.where(going, value * c * d, value)
            return k + 1, c, d, value, going & (xp.abs(c * d - 1) > 2 * eps)

        first = 1 / nonzero(1 - (a + b) * x / (a + 1))
        start = self._ops.asarray(1, x, x.dtype), xp.ones_like(first), first, first, first == first
        return self._ops.repeat_while(
            lambda state: (state[0] < _MOST_TERMS) & xp.any(state[4]), advance, start
        )[3]


def _is_above_mean(a: Array, b: Array, x: Array) -> Array:
    """The continued fraction converges below the mean, so there the other tail is used."""
    return x > (a + 1) / (a + b + 2)
