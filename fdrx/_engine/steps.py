"""Stepping up or down along sorted p-values, with ties, missing values and logarithms.

A procedure gives each sorted p-value a *level*: the smallest α at which it is under its own
critical value. Decisions and adjusted p-values both follow from the levels, so they agree.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from fdrx_backends import Array

from .family import Family, first_true
from .rows import Rows

Levels = Callable[[Array, Family], Array]


class Cut(NamedTuple):
    """How many p-values are rejected, and the largest of them, or −inf."""

    n_rejected: Array
    threshold: Array


def cut(
    rows: Rows, levels: Levels, alpha: Array, up: bool, ceiling: Array | float | None = None
) -> Cut:
    """Where the steps end. Only the p-values up to `ceiling`, if there is one, are sorted."""
    if ceiling is not None:
        rows = rows.head(rows.real(ceiling))
    xp, ops, ordered = rows.xp, rows.ops, rows.ordered()
    passes = rows.at_most(levels(rows.sorted * (1 - rows.slack), rows), alpha)
    passes = passes & (rows.rank <= rows.present)
    if up:
        passed, from_end = first_true(rows, xp.flip(passes, axis=-1))
        k = xp.where(passed, rows.width - from_end, 0)
    else:
        failed, position = first_true(rows, ~passes)
        k = xp.where(failed, position, rows.width)
    # A cut inside a run of ties moves down to the start of the run.
    following = ops.take(ordered, xp.minimum(k, rows.width - 1))
    k = xp.where(k < rows.width, ops.total(ordered < following), k)
    return Cut(k, xp.where(k > 0, ops.take(ordered, xp.maximum(k - 1, 0)), -math.inf))


def adjust(rows: Rows, levels: Levels, up: bool) -> Array:
    """The least level at which each p-value is rejected; a logarithm, if they are."""
    order = rows.order()  # One sort gives the values too.
    own, one = (_log_levels(rows, levels), 0.0) if rows.log else (levels(rows.sorted, rows), 1.0)
    return rows.ops.monotone_adjustment(
        rows.real(own), rows.ordered(), order, rows.present, one, up
    )


def _log_levels(rows: Rows, levels: Levels) -> Array:
    """Levels are proportional to p near 0, so lift what would underflow, and lower it again."""
    xp, log_p = rows.xp, rows.xp.minimum(rows.ordered(), 0.0)
    floor = math.log(xp.finfo(log_p.dtype).smallest_normal) / 2
    tiny = (log_p < floor) & (log_p > -math.inf)
    lifted = levels(xp.exp(xp.where(tiny, floor, log_p)), rows)
    return xp.log(lifted) + xp.where(tiny, log_p - floor, 0.0)
