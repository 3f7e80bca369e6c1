"""NumPy with Numba: the code that hands arrays to the kernels.

`map_rows` has already shared the rows among threads. A single long row cannot be shared that way,
so the primitives here cut it into one stretch for each thread.
"""

from collections.abc import Iterable
from typing import Any

import numba
import numpy as np

from .. import threads
from ..aliases import Array
from ..portable.primitives import FEW_THRESHOLDS
from .exceedances import exceedances
from .kernels import counting, hulls, ordering, stream
from .primitives import NumpyPrimitives

_LONG_ROW = 1 << 19


def _matrix(x: Array) -> Array:
    """`x` as C-contiguous rows. Read-only, so that one compiled version serves every input."""
    rows = np.ascontiguousarray(x).reshape(-1, x.shape[-1])
    rows.flags.writeable = False
    return rows


def _per_row(value: Array, x: Array) -> Array:
    """A vector with one entry for each row of `x`."""
    vector = np.empty((*x.shape[:-1], 1), x.dtype)
    vector[...] = value
    return vector.reshape(-1)


def _stretches(rows: Array) -> list[slice]:
    """The columns that each thread takes."""
    n, m = rows.shape
    parts = threads.count() if n == 1 and m >= _LONG_ROW else 1
    return [slice(m * i // parts, m * (i + 1) // parts) for i in range(parts)]


def _column_mask(rows: Array) -> int:
    """The low bits of a key, which hold its column."""
    return (1 << int(rows.shape[1] - 1).bit_length()) - 1


def _by_stack(kernel: Any, y: Array, n: Array, out: Array) -> Array:
    rows, counts = _matrix(y), np.broadcast_to(n, (*y.shape[:-1], 1)).astype(np.int64).ravel()
    kernel(rows, counts, np.empty(rows.shape[1], np.int64), out.reshape(rows.shape))
    return out


class TunedPrimitives(NumpyPrimitives):
    """The hot primitives as Numba kernels."""

    paths = f"Numba {numba.__version__} for large arrays"
    block_width = 384

    def __init__(self) -> None:
        super().__init__()
        # glibc hands freed memory back to the system, only to fault it in again for the next chunk,
        # until it has seen a block this large freed. The block is never touched.
        np.empty(30 << 20, np.uint8)

    def contiguous(self, x: Array) -> Array:
        if x.flags.c_contiguous or x.ndim != 2 or x.dtype.kind != "f" or x.strides[0] != x.itemsize:
            return super().contiguous(x)
        out = np.empty(x.shape, x.dtype)
        counting.transpose(x.T, out)
        return out

    def survey(self, x: Array, low: float, high: float) -> tuple[Array, Array]:
        rows, real = _matrix(x), x.dtype.type

        def tally(columns: slice) -> Array:
            counts = np.empty((2, *x.shape[:-1], 1), np.int64)
            counting.survey(rows[:, columns], real(low), real(high), counts.reshape(2, -1))
            return counts

        first, *others = threads.each(tally, _stretches(rows))
        counts = sum(others, first)
        return counts[0], counts[1] > 0

    def at_most(self, x: Array, limit: Array) -> Array:
        rows, limits = _matrix(x), _per_row(limit, x)
        out = np.empty(rows.shape, np.bool_)
        threads.each(lambda s: counting.at_most(rows[:, s], limits, out[:, s]), _stretches(rows))
        return out.reshape(x.shape)

    def count(self, x: Array, limits: Array) -> Array:
        if not 0 < limits.shape[-1] <= FEW_THRESHOLDS:
            return super().count(x, limits)
        rows, flat_limits = _matrix(x), _matrix(limits)

        def tally(columns: slice) -> Array:
            counts = np.zeros(flat_limits.shape, np.int64)
            counting.count(rows[:, columns], flat_limits, counts)
            return counts

        first, *others = threads.each(tally, _stretches(rows))
        return sum(others, first).reshape(limits.shape)

    def last_crossing(self, x: Array, slope: Array, cap: Array) -> tuple[Array, Array]:
        counts, values, _ = self._crossings(x, slope, cap, marked=False)
        return counts, values

    def last_crossings(self, x: Array, slopes: Array, caps: Array) -> tuple[Array, Array]:
        return self.last_crossing(x, slopes, caps)

    def marked_crossing(self, x: Array, slope: Array, cap: Array) -> tuple[Array, Array, Array]:
        if len(_stretches(_matrix(x))) > 1:
            return super().marked_crossing(x, slope, cap)
        return self._crossings(x, slope, cap, marked=True)

    def _crossings(
        self, x: Array, slopes: Array, caps: Array, marked: bool
    ) -> tuple[Array, Array, Array]:
        rows, shape = _matrix(x), (*x.shape[:-1], slopes.shape[-1] if slopes.ndim else 1)
        lines = np.empty((2, *shape), x.dtype)
        lines[0], lines[1] = slopes, caps
        lines = lines.reshape(2, len(rows), shape[-1])
        if lines.size == 2 and len(_stretches(rows)) > 1:
            pieces, settled = self._narrow(rows, *lines.flat)
            if settled:
                value = max(threads.each(lambda piece: piece.max(initial=-np.inf), pieces))
                return np.full(shape, sum(map(len, pieces))), np.full(shape, value), None
            rows = _matrix(np.concatenate(pieces))
        m, size = rows.shape[1], lines.shape[1:]
        turns = np.zeros(size, np.int64) if shape[-1] == 1 else np.argsort(-lines[0])
        counts, values = np.empty(size, np.int64), np.empty(size, x.dtype)
        kept, bins = np.empty(m, x.dtype), np.empty(m + 1, np.int64)
        marks = np.empty(rows.shape if marked else (0, 0), np.bool_)
        counting.last_crossings(rows, lines, turns, kept, bins, counts, values, marks)
        return (
            counts.reshape(shape),
            values.reshape(shape),
            marks.reshape(x.shape) if marked else None,
        )

    def _narrow(self, row: Array, slope: Any, cap: Any) -> tuple[list[Array], bool]:
        """Filter a long row in threads; return what still counts, and whether that is final."""
        pieces = [row[0, s] for s in _stretches(row)]
        k, budget = row.size, counting.FILTER_BUDGET * row.size
        while budget > 0:
            limit = min(slope * row.dtype.type(k), cap)

            def narrowed(piece: Array, limit: Any = limit) -> Array:
                out = piece if piece.flags.writeable else np.empty_like(piece)
                return out[: counting.keep(piece, limit, out)]

            pieces = threads.each(narrowed, pieces)
            k, previous, budget = sum(map(len, pieces)), k, budget - k
            if k in (0, previous):
                return pieces, True
            if k < _LONG_ROW:
                break
        return pieces, False

    def exceedances(self, blocks: Iterable[Array], limits: Array, absolute: bool) -> Array:
        return exceedances(blocks, limits, absolute)

    def smallest(self, x: Array, limit: Array) -> Array:
        rows, limits = _matrix(x), _per_row(limit, x)
        width = self.count(rows, limits[:, None]).max(initial=1)
        out = np.empty((len(rows), width), x.dtype)
        counting.keep_rows(rows, limits, np.empty(rows.shape[1], x.dtype), out)
        out.sort(axis=-1)
        return out.reshape(*x.shape[:-1], width)

    def running_max(self, x: Array) -> Array:
        return self._running(x, lowest_from_right=False)

    def running_min(self, x: Array) -> Array:
        return self._running(x, lowest_from_right=True)

    def _running(self, x: Array, lowest_from_right: bool) -> Array:
        rows = _matrix(x)
        out = np.empty_like(rows)
        ordering.running(rows, lowest_from_right, out)
        return out.reshape(x.shape)

    def sort_with_order(self, x: Array) -> tuple[Array, Array]:
        rows = _matrix(x)
        stretches, mask = _stretches(rows), _column_mask(rows)
        keys, ordered = np.empty(rows.shape, np.int64), np.empty(rows.shape, x.dtype)
        threads.each(lambda s: ordering.pack(rows[:, s], s.start, mask, keys[:, s]), stretches)
        self._partition(keys[0:1], stretches)

        def finish(columns: slice) -> int:
            keys[:, columns].sort(axis=-1)
            return ordering.unpack(rows, mask, keys[:, columns], ordered[:, columns])

        descents = sum(threads.each(finish, stretches))
        descents += sum(ordered[0, s.start] < ordered[0, s.start - 1] for s in stretches[1:])
        if descents and not ordering.repair(ordered, keys):
            del keys, ordered
            return super().sort_with_order(x)
        return ordered.reshape(x.shape), keys.reshape(x.shape)

    def _partition(self, keys: Array, stretches: list[slice]) -> None:
        """Move every key of one row into the stretch where it belongs, by repeated halving."""

        def halve(group: list[slice]) -> list[list[slice]]:
            left, right = group[: len(group) // 2], group[len(group) // 2 :]
            keys[0, left[0].start : right[-1].stop].partition(right[0].start - left[0].start)
            return [left, right]

        groups = [stretches]
        while groups := [group for group in groups if len(group) > 1]:
            groups = [half for halves in threads.each(halve, groups) for half in halves]

    def lowest_ratio(self, x: Array, scale: Array, cap: Array) -> Array:
        rows, scales, caps = _matrix(x), _per_row(scale, x), _per_row(cap, x)
        out = np.empty(rows.shape, x.dtype)
        if len(_stretches(rows)) > 1 or not self._row_by_row(rows, scales, caps, out):
            self._step_by_step(rows, scales, caps, out)
        return out.reshape(x.shape)

    def _row_by_row(self, rows: Array, scales: Array, caps: Array, out: Array) -> bool:
        mask, keys = _column_mask(rows), np.empty(rows.shape, np.int64)
        ordering.pack(rows, 0, mask, keys)
        keys.sort(axis=-1)
        return ordering.finish_rows(rows, mask, keys, scales, caps, np.empty_like(rows[:1]), out)

    def _step_by_step(self, rows: Array, scales: Array, caps: Array, out: Array) -> None:
        """The same kernels, each shared among threads, and a sort that copes with any values."""
        (values, order), stretches = self.sort_with_order(rows), _stretches(rows)

        def divide(columns: slice) -> Any:
            ordering.ratios(values[:, columns], columns.start, scales, caps)
            return values[:, columns].min() if columns.start else 1

        minima = threads.each(divide, stretches)

        def place(i: int) -> None:
            ceiling = rows.dtype.type(min([1, *minima[i + 1 :]]))
            ordering.scatter_minima(values[:, stretches[i]], order[:, stretches[i]], ceiling, out)

        threads.each(place, range(len(stretches)))

    def lower_hull(self, y: Array, n: Array) -> Array:
        return _by_stack(hulls.lower_hull, y, n, np.zeros(y.shape, np.bool_))

    def tangents(self, y: Array, n: Array) -> Array:
        return _by_stack(hulls.tangents, y, n, np.empty(y.shape, y.dtype))

    def recur(self, x: Array, factor: Array, gain: Array) -> Array:
        out = np.empty(x.shape, x.dtype)
        if x.size:
            ordering.recur(_matrix(x), float(factor), float(gain), out.reshape(-1, x.shape[-1]))
        return out

    def uniform(self, key: Array, ids: Array, width: int, dtype: Any) -> Array:
        out = np.empty((len(ids), width), dtype)
        below_one = np.nextafter(out.dtype.type(1), out.dtype.type(0))
        stream.uniform(key, ids, below_one, np.empty((2, 1024), np.uint32), out)
        return out

    def resample(self, key: Array, ids: Array, x: Array, m: Array, block: int) -> Array:
        rows = _matrix(x)
        out = np.empty((len(ids), *rows.shape), x.dtype)
        scratch = np.empty((2, -(-rows.shape[1] // (2 * block))), np.uint32)
        index = np.empty(rows.shape[1], np.uint32)
        stream.resample(key, ids, rows, m.flatten(), block, scratch, index, out)
        return out.reshape(len(ids), *x.shape)

    def count_resampled(self, key: Array, ids: Array, m: Array, width: int, heads: Array) -> Array:
        rows, words = _matrix(heads), np.empty((2, -(-width // 2)), np.uint32)
        out = np.empty((len(ids), *rows.shape), np.int64)
        stream.count_resampled(key, ids, m.flatten(), rows, words, out)
        return out.reshape(len(ids), *heads.shape)

    def normal(self, name: str, x: Array) -> Array:
        from .kernels import normal

        values = np.ascontiguousarray(x, np.float64).reshape(-1)
        out = np.empty_like(values)
        getattr(normal, name)(values, out)
        return out.reshape(x.shape).astype(x.dtype, copy=False)
