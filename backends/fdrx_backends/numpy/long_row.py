"""One row that is too long for a core's cache, shared among threads. Each takes a vector."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from .. import threads
from ..aliases import Array
from . import rows
from .library import Kernels
from .rows import packed, slices, sort_scratch

#: A longer row is scattered into pieces before it is sorted.
FITS_CACHE = 1 << 17
_PIECE, _MOST_PIECES = 1 << 13, 4096
_CELLS, _FILTER_BUDGET = 1 << 14, 8  # As in pieces.hpp and crossing.hpp.


def narrowed(kernels: Kernels, row: Array, slope: Any, cap: Any) -> tuple[list[Array], bool]:
    """The values that may still be under the last crossing, and whether they all are."""
    parts = [row[s] for s in slices(row)]
    k, budget = row.size, _FILTER_BUDGET * row.size
    while budget > 0 and k >= rows.LONG_ROW:
        limit = np.minimum(slope * row.dtype.type(k), cap)

        def keep(part: Array, limit: Array = limit, ours: bool = k < row.size) -> Array:
            out = part if ours else np.empty_like(part)
            return out[: kernels.keep(part, limit, out)]

        parts = threads.each(keep, parts)
        k, previous, budget = sum(map(len, parts)), k, budget - k
        if k in (0, previous):
            return parts, True
    return parts, False


def lowest_ratio(kernels: Kernels, row: Array, scale: Array, cap: Array, out: Array) -> None:
    pieces = _Pieces(kernels, row)
    pieces.scatter(values := np.empty_like(row), np.empty(0, np.int64))

    def within(span: slice) -> Any:
        piece = values[span]
        if _is_one_long_tie(piece):
            last = piece[-1:]
            kernels.lowest_ratio(last, scale, cap, span.stop - 1, *sort_scratch(last), last)
            piece[:] = last[0]
        else:
            kernels.lowest_ratio(piece, scale, cap, span.start, *sort_scratch(piece), piece)
        return np.fmin.reduce(piece, initial=1)

    later = np.array([*threads.each(within, pieces.spans)[1:], 1, 1], row.dtype)
    pieces.gather(values, packed(np.minimum.accumulate(later[::-1])[::-1]), out)


def sort_with_order(kernels: Kernels, row: Array, ordered: Array, order: Array) -> None:
    pieces = _Pieces(kernels, row)
    pieces.scatter(ordered, order)

    def within(span: slice) -> None:
        if not _is_one_long_tie(piece := ordered[span]):
            columns, own = order[span].copy(), np.empty_like(order[span])
            kernels.sort_with_order(piece, *sort_scratch(piece), piece, own)
            kernels.take(columns, own, order[span])

    threads.each(within, pieces.spans)
    ordered[pieces.spans[-1].stop :] = np.inf


def _is_one_long_tie(piece: Array) -> bool:
    """It needs no sort, nor the memory for one."""
    return bool(piece.size > FITS_CACHE and piece.min() == piece.max())


class _Pieces:
    """Runs of places for a row's values, such that each run's lie below those of the next."""

    def __init__(self, kernels: Kernels, row: Array) -> None:
        n = min(row.size // _PIECE + 2, _MOST_PIECES)
        sample = row[:: row.size // (64 * n + 1024) | 1]
        sample = np.sort(sample[np.isfinite(sample)])
        sample = sample if sample.size else np.zeros(1, row.dtype)
        kernels.plan_pieces(sample, n, starts := np.empty(_CELLS + 1, np.uint32))
        self._kernels, self._row, self._slices = kernels, row, slices(row)
        self._piece = piece = np.empty(row.size, np.uint32)
        sizes = np.empty((len(self._slices), n + 1), np.int64)
        self._each(lambda i, s: kernels.assign_pieces(row[s], sample, starts, piece[s], sizes[i]))
        ends = np.cumsum(sizes.T).reshape(n + 1, -1).T
        #: Where each thread's share of each piece starts.
        self._cursors = ends - sizes
        #: All but the last piece, which has NaN and +inf.
        self.spans = [slice(*span) for span in pairwise([0, *ends[-1, :-1].tolist()])]

    def _each(self, function: Callable[[int, slice], Any]) -> None:
        threads.each(lambda part: function(*part), list(enumerate(self._slices)))

    def scatter(self, values: Array, columns: Array) -> None:
        """Put the values in their pieces, in the row's order; and their columns, if wanted."""
        scatter, row, cursors = self._kernels.scatter, self._row, self._cursors.copy()
        self._each(
            lambda i, s: scatter(row[s], s.start, self._piece[s], cursors[i], values, columns)
        )

    def gather(self, values: Array, ceilings: Array, out: Array) -> None:
        """Scattered values back in the row's order, each held to its piece's ceiling."""
        gather, cursors = self._kernels.gather, self._cursors.copy()
        self._each(lambda i, s: gather(values, self._piece[s], cursors[i], ceilings, out[s]))
