"""The closed e-BH procedure of Xu, Fischer and Ramdas (2025).

The r largest e-values may be rejected if every set that holds a of them has a mean of at least the
*need*, a/(rα). The worst such set holds the a smallest of them, and every other e-value that is
under the need.
"""

from functools import partial

from fdrx_backends import Array

from .._engine.family import Family
from .._engine.rows import rows_of

#: The shares a/r that a count is tried at before it is checked in full.
_SHARES = [(i + 1) / 16 for i in range(16)]


def rejected(family: Family, e: Array, alpha: Array, at_least: Array) -> Array:
    """Which e-values are rejected. It is known that `at_least` so many may be rejected.

    A count that fails has a worst share a/r. That share rules out most smaller counts too, so few
    need to be tried.
    """
    rows = rows_of(family)
    xp, ops, n = rows.xp, rows.ops, rows.present
    ordered = ops.sort(e)
    # One value of m/α meets any need alone.
    capped = xp.astype(xp.minimum(ordered, rows.size / alpha), ops.widest_float(e), copy=False)
    sums = xp.cumulative_sum(capped, axis=-1, include_initial=True)

    def up_to(r: Array) -> Array:
        """The ranks. A backend that can look leaves out those that no family reaches."""

        def fewer() -> tuple[Array, Array]:
            return rows.rank[: max(int(xp.max(r)), 1) if 0 not in r.shape else 1], r >= 0

        ranks: Array = ops.shortcut(fewer, lambda: rows.rank)
        return ranks

    def largest(k: Array) -> Array:
        """The kth largest value, or for k beyond them, the smallest."""
        return ops.take(ordered, xp.maximum(n - xp.maximum(k, 1), 0))

    def ends_run(k: Array) -> Array:
        return (k == n) | (largest(k + 1) < largest(k))

    def portion(share: Array, r: Array) -> Array:
        return xp.minimum(xp.astype(xp.ceil(share * rows.real(r)), r.dtype), r)

    def margin(r: Array, a: Array, under: Array) -> Array:
        """The sum of the a smallest of the r largest and the `under` smallest, over its need."""
        outside = xp.maximum(n - r, 0)
        under = xp.minimum(under, outside)
        inside = ops.take(sums, xp.minimum(outside + a, n)) - ops.take(sums, outside)
        total = rows.widen(rows.real(inside + ops.take(sums, under)))
        return total * (rows.real(r) * alpha) / (rows.real(a) * rows.real(a + under + (rows.m - n)))

    def last(passing: Array, rank: Array) -> Array:
        return xp.maximum(xp.max(xp.where(passing, rank, 0), axis=-1, keepdims=True), at_least)

    def lowered(r: Array, in_full: bool) -> Array:
        some, rank = xp.maximum(r, 1), up_to(r)
        a = xp.minimum(rank, some) if in_full else portion(rows.real(_SHARES), some)
        under = ops.search(ordered, rows.real(a) / (rows.real(some) * alpha))
        margins = margin(some, a, under)
        worst = xp.argmin(margins, axis=-1, keepdims=True)
        holds = ops.take(margins, worst) >= 1
        holds = (r == at_least) | (holds & ends_run(some) if in_full else holds)
        if not ops.may_hold(~holds):
            return r
        share = rows.real(ops.take(a, worst)) / rows.real(some)
        passing = margin(rank, portion(share, rank), ops.take(under, worst)) >= 1
        passing = passing & ends_run(rank) if in_full else passing
        return xp.where(holds, r, last(passing & (rank < r), rank))

    r = n
    for _ in range(2):  # Alone, the rth largest needs to be 1/(rα).
        least = (1 - 2 * rows.slack) / (rows.real(xp.maximum(r, 1)) * alpha)
        r = xp.maximum(n - ops.search(ordered, least), at_least)
    for in_full in (False, True):
        r = rows.repeat(partial(lowered, in_full=in_full), r, rows.width)
    return (r > 0) & (e >= largest(r))
