"""Simes's test of the i largest p-values, for every i at once, without a pass for each."""

import math

from fdrx_backends import Array

from .._engine.family import Family
from .._engine.rows import rows_of


def least_ratios(family: Family) -> Array:
    """For each c from 0 to n, the least p(c + j)/j; +inf where no p-value is left.

    Times m − c, it is the Simes p-value of all but the c smallest.
    """
    rows = rows_of(family)
    ordered = rows.ordered()
    return rows.ops.tangents(rows.xp.concat([ordered, ordered[..., :1]], axis=-1), rows.present)


def largest_unrejected(family: Family, alpha: Array) -> Array:
    """The largest i for which Simes's test does not reject the i largest p-values, as a float."""
    rows, xp = rows_of(family), family.xp
    # p(k) makes it reject once i is far enough beyond m − k. Only p-values up to α can.
    head = rows.head(rows.real(alpha))
    p, later, gap = head.sorted, rows.real(rows.m - head.rank), rows.widen(alpha) - head.sorted
    first = later + xp.maximum(xp.ceil(later * p / gap), 1.0)
    first = xp.where((gap > 0) & (head.rank <= head.present), first, math.inf)
    return xp.minimum(xp.min(first, axis=-1, keepdims=True) - 1, rows.real(rows.m))
