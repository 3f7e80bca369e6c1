"""NumPy with Numba: the code that hands arrays to the kernels.

`map_rows` has already shared the rows among threads. A single long row cannot be shared that way,
so the primitives here cut it into one stretch for each thread.
"""

from collections.abc import Iterable
from typing import Any

import numba
import numpy as np

from .. import threads
from ..aliases import Array, Outputs
from ..portable.primitives import FEW_THRESHOLDS
from . import sorting
from .exceedances import exceedances
from .kernels import buckets, counting, functions, grids, hulls, ordering, stream
from .primitives import NumpyPrimitives
from .rows import LONG_ROW, matrix, per_row, result_like, stretches

_WORTH_A_KERNEL = 1 << 12


def _by_stack(kernel: Any, y: Array, n: Array, out: Array) -> Array:
    rows = matrix(y)
    counts = np.broadcast_to(n, (*y.shape[:-1], 1)).astype(np.int64).ravel()
    kernel(rows, counts, np.empty(2 * rows.shape[1] + 2, np.int64), out.reshape(rows.shape))
    return out


class TunedPrimitives(NumpyPrimitives):
    """The hot primitives as Numba kernels."""

    paths = f"Numba {numba.__version__} for large arrays"

    def transposed(self, x: Array) -> Array:
        counting.transpose(x.T, out := np.empty(x.shape, x.dtype))
        return out

    def take(self, x: Array, indices: Array) -> Array:
        if indices.size >= _WORTH_A_KERNEL and x.dtype.kind == "f" and x.flags.c_contiguous:
            places = np.broadcast_to(indices, (*x.shape[:-1], indices.shape[-1])).astype(
                np.int64, copy=False
            )
            out = np.empty(places.shape, x.dtype)
            if ordering.take(matrix(x), matrix(places), out.reshape(-1, out.shape[-1])):
                return out
        return super().take(x, indices)

    def search(self, ordered: Array, limits: Array) -> Array:
        if limits.size < _WORTH_A_KERNEL or not ordered.dtype == limits.dtype == np.float64:
            return super().search(ordered, limits)
        rows, wanted = matrix(ordered), matrix(limits)
        out, cells = np.empty(wanted.shape, np.int64), min(wanted.shape[1] // 32, 1 << 13) + 2

        def find(s: slice) -> None:
            ordering.search(rows, wanted[:, s], np.empty(cells, np.int64), out[:, s])

        threads.each(find, stretches(wanted))
        return out.reshape(limits.shape)

    def largest(self, x: Array, chosen: Array) -> Array:
        if x.size < _WORTH_A_KERNEL or x.shape != chosen.shape:
            return super().largest(x, chosen)
        out = np.empty((*x.shape[:-1], 1), x.dtype)
        buckets.largest(matrix(x), matrix(chosen), out.reshape(-1))
        return out

    def masked(self, x: Array, chosen: Array) -> Array:
        if x.shape != chosen.shape:
            return super().masked(x, chosen)
        functions.masked(rows := matrix(x), matrix(chosen), out := np.empty_like(rows))
        return out.reshape(x.shape)

    def unsort(self, values: Array, order: Array) -> Array:
        if values.shape[-1] < _WORTH_A_KERNEL or values.dtype.kind != "f":
            return super().unsort(values, order)
        rows = matrix(values)
        for arguments in zip(rows, matrix(order), out := np.empty_like(rows), strict=True):
            ordering.deal(*arguments)
        return out.reshape(values.shape)

    def polynomials(self, x: Array, coefficients: Array, low: Array, scale: Array) -> Array:
        flat, real = matrix(x).reshape(-1), x.dtype.type
        out = np.empty_like(flat)
        functions.polynomials(flat, matrix(coefficients.T), real(low), real(scale), out)
        return out.reshape(x.shape)

    def binned(self, x: Array, n: Array, low: Array, step: Array, points: int) -> Array:
        rows, grid = matrix(x), (per_row(low, x), per_row(step, x))
        cells, shares = np.empty(x.shape[-1], np.uint32), np.empty(x.shape[-1], x.dtype)
        out = np.empty((len(rows), points), x.dtype)
        grids.binned(rows, per_row(n, x, np.int64), grid, cells, shares, out)
        return out.reshape(*x.shape[:-1], points)

    def interpolated(self, x: Array, heights: Array, low: Array, step: Array) -> Array:
        rows, grid = matrix(x), (per_row(low, x), per_row(step, x))
        cells, out = np.empty(x.shape[-1], np.uint32), np.empty_like(rows)
        grids.interpolated(rows, matrix(heights), grid, cells, out)
        return out.reshape(x.shape)

    def weigh(self, x: Array, weights: Array, n: Array) -> tuple[Array, Array, Array]:
        rows, counts = matrix(x), per_row(n, x)
        given = np.broadcast_to(weights, x.shape).reshape(rows.shape)
        alike = given.strides[0] == 0 and np.all(counts == x.shape[-1])
        given = matrix(given[:1] if alike else given)
        relative, facts = np.empty_like(given), np.empty((2, len(given)), x.dtype)
        functions.relative_weights(rows[: len(given)], given, facts, relative)
        scales = counts[: len(given)] / np.maximum(relative.sum(axis=-1), 1)  # As NumPy adds.
        functions.divide_by_weights(rows, relative, scales, out := np.empty_like(rows))
        heaviest, broken = np.broadcast_to(facts, (2, len(rows))).reshape(2, *x.shape[:-1], 1)
        return out.reshape(x.shape), broken > 0, heaviest == 0

    def survey(self, x: Array, low: float, high: float) -> tuple[Array, Array]:
        rows, real = matrix(x), x.dtype.type

        def tally(columns: slice) -> Array:
            counts = np.empty((2, *x.shape[:-1], 1), np.int64)
            counting.survey(rows[:, columns], real(low), real(high), counts.reshape(2, -1))
            return counts

        first, *others = threads.each(tally, stretches(rows))
        counts = sum(others, first)
        return counts[0], counts[1] > 0

    def at_most(self, x: Array, limit: Array) -> Array:
        rows, limits = matrix(x), per_row(limit, x)
        out = np.empty(rows.shape, np.bool_)
        threads.each(lambda s: counting.at_most(rows[:, s], limits, out[:, s]), stretches(rows))
        return out.reshape(x.shape)

    def count(self, x: Array, limits: Array) -> Array:
        if not 0 < limits.shape[-1] <= FEW_THRESHOLDS:
            return super().count(x, limits)
        rows, flat_limits = matrix(x), matrix(limits)

        def tally(columns: slice) -> Array:
            counts = np.zeros(flat_limits.shape, np.int64)
            counting.count(rows[:, columns], flat_limits, counts)
            return counts

        first, *others = threads.each(tally, stretches(rows))
        return sum(others, first).reshape(limits.shape)

    def last_crossing(self, x: Array, slope: Array, cap: Array) -> tuple[Array, Array]:
        counts, values, _ = self._crossings(x, slope, cap, marked=False)
        return counts, values

    def last_crossings(self, x: Array, slopes: Array, caps: Array) -> tuple[Array, Array]:
        return self.last_crossing(x, slopes, caps)

    def marked_crossing(self, x: Array, slope: Array, cap: Array) -> tuple[Array, Array, Array]:
        if len(stretches(matrix(x))) > 1:
            return super().marked_crossing(x, slope, cap)
        return self._crossings(x, slope, cap, marked=True)

    def _crossings(
        self, x: Array, slopes: Array, caps: Array, marked: bool
    ) -> tuple[Array, Array, Array]:
        rows, shape = matrix(x), (*x.shape[:-1], slopes.shape[-1] if slopes.ndim else 1)
        lines = np.empty((2, *shape), x.dtype)
        lines[0], lines[1] = slopes, caps
        lines = lines.reshape(2, len(rows), shape[-1])
        if lines.size == 2 and len(stretches(rows)) > 1:
            pieces, settled = self._narrow(rows, *lines.flat)
            if settled:
                value = max(threads.each(lambda piece: piece.max(initial=-np.inf), pieces))
                return np.full(shape, sum(map(len, pieces))), np.full(shape, value), None
            rows = matrix(np.concatenate(pieces))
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
        pieces = [row[0, s] for s in stretches(row)]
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
            if k < LONG_ROW:
                break
        return pieces, False

    def exceedances(self, blocks: Iterable[Array], limits: Array, absolute: bool) -> Outputs:
        return exceedances(blocks, limits, absolute)

    def smallest(self, x: Array, limit: Array) -> Array:
        rows, limits = matrix(x), per_row(limit, x)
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
        rows = matrix(x)
        out = np.empty_like(rows)
        ordering.running(rows, lowest_from_right, out)
        return out.reshape(x.shape)

    def lower_hull(self, y: Array, n: Array) -> Array:
        return _by_stack(hulls.lower_hull, y, n, np.zeros(y.shape, np.bool_))

    def tangents(self, y: Array, n: Array) -> Array:
        return _by_stack(hulls.tangents, y, n, np.empty(y.shape, y.dtype))

    def sort_with_order(self, x: Array) -> tuple[Array, Array]:
        ordered, order = sorting.sort_with_order(matrix(x))
        return ordered.reshape(x.shape), order.reshape(x.shape)

    def stable_order(self, x: Array) -> Array:
        return self.sort_with_order(x)[1]

    def lowest_ratio(self, x: Array, scale: Array, cap: Array) -> Array:
        rows = matrix(x)
        sorting.lowest_ratio(rows, per_row(scale, x), per_row(cap, x), out := result_like(rows))
        return out.reshape(x.shape)

    def stepped(
        self, levels: Array, ordered: Array, order: Array, n: Array, top: float, up: bool
    ) -> Array:
        inputs = matrix(np.broadcast_to(levels, ordered.shape)), matrix(ordered), matrix(order)
        own, out = np.empty(ordered.shape[-1], ordered.dtype), result_like(matrix(ordered))
        counts = per_row(n, ordered, np.int64)
        ordering.stepped(*inputs, counts, ordered.dtype.type(top), bool(up), own, out)
        return out.reshape(ordered.shape)

    def recur(self, x: Array, factor: Array, gain: Array) -> Array:
        rows, factors = matrix(x), list[float]()
        while 1 << len(factors) < rows.shape[1] and abs(factor) >= 1e-17:
            factors.append(factor)
            factor = factor * factor
        out, scratch = np.empty_like(rows), np.empty(rows.shape[1], x.dtype)
        if x.size:
            functions.recur(rows, np.array(factors, x.dtype), x.dtype.type(gain), scratch, out)
        return out.reshape(x.shape)

    def _evaluate(self, name: str, values: Array, out: Array) -> None:
        values = matrix(values)[0]
        if name == "exp":
            return functions.exp(values, out)
        from .kernels import normal

        getattr(normal, name)(values, out)
        return None

    def uniform(self, key: Array, ids: Array, width: int, dtype: Any) -> Array:
        out = np.empty((len(ids), width), dtype)
        below_one = np.nextafter(out.dtype.type(1), out.dtype.type(0))
        stream.uniform(key, ids, below_one, np.empty((2, 1024), np.uint32), out)
        return out

    def resample(self, key: Array, ids: Array, x: Array, m: Array, block: int) -> Array:
        rows = matrix(x)
        out = np.empty((len(ids), *rows.shape), x.dtype)
        scratch = np.empty((2, -(-rows.shape[1] // (2 * block))), np.uint32)
        index = np.empty(rows.shape[1], np.uint32)
        stream.resample(key, ids, rows, m.flatten(), block, scratch, index, out)
        return out.reshape(len(ids), *x.shape)

    def count_resampled(self, key: Array, ids: Array, m: Array, width: int, heads: Array) -> Array:
        rows, words = matrix(heads), np.empty((2, -(-width // 2)), np.uint32)
        out = np.empty((len(ids), *rows.shape), np.int64)
        stream.count_resampled(key, ids, m.flatten(), rows, words, out)
        return out.reshape(len(ids), *heads.shape)
