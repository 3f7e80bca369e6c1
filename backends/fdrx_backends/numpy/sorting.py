"""A row's order, from NumPy's sort of keys that hold a value and its column.

Values that differ only in the bits that their keys dropped are put right by insertion. A row that
is too long for the cache is first dealt by value into pieces that fit.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from .. import threads
from ..aliases import Array
from .kernels import buckets, ordering
from .rows import matrix, stretches

_FITS_CACHE = 1 << 17
_PIECE, _MOST_PIECES = 1 << 13, 4096


def _mask(rows: Array) -> int:
    """The low bits of a key, which hold its column."""
    return (1 << int(rows.shape[1] - 1).bit_length()) - 1


def _sort(keys: Array) -> None:
    keys.view(np.float64).sort(axis=-1)  # NumPy sorts floats faster, above all without AVX-512.


def sort_with_order(rows: Array) -> tuple[Array, Array]:
    """Ties keep their order."""
    ordered, keys = np.empty(rows.shape, rows.dtype), np.empty(rows.shape, np.int64)
    if not rows.size:
        return ordered, keys
    parts, mask = stretches(rows), _mask(rows)
    threads.each(lambda s: buckets.pack(rows[:, s], s.start, mask, keys[:, s]), parts)
    _partition(keys, parts)

    def finish(columns: slice) -> int:
        _sort(keys[:, columns])
        return ordering.unpack(rows, mask, keys[:, columns], ordered[:, columns], ordered[0])

    descents = sum(threads.each(finish, parts))
    descents += sum(ordered[0, s.start] < ordered[0, s.start - 1] for s in parts[1:])
    if descents and not ordering.repair(ordered, keys):
        keys[...] = np.fmin(rows, np.inf, out=ordered).argsort(kind="stable")
        ordered.sort(axis=-1)
    return ordered, keys


def _partition(keys: Array, parts: list[slice]) -> None:
    """Move every key of one row into the stretch where it belongs, by repeated halving."""

    def halve(group: list[slice]) -> list[list[slice]]:
        left, right = group[: len(group) // 2], group[len(group) // 2 :]
        keys[0, left[0].start : right[-1].stop].partition(right[0].start - left[0].start)
        return [left, right]

    groups = [parts]
    while groups := [group for group in groups if len(group) > 1]:
        groups = [half for halves in threads.each(halve, groups) for half in halves]


def lowest_ratio(rows: Array, scales: Array, caps: Array, out: Array) -> None:
    if rows.shape[1] <= _FITS_CACHE:
        _ratios_short(rows, 0, (scales, caps), out)
        return
    for i, row in enumerate(rows):

        def within(piece: Array, first: int, line: Any = (scales[i:], caps[i:])) -> Any:
            if piece.size > _FITS_CACHE and piece.min() == piece.max():  # Ties need no sort.
                last = piece[:, :1].copy()
                _ratios_short(matrix(last), first + piece.size - 1, line, last)
                piece[...] = last
            else:
                _ratios_short(matrix(piece), first, line, piece)
            return np.fmin.reduce(piece, None, initial=1)

        pieces = _Pieces(row, np.empty_like(row))
        minima = np.array([*pieces.each(within, empty=1)[1:], 1], row.dtype)
        pieces.hold_to(np.minimum.accumulate(minima[::-1])[::-1])
        pieces.collect(out[i])


def _ratios_short(rows: Array, first: int, lines: tuple[Array, Array], out: Array) -> None:
    keys, values = np.empty(rows.shape, np.int64), np.empty((1, rows.shape[1]), rows.dtype)
    buckets.pack(rows, 0, _mask(rows), keys)
    _sort(keys)
    done = ordering.finish_rows(rows, _mask(rows), keys, first, lines, values, out)
    if done < len(rows):  # The order of ties does not matter here, which makes `argsort` fast.
        order = (values := np.fmin(rows[done:], np.inf)).argsort()
        values.sort()
        ordering.ratios(values, first, lines[0][done:], lines[1][done:])
        ordering.scatter_minima(values, order, out[done:])


class _Pieces:
    """A row dealt into `out`, so that each piece's values lie below those of the next."""

    def __init__(self, row: Array, out: Array) -> None:
        n = min(row.size // _PIECE + 2, _MOST_PIECES)
        starts = np.empty(buckets.CHART, np.int64)
        scale = buckets.chart(row[None], 64 * n + 1024, n, starts)
        self._out, self._parts = out, list(enumerate(stretches(row[None])))
        self._places = places = np.empty(row.size, np.uint32 if row.size < 2**32 else np.uint64)
        counts = np.zeros((len(self._parts), n + 1), places.dtype)
        self._in_threads(lambda i, s: buckets.place(row[s], scale, starts, n, places[s]))
        self._in_threads(lambda i, s: buckets.tally(places[s], counts[i]))
        ends = np.cumsum(counts.T, dtype=places.dtype).reshape(n + 1, -1)
        self._spans = list(pairwise([0, *ends[:, -1].tolist()]))
        self._in_threads(lambda i, s: buckets.number(places[s], ends[:, i] - counts[i]))
        self._in_threads(lambda i, s: ordering.deal(row[s], places[s], out))

    def _in_threads(self, function: Callable[[int, slice], None]) -> None:
        threads.each(lambda part: function(*part), self._parts)

    def each(self, function: Callable[[Array, int], Any], empty: Any = None) -> list[Any]:
        """`function` of each piece, as a matrix of one row, and the number of values before it."""

        def visit(span: tuple[int, int]) -> Any:
            return function(self._out[None, slice(*span)], span[0]) if span[1] > span[0] else empty

        return threads.each(visit, self._spans)

    def hold_to(self, ceilings: Array) -> None:
        by_start = {a: x for (a, b), x in zip(self._spans, ceilings, strict=True) if b > a}
        self.each(lambda piece, start: np.minimum(piece, by_start[start], out=piece))

    def collect(self, out: Array) -> None:
        """The pieces' values, back in the row's order."""
        self._in_threads(lambda i, s: buckets.collect(self._out, self._places[s], out[s]))
