"""Kernels around NumPy's SIMD sort, which orders values and positions as one 64-bit key."""

import numpy as np

from ..portable import Array
from .compiler import float_bits, kernel

_MAGNITUDE = (1 << 63) - 1


@kernel
def pack(x: Array, first: int, mask: int, keys: Array) -> None:
    """Make integers that sort like `x`, with the column in place of the low bits in `mask`."""
    for i in range(x.shape[0]):
        row, out = x[i], keys[i]
        for j in range(row.size):
            value = np.float64(row[j])
            bits = float_bits(value + 0.0 if value == value else np.inf)  # -0.0 + 0.0 is 0.0
            out[j] = ((bits ^ ((bits >> 63) & _MAGNITUDE)) & ~mask) | (first + j)


@kernel
def unpack(x: Array, mask: int, keys: Array, ordered: Array) -> None:
    """Reduce sorted keys to their columns, and fetch the values."""
    missing = x.dtype.type(np.inf)
    for i in range(keys.shape[0]):
        row, order, out = x[i], keys[i], ordered[i]
        for j in range(order.size):
            order[j] &= mask
            value = row[np.uint64(order[j])]
            out[j] = value if value == value else missing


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
def ratios(ordered: Array, first: int, scales: Array, caps: Array) -> None:
    """Replace sorted values by the running minimum of their ratios, and +inf by NaN."""
    real = ordered.dtype.type
    for i in range(ordered.shape[0]):
        row, scale, cap = ordered[i], scales[i], caps[i]
        for j in range(row.size):
            value = row[j]
            ratio = value * scale / real(first + j + 1)
            ratio = ratio if (value <= cap) & (ratio <= 1) else real(1)
            ratio = real(0) if value == 0 else ratio
            row[j] = real(np.nan) if value == np.inf else ratio
        lowest = real(1)
        for j in range(row.size):
            k = np.uint64(row.size - 1 - j)
            lowest = row[k] if row[k] < lowest else lowest
            row[k] = lowest if lowest < row[k] else row[k]


@kernel
def scatter(values: Array, order: Array, ceiling: float, out: Array) -> None:
    """Write each value, held to `ceiling`, in the column that `order` names."""
    for i in range(values.shape[0]):
        row, columns, target = values[i], order[i], out[i]
        for j in range(row.size):
            target[np.uint64(columns[j])] = ceiling if ceiling < row[j] else row[j]
