"""Integer keys that sort like floats, and buckets that hold about equally many values.

A sample charts the values' distribution, in cells of their bits.
"""

import numpy as np

from ...aliases import Array
from .compiler import eight, float_bits, from_bits, inlined, kernel, use_wide_vectors

#: The entries of a chart: where each cell's buckets start.
CHART = 1029
_MAGNITUDE, _INFINITE = (1 << 63) - 1, 0x7FF << 52
_u64 = np.uint64
_FRACTION = 20  # The bits that place a value within its cell.


@inlined
def _key(x: float) -> int:
    """An integer that sorts like x, with NaN as +inf."""
    value = np.float64(x)
    bits: int = float_bits(value + 0.0 if value == value else np.inf)  # -0.0 + 0.0 is 0.0
    return bits ^ ((bits >> 63) & _MAGNITUDE)


@kernel
def pack(x: Array, first: int, mask: int, keys: Array) -> None:
    """Keys with the column in the low bits, `mask`. They sort alike if read as float64."""
    use_wide_vectors()
    for i in range(x.shape[0]):
        row, out = x[i], keys[i]
        for j in range(row.size):
            out[j] = ((_key(row[j]) >> 2) + (1 << 62) & ~mask) | (first + j)


@kernel
def chart(x: Array, sample: int, buckets: int, starts: Array) -> tuple[int, int, int]:
    """Share the buckets among the cells. Returns the least and greatest key, and a cell's bits."""
    step, low, high = x.size // sample | 1, _INFINITE, -_INFINITE
    for i in range(x.shape[0]):
        for j in range(i % step, x.shape[1], step):
            key = _key(x[i, j])
            if key < _INFINITE:
                low, high = min(low, key), max(high, key)
    low, bits = min(low, high), 1
    while ((high >> 1) - (low >> 1)) >> (bits - 1):
        bits += 1
    shift = max(bits - 10, min(50, bits - 4), 0)
    low, high = low >> shift << shift, high | ((1 << shift) - 1)
    cells, seen = (high >> shift) - (low >> shift) + 1, 0
    for cell in range(cells + 1):
        starts[cell] = 0
    for i in range(x.shape[0]):
        for j in range(i % step, x.shape[1], step):
            key = _key(x[i, j])
            if key < _INFINITE:
                starts[(key >> shift) - (low >> shift) + 1] += 1
                seen += 1
    total, share = 0, (buckets - 1) / max(seen, 1)
    for cell in range(cells + 1):
        total += starts[cell]
        starts[cell] = int(total * share)
    return low, high, shift


@kernel
def number(places: Array, cursors: Array) -> None:
    """Replace each bucket by its next position."""
    for j in range(places.size // 8):
        buckets, positions = eight(places, 8 * j), places[8 * j :]
        for lane in range(8):
            positions[lane] = position = cursors[buckets[lane]]
            cursors[buckets[lane]] = position + 1
    for j in range(places.size // 8 * 8, places.size):
        cursors[places[j]] += 1
        places[j] = cursors[places[j]] - 1


@kernel
def collect(dealt: Array, positions: Array, out: Array) -> None:
    """Undo `deal`."""
    for j in range(out.size):
        out[j] = dealt[positions[j]]


@kernel
def place(x: Array, scale: Array, starts: Array, last: int, places: Array) -> None:
    """Each value's bucket. The `last` is for NaN and +inf."""
    use_wide_vectors()
    low, high, shift = scale
    up, down = _u64(max(_FRACTION - shift, 0)), _u64(max(shift - _FRACTION, 0))
    for j in range(x.size):
        key = _key(x[j])
        fine = _u64(min(max(key, low), high) - low) << up >> down
        places[j] = fine if key < _INFINITE else _u64(CHART - 2 << _FRACTION)
    starts[CHART - 2] = starts[CHART - 1] = last
    for j in range(x.size):
        cell, part = _u64(places[j]) >> _u64(_FRACTION), places[j] & ((1 << _FRACTION) - 1)
        places[j] = starts[cell] + ((starts[cell + _u64(1)] - starts[cell]) * part >> _FRACTION)


@kernel
def tally(places: Array, counts: Array) -> None:
    for j in range(places.size // 8):
        buckets = eight(places, 8 * j)
        for lane in range(8):
            counts[buckets[lane]] += 1
    for j in range(places.size // 8 * 8, places.size):
        counts[places[j]] += 1


@kernel
def largest(x: Array, chosen: Array, out: Array) -> None:
    """By keys, since a maximum of integers vectorises. No chosen value is NaN."""
    use_wide_vectors()
    for i in range(x.shape[0]):
        row, flags = x[i], chosen[i]
        best = least = _key(-np.inf)
        for j in range(row.size):
            key = _key(row[j])
            best = max(best, key if flags[j] else least)
        out[i] = from_bits(best ^ ((best >> 63) & _MAGNITUDE))
