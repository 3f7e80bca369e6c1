"""Arrays in the forms that kernels take."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from .. import threads
from ..aliases import Array

#: A single row of this length is shared among threads.
LONG_ROW = 1 << 19
_places = ContextVar[list[Array]]("places")


def matrix(x: Array) -> Array:
    """`x` as C-contiguous rows. Read-only, so that one compiled version serves every input."""
    rows = np.ascontiguousarray(x).reshape(math.prod(x.shape[:-1]), x.shape[-1])
    rows.flags.writeable = False
    return rows


def per_row(value: Array, x: Array, dtype: Any = None) -> Array:
    """A vector with one entry for each row of `x`."""
    vector = np.empty((*x.shape[:-1], 1), dtype or x.dtype)
    vector[...] = value
    return vector.reshape(-1)


def stretches(rows: Array) -> list[slice]:
    """The columns that each thread takes."""
    n, m = rows.shape
    parts = threads.count() if n == 1 and m >= LONG_ROW else 1
    return [slice(m * i // parts, m * (i + 1) // parts) for i in range(parts)]


@contextmanager
def destined_for(places: list[Array]) -> Iterator[None]:
    """Inside, `result_like` may give one of these places, which saves a copy into it."""
    token = _places.set(list(places))
    try:
        yield
    finally:
        _places.reset(token)


def result_like(rows: Array) -> Array:
    """Memory for what is likely to be a call's result."""
    for i, place in enumerate(places := _places.get([])):
        if (place.shape, place.dtype) == (rows.shape, rows.dtype):
            return places.pop(i)
    return np.empty_like(rows)
