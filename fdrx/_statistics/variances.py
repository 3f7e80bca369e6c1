"""The prior of the tests' variances, d0·s0²/χ²(d0), fitted by moments: Smyth (2004)."""

import math
from typing import NamedTuple

from fdrx_backends import Array, Namespace, Outputs, Primitives

from .quantiles import quantile

#: No variance counts as less than this share of the median.
_FLOOR = 1e-5
_NEWTON_STEPS = 6
#: A trend is a straight line from so many tests on, and a curve from so many.
_FOR_A_LINE, _FOR_A_CURVE = 6, 30
#: The asymptotic series of ψ serve from here on. They have the Bernoulli numbers B₂, B₄, ….
_SHIFT, _BERNOULLI = 12, (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730)


class Prior(NamedTuple):
    #: d0, which is infinite if the variances are all alike, and 0 if fewer than two are known.
    df: Array
    #: s0²: one for the family, or with a trend, for each test. It is NaN if d0 is 0.
    variance: Array
    #: The degrees of freedom of all the variances that it rests on.
    pooled_df: Array

    def posterior(self, xp: Namespace, variance: Array, df: Array) -> Array:
        """A test's own variance, drawn towards the prior's."""
        own = df / (df + self.df)
        return own * variance + (1 - own) * xp.where(self.df > 0, self.variance, 0.0)

    def total_df(self, xp: Namespace, df: Array) -> Array:
        return xp.minimum(df + self.df, xp.maximum(self.pooled_df, df))


def fit_prior(ops: Primitives, variance: Array, df: Array, means: Array | None = None) -> Prior:
    """From the variances over 0 in each row. With `means`, log s0² is a smooth curve in those."""
    xp, is_used = ops.xp, variance > 0
    used = xp.astype(is_used, variance.dtype)
    n = _total(xp, used)
    median = quantile(ops, ops.masked(variance, is_used), 0.5)
    floored = xp.where(is_used, xp.maximum(variance, _FLOOR * median), 1.0)
    bias, noise, _ = _log_moments(ops, xp.maximum(df, 1.0) / 2)
    e = xp.log(floored) - bias
    centre, terms = _total(xp, used * e) / n, xp.ones_like(n)
    for unit in [] if means is None else _spline(ops, means, used):
        centre = centre + unit * _total(xp, used * unit * (e - centre))
        terms = terms + xp.round(_total(xp, used * unit * unit))
    excess = _total(xp, used * (e - centre) ** 2) / (n - terms) - _total(xp, used * noise) / n
    varies = excess > 0
    half = _trigamma_inverse(ops, xp.where(varies, excess, 1.0))
    alike = _total(xp, used * floored) / n if means is None else xp.exp(centre)
    scale = xp.where(varies, xp.exp(centre + _log_moments(ops, half)[0]), alike)
    prior_df = xp.where(n >= 2, xp.where(varies, 2 * half, math.inf), 0.0)
    return Prior(prior_df, xp.where(n >= 2, scale, math.nan), _total(xp, used * df))


def _total(xp: Namespace, x: Array) -> Array:
    return xp.sum(x, axis=-1, keepdims=True)


def _spline(ops: Primitives, x: Array, used: Array) -> list[Array]:
    """A natural cubic spline with knots at the thirds, as columns that are orthonormal where used.

    A column that adds nothing, or that there are too few tests for, is 0.
    """
    xp, n, known = ops.xp, _total(ops.xp, used), ops.masked(x, used > 0)
    low, first, second, high = (quantile(ops, known, q) for q in (0, 1 / 3, 2 / 3, 1))
    # Each bend points outwards, so the columns stay far from parallel when x is skewed.
    columns = [
        ((x - low) / (high - low), _FOR_A_LINE),
        (_bend(xp, x, second, first, low), _FOR_A_CURVE),
        (_bend(xp, x, first, second, high), _FOR_A_CURVE),
    ]
    units, nothing = list[Array](), (100 * float(xp.finfo(x.dtype).eps)) ** 2 * n
    for column, fewest in columns:
        column = xp.where(xp.isfinite(column), column, 0.0)
        column = column - _total(xp, used * column) / n
        for unit in units:
            column = column - unit * _total(xp, used * unit * column)
        size = _total(xp, used * column * column)
        units.append(xp.where((size > nothing) & (n >= fewest), column / xp.sqrt(size), 0.0))
    return units


def _bend(xp: Namespace, x: Array, start: Array, middle: Array, end: Array) -> Array:
    """The cubic spline on three knots that is 0 up to the start, and straight after the end."""
    u, knot = (x - start) / (end - start), (middle - start) / (end - start)
    later = (_cubed(xp, u - knot) - knot * _cubed(xp, u - 1)) / (1 - knot)
    return (_cubed(xp, u) - later) / knot


def _cubed(xp: Namespace, x: Array) -> Array:
    return x * x * xp.maximum(x, 0.0)


def _log_moments(ops: Primitives, x: Array) -> Outputs:
    """ψ(x) − log x, ψ′(x) and ψ″(x): the first cumulants of log(χ²/df), for x = df/2."""
    xp = ops.xp
    steps = 1 / (x[..., None] + xp.astype(ops.arange(0, _SHIFT, x), x.dtype))
    w = 1 / (x + _SHIFT)
    first, second, third = xp.log1p(_SHIFT / x) - w / 2, w + w * w / 2, -w * w * (1 + w)
    power = xp.ones_like(w)
    for k, number in enumerate(_BERNOULLI, 1):
        power = power * w * w
        first = first - number / (2 * k) * power
        second = second + number * power * w
        third = third - number * (2 * k + 1) * power * w * w
    return (
        first - xp.sum(steps, axis=-1),
        second + xp.sum(steps * steps, axis=-1),
        third - 2 * xp.sum(steps * steps * steps, axis=-1),
    )


def _trigamma_inverse(ops: Primitives, y: Array) -> Array:
    """By Newton's method on 1/ψ′, which is nearly straight."""

    def step(_: object, x: Array) -> Array:
        _, value, slope = _log_moments(ops, x)
        return x + value * (1 - value / y) / slope

    # ψ′(x) is near 1/x² for a small x, and 1/(x − ½) for a large one.
    start = ops.xp.where(y > 3, 1 / ops.xp.sqrt(y), 0.5 + 1 / y)
    return ops.fold(step, start, _NEWTON_STEPS)
