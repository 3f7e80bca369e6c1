"""Sharing cache-sized chunks of rows among threads."""

import math
import mmap
import os
import threading
import warnings
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from .. import switches, threads
from ..aliases import Native, NativeOutputs, Natives
from ..portable.runner import Inspector, RowFunction, Runner
from . import blas, chunked
from .compiled import CompiledPrimitives
from .library import best_kernels
from .primitives import NumpyPrimitives
from .rows import destined_for, packed

_MAPPED_CHUNK = 1 << 20


class NumpyRunner(Runner):
    ops: NumpyPrimitives

    chunk_values = 3 << 18
    asynchronous = False

    def describe(self) -> str:
        return f"NumPy {np.__version__}, {threads.count()} threads, {self.ops.paths}"

    def broken_kernels(self) -> list[str]:
        return (
            [] if isinstance(self.ops, CompiledPrimitives) else [f"fdrx runs on {self.ops.paths}"]
        )

    def map_rows(
        self, function: RowFunction, arrays: Natives, inspect: Inspector, room: int = 0
    ) -> NativeOutputs:
        batch = (first := next(iter(arrays.values()))).shape[:-1]
        if (
            first.size > _MAPPED_CHUNK
            and _is_mapped(first)
            and chunked.is_one_row(arrays)
            and (found := self._in_chunks(function, arrays))
        ):
            return found
        if not batch:
            return function(self.ops, {name: packed(x) for name, x in arrays.items()})
        outputs: list[Native] = []
        self.fill_rows(function, arrays, outputs, room)
        return tuple(x.reshape(*batch, x.shape[-1]) for x in outputs)

    def _in_chunks(self, function: RowFunction, arrays: Natives) -> NativeOutputs | None:
        name, row = next(iter(arrays.items()))
        flat, starts = row.reshape(-1), range(0, row.size, _MAPPED_CHUNK)

        def visit(step: Callable[[Native, int], Any]) -> list[Any]:
            return self.each(lambda start: step(flat[start : start + _MAPPED_CHUNK], start), starts)

        found = chunked.run_on_chunks(
            function,
            arrays | {name: chunked.ChunkedRow(row.shape, row.dtype, visit, lambda _: self.ops)},
        )
        return found and tuple(row <= x.limit if isinstance(x, chunked.Marks) else x for x in found)

    def fill_rows(
        self, function: RowFunction, arrays: Natives, outputs: list[Native], room: int = 0
    ) -> None:
        """`map_rows`, into the matrices in `outputs`. They are created if the list is empty."""
        n = math.prod(next(iter(arrays.values())).shape[:-1])
        step = self.chunk_rows(max(room, *(x.shape[-1] for x in (*arrays.values(), *outputs))))
        flat = {name: x.reshape(n, x.shape[-1]) for name, x in arrays.items()}
        # An option that is one row for the whole batch need not be copied for each.
        shared = [
            k for k, x in list(flat.items())[1:] if x.strides == (0, x.itemsize) and x.shape[1] > 1
        ]
        allocating = threading.Lock()

        def fill(rows: slice) -> None:
            inputs = {
                name: x[rows] if name in shared else self.ops.contiguous(x[rows])
                for name, x in flat.items()
            }
            with allocating:
                places = [output[rows] for output in outputs]
            with destined_for(places):
                parts = function(self.ops, inputs)
            with allocating:
                if not outputs and n <= step:
                    outputs.extend(parts)
                    return
                if not outputs:
                    outputs.extend(np.empty((n, x.shape[-1]), x.dtype) for x in parts)
            for output, part in zip(outputs, parts, strict=True):
                output[rows] = part  # NumPy skips this if the part is already there.

        self.each(fill, [slice(start, start + step) for start in range(0, max(n, 1), step)])

    def sum_range(
        self, function: Callable[[Any], NativeOutputs], n: int, parallel: bool
    ) -> NativeOutputs:
        sums: dict[int, Native] = {}

        def add(i: int) -> Native:
            with blas.on_one_thread():  # In case the limit was that of a caller who has left.
                term, row = function(i)
            sums[threading.get_ident()] = sums.get(threading.get_ident(), 0) + term
            return row

        if not parallel or n == 1:
            return super().sum_range(function, n, parallel)
        with blas.on_one_thread():
            rows = self.each(add, range(n))
        return sum(sums.values()), np.concatenate(rows, axis=-1)

    def task_rows(self, width: int) -> int:
        return self.chunk_rows(width) * 16 * threads.count()

    def each(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        return threads.each(function, items)


def _is_mapped(x: Any) -> bool:
    """Whether an array is a view of a file."""
    while isinstance(x, np.ndarray):
        x = x.base
    return isinstance(x, mmap.mmap)


_PLAIN = NumpyRunner(NumpyPrimitives())


def load() -> NumpyRunner:
    return _fastest() if switches.kernels else _PLAIN


@cache
def _fastest() -> NumpyRunner:
    if os.environ.get("FDRX_INSTRUCTION_SET") == "none":
        return _PLAIN
    # glibc hands freed memory back to the system, only to fault it in again for the next chunk,
    # until it has seen a block this large freed. The block is never touched.
    np.empty(30 << 20, np.uint8)
    try:
        return NumpyRunner(CompiledPrimitives(best_kernels()))
    except (OSError, AttributeError) as error:  # ctypes raises AttributeError for a missing symbol.
        plain = NumpyPrimitives()
        plain.paths += f", which is slower, for want of the compiled kernels: {error}"
        warnings.warn(f"fdrx runs on {plain.paths}", RuntimeWarning, stacklevel=1)
        return NumpyRunner(plain)
