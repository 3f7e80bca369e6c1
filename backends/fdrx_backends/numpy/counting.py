"""Kernels that count and compare. Matrices are C-contiguous; any float is safe to pass."""

import numpy as np

from ..portable import Array
from .compiler import CAN_PACK, LANES, count_lanes, keep_lanes, kernel

#: How many times over a row may be filtered before bins finish the search.
FILTER_BUDGET = 4
_FITS_L1 = 2048


@kernel
def survey(x: Array, low: float, high: float, present: Array, inside: Array) -> None:
    for i in range(x.shape[0]):
        row = x[i]
        n_present = n_inside = 0
        for j in range(row.size):
            n_present += row[j] == row[j]
            n_inside += (row[j] >= low) & (row[j] <= high)
        present[i], inside[i] = n_present, n_inside


@kernel
def at_most(x: Array, limits: Array, out: Array) -> None:
    for i in range(x.shape[0]):
        row, flags, limit = x[i], out[i], limits[i]
        for j in range(row.size):
            flags[j] = row[j] <= limit


@kernel
def count(x: Array, limits: Array, out: Array) -> None:
    """Add to `out` the count at each limit, reading each stretch of a row from memory once."""
    for i in range(x.shape[0]):
        for start in range(0, x.shape[1], _FITS_L1):
            stretch = x[i, start : start + _FITS_L1]
            whole = stretch.size // LANES
            for t in range(limits.shape[1]):
                limit, n = limits[i, t], 0
                for j in range(whole):
                    n += count_lanes(stretch, j * LANES, limit)
                for j in range(whole * LANES, stretch.size):
                    n += stretch[j] <= limit
                out[i, t] += n


@kernel
def keep(x: Array, limit: float, out: Array) -> int:
    """Copy the values at most `limit` to the front of `out`, which may be `x`; count them."""
    n = 0
    whole = x.size // LANES if CAN_PACK else 0
    for j in range(whole):
        n += keep_lanes(x, j * LANES, limit, out, n)
    for j in range(whole * LANES, x.size):
        value = x[np.uint64(j)]
        out[np.uint64(n)] = value
        n += value <= limit
    return n


@kernel
def _crossing_by_bins(x: Array, slope: float, bins: Array) -> int:
    """The last k with k values at most slope·k, from the first k at which each value counts."""
    real, n = x.dtype.type, x.size
    for k in range(n + 1):
        bins[k] = 0
    for value in x:
        guess = np.float64(value) / slope
        k = int(min(guess, n)) if guess > 1 else 1
        while k > 1 and value <= slope * real(k - 1):
            k -= 1
        while k <= n and value > slope * real(k):
            k += 1
        if k <= n:
            bins[k] += 1
    last = below = 0
    for k in range(1, n + 1):
        below += bins[k]
        if below >= k:
            last = k
    return last


@kernel
def last_crossing(
    x: Array, slopes: Array, caps: Array, kept: Array, bins: Array, counts: Array, values: Array
) -> None:
    """Iterate k ← #{x ≤ slope·k} from above, keeping only the values that still count.

    That is quadratic on a staircase just above the line, so bins take over when it is slow.
    """
    real, m = x.dtype.type, x.shape[1]
    for i in range(x.shape[0]):
        slope = slopes[i]
        k, previous = keep(x[i], min(slope * real(m), caps[i]), kept), m
        budget = FILTER_BUDGET * m
        while 0 < k < previous:
            previous, budget = k, budget - k
            bound = k if budget > 0 else _crossing_by_bins(kept[:k], slope, bins)
            k = keep(kept[:k], slope * real(bound), kept) if bound else 0
        # Four maxima at once, since each must wait for the one before.
        a = b = c = d = real(-np.inf)
        for j in range(k // 4):
            a, b = max(a, kept[4 * j]), max(b, kept[4 * j + 1])
            c, d = max(c, kept[4 * j + 2]), max(d, kept[4 * j + 3])
        for j in range(k - k % 4, k):
            a = max(a, kept[j])
        counts[i], values[i] = k, max(a, b, c, d)


@kernel
def transpose(columns: Array, out: Array) -> None:
    """Write the transpose of a matrix, eight rows at a time so that cache lines fill at once."""
    m, n = columns.shape
    for j in range(0, m - m % 8, 8):
        for i in range(n):
            for lane in range(8):
                out[i, np.uint64(j + lane)] = columns[np.uint64(j + lane), i]
    for j in range(m - m % 8, m):
        for i in range(n):
            out[i, j] = columns[j, i]
