"""What z-values can show against the normal that is fitted to their centre."""

import math

from fdrx_backends import Array

from .._engine.family import ends_run
from .._engine.rows import Rows

_MOST_MASSES, _SHORTEST_MASS, _LEAST_SHARE = 3, 10, 0.002
_CELLS = 12
#: Discoveries are counted at this level, and tails from so many standard deviations on.
_LEVEL, _TAIL = 0.1, 2.5


def without_point_masses(rows: Rows) -> Rows:
    """The families without the few central values that are repeated far more than any other.

    Rounding repeats every value, so a run of equal ones is measured against the next longest, and
    keeps as many as that has.
    """
    xp, ops, ordered = rows.xp, rows.ops, rows.ordered()
    later = ordered[..., _SHORTEST_MASS - 1 :]
    tied = (later == ordered[..., : later.shape[-1]]) & xp.isfinite(later)
    if rows.width < _SHORTEST_MASS or not ops.may_hold(tied):
        return rows
    last = ends_run(rows, ordered)
    first = xp.concat([xp.ones_like(last[..., :1]), last[..., :-1]], axis=-1)
    start = ops.running_max(xp.where(first, rows.rank, 0))
    end = ops.running_min(xp.where(last, rows.real(rows.rank), math.inf))
    lower, upper = (rows.quartile(ordered, q) for q in (1, 3))
    central = xp.abs(ordered - (lower + upper) / 2) <= 2 * (upper - lower)
    length = xp.where(central, end + 1 - rows.real(start), 0.0)

    longest_first = -ops.sort(xp.where(last, -length, 0.0))
    usual = longest_first[..., _MOST_MASSES : _MOST_MASSES + 1]
    limit = xp.maximum((xp.sqrt(2 * xp.maximum(usual, 1.0)) + 2) ** 2, _LEAST_SHARE * rows.size)
    surplus = (length > limit) & (rows.real(rows.rank - start) >= usual)
    # In the given order, so that a family without one is summed as it would be alone.
    z = xp.where(ops.unsort(surplus, rows.order()), math.nan, rows.values)
    return Rows(ops, z, ops.total(z == z))


def is_not_normal(rows: Rows, mean: Array, sd: Array, low: Array, high: Array) -> Array:
    """Whether Pearson's χ² between two ends is both significant and large."""
    xp, ops, ordered = rows.xp, rows.ops, rows.ordered()
    shares = rows.real([k / _CELLS for k in range(_CELLS + 1)])
    below = ops.search(ordered, low + (high - low) * shares)
    # An edge moves to halfway between its neighbours, so that rounded values fill cells fairly.
    before, after = (
        ops.take(ordered, xp.minimum(xp.maximum(i, 0), rows.width - 1)) for i in (below - 1, below)
    )
    cdf = rows.special("ndtr", ((before + after) / 2 - mean) / sd)
    n = rows.real(below[..., -1:] - below[..., :1])
    expected = n * (cdf[..., 1:] - cdf[..., :-1]) / (cdf[..., -1:] - cdf[..., :1])
    excess = rows.real(below[..., 1:] - below[..., :-1]) - expected
    return xp.sum(excess**2 / xp.maximum(expected, 1.0), axis=-1, keepdims=True) > 34 + n / 1000


def finds_only_noise(rows: Rows, mean: Array, sd: Array) -> Array:
    """Whether a narrow null makes discoveries of two even tails that N(mean, 1) would explain."""
    xp, ops, z = rows.xp, rows.ops, rows.values - mean
    left, right = ops.total(z < -_TAIL * sd), ops.total(z > _TAIL * sd)
    even = 3 * xp.minimum(left, right) >= xp.maximum(left, right)
    suspect = (sd < 0.9) & even
    if not ops.may_hold(suspect):
        return suspect

    def found(scale: Array | float) -> Array:
        p = rows.with_values(2 * rows.special("ndtr", -xp.abs(z) / scale))
        return p.step_up(xp.full_like(sd, _LEVEL), rows.size)

    n = found(sd)
    light = rows.real(ops.total(xp.abs(z) > _TAIL)) <= 1.2 * math.erfc(_TAIL / 2**0.5) * rows.size
    return suspect & light & (n >= 6) & (10 * found(1.0) <= n)
