"""NumPy with Numba: the code that hands arrays to the kernels.

`map_rows` has already shared the rows among threads. A single long row cannot be shared that way,
so the primitives here cut it into one stretch for each thread.
"""

from itertools import pairwise
from typing import Any

import numba
import numpy as np

from .. import threads
from ..portable import FEW_THRESHOLDS, Array
from . import counting, ordering, stream
from .plain import PlainBackend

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


class TunedBackend(PlainBackend):
    """The hot primitives as Numba kernels."""

    def describe(self) -> str:
        versions = f"NumPy {np.__version__}, Numba {numba.__version__}"
        return f"{versions}, {threads.count()} threads, kernels for large arrays"

    def contiguous(self, x: Array) -> Array:
        if x.flags.c_contiguous or x.ndim != 2 or x.dtype.kind != "f" or x.strides[0] != x.itemsize:
            return super().contiguous(x)
        out = np.empty(x.shape, x.dtype)
        counting.transpose(x.T, out)
        return out

    def survey(self, x: Array, low: float, high: float) -> tuple[Array, Array]:
        rows, real = _matrix(x), x.dtype.type

        def tally(columns: slice) -> Array:
            counts = np.empty((2, len(rows)), np.int64)
            counting.survey(rows[:, columns], real(low), real(high), counts[0], counts[1])
            return counts

        first, *others = self.each(tally, _stretches(rows))
        present, inside = sum(others, first).reshape(2, *x.shape[:-1], 1)
        return present, present != inside

    def at_most(self, x: Array, limit: Array) -> Array:
        rows, limits = _matrix(x), _per_row(limit, x)
        out = np.empty(rows.shape, np.bool_)
        self.each(lambda s: counting.at_most(rows[:, s], limits, out[:, s]), _stretches(rows))
        return out.reshape(x.shape)

    def count(self, x: Array, limits: Array) -> Array:
        if not 0 < limits.shape[-1] <= FEW_THRESHOLDS:
            return super().count(x, limits)
        rows, flat_limits = _matrix(x), _matrix(limits)

        def tally(columns: slice) -> Array:
            counts = np.zeros(flat_limits.shape, np.int64)
            counting.count(rows[:, columns], flat_limits, counts)
            return counts

        first, *others = self.each(tally, _stretches(rows))
        return sum(others, first).reshape(limits.shape)

    def last_crossing(self, x: Array, slope: Array, cap: Array) -> tuple[Array, Array]:
        rows, slopes, caps = _matrix(x), _per_row(slope, x), _per_row(cap, x)
        shape = (*x.shape[:-1], 1)
        if len(rows) == 1 and rows.size >= _LONG_ROW:
            pieces, settled = self._narrow(rows, slopes[0], caps[0])
            if settled:
                value = max(self.each(lambda piece: piece.max(initial=-np.inf), pieces))
                return np.full(shape, sum(map(len, pieces))), np.full(shape, value)
            rows = _matrix(np.concatenate(pieces))
        n, m = rows.shape
        counts, values = np.empty(n, np.int64), np.empty(n, x.dtype)
        kept, bins = np.empty(m, x.dtype), np.empty(m + 1, np.int64)
        counting.last_crossing(rows, slopes, caps, kept, bins, counts, values)
        return counts.reshape(shape), values.reshape(shape)

    def _narrow(self, row: Array, slope: Any, cap: Any) -> tuple[list[Array], bool]:
        """Filter a long row in threads; return what still counts, and whether that is final."""
        pieces = [row[0, s] for s in _stretches(row)]
        k, budget = row.size, counting.FILTER_BUDGET * row.size
        while budget > 0:
            limit = min(slope * row.dtype.type(k), cap)

            def narrowed(piece: Array, limit: Any = limit) -> Array:
                out = piece if piece.flags.writeable else np.empty_like(piece)
                return out[: counting.keep(piece, limit, out)]

            pieces = self.each(narrowed, pieces)
            k, previous, budget = sum(map(len, pieces)), k, budget - k
            if k in (0, previous):
                return pieces, True
            if k < _LONG_ROW:
                break
        return pieces, False

    def sort_with_order(self, x: Array) -> tuple[Array, Array]:
        rows = _matrix(x)
        stretches, mask = _stretches(rows), (1 << (rows.shape[1] - 1).bit_length()) - 1
        keys, ordered = np.empty(rows.shape, np.int64), np.empty(rows.shape, x.dtype)
        self.each(lambda s: ordering.pack(rows[:, s], s.start, mask, keys[:, s]), stretches)
        self._partition(keys[0:1], stretches)

        def finish(columns: slice) -> None:
            keys[:, columns].sort(axis=-1)
            ordering.unpack(rows, mask, keys[:, columns], ordered[:, columns])

        self.each(finish, stretches)
        if not ordering.repair(ordered, keys):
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
            groups = [half for halves in self.each(halve, groups) for half in halves]

    def lowest_ratio(self, x: Array, scale: Array, cap: Array) -> Array:
        values, order = self.sort_with_order(_matrix(x))
        stretches, scales, caps = _stretches(values), _per_row(scale, x), _per_row(cap, x)
        self.each(lambda s: ordering.ratios(values[:, s], s.start, scales, caps), stretches)
        ceilings = {stretches[-1].start: x.dtype.type(1)}
        for later, earlier in pairwise(reversed(stretches)):
            ceilings[earlier.start] = np.fmin(values[0, later.start], ceilings[later.start])
        out = np.empty_like(values)
        self.each(
            lambda s: ordering.scatter(values[:, s], order[:, s], ceilings[s.start], out), stretches
        )
        return out.reshape(x.shape)

    def uniform(self, key: Array, ids: Array, width: int, dtype: Any) -> Array:
        out = np.empty((len(ids), width), dtype)
        below_one = np.nextafter(out.dtype.type(1), out.dtype.type(0))
        stream.uniform(key, ids, below_one, np.empty((2, 1024), np.uint32), out)
        return out

    def resample(self, key: Array, ids: Array, x: Array, m: Array, block: int) -> Array:
        rows = _matrix(x)
        out = np.empty((len(ids), *rows.shape), x.dtype)
        scratch = np.empty((2, -(-rows.shape[1] // (2 * block))), np.uint32)
        stream.resample(key, ids, rows, m.flatten(), block, scratch, out)
        return out.reshape(len(ids), *x.shape)

    def normal(self, name: str, x: Array) -> Array:
        from . import normal

        values = np.ascontiguousarray(x, np.float64).reshape(-1)
        out = np.empty_like(values)
        for start in range(0, values.size, 1 << 15):
            getattr(normal, name)(values[start : start + (1 << 15)], out[start : start + (1 << 15)])
        return out.reshape(x.shape).astype(x.dtype, copy=False)
