"""Kernels that count and compare. Matrices are C-contiguous; any float is safe to pass."""

import numpy as np

from ...aliases import Array
from .compiler import inlined, kernel, prefetch, use_wide_vectors
from .lanes import CAN_PACK, LANES, count_lanes, count_lanes_below, keep_lanes, mark_lanes

#: How many times over a row may be filtered before bins finish the search.
FILTER_BUDGET = 8
_FITS_L1 = 2048
_AHEAD = 512  # The processor's own prefetching stops at the end of each page.


@inlined
def _look_ahead(x: Array, j: int) -> None:
    prefetch(x, j * LANES + _AHEAD)
    prefetch(x, j * LANES + _AHEAD + 8)


@kernel
def survey(x: Array, low: float, high: float, counts: Array) -> None:
    """Count each row's values, and those below `low` or above `high`."""
    whole, infinity = x.shape[1] // LANES, x.dtype.type(np.inf)
    for i in range(x.shape[0]):
        row, n, n_low, n_high = x[i], 0, 0, 0
        for j in range(whole):
            _look_ahead(row, j)
            n += count_lanes(row, j * LANES, infinity)
            n_low += count_lanes_below(row, j * LANES, low)
            n_high += count_lanes(row, j * LANES, high)
        for j in range(whole * LANES, row.size):
            n += row[j] <= infinity
            n_low += row[j] < low
            n_high += row[j] <= high
        counts[0, i], counts[1, i] = n, n_low + n - n_high


@inlined
def _mark(row: Array, limit: float, flags: Array) -> None:
    whole = row.size // LANES
    for j in range(whole):
        _look_ahead(row, j)
        mark_lanes(row, j * LANES, limit, flags)
    for j in range(whole * LANES, row.size):
        flags[j] = row[j] <= limit


@kernel
def at_most(x: Array, limits: Array, out: Array) -> None:
    for i in range(x.shape[0]):
        _mark(x[i], limits[i], out[i])


@inlined
def _count(x: Array, limit: float) -> int:
    n, whole = 0, x.size // LANES
    for j in range(whole):
        _look_ahead(x, j)
        n += count_lanes(x, j * LANES, limit)
    for j in range(whole * LANES, x.size):
        n += x[np.uint64(j)] <= limit
    return n


@kernel
def count(x: Array, limits: Array, out: Array) -> None:
    """Add to `out` the count at each limit, reading each stretch of a row from memory once."""
    use_wide_vectors()
    for i in range(x.shape[0]):
        for start in range(0, x.shape[1], _FITS_L1):
            stretch = x[i, start : start + _FITS_L1]
            fours = (limits.shape[1] - 1) // 4 * 4
            for t in range(fours, limits.shape[1]):
                out[i, t] += _count(stretch, limits[i, t])
            for t in range(0, fours, 4):  # Four limits for each value that is loaded.
                a, b, c, d = limits[i, t], limits[i, t + 1], limits[i, t + 2], limits[i, t + 3]
                n_a = n_b = n_c = n_d = 0
                for j in range(stretch.size):
                    n_a, n_b = n_a + (stretch[j] <= a), n_b + (stretch[j] <= b)
                    n_c, n_d = n_c + (stretch[j] <= c), n_d + (stretch[j] <= d)
                for j, n in enumerate((n_a, n_b, n_c, n_d)):
                    out[i, t + j] += n


@kernel
def keep(x: Array, limit: float, out: Array) -> int:
    """Copy the values at most `limit` to the front of `out`, which may be `x`; count them."""
    n = 0
    whole = x.size // LANES if CAN_PACK else 0
    for j in range(whole):
        _look_ahead(x, j)
        n += keep_lanes(x, j * LANES, limit, out, n)
    for j in range(whole * LANES, x.size):
        value = x[np.uint64(j)]
        out[np.uint64(n)] = value
        n += value <= limit
    return n


@kernel
def keep_rows(x: Array, limits: Array, kept: Array, out: Array) -> None:
    """`keep` for each row, padded with +inf. `out` is wide enough for all that are kept."""
    for i in range(x.shape[0]):
        n, row = keep(x[i], limits[i], kept), out[i]
        for j in range(row.size):
            row[j] = kept[j] if j < n else np.inf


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


@inlined
def _settle(kept: Array, k: int, previous: int, slope: float, bins: Array) -> int:
    """Iterate k ← #{x ≤ slope·k} from above, keeping only the values that still count.

    That is quadratic on a staircase just above the line, so bins take over when it is slow.
    """
    budget = FILTER_BUDGET * previous
    while 0 < k < previous:
        previous, budget = k, budget - k
        bound = k if budget > 0 else _crossing_by_bins(kept[:k], slope, bins)
        k = keep(kept[:k], slope * kept.dtype.type(bound), kept) if bound else 0
    return k


@inlined
def _largest(x: Array) -> float:
    """Four maxima at once, since each must wait for the one before."""
    a = b = c = d = x.dtype.type(-np.inf)
    for j in range(x.size // 4):
        a, b = max(a, x[4 * j]), max(b, x[4 * j + 1])
        c, d = max(c, x[4 * j + 2]), max(d, x[4 * j + 3])
    for j in range(x.size - x.size % 4, x.size):
        a = max(a, x[j])
    largest: float = max(a, b, c, d)
    return largest


@kernel
def last_crossings(
    x: Array,
    lines: Array,
    turns: Array,
    kept: Array,
    bins: Array,
    counts: Array,
    values: Array,
    marks: Array,
) -> None:
    """`lines` holds slopes and caps, and `turns` lists each row's lines from the steepest down.

    What is under a line is under any higher one, so each search starts where the last one ended.
    Unless `marks` is empty, it flags what counts for the last line, while the row is in cache.
    """
    real, m = x.dtype.type, x.shape[1]
    for i in range(x.shape[0]):
        k, reach, value = m, real(-1), real(-np.inf)
        for line in turns[i]:
            slope = lines[0, i, line]
            top = min(slope * real(m), lines[1, i, line])
            if not top <= reach:
                k = _settle(kept, keep(x[i], top, kept), m, slope, bins)
            elif k:
                k = _settle(kept, keep(kept[:k], min(slope * real(k), top), kept), k, slope, bins)
            reach, value = top, _largest(kept[:k])
            counts[i, line], values[i, line] = k, value
        if marks.size:
            _mark(x[i], value, marks[i])


@kernel
def transpose(columns: Array, out: Array) -> None:
    """Write the transpose of a matrix, eight rows at a time so that cache lines fill at once."""
    m, n = columns.shape
    for j in range(0, m - m % 8, 8):
        for later in range(j + 16, min(j + 24, m)):  # Too far apart for the processor to foresee.
            for i in range(0, n + 7, 8):
                prefetch(columns[later], i)
        for i in range(n):
            row = out[i]
            prefetch(row, j + 16)
            for lane in range(8):
                row[np.uint64(j + lane)] = columns[np.uint64(j + lane), i]
    for j in range(m - m % 8, m):
        for i in range(n):
            out[i, j] = columns[j, i]
