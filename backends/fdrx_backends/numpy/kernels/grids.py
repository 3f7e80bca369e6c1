"""Kernels between values and an even grid. They take the portable primitives' very steps."""

import numpy as np

from ...aliases import Array
from .compiler import kernel, use_wide_vectors


@kernel
def _locate(row: Array, low: float, step: float, points: int, cells: Array, shares: Array) -> None:
    use_wide_vectors()
    real = row.dtype.type
    for j in range(row.size):
        position = (row[j] - low) / step
        position = min(position, real(points - 1)) if position >= 0 else real(0)
        cells[j], shares[j] = np.floor(position), position - np.floor(position)


@kernel
def binned(x: Array, n: Array, grids: Array, cells: Array, shares: Array, out: Array) -> None:
    """`grids` has each row's low end and step."""
    real = x.dtype.type
    for i in range(x.shape[0]):
        _locate(x[i], grids[0][i], grids[1][i], out.shape[1], cells, shares)
        j, total, from_left = 0, real(0), real(0)
        for point in range(out.shape[1]):
            first, before = j, total
            while j < n[i] and cells[np.uint64(j)] <= point:
                total, j = total + shares[np.uint64(j)], j + 1
            out[i, point] = real(j - first) - (total - before) + from_left
            from_left = total - before


@kernel
def interpolated(x: Array, heights: Array, grids: Array, cells: Array, out: Array) -> None:
    last = np.uint32(heights.shape[1] - 1)
    for i in range(x.shape[0]):
        own, row = heights[i], out[i]
        _locate(x[i], grids[0][i], grids[1][i], own.size, cells, row)
        for j in range(row.size):
            left, right = own[cells[j]], own[min(np.uint32(cells[j] + 1), last)]
            row[j] = left + (right - left) * row[j]
