"""The uniforms that `threefry` defines, in NumPy operations that work in place and in cache."""

from typing import Any

import numpy as np

from ..aliases import Array
from ..threefry import PARITY, ROTATIONS

_FITS_CACHE = 1 << 16


def uniform(key: Array, ids: Array, width: int, dtype: Any) -> Array:
    out = np.empty((len(ids), width), dtype)
    step, real = max(1, _FITS_CACHE // max(width, 1)), out.dtype.type
    for row in range(0, len(ids), step):
        for column in range(0, width, _FITS_CACHE):
            target = out[row : row + step, column : column + _FITS_CACHE]
            high, low = _words(key, ids[row : row + step], column + np.arange(target.shape[1]))
            u = high.astype(real) * real(2.0**-32) + (low.astype(real) + real(0.5)) * real(2.0**-64)
            np.minimum(u, np.nextafter(real(1), real(0)), out=target)
    return out


def _words(key: Array, ids: Array, columns: Array) -> tuple[Array, Array]:
    first, second = (int(word) & 0xFFFFFFFF for word in key)
    keys = first, second, first ^ second ^ PARITY
    a, b, spare = np.empty((3, len(ids), len(columns)), np.uint32)
    a[...], b[...] = ids.astype(np.uint32)[:, None] + first, columns.astype(np.uint32) + second
    for group in range(1, 6):
        for bits in ROTATIONS[(group - 1) % 2]:
            a += b
            np.right_shift(b, 32 - bits, out=spare)
            b <<= bits
            b |= spare
            b ^= a
        a += keys[group % 3]
        b += (keys[(group + 1) % 3] + group) & 0xFFFFFFFF
    return a, b
