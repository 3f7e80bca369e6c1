"""Arrays in the forms that kernels take."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from .. import threads
from ..aliases import Native, NativeOutputs

#: A single row of this length is shared among threads.
LONG_ROW = 1 << 19
_SORT_PADDING = 64  # As in sorting.hpp.
_places = ContextVar[list[Native]]("places")


def packed(x: Native, dtype: Any = None) -> Native:
    """`x`, C-contiguous and aligned."""
    x = np.asarray(x, dtype, "C")
    return x if x.flags.aligned else x.copy()


def per_row(values: Native, x: Native, dtype: Any = None) -> Native:
    """Packed, with a row for each row of `x`, or with one for them all."""
    values = packed(values, dtype or x.dtype)
    if values.ndim < 2 or values.shape[:-1] == x.shape[:-1] or values.size == values.shape[-1]:
        return values
    return packed(np.broadcast_to(values, (*x.shape[:-1], values.shape[-1])))


def new(x: Native, width: int, dtype: Any = None) -> Native:
    """Memory for so many values for each row of `x`."""
    return np.empty((*x.shape[:-1], width), dtype or x.dtype)


def sort_scratch(x: Native) -> NativeOutputs:
    """What the kernels need to sort the rows of `x`."""
    width = x.shape[-1] + _SORT_PADDING
    integer = np.int64 if x.itemsize == 8 else np.int32
    return (
        np.empty((2, width), x.dtype),
        np.empty((2, width), integer),
        np.empty((6, width), np.uint32),
    )


def is_long_row(x: Native) -> bool:
    """Whether `x` is one row that threads should share. They share a batch by its rows."""
    return x.size >= LONG_ROW and x.size == x.shape[-1] and threads.count() > 1


def slices(row: Native) -> list[slice]:
    """The columns that each thread takes."""
    m, n = row.shape[-1], threads.count() if is_long_row(row) else 1
    return [slice(m * i // n, m * (i + 1) // n) for i in range(n)]


@contextmanager
def destined_for(places: list[Native]) -> Iterator[None]:
    """Inside, `result_like` may give one of these places, which saves a copy into it."""
    token = _places.set(list(places))
    try:
        yield
    finally:
        _places.reset(token)


def result_like(x: Native, dtype: Any = None) -> Native:
    """Memory for what is likely to be a call's result."""
    dtype = dtype or x.dtype
    if places := _places.get(None):
        for i, place in enumerate(places):
            if place.shape == x.shape and place.dtype == dtype:
                return places.pop(i)
    return np.empty(x.shape, dtype)
