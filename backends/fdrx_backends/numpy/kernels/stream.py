"""Kernels for the random stream that `threefry` defines."""

import numpy as np

from ...aliases import Array
from ...threefry import PARITY, ROTATIONS
from .compiler import kernel, use_wide_vectors

_u32 = np.uint32
_EVEN, _ODD = (tuple(map(_u32, x)) for x in ROTATIONS)  # Each plain int would be compiled for.


@kernel
def _mix(a: Array, b: Array, bits: int) -> tuple[Array, Array]:
    a = _u32(a + b)
    return a, _u32(_u32(_u32(b << _u32(bits)) | _u32(b >> _u32(32 - bits))) ^ a)


@kernel
def _group(a: Array, b: Array, bits: Array, key_a: Array, key_b: Array) -> tuple[Array, Array]:
    a, b = _mix(a, b, bits[0])
    a, b = _mix(a, b, bits[1])
    a, b = _mix(a, b, bits[2])
    a, b = _mix(a, b, bits[3])
    return _u32(a + key_a), _u32(b + key_b)


@kernel
def _words(key: Array, row: int, first: int, high: Array, low: Array) -> None:
    """Encrypt the counters (row, first), (row, first + 1) and so on."""
    use_wide_vectors()
    k0, k1 = _u32(key[0]), _u32(key[1])
    k2 = _u32(k0 ^ k1 ^ _u32(PARITY))
    for j in range(high.size):
        a, b = _u32(_u32(row) + k0), _u32(_u32(first + j) + k1)
        a, b = _group(a, b, _EVEN, k1, _u32(k2 + _u32(1)))
        a, b = _group(a, b, _ODD, k2, _u32(k0 + _u32(2)))
        a, b = _group(a, b, _EVEN, k0, _u32(k1 + _u32(3)))
        a, b = _group(a, b, _ODD, k1, _u32(k2 + _u32(4)))
        high[j], low[j] = _group(a, b, _EVEN, k2, _u32(k0 + _u32(5)))


@kernel
def uniform(key: Array, ids: Array, below_one: float, scratch: Array, out: Array) -> None:
    use_wide_vectors()
    real, step = out.dtype.type, scratch.shape[1]
    for i in range(ids.size):
        for first in range(0, out.shape[1], step):
            target = out[i, first : first + step]
            high, low = scratch[0, : target.size], scratch[1, : target.size]
            _words(key, ids[i], first, high, low)
            for j in range(target.size):
                u = real(high[j]) * real(2.0**-32) + (real(low[j]) + real(0.5)) * real(2.0**-64)
                target[j] = u if u < 1 else below_one


@kernel
def _indices(words: Array, n: int, block: int, out: Array) -> None:
    """Turn random words into the positions of one resample of `n` values."""
    use_wide_vectors()
    high, low = words[0], words[1]
    starts, shift = np.uint64(_u32(max(n - block + 1, 1))), np.uint64(32)
    pairs = n // 2 if block == 1 else 0
    for j in range(pairs):
        out[2 * j] = np.uint64(high[j]) * starts >> shift
        out[2 * j + 1] = np.uint64(low[j]) * starts >> shift
    for run in range(2 * pairs, -(-n // block)):
        start = np.int64(np.uint64(words[run % 2, run // 2]) * starts >> shift)
        for j in range(min(block, n - run * block)):
            out[run * block + j] = start + j


@kernel
def resample(
    key: Array, ids: Array, x: Array, m: Array, block: int, words: Array, index: Array, out: Array
) -> None:
    for draw in range(ids.size):
        _words(key, ids[draw], 0, words[0], words[1])
        for i in range(x.shape[0]):
            row, target, n = x[i], out[draw, i], m[i]
            if i == 0 or n != m[i - 1]:
                _indices(words, n, block, index)
            for j in range(n):
                target[j] = row[index[j]]
            for j in range(n, row.size):
                target[j] = np.nan


@kernel
def count_resampled(
    key: Array, ids: Array, m: Array, heads: Array, words: Array, out: Array
) -> None:
    """A position is below h exactly if its word is below h·2³²/m, so none needs computing."""
    use_wide_vectors()
    for draw in range(ids.size):
        _words(key, ids[draw], 0, words[0], words[1])
        for i in range(m.size):
            for t in range(heads.shape[1]):
                last, found = _u32(((heads[i, t] << 32) - 1) // max(m[i], 1)), _u32(0)
                for half in range(2):
                    some = words[half, : (m[i] + 1 - half) // 2]
                    for j in range(some.size):
                        found = _u32(found + _u32(some[j] <= last))
                out[draw, i, t] = found if heads[i, t] else 0
