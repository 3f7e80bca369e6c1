"""One row that is too long for a core's cache, shared among threads. Each takes a vector."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from .. import threads
from ..aliases import Native
from . import rows
from .library import Kernels
from .rows import packed, slices, sort_scratch

#: A longer row is scattered into buckets before it is sorted.
FITS_CACHE = 1 << 17
_BUCKET_SIZE, _MOST_BUCKETS = 1 << 13, 4096
_CELLS, _FILTER_BUDGET = 1 << 14, 8  # As in buckets.hpp and crossing.hpp.


def narrowed(kernels: Kernels, row: Native, slope: Any, cap: Any) -> tuple[list[Native], bool]:
    """The values that may still be under the last crossing, and whether they all are."""
    parts = [row[s] for s in slices(row)]
    k, budget = row.size, _FILTER_BUDGET * row.size
    while budget > 0 and k >= rows.LONG_ROW:
        limit = np.minimum(slope * row.dtype.type(k), cap)

        def keep(part: Native, limit: Native = limit, ours: bool = k < row.size) -> Native:
            out = part if ours else np.empty_like(part)
            return out[: kernels.keep(part, limit, out)]

        parts = threads.each(keep, parts)
        k, previous, budget = sum(map(len, parts)), k, budget - k
        if k in (0, previous):
            return parts, True
    return parts, False


def bh_adjustment(kernels: Kernels, row: Native, scale: Native, cap: Native, out: Native) -> None:
    buckets = _Buckets(kernels, row)
    buckets.scatter(values := np.empty_like(row), np.empty(0, np.int64))

    def within(span: slice) -> Any:
        bucket = values[span]
        if _is_one_long_tie(bucket):
            last = bucket[-1:]
            kernels.bh_adjustment(last, scale, cap, span.stop - 1, *sort_scratch(last), last)
            bucket[:] = last[0]
        else:
            kernels.bh_adjustment(bucket, scale, cap, span.start, *sort_scratch(bucket), bucket)
        return np.fmin.reduce(bucket, initial=1)

    later = np.array([*threads.each(within, buckets.spans)[1:], 1, 1], row.dtype)
    buckets.gather(values, packed(np.minimum.accumulate(later[::-1])[::-1]), out)


def sort_with_order(kernels: Kernels, row: Native, ordered: Native, order: Native) -> None:
    buckets = _Buckets(kernels, row)
    buckets.scatter(ordered, order)

    def within(span: slice) -> None:
        if not _is_one_long_tie(bucket := ordered[span]):
            columns, own = order[span].copy(), np.empty_like(order[span])
            kernels.sort_with_order(bucket, *sort_scratch(bucket), bucket, own)
            kernels.take(columns, own, order[span])

    threads.each(within, buckets.spans)
    ordered[buckets.spans[-1].stop :] = np.inf


def _is_one_long_tie(bucket: Native) -> bool:
    """Whether a large bucket holds a single value, and so needs no sort and no scratch memory."""
    return bool(bucket.size > FITS_CACHE and bucket.min() == bucket.max())


class _Buckets:
    """Runs of places for a row's values, such that each run's lie below those of the next."""

    def __init__(self, kernels: Kernels, row: Native) -> None:
        n = min(row.size // _BUCKET_SIZE + 2, _MOST_BUCKETS)
        sample = row[:: row.size // (64 * n + 1024) | 1]
        sample = np.sort(sample[np.isfinite(sample)])
        sample = sample if sample.size else np.zeros(1, row.dtype)
        kernels.plan_buckets(sample, n, starts := np.empty(_CELLS + 1, np.uint32))
        self._kernels, self._row, self._slices = kernels, row, slices(row)
        self._bucket = bucket = np.empty(row.size, np.uint32)
        sizes = np.empty((len(self._slices), n + 1), np.int64)
        self._each(lambda i, s: kernels.assign_buckets(row[s], sample, starts, bucket[s], sizes[i]))
        ends = np.cumsum(sizes.T).reshape(n + 1, -1).T
        #: Where each thread's share of each bucket starts.
        self._cursors = ends - sizes
        #: All but the last bucket, which has NaN and +inf.
        self.spans = [slice(*span) for span in pairwise([0, *ends[-1, :-1].tolist()])]

    def _each(self, function: Callable[[int, slice], Any]) -> None:
        threads.each(lambda part: function(*part), list(enumerate(self._slices)))

    def scatter(self, values: Native, columns: Native) -> None:
        """Put the values in their buckets, in the row's order; and their columns, if wanted."""
        scatter, row, cursors = self._kernels.scatter, self._row, self._cursors.copy()
        self._each(
            lambda i, s: scatter(row[s], s.start, self._bucket[s], cursors[i], values, columns)
        )

    def gather(self, values: Native, ceilings: Native, out: Native) -> None:
        """Scattered values back in the row's order, each held to its bucket's ceiling."""
        gather, cursors = self._kernels.gather, self._cursors.copy()
        self._each(lambda i, s: gather(values, self._bucket[s], cursors[i], ceilings, out[s]))
