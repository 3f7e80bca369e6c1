"""The closed e-BH procedure of Xu, Fischer and Ramdas (2025).

The r largest e-values may be rejected if every set that holds a of them has a mean of at least the
*need*, a/(rα). The worst such set holds the a smallest of them, and every other e-value that is
under the need.
"""

import math

from fdrx_backends import Array

from .._engine.family import Family
from .._engine.rows import Rows, rows_of


def rejected(family: Family, e: Array, alpha: Array, at_least: Array) -> Array:
    """Which e-values are rejected. It is known that `at_least` so many may be rejected.

    A count that fails has a worst share a/r. That share rules out most smaller counts too, so few
    need to be checked in full.
    """
    rows = rows_of(family)
    xp, ops, n = rows.xp, rows.ops, rows.present
    ordered = ops.sort(e)
    # One value of m/α meets any need alone.
    capped = xp.minimum(ordered, rows.size / alpha)
    sums = xp.cumulative_sum(xp.astype(capped, ops.widest_float(e)), axis=-1, include_initial=True)
    left_out = rows.real(rows.m - n)

    def margin(r: Array, a: Array) -> Array:
        """The worst set's sum, less what it needs."""
        outside, need = xp.maximum(n - r, 0), rows.real(a) / (rows.real(r) * alpha)
        under = xp.minimum(ops.search(ordered, need), outside)
        inside = ops.take(sums, xp.minimum(outside + a, n)) - ops.take(sums, outside)
        total = rows.real(inside + ops.take(sums, under))
        return rows.widen(total) - need * (rows.real(a + under) + left_out)

    def last(passing: Array, rank: Array) -> Array:
        return xp.maximum(xp.max(xp.where(passing, rank, 0), axis=-1, keepdims=True), at_least)

    # Two sets are quick to try for every r: the rth alone, and the first r together.
    from_top = ops.take(capped, xp.maximum(n - rows.rank, 0))
    could = (rows.rank <= n) & rows.at_most(1.0, from_top * rows.real(rows.rank) * alpha)
    could = could & (ops.take(sums, n) >= rows.real(rows.rank) / rows.widen(alpha))
    most = last(could, rows.rank)
    rank = _up_to(rows, most)
    below = ops.take(ordered, xp.maximum(n - rank - 1, 0))
    ends_run = (rank == n) | (below < ops.take(ordered, xp.maximum(n - rank, 0)))

    def lowered(r: Array) -> Array:
        some = xp.maximum(r, 1)
        margins = xp.where(rank <= r, margin(some, rank), math.inf)
        worst = xp.argmin(margins, axis=-1, keepdims=True)
        holds = (ops.take(margins, worst) >= 0) & ops.take(ends_run, some - 1)
        share = rows.real(worst + 1) / rows.real(some)
        a = xp.astype(xp.ceil(share * rows.real(rank)), rank.dtype)
        passing = (rank < r) & ends_run & (margin(rank, xp.minimum(a, rank)) >= 0)
        return xp.where(holds | (r == at_least), r, last(passing, rank))

    r = rows.repeat(lowered, most, rows.width)
    return (r > 0) & (e >= ops.take(ordered, xp.maximum(n - xp.maximum(r, 1), 0)))


def _up_to(rows: Rows, most: Array) -> Array:
    """The ranks, of which a backend may leave out those that no family reaches."""
    ranks = rows.xp.broadcast_to(rows.real(rows.rank), rows.values.shape)
    return rows.rank[: max(rows.ops.smallest(ranks, rows.real(most)).shape[-1], 1)]
