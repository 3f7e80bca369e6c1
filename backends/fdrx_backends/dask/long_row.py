"""One family that is chunked along its tests, and never gathered.

A single task does the job. Each pass that it makes is a computation of its own over the blocks, so
no block is held from one pass to the next.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from itertools import accumulate
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.blockwise import Blockwise
from dask.graph_manipulation import bind

from .. import threads
from ..aliases import Native, NativeOutputs, Natives
from ..numpy.chunked import ChunkedRow, ChunkPrimitives, Marks, run_on_chunks
from ..portable.runner import Inspector, RowFunction
from ..select import primitives_of


def in_chunks(function: RowFunction, arrays: Natives, inspect: Inspector) -> NativeOutputs | None:
    """The lazy outputs; None if the function needs the whole row."""
    (name, row), *others = arrays.items()
    # A trial on one missing value shows the outputs, at no cost.
    trial = ChunkedRow(
        row.shape, row.dtype, lambda step: [step(np.full(1, np.nan, row.dtype), 0)], primitives_of
    )
    options = {key: np.ones(x.shape, x.dtype) for key, x in others}
    if not (examples := run_on_chunks(function, {name: trial} | options)):
        return None

    def do_job(*given: Native) -> NativeOutputs:
        # The row comes by closure, or Dask would compute it first.
        with _computer() as compute, np.errstate(all="ignore"):
            inputs: Natives = {
                name: ChunkedRow(
                    row.shape, row.dtype, lambda step: compute(_tasks(row, step)), primitives_of
                )
            }
            inputs |= {
                key: primitives_of(x).to_numpy(x) for key, x in zip(options, given, strict=True)
            }
            outputs = function(ChunkPrimitives(), inputs)
            inspect(inputs, outputs, ())
        return tuple(x.limit if isinstance(x, Marks) else x for x in outputs)

    job = dask.delayed(do_job, pure=False)(*(x for _, x in others))

    def lazy(i: int, example: Any) -> Native:
        if not isinstance(example, Marks):
            return da.from_delayed(job[i], example.shape, example.dtype)
        meta = da.utils.meta_from_array(row, dtype=bool)
        return da.map_blocks(_mark, _after(row, job), job[i], meta=meta)

    return tuple(lazy(i, example) for i, example in enumerate(examples))


def _after(row: Native, job: Any) -> Native:
    """`row`, with no block read before `job` is done. `bind` breaks graphs that rechunk."""
    layers, needs = row.dask.layers, row.dask.dependencies
    simple = all(isinstance(layers[name], Blockwise) or not needs[name] for name in layers)
    return bind(row, job) if simple else row


def _filled(block: Native) -> Native:
    return block.filled(np.nan) if np.ma.isMA(block) else block


def _mark(block: Native, limit: Native) -> Native:
    with primitives_of(block).scope(block):
        return _filled(block) <= limit.item()


def _tasks(row: Native, step: Callable[[Native, int], Any]) -> list[Any]:
    def visit(block: Native, start: int) -> Any:
        with threads.shared_among(n):
            return step(_filled(block).reshape(-1), start)

    sizes, n = row.chunks[-1], row.npartitions
    places = zip(row.to_delayed().ravel(), accumulate(sizes, initial=0), sizes, strict=False)
    return [dask.delayed(visit, pure=False)(block, start) for block, start, size in places if size]


@contextmanager
def _computer() -> Iterator[Callable[[list[Any]], list[Any]]]:
    """A task that waits for a pass must not hold the thread that the pass needs."""
    with ExitStack() as stack:
        options = {}
        try:
            from distributed import get_worker, worker_client

            get_worker()
        except (ImportError, ValueError):
            for setting in ("pool", "scheduler"):
                if size := _workers_of(dask.config.get(setting, None)):
                    options[setting] = stack.enter_context(ThreadPoolExecutor(size))
        else:
            options["scheduler"] = stack.enter_context(worker_client())
        yield lambda tasks: list(dask.compute(*tasks, **options))


def _workers_of(pool: Any) -> int | None:
    """The size of an executor, or of one of multiprocessing's pools; None for anything else."""
    if isinstance(pool, Executor):
        return getattr(pool, "_max_workers", 1)
    return getattr(pool, "_processes", None)
