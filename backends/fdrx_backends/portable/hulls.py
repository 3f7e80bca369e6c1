"""Lower convex hulls of the points (j, y[j]), for every row at once, with no stack."""

import math
from collections.abc import Callable
from typing import Any

from ..aliases import Array, Outputs
from .ordering import Ordering


def lower_hull(ops: Ordering, y: Array, n: Array) -> Array:
    """Quickhull: each round, the point furthest below each edge becomes a corner."""
    xp, width = ops.xp, y.shape[-1]
    place, y = ops.arange(0, width, y), xp.where(y < math.inf, y, 0.0)

    def split(state: Outputs) -> Outputs:
        corners = state[0]
        left, right = _edges(ops, corners)
        start, slope = _line(ops, y, left, right)
        depth = start + slope * xp.astype(place - left, y.dtype) - y
        # Rounding alone must not make a corner, or a straight line would take a round a point.
        below = (depth > 2 * float(xp.finfo(y.dtype).eps) * y) & ~corners & (place < n)
        depth = xp.where(below, depth, 0.0)
        new = below & (depth == _run_max(ops, depth, left, right))
        return corners | new, xp.any(new)

    ends = (place == 0) | (place == n - 1)
    return ops.repeat_while(lambda state: state[1], split, split((ends & (y == y),)))[0]


def tangents(ops: Ordering, y: Array, n: Array, hull: Callable[[Array, Array], Array]) -> Array:
    """The best j for c is the left end of the first edge that meets the axis beyond c."""
    xp, width = ops.xp, y.shape[-1]
    place, corners = ops.arange(0, width, y), hull(y, n)
    y = xp.where(place < n, y, 0.0)
    left = _edges(ops, corners)[0]
    following = ops.take(_edges(ops, corners)[1], xp.minimum(place + 1, width - 1))
    start, slope = _line(ops, y, left, following)
    reach = xp.where(slope > 0, start / xp.where(slope > 0, slope, 1.0), math.inf)
    meets = left + 1 - xp.astype(xp.floor(xp.where(reach < width, reach, width)), left.dtype)
    meets = ops.running_max(xp.where(place < n - 1, meets, width + 1))
    best = xp.minimum(xp.maximum(ops.search(meets, place + 0 * n), place), width - 1)
    least = ops.take(y, best) / xp.astype(best + 1 - place, y.dtype)
    return xp.where(place < n, xp.where(y == 0, 0.0, least), math.inf)


def _edges(ops: Ordering, corners: Array) -> tuple[Array, Array]:
    """The nearest corner on each side of each point, which may be the point itself."""
    xp, width = ops.xp, corners.shape[-1]
    place = ops.arange(0, width, corners)
    return (
        ops.running_max(xp.where(corners, place, 0)),
        ops.running_min(xp.where(corners, place, width - 1)),
    )


def _line(ops: Ordering, y: Array, left: Array, right: Array) -> tuple[Array, Array]:
    start, run = ops.take(y, left), ops.xp.astype(ops.xp.maximum(right - left, 1), y.dtype)
    return start, (ops.take(y, right) - start) / run


def _run_max(ops: Ordering, x: Array, first: Array, last: Array) -> Array:
    """The maximum of x[first : last] for each place, where those ranges cut a row into runs."""
    xp, place = ops.xp, ops.arange(0, x.shape[-1], x)

    def double(i: Any, x: Array) -> Array:
        return xp.maximum(x, ops.take(x, xp.maximum(place - (1 << i), first)))

    x = ops.fold(double, x, x.shape[-1].bit_length())
    return ops.take(x, xp.maximum(last - 1, first))
