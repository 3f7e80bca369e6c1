"""Grenander's estimate: the least concave majorant of the p-values' distribution function."""

from typing import NamedTuple

from fdrx_backends import Array

from .._engine.rows import Rows


class Majorant(NamedTuple):
    """At each sorted p-value. A corner belongs to the edge on its left."""

    #: The width of p for each test, which is 1/(m·density).
    spacing: Array
    #: How many tests it puts at or below the p-value.
    below: Array


def majorant(rows: Rows) -> Majorant:
    """With its axes swapped, it is the lower hull of (0, 0), (1, p(1)), …, (m, p(m))."""
    xp, ops, p = rows.xp, rows.ops, rows.sorted
    heights = xp.concat([xp.zeros_like(p[..., :1]), p], axis=-1)
    corners = ops.lower_hull(heights, rows.present + 1)
    place = ops.arange(0, rows.width + 1, p)
    left = ops.running_max(xp.where(corners, place, 0))[..., :-1]
    right = ops.running_min(xp.where(corners, place, rows.width))[..., 1:]
    top = ops.take(heights, right)
    spacing = (top - ops.take(heights, left)) / rows.real(right - left)
    return Majorant(spacing, rows.real(right) - (top - p) / xp.where(spacing > 0, spacing, 1.0))
