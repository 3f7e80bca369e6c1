"""The primitives that have CUDA kernels: the code that hands them their arrays."""

import math
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from ..aliases import Native, NativeOutputs
from ..portable.lines import for_each_line
from ..portable.primitives import FEW_THRESHOLDS
from .launch import Launcher, Runs, Strided, Tiling
from .plain import PlainCupy

_MOST_COLUMNS = 1 << 15  # `MISSING` in sort.cu
_FEWEST_BUCKETS, _SORT_WORDS = 256, 3
# Each run costs every value a search, so with more of them a radix sort takes less.
_MOST_RUNS = 8
# A team merges so many values of one run.
_PIECE = 256
_BAND = 16


def _tiling(x: Native) -> Tiling:
    return Tiling(math.prod(x.shape[:-1]), x.shape[-1])


def _with_width(x: Native, width: int) -> tuple[int, ...]:
    return (*x.shape[:-1], width)


class Kernels(PlainCupy):
    """The CUDA kernels, with no self-check and no fallback. Arrays must not be empty."""

    def __init__(self, xp: Any, cupy: Any, special: Any) -> None:
        super().__init__(xp, cupy, special)
        self._launch = Launcher(cupy)

    def _rows(self, x: Native) -> Strided:
        return Strided(self.xp.reshape(x, (-1, x.shape[-1])))

    def _per_row(self, values: Native, x: Native, width: int = 1) -> Strided:
        values = self.xp.astype(values, x.dtype, copy=False)
        return self._rows(self.xp.broadcast_to(values, _with_width(x, width)))

    def _counters(self, tiling: Tiling, shape: tuple[int, ...], dtype: Any = np.int64) -> Native:
        """Several tiles add to a row's counter, but a single one just writes it."""
        return (self.xp.zeros if tiling.tiles > 1 else self.xp.empty)(shape, dtype=dtype)

    def _new(self, x: Native, width: int, dtype: Any = None) -> Native:
        return self.xp.empty(_with_width(x, width), dtype=dtype or x.dtype)

    # Counting

    def count_and_check(self, x: Native, low: float, high: float) -> tuple[Native, Native]:
        tiling, bounds = _tiling(x), map(x.dtype.type, (low, high))
        found = [self._counters(tiling, _with_width(x, 1), kind) for kind in (np.int64, np.bool_)]
        self._launch(
            "count_and_check", ("count", x.dtype.name), tiling, self._rows(x), *bounds, *found
        )
        return found[0], found[1]

    def count(self, x: Native, limits: Native) -> Native:
        if not 0 < (n := limits.shape[-1]) <= FEW_THRESHOLDS:
            return super().count(x, limits)
        tiling, inputs = _tiling(x), (self._rows(x), self._per_row(limits, x, n))
        counts = self._counters(tiling, _with_width(x, n))
        self._launch("count", ("count", x.dtype.name), tiling, *inputs, n, counts)
        return counts

    def largest_at_most(self, x: Native, limit: Native) -> Native:
        tiling, inputs = _tiling(x), (self._rows(x), self._per_row(limit, x))
        out = self._new(x, tiling.tiles)
        self._launch("largest", ("count", x.dtype.name), tiling, *inputs, out)
        return out if tiling.tiles == 1 else self.largest_at_most(out, limit)

    def last_crossing(self, x: Native, slopes: Native, caps: Native) -> tuple[Native, Native]:
        if _tiling(x).tiles == 1:
            return self._cross_rows(x, slopes, caps, slopes.shape[-1] if slopes.ndim else 1)[:2]
        return for_each_line(self, partial(self._cross_tiles, x), slopes, caps)

    def _cross_tiles(self, x: Native, slope: Native, cap: Native) -> tuple[Native, Native]:
        tiling, variant = _tiling(x), ("crossing", x.dtype.name)
        bins, last = (self.xp.zeros(_with_width(x, n), dtype=np.int32) for n in (tiling.m, 1))
        line = self._per_row(slope, x), self._per_row(cap, x)
        self._launch("fill_bins", variant, tiling, self._rows(x), *line, bins)
        self._scan("Sum", *[self._rows(bins).matrix] * 2)
        self._launch("last_reached", variant, tiling, bins, last)
        return self.xp.astype(last, np.int64), self.largest_under_line(x, slope, cap, last)

    def marked_crossing(
        self, x: Native, slope: Native, cap: Native
    ) -> tuple[Native, Native, Native]:
        if _tiling(x).tiles > 1:
            return super().marked_crossing(x, slope, cap)
        return self._cross_rows(x, slope, cap, 1, marked=True)

    def _cross_rows(
        self, x: Native, slopes: Native, caps: Native, n: int, marked: bool = False
    ) -> tuple[Native, Native, Native]:
        tiling, counts, values = _tiling(x), self._new(x, n, np.int64), self._new(x, n)
        marks = self._new(x, tiling.m * marked, np.bool_)
        inputs = self._rows(x), self._per_row(slopes, x, n), self._per_row(caps, x, n)
        self._launch(
            "cross_rows", ("crossing", x.dtype.name), tiling, *inputs, n, counts, values, marked,
            marks, shared=2 * tiling.m,
        )  # fmt: skip
        return counts, values, marks

    def exceedances(
        self, blocks: Iterable[Native], limits: Native, absolute: bool
    ) -> NativeOutputs:
        xp, parts = self.xp, list(blocks)
        x = self.contiguous(parts[0] if len(parts) == 1 else xp.concat(parts, axis=-1))
        *batch, n, m = x.shape
        tiling = Tiling(math.prod(batch) * -(-n // _BAND), m, narrow=True)
        maxima = self._new(x, tiling.tiles)
        counts = xp.zeros((*batch, 4, m), dtype=np.int64)
        inputs = x, n, _BAND, absolute, self._cupy.ascontiguousarray(limits, dtype=x.dtype)
        if tiling.tiles > 1:
            self._launch("exceed", ("exceed", x.dtype.name), tiling, *inputs, False, maxima, counts)
            maxima = self.running_max(maxima)
        self._launch("exceed", ("exceed", x.dtype.name), tiling, *inputs, True, maxima, counts)
        self._scan("Sum", *[xp.reshape(counts, (-1, 4, m))[:, 3, ::-1]] * 2)
        return counts, maxima[..., -1]

    # Totals

    def exact_sums(self, x: Native, places: int) -> Native:
        sums = self.xp.zeros(_with_width(x, places + 32), dtype=np.int64)
        tiling = _tiling(x)._replace(narrow=True)
        self._launch("exact_sums", ("totals", "float64"), tiling, self._rows(x), places, sums)
        return sums

    def histogram(self, x: Native, n: int) -> Native:
        counts = self.xp.zeros(_with_width(x, n), dtype=np.int64)
        self._launch(
            "histogram", ("totals", "float64"), _tiling(x), self._rows(x), n, counts, shared=4 * n
        )
        return counts

    # Ordering

    def longest_sorted(self, itemsize: int) -> int:
        """The longest row that is sorted whole in shared memory."""
        room = self._launch.most_shared() - 4 * (_FEWEST_BUCKETS + _SORT_WORDS)
        return min(room // (itemsize + 2), _MOST_COLUMNS)

    def _runs(self, x: Native) -> int:
        """How many tiles a row is sorted in."""
        return -(-_tiling(x).m // self.longest_sorted(x.itemsize))

    def sort(self, x: Native) -> Native:
        if self._runs(x) > _MOST_RUNS:
            return super().sort(x)
        return self._sort(x, with_values=True, with_order=False)[0]

    def sort_with_order(self, x: Native) -> tuple[Native, Native]:
        if self._runs(x) > _MOST_RUNS:
            return super().sort_with_order(x)
        return self._sort(x, with_values=True, with_order=True)

    def stable_order(self, x: Native) -> Native:
        if self._runs(x) > _MOST_RUNS:
            return super().stable_order(x)
        return self._sort(x, with_values=False, with_order=True)[1]

    def _sort(self, x: Native, with_values: bool, with_order: bool) -> tuple[Native, Native]:
        (n, m, _), ways = _tiling(x), self._runs(x)
        run = -(-m // ways)
        found = self._sort_tiles(x, run, with_values or ways > 1, with_order)
        if ways == 1:
            return found
        pieces = ways * -(-run // _PIECE)
        ordered, order = self._new(x, m * with_values), self._new(x, m * with_order, np.int64)
        self._launch(
            "merge_runs", ("sort", x.dtype.name), Runs(n, pieces * _PIECE, _PIECE), m,
            run, ways, *found, with_values, ordered, with_order, order,
        )  # fmt: skip
        return ordered, order

    def _sort_tiles(
        self, x: Native, span: int, with_values: bool, with_order: bool
    ) -> tuple[Native, Native]:
        tiling = Runs(*_tiling(x)[:2], span)
        # A key and a column for each value. The columns first serve as a cell for each thread.
        fixed = span * x.itemsize + 2 * max(span, tiling.threads) + 4 * _SORT_WORDS
        buckets = min(span // 3 + 8, (self._launch.most_shared() - fixed) // 4)
        ordered = self._new(x, tiling.m * with_values)
        order = self._new(x, tiling.m * with_order, np.int64)
        self._launch(
            "sort_tiles", ("sort", x.dtype.name), tiling, self._rows(x), fixed + 4 * buckets,
            buckets, with_values, ordered, with_order, order, shared=fixed + 4 * buckets,
        )  # fmt: skip
        return ordered, order

    def bh_adjustment(self, x: Native, scale: Native, cap: Native) -> Native:
        tiling, variant = _tiling(x), ("order", x.dtype.name)
        order = self.stable_order(x)
        inputs = self._rows(x), order, self._per_row(scale, x), self._per_row(cap, x)
        minima, out = self._new(x, tiling.tiles), self._new(x, tiling.m)
        if tiling.tiles > 1:
            self._launch("bh_adjustment", variant, tiling, *inputs, False, minima, minima)
            minima = self.running_min(minima)
        self._launch("bh_adjustment", variant, tiling, *inputs, True, minima, out)
        return out

    # Scans

    def running_max(self, x: Native) -> Native:
        return self._running("Max", x, 1)

    def running_min(self, x: Native) -> Native:
        return self._running("Min", x, -1)

    def _running(self, join: str, x: Native, direction: int) -> Native:
        out = self._new(x, x.shape[-1])
        self._scan(join, *(self._rows(y).matrix[:, ::direction] for y in (x, out)))
        return out

    def _scan(self, join: str, rows: Native, out: Native) -> None:
        tiling, variant = _tiling(rows), ("scan", rows.dtype.name, join)
        totals = self._new(rows, tiling.tiles)
        if tiling.tiles > 1:
            self._launch("scan", variant, tiling, Strided(rows), False, totals, Strided(totals))
            self._scan(join, totals, totals)
        self._launch("scan", variant, tiling, Strided(rows), True, totals, Strided(out))

    def ar1_filter(self, x: Native, factor: Native, gain: Native) -> Native:
        tiling, variant = _tiling(x), ("ar1_filter", x.dtype.name)
        inputs = self._rows(x), x.dtype.type(factor), x.dtype.type(gain)
        totals, out = self._new(x, tiling.tiles), self._new(x, tiling.m)
        if tiling.tiles > 1:
            self._launch("ar1_filter", variant, tiling, *inputs, False, totals, totals)
            totals = self.ar1_filter(totals, factor**tiling.span, 1.0)
        self._launch("ar1_filter", variant, tiling, *inputs, True, totals, out)
        return out

    # Random numbers

    def _counter(self, key: Native, ids: Native) -> tuple[Native, Native]:
        return self.contiguous(key), self._cupy.ascontiguousarray(ids, dtype=np.int64)

    def uniform(self, key: Native, ids: Native, width: int, dtype: Any) -> Native:
        out = self.xp.empty((ids.shape[0], width), dtype=dtype)
        below_one = np.nextafter(out.dtype.type(1), out.dtype.type(0))
        variant = ("stream", out.dtype.name)
        self._launch("uniform", variant, _tiling(out), *self._counter(key, ids), below_one, out)
        return out

    def count_resampled(
        self, key: Native, ids: Native, m: Native, width: int, heads: Native
    ) -> Native:
        sources, n, _ = _tiling(heads)
        tiling = Tiling(ids.shape[0] * sources, -(-width // 2))
        counts = self._counters(tiling, (ids.shape[0], *heads.shape))
        self._launch(
            "count_resampled", ("stream", "float64"), tiling, *self._counter(key, ids), sources,
            self._per_row(m, heads), self._rows(heads), n, counts,
        )  # fmt: skip
        return counts
