"""The primitives that have C++ kernels: the code that hands them their arrays and their memory."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided

from .. import threads
from ..aliases import Native, NativeOutputs
from ..portable.primitives import FEW_THRESHOLDS
from . import long_row
from .library import Kernels
from .primitives import NumpyPrimitives, with_pooled_counts
from .rows import is_long_row, new, packed, per_row, result_like, slices, sort_scratch

_NUMBERS = {np.dtype(x) for x in (np.float64, np.float32, np.int64, np.int32)}
_ONE_LINE = np.zeros(1, np.int64)
_CELLS_PER_LIMIT = 8
_WORTH_A_KERNEL = 4096
_SPARE = 32  # What a kernel may write beyond the part of a scratch row that it uses.

_DECAY_PADDING = 64


class CompiledPrimitives(NumpyPrimitives):
    def __init__(self, kernels: Kernels) -> None:
        super().__init__()
        self.kernels = kernels
        self.paths = f"compiled kernels for {kernels.instruction_set}"

    def _like(self, kernel: Callable[..., int], x: Native, *arguments: Any) -> Native:
        """The result of a kernel that has the shape and type of its first array."""
        x = packed(x)
        kernel(x, *arguments, out := np.empty(x.shape, x.dtype))
        return out

    # Moving values

    def contiguous(self, x: Native) -> Native:
        if x.flags.c_contiguous or not _has_contiguous_columns(x):
            return packed(x)
        (n, m), stride = x.shape, x.strides[1] // x.itemsize
        span = as_strided(x, ((m - 1) * stride + n,), (x.itemsize,), writeable=False)
        self.kernels.transpose(span, stride, out := np.empty(x.shape, x.dtype))
        return out

    def take(self, x: Native, indices: Native) -> Native:
        if x.ndim < 2 or not x.flags.c_contiguous or x.dtype not in _NUMBERS:
            return super().take(x, indices)
        out = new(x, indices.shape[-1])
        self.kernels.take(packed(x), per_row(indices, x, np.int64), out)
        return out

    def unsort(self, values: Native, order: Native) -> Native:
        if values.dtype not in _NUMBERS:
            return super().unsort(values, order)
        return self._like(self.kernels.unsort, values, per_row(order, values, np.int64))

    def masked(self, x: Native, chosen: Native) -> Native:
        return self._like(self.kernels.masked, x, per_row(chosen, x, np.bool_))

    # Counting

    def total(self, mask: Native) -> Native:
        if mask.dtype != np.bool_ or not mask.flags.c_contiguous or not (mask.ndim and mask.size):
            return super().total(mask)
        self.kernels.total(mask, out := new(mask, 1, np.int64))
        return out

    def count_and_check(self, x: Native, low: float, high: float) -> tuple[Native, Native]:
        x = packed(x)
        if is_long_row(x):
            parts = threads.each(lambda s: self._count_and_check(x[..., s], low, high), slices(x))
            return sum(n for n, _ in parts), np.any([outside for _, outside in parts], axis=0)
        return self._count_and_check(x, low, high)

    def _count_and_check(self, x: Native, low: float, high: float) -> tuple[Native, Native]:
        shape = (*x.shape[:-1], 1)
        present, outside = np.empty(shape, np.int64), np.empty(shape, np.bool_)
        self.kernels.count_and_check(x, low, high, present, outside)
        return present, outside

    def at_most(self, x: Native, limit: Native) -> Native:
        x, limit, out = packed(x), per_row(limit, x), result_like(x, np.bool_)
        threads.each(lambda s: self.kernels.at_most(x[..., s], limit, out[..., s]), slices(x))
        return out

    def count(self, x: Native, limits: Native) -> Native:
        x = packed(x)
        if limits.shape[-1] > FEW_THRESHOLDS:
            return super().count(x, limits)
        if is_long_row(x):
            return sum(threads.each(lambda s: self._count(x[..., s], limits), slices(x)))
        return self._count(x, limits)

    def _count(self, x: Native, limits: Native) -> Native:
        self.kernels.count(x, per_row(limits, x), out := new(x, limits.shape[-1], np.int64))
        return out

    def search(self, ordered: Native, limits: Native) -> Native:
        if ordered.dtype != limits.dtype or not ordered.size:
            return super().search(ordered, limits)
        rows, limits = packed(ordered), per_row(limits, ordered)
        out, cells = new(rows, limits.shape[-1], np.int64), min(limits.shape[-1] // 32, 1 << 13)

        def find(s: slice) -> None:
            self.kernels.search(rows, limits[..., s], np.empty(cells + 2, np.int64), out[..., s])

        threads.each(find, slices(out))
        return out

    def largest(self, x: Native, chosen: Native) -> Native:
        self.kernels.largest(packed(x), per_row(chosen, x, np.bool_), out := new(x, 1))
        return out

    def last_crossing(self, x: Native, slopes: Native, caps: Native) -> tuple[Native, Native]:
        x, slopes, caps = packed(x), per_row(slopes, x), per_row(caps, x)
        if slopes.size == 1 and is_long_row(x):
            parts, settled = long_row.narrowed(self.kernels, x.ravel(), slopes, caps)
            counts, values = new(x, 1, np.int64), new(x, 1)
            if settled:
                counts[...] = sum(map(len, parts))
                values[...] = max(threads.each(lambda part: part.max(initial=-np.inf), parts))
                return counts, values
            x = np.concatenate(parts).reshape(*x.shape[:-1], -1)
        return self._cross(x, slopes, caps, new(x, 0, np.bool_))

    def marked_crossing(
        self, x: Native, slope: Native, cap: Native
    ) -> tuple[Native, Native, Native]:
        if is_long_row(x):
            return super().marked_crossing(x, slope, cap)
        marks = result_like(x, np.bool_)
        return *self._cross(packed(x), per_row(slope, x), per_row(cap, x), marks), marks

    def _cross(
        self, x: Native, slopes: Native, caps: Native, marks: Native
    ) -> tuple[Native, Native]:
        m, lines = x.shape[-1], slopes.shape[-1] if slopes.ndim else 1
        turns = _ONE_LINE if lines == 1 else packed(np.argsort(-slopes), np.int64)
        scratch = np.empty(m, x.dtype), np.empty(m + 1, np.int64)
        shape = (*x.shape[:-1], lines)
        found = np.empty(shape, np.int64), np.empty(shape, x.dtype)
        self.kernels.last_crossing(x, slopes, caps, turns, *scratch, *found, marks)
        return found

    def exceedances(
        self, blocks: Iterable[Native], limits: Native, absolute: bool
    ) -> NativeOutputs:
        *batch, m = limits.shape
        padded = np.concatenate([limits, np.full((*batch, 3), np.nan, limits.dtype)], axis=-1)
        padded, first = packed(padded), 0
        tables = new(limits, min(_CELLS_PER_LIMIT * m + 2, 1 << 23), np.int32)
        self.kernels.tabulate_limits(padded, tables)
        counts = np.zeros((*batch, 4, m + 3), np.int64)
        for block in blocks:
            if not first:
                highest = np.full(block.shape[:-1], -np.inf, limits.dtype)
            x, width = packed(block, limits.dtype), block.shape[-1]
            scratch = np.empty(width, x.dtype), np.empty(width + _SPARE, np.int32)
            self.kernels.tally(padded, tables, x, first, absolute, highest, *scratch, counts)
            first += width
        return with_pooled_counts(counts[..., : m + 1]), highest

    def exact_sums(self, x: Native, places: int) -> Native:
        self.kernels.exact_sums(packed(x), sums := new(x, places + 32, np.int64))
        return sums

    # Ordering

    def sort(self, x: Native) -> Native:
        is_long = x.dtype in (np.float64, np.float32) and x.size >= _WORTH_A_KERNEL
        return self._smallest(x, np.asarray(np.inf), x.shape[-1]) if is_long else super().sort(x)

    def smallest(self, x: Native, limit: Native) -> Native:
        return self._smallest(x, limit, self.count(x, np.atleast_1d(limit)).max(initial=1))

    def _smallest(self, x: Native, limit: Native, width: int) -> Native:
        x, limit, out = packed(x), per_row(limit, x), new(x, width)
        self.kernels.keep_padded(x, limit, np.empty(x.shape[-1], x.dtype), out)
        out.sort(axis=-1)
        return out

    def sort_with_order(self, x: Native) -> tuple[Native, Native]:
        x, ordered, order = packed(x), np.empty(x.shape, x.dtype), np.empty(x.shape, np.int64)
        if x.shape[-1] <= long_row.FITS_CACHE:
            self.kernels.sort_with_order(x, *sort_scratch(x), ordered, order)
        else:
            for row in np.ndindex(x.shape[:-1]):
                long_row.sort_with_order(self.kernels, x[row], ordered[row], order[row])
        return ordered, order

    def stable_order(self, x: Native) -> Native:
        return self.sort_with_order(x)[1]

    def bh_adjustment(self, x: Native, scale: Native, cap: Native) -> Native:
        x, line, out = packed(x), (per_row(scale, x), per_row(cap, x)), result_like(x)
        if x.shape[-1] <= long_row.FITS_CACHE:
            self.kernels.bh_adjustment(x, *line, 0, *sort_scratch(x), out)
        else:
            for row in np.ndindex(x.shape[:-1]):
                scale, cap = (y if y.size == 1 else y[row] for y in line)
                long_row.bh_adjustment(self.kernels, x[row], scale, cap, out[row])
        return out

    def running_max(self, x: Native) -> Native:
        return self._like(self.kernels.running_max, x)

    def running_min(self, x: Native) -> Native:
        return self._like(self.kernels.running_min, x)

    def monotone_adjustment(
        self, levels: Native, ordered: Native, order: Native, n: Native, top: float, up: bool
    ) -> Native:
        x, scratch = packed(ordered), np.empty(ordered.shape[-1], ordered.dtype)
        given = packed(np.broadcast_to(levels, x.shape), x.dtype), packed(order, np.int64)
        out = result_like(x)
        self.kernels.monotone_adjustment(
            x, *given, per_row(n, x, np.int64), top, bool(up), scratch, out
        )
        return out

    def weigh(self, x: Native, weights: Native, n: Native) -> tuple[Native, Native, Native]:
        x, rows = packed(x), (-1, x.shape[-1])
        given, counts = np.broadcast_to(weights, x.shape).reshape(rows), packed(n, x.dtype).ravel()
        # Rows that share their weights, and miss no value, need them scaled only once.
        alike = given.strides[0] == 0 and np.all(counts == x.shape[-1])
        given = packed(given[:1] if alike else given, x.dtype)
        k = len(given)
        relative, faults = np.empty_like(given), np.empty((2, k, 1), np.bool_)
        self.kernels.relative_weights(x.reshape(rows)[:k], given, relative, *faults)
        scales = counts[:k] / np.maximum(relative.sum(axis=-1), 1)
        values = self._like(self.kernels.divide_by_weights, x, relative, scales[:, None])
        broken, weightless = np.broadcast_to(faults, (2, n.size, 1)).reshape(2, *n.shape)
        return values, broken, weightless

    # Curves

    def lower_hull(self, y: Native, n: Native) -> Native:
        stack, out = np.empty(2 * y.shape[-1] + 2, np.int64), np.empty(y.shape, np.bool_)
        self.kernels.lower_hull(packed(y), per_row(n, y, np.int64), stack, out)
        return out

    def tangents(self, y: Native, n: Native) -> Native:
        stack = np.empty(2 * y.shape[-1] + 2, np.int64)
        return self._like(self.kernels.tangents, y, per_row(n, y, np.int64), stack)

    def polynomials(self, x: Native, coefficients: Native, low: Native, scale: Native) -> Native:
        table = packed(coefficients.T, x.dtype)
        return self._like(self.kernels.polynomials, x.ravel(), table, low, scale).reshape(x.shape)

    def binned(self, x: Native, n: Native, low: Native, step: Native, points: int) -> Native:
        grid = per_row(low, x), per_row(step, x)
        self.kernels.binned(packed(x), per_row(n, x, np.int64), *grid, out := new(x, points))
        return out

    def interpolated(self, x: Native, heights: Native, low: Native, step: Native) -> Native:
        return self._like(
            self.kernels.interpolated, x, *(per_row(y, x) for y in (heights, low, step))
        )

    def ar1_filter(self, x: Native, factor: Native, gain: Native) -> Native:
        return self._like(self.kernels.ar1_filter, x, float(factor), float(gain))

    def running_limits(
        self, x: Native, clock: Native, gain: Native, decay: Native, terms: Native
    ) -> Native:
        x, n = packed(x), clock.shape[-1]
        padding = [(0, 0)] * (decay.ndim - 1) + [(0, _DECAY_PADDING)]
        decay = per_row(np.pad(decay, padding), x, np.float64)
        inputs = x, per_row(clock, x, np.int64), per_row(gain, x), decay, per_row(terms, x)
        self.kernels.running_limits(*inputs, np.empty(n, np.int64), np.empty(n), out := new(x, n))
        return out

    def quick(self, name: str, x: Native) -> Native:
        x = np.asarray(x)
        x = x if x.dtype == np.float32 else x.astype(np.float64, copy=False)
        return self._like(getattr(self.kernels, "exponential" if name == "exp" else name), x)

    # Random numbers

    def uniform(self, key: Native, ids: Native, width: int, dtype: Any) -> Native:
        self.kernels.uniform(out := np.empty((len(ids), width), dtype), *_counter(key, ids))
        return out

    def resample(self, key: Native, ids: Native, x: Native, m: Native, block: int) -> Native:
        out, words = np.empty((len(ids), *x.shape), x.dtype), _words(x.shape[-1], block)
        sizes = per_row(m, x, np.int64)
        self.kernels.resample(packed(x), *_counter(key, ids), sizes, block, words, out)
        return out

    def count_resampled(
        self, key: Native, ids: Native, m: Native, width: int, heads: Native
    ) -> Native:
        heads, out = packed(heads, np.int64), np.empty((len(ids), *heads.shape), np.int64)
        sizes, words = per_row(m, heads), _words(width, 1)
        self.kernels.count_resampled(heads, *_counter(key, ids), sizes, width, words, out)
        return out


def _has_contiguous_columns(x: Native) -> bool:
    is_matrix = x.ndim == 2 and x.dtype in (np.float64, np.float32) and x.flags.aligned
    return bool(is_matrix and x.strides[0] == x.itemsize and x.strides[1] >= 0)


def _counter(key: Native, ids: Native) -> NativeOutputs:
    return packed(key, np.int32), packed(ids, np.int64)


def _words(width: int, block: int) -> Native:
    return np.empty((2, -(-width // (2 * block)) + _SPARE), np.uint32)
