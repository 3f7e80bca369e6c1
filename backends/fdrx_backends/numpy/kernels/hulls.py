"""Lower convex hulls in one pass with a stack. Each row has `n` values."""

import numpy as np

from ...aliases import Array
from .compiler import kernel


@kernel
def _corners(y: Array, n: int, stack: Array) -> int:
    """Put the corners' places on the stack, and count them."""
    top = 0
    for j in range(n):
        while top > 1:
            a, b = stack[top - 2], stack[top - 1]
            if (np.float64(y[b]) - y[a]) * (j - b) < (np.float64(y[j]) - y[b]) * (b - a):
                break
            top -= 1
        stack[top] = j
        top += 1
    return top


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
