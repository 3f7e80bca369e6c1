"""One row that is too long for memory, and is only ever seen a chunk at a time.

The primitives here count and compare. Anything else raises TypeError when it meets `ChunkedRow`,
and the runner then gathers the row after all.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

import numpy as np

from ..aliases import Native, NativeOutputs, Natives
from ..portable.basics import SCREENED_VALUES
from ..portable.primitives import Primitives
from ..portable.runner import RowFunction
from .primitives import NumpyPrimitives

#: Gives `function(chunk, start)` for every chunk. A chunk is a vector, of any library.
Visitor = Callable[[Callable[[Native, int], Any]], list[Any]]

_RUNGS = 1 << 13


class ChunkedRow:
    def __init__(
        self,
        shape: tuple[int, ...],
        dtype: Any,
        visit: Visitor,
        primitives_of: Callable[[Native], Primitives],
    ) -> None:
        self.shape, self.ndim, self.dtype = shape, len(shape), dtype
        self._visit, self._primitives_of = visit, primitives_of

    def __array__(self, *arguments: Any, **options: Any) -> NoReturn:
        raise TypeError("this needs the whole row")

    __eq__ = __ne__ = __array__

    def each(self, function: Callable[[Primitives, Native, int], Native]) -> list[Native]:
        """`function(ops, chunk, start)` of every chunk, on the host."""
        # `compute` is pickled for the workers, so it must not refer to `self`.
        primitives_of = self._primitives_of

        def compute(chunk: Native, start: int) -> Native:
            with (ops := primitives_of(chunk)).scope(chunk), np.errstate(all="ignore"):
                return ops.to_numpy(function(ops, chunk, start))

        return self._visit(compute)

    def per_row(self, values: Any) -> Native:
        return np.reshape(values, (*self.shape[:-1], -1))


class Marks(NamedTuple):
    """Stands for the mask of the values that are at most `limit`."""

    limit: Native


def run_on_chunks(function: RowFunction, arrays: Natives) -> NativeOutputs | None:
    """The outputs, which may hold `Marks`; None if the function needs the whole row."""
    try:
        with np.errstate(all="ignore"):
            return function(ChunkPrimitives(), arrays)
    except (TypeError, AttributeError):
        return None


def is_one_row(arrays: Natives) -> bool:
    """Whether the first array is a single row, and none of the others is as long."""
    first, *others = arrays.values()
    return math.prod(first.shape[:-1]) == 1 and all(x.shape[-1] < first.shape[-1] for x in others)


class ChunkPrimitives(NumpyPrimitives):
    """Each takes `ChunkedRow` or an array."""

    def blank(self, rows: Native, outputs: NativeOutputs) -> NativeOutputs:
        arrays = super().blank(rows, tuple(x.limit if isinstance(x, Marks) else x for x in outputs))
        return tuple(
            Marks(y) if isinstance(x, Marks) else y for x, y in zip(outputs, arrays, strict=True)
        )

    def count_and_check(self, x: Native, low: float, high: float) -> tuple[Native, Native]:
        def count_and_check(ops: Primitives, chunk: Native, start: int) -> Native:
            present, outside = ops.count_and_check(chunk, low, high)
            return ops.xp.concat([present, ops.xp.astype(outside, present.dtype)])

        present, outside = np.sum(x.each(count_and_check), axis=0)
        return x.per_row(present), x.per_row(outside > 0)

    def first_outside(self, x: Native, low: float, high: float, nan: bool) -> tuple[Any, Any]:
        def find(ops: Primitives, chunk: Native, start: int) -> Native:
            (column,), value = ops.first_outside(chunk, low, high, nan)
            wrong = value != value if nan else value < low or value > high
            return ops.asarray([start + column if wrong else math.inf, value], chunk, np.float64)

        column, value = min(x.each(find), key=lambda found: found[0])
        return (*[0] * (x.ndim - 1), int(column)), x.dtype.type(value)

    def count(self, x: Native, limits: Native) -> Native:
        if not isinstance(x, ChunkedRow):
            return super().count(x, limits)
        flat = limits.ravel()
        return x.per_row(
            sum(x.each(lambda ops, chunk, _: ops.count(chunk, ops.asarray(flat, chunk))))
        )

    def largest_at_most(self, x: Native, limit: Native) -> Native:
        if not isinstance(x, ChunkedRow):
            return super().largest_at_most(x, limit)
        found = x.each(lambda ops, y, _: ops.largest_at_most(y, ops.asarray(limit.ravel(), y)))
        return x.per_row(np.max(found))

    def at_most(self, x: Native, limit: Native) -> Native:
        return Marks(limit)

    def screen(
        self, wanted: Native, test: Callable[[Native], Native], x: Native, present: Native
    ) -> Native:
        if isinstance(x, ChunkedRow) and wanted.any():
            step = max(1, present.item() // SCREENED_VALUES)
            sample = x.each(lambda _, chunk, start: chunk[-start % step :: step] * 1)
            return test(x.per_row(np.concatenate(sample)))
        return super().screen(wanted, test, x, present)

    def last_crossing(self, x: Native, slope: Native, cap: Native) -> tuple[Native, Native]:
        """Each pass counts at a ladder of ranks, from one that crosses to the last that could.

        Half of the rungs are at the top, one rank apart, so that even a staircase makes progress.
        """
        low, high = 0, x.shape[-1]
        while low < high:
            rungs = np.linspace(low, high, _RUNGS).astype(np.int64), high - np.arange(_RUNGS)
            ranks = np.unique(np.maximum(np.concatenate(rungs), low))
            limits = np.minimum(slope.ravel() * ranks[1:].astype(x.dtype), cap.ravel())
            counts = _count_few(x, limits)
            reach = np.minimum(counts, ranks[1:])  # No k above this, up to its rung, can cross.
            low = int(ranks[1:][counts >= ranks[1:]].max(initial=low))
            high = int(reach[reach > ranks[:-1]].max(initial=low))
        k = x.per_row(low)
        return k, self.largest_under_line(x, slope, cap, k)


def _count_few(x: ChunkedRow, limits: Native) -> Native:
    """Counts at many ascending limits, under which few values lie."""

    def count(ops: Primitives, chunk: Native, start: int) -> Native:
        placed = ops.asarray(limits, chunk)
        return ops.search(ops.smallest(chunk, placed[-1:]), placed)

    return sum(x.each(count))
