"""Kernels that compare a stream of values with ascending limits.

A value finds its place among the limits from a table of equal cells. The cells are equal in the
root of the value, which spreads out the squares that crowd near zero.
"""

import numpy as np

from ...aliases import Array
from .compiler import inlined, kernel, use_wide_vectors

_f32 = np.float32


@inlined
def _root(value: float) -> Array:
    return np.copysign(np.sqrt(abs(_f32(value))), _f32(value))


@inlined
def _cell(value: float, low: float, scale: float, last: float) -> int:
    """It never falls as the value rises, and is 0 for NaN."""
    place = (_root(value) - low) * scale
    place = place if place > 0 else _f32(0)
    return np.int32(place if place < last else last)  # type: ignore[return-value]


@kernel
def rule(limits: Array, table: Array, ruler: Array) -> None:
    """Choose the cells, and put in the table how many limits lie before each."""
    low, high, last = _f32(np.inf), _f32(-np.inf), _f32(table.size // 2 * 2 - 4)
    for limit in limits:
        if abs(_root(limit)) < np.inf:
            low, high = min(low, _root(limit)), max(high, _root(limit))
    # Rounding must not carry the last cell beyond the table.
    ruler[0], ruler[1], ruler[2] = low, last / max(high - low, _f32(1e-30)), last * _f32(0.9999)
    for cell in range(table.size):
        table[cell] = 0
    for limit in limits:
        if limit == limit:
            table[_cell(limit, ruler[0], ruler[1], ruler[2]) + 1] += 1
    total = 0
    for cell in range(table.size):
        total += table[cell]
        table[cell] = total


@kernel
def tally(
    x: Array,
    first: int,
    absolute: bool,
    limits: Array,
    table: Array,
    ruler: Array,
    highest: Array,
    values: Array,
    cells: Array,
    counts: Array,
) -> None:
    """Add a block of columns, from `first` on, to the counts of `exceedances`.

    The last count is of the values that reach just so many limits. Three NaN follow the limits.
    """
    use_wide_vectors()
    low, scale, last, own = ruler[0], ruler[1], ruler[2], limits[first:]
    present, reached, overtaken = counts[0, first:], counts[1, first:], counts[2, first:]
    bins, one, width = counts[3], np.uint64(1), x.shape[1]
    for i in range(x.shape[0]):
        row, best = x[i], highest[i]
        for j in range(width):
            values[j] = abs(row[j]) if absolute else row[j]
        for j in range(width):
            present[j] += values[j] == values[j]
            reached[j] += values[j] >= own[j]
        for j in range(width):
            cells[j] = _cell(values[j], low, scale, last)
        if best >= own[width - 1]:  # That is nearly always so, after the first few columns.
            for j in range(width):
                overtaken[j] += 1
            for j in range(width):
                if values[j] > best:
                    best = values[j]
                    highest[i] = best
        else:
            for j in range(width):
                best = values[j] if values[j] > best else best
                overtaken[j] += best >= own[j]
            highest[i] = best
        for j in range(width):
            value, k = values[j], np.uint64(table[np.uint32(cells[j])])
            k += np.uint64(limits[k] <= value) + np.uint64(limits[k + one] <= value)
            if limits[k] <= value:
                end = np.uint64(table[np.uint32(cells[j]) + one])
                while k < end:
                    middle = (k + end) >> one
                    k, end = (middle + one, end) if limits[middle] <= value else (k, middle)
            bins[k] += 1
