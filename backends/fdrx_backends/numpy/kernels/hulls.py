"""Lower convex hulls in one pass with a stack. Each row has `n` values."""

import numpy as np

from ...aliases import Array
from .compiler import inlined, kernel

_SPARSE = 32


@inlined
def _push(y: Array, j: int, stack: Array, top: int) -> int:
    while top > 1:
        a, b = stack[top - 2], stack[top - 1]
        if (np.float64(y[b]) - y[a]) * (j - b) < (np.float64(y[j]) - y[b]) * (b - a):
            break
        top -= 1
    stack[top] = j
    return top + 1


@kernel
def _corners(y: Array, n: int, stack: Array) -> int:
    """Put the corners' places on the stack, and count them.

    The hull of a few of the points comes first, since only what is under that can be a corner.
    """
    rough, edges, top = stack[n:], 0, 0
    for j in range(0, n - 1, _SPARSE):
        edges = _push(y, j, rough, edges)
    edges = _push(y, n - 1, rough, edges) - 1 if n else 0
    for edge in range(edges):
        a, b = rough[edge], rough[edge + 1]
        slope = (np.float64(y[b]) - y[a]) / (b - a)
        for j in range(a, b):
            if y[j] <= y[a] + slope * (j - a):
                top = _push(y, j, stack, top)
    return _push(y, n - 1, stack, top) if n else 0


@kernel
def lower_hull(y: Array, n: Array, stack: Array, out: Array) -> None:
    """`out` starts as False."""
    for i in range(y.shape[0]):
        for j in stack[: _corners(y[i], n[i], stack)]:
            out[i, j] = True


@kernel
def tangents(y: Array, n: Array, stack: Array, out: Array) -> None:
    for i in range(y.shape[0]):
        row, target, top, at = y[i], out[i], _corners(y[i], n[i], stack), 0
        for c in range(n[i]):
            j = stack[at]
            while at + 1 < top and (
                j < c or row[stack[at + 1]] * (j + 1.0 - c) <= row[j] * (stack[at + 1] + 1.0 - c)
            ):
                at += 1
                j = stack[at]
            target[c] = row[j] / (j + 1 - c) if row[c] else 0
        for c in range(n[i], row.size):
            target[c] = np.inf
