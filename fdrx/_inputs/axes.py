"""Which axes of an array hold the tests, and moving them to the end and back."""

import math
import operator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from fdrx_backends import Array, Namespace


class Axes(NamedTuple):
    shape: tuple[int, ...]
    #: The axes of the tests, in ascending order.
    tests: tuple[int, ...]
    #: The shape of the others, and the number of tests that a family has room for.
    batch: tuple[int, ...]
    width: int
    #: Where the axes of the tests are moved to; None if they are there already.
    last: tuple[int, ...] | None
    #: Whether an array of this shape is (*batch, width) as it stands, with a test in each row.
    are_rows: bool

    def tests_last(self, xp: Namespace, x: Array) -> Array:
        """An array of this shape, as (*batch, width). Any further axes join the last."""
        item = x.shape[len(self.shape) :]
        if self.last:
            x = xp.moveaxis(x, self.tests, self.last)
        if len(self.tests) == 1 and not item:
            return x
        return xp.reshape(x, (*self.batch, self.width * math.prod(item)))

    def restore(self, xp: Namespace, x: Array) -> Array:
        """The inverse of `tests_last`."""
        if len(self.tests) != 1:
            x = xp.reshape(x, (*self.batch, *(self.shape[i] for i in self.tests)))
        return xp.moveaxis(x, self.last, self.tests) if self.last else x

    def locate(self, row: list[int], column: int) -> int | tuple[int, ...]:
        """The index, in this shape, of a place in (*batch, width)."""
        index = list(row)
        within = np.unravel_index(column, [self.shape[i] for i in self.tests] or 1)
        for axis, position in zip(self.tests or (0,), within, strict=True):
            index.insert(axis, int(position))
        return index[0] if len(index) == 1 else tuple(index)


def axes_of(shape: tuple[int, ...], axis: Any) -> Axes:
    """`axis` is a position, a tuple of them, or None for all."""
    if axis is None:
        return _axes(shape, tuple(range(len(shape))))
    if shape and type(axis) is int and axis == -1:
        return _axes(shape, (len(shape) - 1,))
    tests = sorted(position_of(x, len(shape)) for x in (axis if type(axis) is tuple else (axis,)))
    if not tests or len(set(tests)) < len(tests):
        raise ValueError(f"axis must name one or more different axes, not {axis!r}")
    return _axes(shape, tuple(tests) if shape else ())


@lru_cache
def _axes(shape: tuple[int, ...], tests: tuple[int, ...]) -> Axes:
    batch = tuple(size for i, size in enumerate(shape) if i not in tests)
    last = tuple(range(len(batch), len(shape)))
    width, is_last = math.prod(shape[i] for i in tests), last == tests
    are_rows = is_last and len(tests) == 1 and width > 0
    return Axes(shape, tests, batch, width, None if is_last else last, are_rows)


def position_of(axis: Any, ndim: int) -> int:
    """`axis` counted from 0."""
    try:
        position = operator.index(axis)
    except TypeError:
        raise TypeError(
            f"axis must be an integer or the name of a dimension, not {axis!r}"
        ) from None
    if not -max(ndim, 1) <= position < max(ndim, 1):
        raise ValueError(f"axis {position} is out of bounds for an array of {ndim} dimensions")
    return position % max(ndim, 1)


def fits(shape: tuple[int, ...], target: tuple[int, ...]) -> bool:
    """Whether `shape` broadcasts to `target`."""
    pairs = zip(reversed(shape), reversed(target), strict=False)
    return len(shape) <= len(target) and all(own in (1, wanted) for own, wanted in pairs)
