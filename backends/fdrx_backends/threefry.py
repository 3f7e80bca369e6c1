"""The counter-based random stream: Threefry-2x32 with 20 rounds (Salmon et al. 2011).

Words are held in int32, the one 32-bit type on which every array library can add and shift.
"""

from typing import Any

import numpy as np

ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
PARITY = 0x1BD11BDA
_GOLDEN_RATIO = 0x9E3779B9


def key_of(seed: int) -> Any:
    """The key of a seed below 2**64: its low and high words."""
    return np.array([seed & 0xFFFFFFFF, seed >> 32], dtype=np.uint32).view(np.int32)


def key_offset(stream: int) -> Any:
    """What to add to a key to get the key of its numbered substream."""
    return key_of((stream * _GOLDEN_RATIO & 0xFFFFFFFF) << 32)


def words(xp: Any, key: Any, ids: Any, columns: Any) -> tuple[Any, Any]:
    """Encrypt every counter (id, column); two arrays of shape (ids, columns)."""
    keys = (key[0:1], key[1:2], key[0:1] ^ key[1:2] ^ PARITY)
    a = xp.astype(ids, xp.int32)[:, None] + keys[0]
    b = xp.astype(columns, xp.int32)[None, :] + keys[1]
    for group in range(1, 6):
        for bits in ROTATIONS[(group - 1) % 2]:
            a = a + b
            b = ((b << bits) | _shift_right(b, 32 - bits)) ^ a
        a = a + keys[group % 3]
        b = b + keys[(group + 1) % 3] + group
    return a, b


def to_uniform(xp: Any, high: Any, low: Any, dtype: Any) -> Any:
    """Read two words as a 64-bit fraction, so that small values keep their relative precision."""

    def unsigned(word: Any) -> Any:
        return xp.astype(_shift_right(word, 16), dtype) * 65536.0 + xp.astype(word & 0xFFFF, dtype)

    u = unsigned(high) * 2.0**-32 + (unsigned(low) + 0.5) * 2.0**-64
    return xp.where(u < 1, u, 1 - float(xp.finfo(dtype).eps) / 2)


def to_index(word: Any, n: Any) -> Any:
    """An index below `n`: the high half of the product word·n, built from 16-bit pieces."""
    word_high, word_low = _shift_right(word, 16), word & 0xFFFF
    n_high, n_low = n >> 16, n & 0xFFFF
    middle = word_high * n_low + _shift_right(word_low * n_low, 16)
    carry = (middle & 0xFFFF) + word_low * n_high
    return word_high * n_high + _shift_right(middle, 16) + _shift_right(carry, 16)


def _shift_right(word: Any, bits: int) -> Any:
    """Shift in zeros, not copies of the sign."""
    return (word >> bits) & ((1 << (32 - bits)) - 1)
