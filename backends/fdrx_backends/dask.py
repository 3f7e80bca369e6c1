"""Dask arrays: the rows of each block go, lazily, to the backend of that block."""

from operator import getitem
from typing import Any

import dask.array as da
import numpy as np
from array_api_compat.dask import array as xp

from . import threads
from ._select import backend_of
from .portable import Array, Arrays, Backend, Inspector, Outputs, RowFunction


class DaskBackend(Backend):
    """Splits work by rows. It has no primitives of its own."""

    deferred = True

    def asarray(self, values: Any, like: Array = None, dtype: Any = None) -> Array:
        array = da.asarray(values)
        return array if dtype is None else array.astype(dtype)

    def is_concrete(self, x: Array) -> bool:
        return False

    def survey(self, x: Array, low: float, high: float) -> tuple[Array, Array]:
        """Only a job that cannot be split by rows comes here."""
        raise ValueError("this function needs an array in memory; call compute() on the Dask array")

    def map_rows(self, function: RowFunction, arrays: Arrays, inspect: Inspector) -> Outputs:
        first = next(iter(arrays.values()))
        last = first.ndim - 1
        if first.numblocks[last] > 1:
            # A family must be whole in one block; the other axes give way to keep blocks small.
            first = first.rechunk({**dict.fromkeys(range(last), "auto"), last: -1})
        rows = first.chunks[:last]
        blocks = [x.rechunk((*rows, -1)) for x in arrays.values()]
        names, n_blocks = tuple(arrays), first.npartitions

        def compute(*parts: Array, block_id: tuple[int, ...]) -> Outputs:
            inputs = dict(zip(names, parts, strict=True))
            with threads.shared_among(n_blocks):
                outputs = _run(function, inputs, inspect)
            inspect(
                inputs, outputs, tuple(sum(c[:i]) for c, i in zip(rows, block_id, strict=False))
            )
            return outputs

        # A batch of no rows shows the types and widths of the outputs, at no cost.
        empty = {name: np.empty((0, x.shape[-1]), x.dtype) for name, x in arrays.items()}
        results = da.map_blocks(compute, *blocks, meta=first._meta, chunks=(*rows, (1,)))
        return tuple(
            results.map_blocks(
                getitem, i, meta=first._meta.astype(x.dtype), chunks=(*rows, x.shape[-1:])
            )
            for i, x in enumerate(_run(function, empty, inspect))
        )

    def fuse(self, function: Any, plan: Any, arrays: Arrays) -> Outputs:
        if any(np.isnan(np.shape(x)).any() for x in arrays.values()):
            raise ValueError("the Dask array has unknown chunk sizes; call compute_chunk_sizes()")
        return super().fuse(function, plan, arrays)


def _run(function: RowFunction, arrays: Arrays, inspect: Inspector) -> Outputs:
    # The mask of a masked block means "missing", as it does outside Dask.
    arrays = {name: x.filled(np.nan) if np.ma.isMA(x) else x for name, x in arrays.items()}
    with np.errstate(all="ignore"):
        return backend_of(next(iter(arrays.values()))).map_rows(function, arrays, inspect)


def load() -> Backend:
    return DaskBackend(xp)
