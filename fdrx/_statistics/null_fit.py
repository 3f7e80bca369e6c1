"""Efron's (2004, 2007) empirical null: a normal that is fitted to the central z-values."""

import math
import operator
from functools import cache
from itertools import accumulate
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from fdrx_backends import Array, HostArray, Namespace, Outputs

from .._engine.family import Family
from .._engine.faults import Status
from .._engine.rows import Rows, rows_of
from .._inputs import settings
from . import null_checks

Window: TypeAlias = tuple[float, float] | None
ALTERNATIVES = ("two-sided", "greater", "less")
_IQR_OF_NORMAL = 1.3489795003921634
_FEWEST_TESTS, _FEWEST_NULLS = 500, 0.85
#: A fit that needs so many nulls for each test is of a flat or hollow centre, and has failed.
_MOST_NULLS = 1.5
_NARROW, _WIDE, _VERY_WIDE = 0.95, 1.25, 1.85
_NEWTON_STEPS = 10
#: The integrals take so many points, out to so many standard deviations.
_NODES, _REACH = 64, 10.0


class Null(NamedTuple):
    mean: Array
    sd: Array
    pi0: Array
    failed: Array


def as_window(window: Any) -> Window:
    """The argument `window`, checked."""
    if window is None:
        return None
    if not hasattr(window, "__len__") or len(window) != 2:
        raise TypeError(
            f"window must be the least and the greatest z, as in (-2, 2), not {window!r}"
        )
    low = settings.number("the start of window", window[0], -math.inf, math.inf, "[)")
    return low, settings.number("the end of window", window[1], low, math.inf, "(]")


def fitted_null(given: Rows, window: Window) -> Null:
    """The null of each family of z-values. The default windows are those of Efron's locfdr."""
    xp, rows = given.xp, null_checks.without_point_masses(given)
    if window is None:
        reach = _reach(rows)
        lower, median, upper = (rows.quartile(rows.ordered(), q) for q in (1, 2, 3))
        half = reach * (upper - lower) / _IQR_OF_NORMAL
        first = _in_window(rows, median - half, median + half)
        null = _in_window(rows, first.mean - reach * first.sd, first.mean + reach * first.sd)
        null = null._replace(failed=null.failed | first.failed)
    else:
        null = _in_window(rows, *map(rows.real, window))
    standard = zip((0.0, 1.0, 1.0), null, strict=False)
    null = Null._make([*(xp.where(null.failed, x, own) for x, own in standard), null.failed])
    if given.examined and given.width:
        given.doubts += _doubts(given, rows, null, window)
    return null


def inflation(rows: Rows) -> Array:
    """The λ of genomic control: the median of z², over that of χ² with one degree of freedom."""
    median = rows.quartile(rows.ops.sort(rows.values**2), 2)
    return rows.xp.where(rows.m > 0, median / (_IQR_OF_NORMAL / 2) ** 2, math.nan)


def _reach(rows: Rows) -> Array:
    """Half the default window, in standard deviations."""
    xp = rows.xp
    return xp.where(rows.m > 500_000, 1.0, 4.3 * xp.exp(-0.26 * xp.log10(rows.size)))


def _doubts(given: Rows, rows: Rows, null: Null, window: Window) -> list[tuple[Status, Array]]:
    """What speaks against a fit to `rows`, which are those `given` without their point masses."""
    xp, (mean, sd, pi0, failed), tested = rows.xp, null, given.m > 0
    low, high = map(rows.real, window or (-math.inf, math.inf))
    half = _reach(rows) * sd
    ends = xp.maximum(low, mean - half), xp.minimum(high, mean + half)
    bent = null_checks.is_not_normal(rows, mean, sd, *ends)
    narrow = (bent & (sd < _NARROW)) | null_checks.finds_only_noise(rows, mean, sd)
    wide = (bent & (sd > _WIDE)) | (sd > _VERY_WIDE)
    # A shared factor can lift every z-value above 0 too, but then their centre is far from it.
    unsigned = ~xp.any(given.values < 0, axis=-1, keepdims=True) & (mean < 2 * sd)
    return [
        (Status.NO_FIT, failed & tested),
        (Status.POINT_MASS, rows.m < given.m),
        (Status.NARROW, narrow & ~unsigned),
        (Status.WIDE, wide & ~unsigned),
        (Status.FEW_NULLS, (pi0 < _FEWEST_NULLS) & ~narrow),
        (Status.TOO_SHORT, tested & (rows.m < _FEWEST_TESTS)),
        (Status.UNSIGNED, unsigned & (given.m >= 10)),
    ]


