"""Sharing cache-sized chunks of rows among threads, and loading Numba when it pays."""

import math
import threading
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from .. import threads
from ..aliases import Array, Arrays, Outputs
from ..portable.runner import Inspector, RowFunction, Runner
from . import blas
from .primitives import NumpyPrimitives

# Importing Numba and reading its cache takes most of a second; later calls are cheap.
_WORTH_LOADING = 1 << 19
_WORTH_CALLING = 1 << 12


class NumpyRunner(Runner):
    ops: NumpyPrimitives

    chunk_values = 3 << 18
    asynchronous = False

    def describe(self) -> str:
        return f"NumPy {np.__version__}, {threads.count()} threads, {self.ops.paths}"

    def map_rows(self, function: RowFunction, arrays: Arrays, inspect: Inspector) -> Outputs:
        batch = next(iter(arrays.values())).shape[:-1]
        if not batch:
            return function(self.ops, {name: self.ops.contiguous(x) for name, x in arrays.items()})
        outputs: list[Array] = []
        self.fill_rows(function, arrays, outputs)
        return tuple(x.reshape(*batch, x.shape[-1]) for x in outputs)

    def fill_rows(self, function: RowFunction, arrays: Arrays, outputs: list[Array]) -> None:
        """`map_rows`, into the matrices in `outputs`. They are created if the list is empty."""
        *batch, width = next(iter(arrays.values())).shape
        n, step = math.prod(batch), self.chunk_rows(max([width, *(x.shape[-1] for x in outputs)]))
        flat = {name: x.reshape(n, x.shape[-1]) for name, x in arrays.items()}
        allocating = threading.Lock()

        def fill(rows: slice) -> None:
            parts = function(
                self.ops, {name: self.ops.contiguous(x[rows]) for name, x in flat.items()}
            )
            with allocating:
                if not outputs and n <= step:
                    outputs.extend(parts)
                    return
                if not outputs:
                    outputs.extend(np.empty((n, x.shape[-1]), x.dtype) for x in parts)
            for output, part in zip(outputs, parts, strict=True):
                output[rows] = part

        self.each(fill, [slice(start, start + step) for start in range(0, max(n, 1), step)])

    def sum_range(self, function: Callable[[Any], Array], n: int, parallel: bool) -> Array:
        sums: dict[int, Array] = {}

        def add(i: int) -> None:
            sums[threading.get_ident()] = sums.get(threading.get_ident(), 0) + function(i)

        if not parallel or n == 1:
            return super().sum_range(function, n, parallel)
        with blas.on_one_thread():
            self.each(add, range(n))
        return sum(sums.values())

    def task_rows(self, width: int) -> int:
        return self.chunk_rows(width) * 16 * threads.count()

    def each(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        return threads.each(function, items)


_plain = NumpyRunner(NumpyPrimitives())


def for_size(size: int) -> NumpyRunner:
    """The faster runner for an array of this size. Both give the same answers."""
    if size >= _WORTH_LOADING or (size >= _WORTH_CALLING and load.cache_info().currsize):
        return load()
    return _plain


@cache
def load() -> NumpyRunner:
    """The runner with kernels, or the plain one if Numba is missing or switched off."""
    try:
        import numba
    except ImportError:
        return _plain
    if numba.config.DISABLE_JIT:
        return _plain
    from .tuned import TunedPrimitives

    return NumpyRunner(TunedPrimitives())
