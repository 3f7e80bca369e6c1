"""One row that is too long for memory, and is only ever seen a piece at a time.

The primitives here count and compare. Anything else raises TypeError when it meets `Pieces`, and
the runner then gathers the row after all.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

import numpy as np

from ..aliases import Array, Arrays, Outputs
from ..portable.basics import SCREENED_VALUES
from ..portable.lines import largest_under_line
from ..portable.primitives import Primitives
from ..portable.runner import RowFunction
from .primitives import NumpyPrimitives

#: Gives `function(piece, start)` for every piece. A piece is a vector, of any library.
Visitor = Callable[[Callable[[Array, int], Any]], list[Any]]

_RUNGS = 1 << 13


class Pieces:
    def __init__(self, shape: tuple[int, ...], dtype: Any, visit: Visitor) -> None:
        self.shape, self.ndim, self.dtype = shape, len(shape), dtype
        self._visit = visit

    def __array__(self, *arguments: Any, **options: Any) -> NoReturn:
        raise TypeError("this needs the whole row")

    __eq__ = __ne__ = __array__

    def each(self, function: Callable[[Primitives, Array, int], Array]) -> list[Array]:
        """`function(ops, piece, start)` of every piece, on the host."""
        from ..select import primitives_of  # It imports this module.

        def compute(piece: Array, start: int) -> Array:
            with (ops := primitives_of(piece)).scope(piece), np.errstate(all="ignore"):
                return ops.to_numpy(function(ops, piece, start))

        return self._visit(compute)

    def per_row(self, values: Any) -> Array:
        return np.reshape(values, (*self.shape[:-1], -1))


class Marks(NamedTuple):
    """Stands for the mask of the values that are at most `limit`."""

    limit: Array


def run_on_pieces(function: RowFunction, arrays: Arrays) -> Outputs | None:
    """The outputs, which may hold `Marks`; None if the function needs the whole row."""
    try:
        with np.errstate(all="ignore"):
            return function(PiecePrimitives(), arrays)
    except (TypeError, AttributeError):
        return None


def is_one_row(arrays: Arrays) -> bool:
    """Whether the first array is a single row, and none of the others is as long."""
    first, *others = arrays.values()
    return math.prod(first.shape[:-1]) == 1 and all(x.shape[-1] < first.shape[-1] for x in others)


class PiecePrimitives(NumpyPrimitives):
    """Each takes `Pieces` or an array."""

    def blank(self, rows: Array, outputs: Outputs) -> Outputs:
        arrays = super().blank(rows, tuple(x.limit if isinstance(x, Marks) else x for x in outputs))
        return tuple(
            Marks(y) if isinstance(x, Marks) else y for x, y in zip(outputs, arrays, strict=True)
        )

    def survey(self, x: Array, low: float, high: float) -> tuple[Array, Array]:
        def survey(ops: Primitives, piece: Array, start: int) -> Array:
            present, outside = ops.survey(piece, low, high)
            return ops.xp.concat([present, ops.xp.astype(outside, present.dtype)])

        present, outside = np.sum(x.each(survey), axis=0)
        return x.per_row(present), x.per_row(outside > 0)

    def first_outside(self, x: Array, low: float, high: float, nan: bool) -> tuple[Any, Any]:
        def find(ops: Primitives, piece: Array, start: int) -> Array:
            (column,), value = ops.first_outside(piece, low, high, nan)
            wrong = value != value if nan else value < low or value > high
            return ops.asarray([start + column if wrong else math.inf, value], piece, np.float64)

        column, value = min(x.each(find), key=lambda found: found[0])
        return (*[0] * (x.ndim - 1), int(column)), x.dtype.type(value)

    def count(self, x: Array, limits: Array) -> Array:
        if not isinstance(x, Pieces):
            return super().count(x, limits)
        flat = limits.ravel()
        return x.per_row(
            sum(x.each(lambda ops, piece, _: ops.count(piece, ops.asarray(flat, piece))))
        )

    def largest_at_most(self, x: Array, limit: Array) -> Array:
        if not isinstance(x, Pieces):
            return super().largest_at_most(x, limit)
        found = x.each(lambda ops, y, _: ops.largest_at_most(y, ops.asarray(limit.ravel(), y)))
        return x.per_row(np.max(found))

    def at_most(self, x: Array, limit: Array) -> Array:
        return Marks(limit)

    def screen(
        self, wanted: Array, test: Callable[[Array], Array], x: Array, present: Array
    ) -> Array:
        if isinstance(x, Pieces) and wanted.any():
            step = max(1, present.item() // SCREENED_VALUES)
            sample = x.each(lambda _, piece, start: piece[-start % step :: step] * 1)
            return test(x.per_row(np.concatenate(sample)))
        return super().screen(wanted, test, x, present)

    def last_crossing(self, x: Array, slope: Array, cap: Array) -> tuple[Array, Array]:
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
        return k, largest_under_line(self, x, slope, cap, k)


def _count_few(x: Pieces, limits: Array) -> Array:
    """Counts at many ascending limits, under which few values lie."""

    def count(ops: Primitives, piece: Array, start: int) -> Array:
        placed = ops.asarray(limits, piece)
        return ops.search(ops.smallest(piece, placed[-1:]), placed)

    return sum(x.each(count))
