"""Kernels around NumPy's SIMD sort, which orders values and positions as one 64-bit key."""

import numpy as np

from ...aliases import Array
from .compiler import float_bits, kernel, use_wide_vectors

_MAGNITUDE = (1 << 63) - 1


@kernel
def pack(x: Array, first: int, mask: int, keys: Array) -> None:
    """Make integers that sort like `x`, with the column in place of the low bits in `mask`."""
    use_wide_vectors()
    for i in range(x.shape[0]):
        row, out = x[i], keys[i]
        for j in range(row.size):
            value = np.float64(row[j])
            bits = float_bits(value + 0.0 if value == value else np.inf)  # -0.0 + 0.0 is 0.0
            out[j] = ((bits ^ ((bits >> 63) & _MAGNITUDE)) & ~mask) | (first + j)


@kernel
def unpack(x: Array, mask: int, keys: Array, ordered: Array) -> int:
    """Reduce sorted keys to their columns and fetch the values; count those out of order."""
    missing, descents = x.dtype.type(np.inf), 0
    for i in range(keys.shape[0]):
        row, order, out = x[i], keys[i], ordered[i]
        previous = -missing
        for j in range(order.size):
            column = order[j] & mask
            value = row[np.uint64(column)]
            value = value if value < missing else missing
            descents += value < previous
            order[j], out[j], previous = column, value, value
    return descents


@kernel
def repair(ordered: Array, order: Array) -> bool:
    """Order by insertion the values that differ only in the bits their keys dropped.

    Returns False, with the work unfinished, if there are too many for that to be quick.
    """
    for i in range(ordered.shape[0]):
        values, columns = ordered[i], order[i]
        budget = 8 * values.size
        for j in range(values.size - 1):
            if values[j + 1] < values[j]:
                value, column, k = values[j + 1], columns[j + 1], j + 1
                while k > 0 and value < values[k - 1]:
                    values[k], columns[k] = values[k - 1], columns[k - 1]
                    k -= 1
                values[k], columns[k] = value, column
                budget -= j + 1 - k
                if budget < 0:
                    return False
    return True


@kernel
def running(x: Array, lowest_from_right: bool, out: Array) -> None:
    """The running maximum from the left, or the running minimum from the right."""
    last = x.shape[1] - 1
    for i in range(x.shape[0]):
        row, target = x[i], out[i]
        best = row[last if lowest_from_right else 0]
        for step in range(row.size):
            j = np.uint64(last - step if lowest_from_right else step)
            best = min(best, row[j]) if lowest_from_right else max(best, row[j])
            target[j] = best


@kernel
def ratios(ordered: Array, first: int, scales: Array, caps: Array) -> None:
    """Replace each sorted value by its ratio, at most 1. A missing value stays +inf."""
    use_wide_vectors()
    real = ordered.dtype.type
    for i in range(ordered.shape[0]):
        row, scale, cap = ordered[i], scales[i], caps[i]
        for j in range(row.size):
            value = row[j]
            ratio = value * scale / real(first + j + 1)
            ratio = ratio if (value <= cap) & (ratio <= 1) else real(1)
            row[j] = abs(value) if (value == 0) | (value == np.inf) else ratio


@kernel
def scatter_minima(values: Array, order: Array, ceiling: float, out: Array) -> None:
    """Write the least of each value, all later ones and `ceiling` in the column `order` names."""
    missing = values.dtype.type(np.nan)
    for i in range(values.shape[0]):
        row, columns, target, lowest = values[i], order[i], out[i], ceiling
        for back in range(row.size):
            j = np.uint64(row.size - 1 - back)
            lowest = row[j] if row[j] < lowest else lowest
            target[np.uint64(columns[j])] = missing if row[j] > 1 else lowest


@kernel
def finish_rows(
    x: Array, mask: int, keys: Array, scales: Array, caps: Array, values: Array, out: Array
) -> bool:
    """From sorted keys to lowest ratios, a row at a time so that it stays in cache.

    Returns False if `repair` gives up.
    """
    for i in range(x.shape[0]):
        order = keys[i : i + 1]
        if unpack(x[i : i + 1], mask, order, values) and not repair(values, order):
            return False
        ratios(values, 0, scales[i:], caps[i:])
        scatter_minima(values, order, x.dtype.type(1), out[i : i + 1])
    return True


@kernel
def recur(x: Array, factor: float, gain: float, out: Array) -> None:
    """Two steps at a time, since each must wait for the one before."""
    for i in range(x.shape[0]):
        row, target, y = x[i], out[i], np.float64(x[i, 0])
        target[0] = y
        for j in range((row.size - 1) // 2):
            first, second = gain * row[2 * j + 1], gain * row[2 * j + 2]
            target[2 * j + 1] = factor * y + first
            target[2 * j + 2] = y = factor * factor * y + (factor * first + second)
        if row.size % 2 == 0:
            target[-1] = factor * y + gain * row[-1]
