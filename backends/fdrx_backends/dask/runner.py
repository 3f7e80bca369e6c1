"""Splitting work by rows, and handing each block to its own backend when it is computed."""

from collections.abc import Hashable
from operator import getitem

import dask.array as da
import numpy as np
from array_api_compat.dask import array as xp

from .. import threads
from ..aliases import Native, NativeOutputs, Natives
from ..numpy.chunked import is_one_row
from ..portable.runner import Function, Inspector, RowFunction, Runner
from ..select import primitives_of, runner_of
from .long_row import in_chunks
from .primitives import DaskPrimitives


class DaskRunner(Runner):
    deferred = True

    def map_rows(
        self, function: RowFunction, arrays: Natives, inspect: Inspector, room: int = 0
    ) -> NativeOutputs:
        first = next(iter(arrays.values()))
        last = first.ndim - 1
        if first.numblocks[last] > 1:
            if is_one_row(arrays) and (found := in_chunks(function, arrays, inspect)):
                return found
            # A family must be whole in one block; the other axes give way to keep blocks small.
            first = first.rechunk({**dict.fromkeys(range(last), "auto"), last: -1})
        rows = first.chunks[:last]
        blocks = [x.rechunk((*rows, -1)) for x in arrays.values()]
        names, n_blocks = tuple(arrays), first.npartitions

        def compute(*parts: Native, block_id: tuple[int, ...]) -> NativeOutputs:
            corner = tuple(sum(c[:i]) for c, i in zip(rows, block_id, strict=False))
            with threads.shared_among(n_blocks), primitives_of(parts[0]).scope(parts[0]):
                inputs = _beside_the_first(dict(zip(names, parts, strict=True)))
                outputs = _run(function, inputs, inspect, room)
                inspect(inputs, outputs, corner)
            return outputs

        # A batch of no rows shows the types and widths of the outputs, at no cost.
        empty = {name: np.empty((0, x.shape[-1]), x.dtype) for name, x in arrays.items()}
        meta = da.utils.meta_from_array(first)
        results = da.map_blocks(compute, *blocks, meta=meta, chunks=(*rows, (1,)))
        return tuple(
            results.map_blocks(
                getitem,
                i,
                meta=da.utils.meta_from_array(meta, dtype=x.dtype),
                chunks=(*rows, x.shape[-1:]),
            )
            for i, x in enumerate(_run(function, empty, inspect, room))
        )

    def call(self, function: Function, plan: Hashable, arrays: Natives) -> NativeOutputs:
        if any(np.isnan(np.shape(x)).any() for x in arrays.values()):
            raise ValueError("the Dask array has unknown chunk sizes; call compute_chunk_sizes()")
        return super().call(function, plan, arrays)


def _beside_the_first(blocks: Natives) -> Natives:
    """Move the options' blocks to the library and device of p's block."""
    # The mask of a masked block means "missing", as it does outside Dask.
    blocks = {name: x.filled(np.nan) if np.ma.isMA(x) else x for name, x in blocks.items()}
    first = next(iter(blocks.values()))
    ops = primitives_of(first)
    return {
        name: ops.asarray(x if type(x) is type(first) else primitives_of(x).to_numpy(x), first)
        for name, x in blocks.items()
    }


def _run(function: RowFunction, arrays: Natives, inspect: Inspector, room: int) -> NativeOutputs:
    with np.errstate(all="ignore"):
        return runner_of(next(iter(arrays.values()))).map_rows(function, arrays, inspect, room)


def load() -> Runner:
    if hasattr(da.Array, "expr"):
        raise TypeError(
            "fdrx cannot take Dask arrays while Dask's setting 'array.query-planning' is on; turn "
            "it off before dask.array is imported, or call compute() first"
        )
    return DaskRunner(DaskPrimitives(xp))