def p_values(rows: Rows, null: Null, alternative: str) -> Array:
    """The p-values of the z-values under a null."""
    xp, x = rows.xp, (rows.values - null.mean) / null.sd
    if alternative == "two-sided":
        return xp.minimum(2 * rows.special("ndtr", -xp.abs(x)), 1.0)
    return rows.special("ndtr", -x if alternative == "greater" else x)


def refitted(family: Family, z: Array, window: Window, alternative: str) -> Array:
    """The p-values that `fdrx.empirical_null` makes of the z-values of a family's present tests."""
    rows = rows_of(family)
    z = rows.xp.where(rows.tested, rows.real(z), math.nan)
    scores = Rows(rows.ops, z, rows.ops.total(z == z), examined=rows.examined)
    scores.doubts = rows.doubts
    return p_values(scores, fitted_null(scores, window), alternative)


def _in_window(rows: Rows, low: Array, high: Array) -> Null:
    """The likeliest truncated normal: the one with the mean and variance of the values inside."""
    xp, z = rows.xp, rows.values
    inside = (z >= low) & (z <= high) & xp.isfinite(z)
    n = rows.real(rows.ops.total(inside))
    centre = _total(xp, xp.where(inside, z, 0.0)) / xp.maximum(n, 1.0)
    variance = _total(xp, xp.where(inside, z - centre, 0.0) ** 2) / xp.maximum(n, 1.0)
    has_spread = (n > 2) & (variance > (rows.slack * centre) ** 2)
    spread = xp.sqrt(xp.where(has_spread, variance, 1.0))

    ends = (xp.minimum(xp.maximum((x - centre) / spread, -_REACH), _REACH) for x in (low, high))
    linear, square, mass, error = _standard_fit(rows, *ends)
    converged = has_spread & (square < 0) & (error < math.sqrt(rows.slack))
    sd = xp.sqrt(-0.5 / xp.where(converged, square, -0.5))
    mean = xp.where(converged, linear, 0.0) * sd * sd
    share = mass * xp.exp(-0.5 * (mean / sd) ** 2) / (sd * math.sqrt(2 * math.pi))
    pi0 = n / rows.size / share
    return Null(centre + spread * mean, spread * sd, pi0, ~(converged & (pi0 < _MOST_NULLS)))


def _standard_fit(rows: Rows, low: Array, high: Array) -> Outputs:
    """The a and b for which exp(au + bu²), between two ends, has mean 0 and variance 1.

    After them come its integral, and how far its moments are off. The log-likelihood is concave in
    a and b, and its gradient and Hessian are moments of u, so Newton's method is quick.
    """
    xp, (nodes, weights) = rows.xp, map(rows.real, _gauss_legendre())
    u, widths = (low + high) / 2 + (high - low) / 2 * nodes, (high - low) / 2 * weights

    def moments(a: Array, b: Array) -> Outputs:
        terms = accumulate([u] * 4, operator.mul, initial=widths * xp.exp((a + b * u) * u))
        mass, *sums = (_total(xp, x) for x in terms)
        return mass, *(x / mass for x in sums)

    def step(_: Any, state: Outputs) -> Outputs:
        _, m1, m2, m3, m4 = moments(*state)
        uu, uv, vv = m2 - m1 * m1, m3 - m1 * m2, m4 - m2 * m2
        determinant = uu * vv - uv * uv
        return (
            state[0] - (vv * m1 - uv * (m2 - 1)) / determinant,
            state[1] - (uu * (m2 - 1) - uv * m1) / determinant,
        )

    zero = xp.zeros_like(u[..., :1])
    start: Outputs = zero, zero - 0.5
    a, b = rows.ops.fold(step, start, _NEWTON_STEPS)
    mass, m1, m2, *_ = moments(a, b)
    return a, b, mass, xp.abs(m1) + xp.abs(m2 - 1)


@cache
def _gauss_legendre() -> tuple[HostArray, HostArray]:
    return np.polynomial.legendre.leggauss(_NODES)


def _total(xp: Namespace, x: Array) -> Array:
    return xp.sum(x, axis=-1, keepdims=True)
