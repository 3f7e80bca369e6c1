"""Running work in the plainest way: at once, on this thread."""

import math
from collections.abc import Callable, Hashable, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from ..aliases import Array, Arrays, HostArray, Natives, Outputs
from .primitives import Primitives

Function: TypeAlias = Callable[["Runner", Any, Arrays], Outputs]
RowFunction: TypeAlias = Callable[[Primitives, Arrays], Outputs]
Inspector: TypeAlias = Callable[[Arrays, Outputs, tuple[int, ...]], None]
Replicator: TypeAlias = Callable[[HostArray, range], Outputs]

# On a GPU, small chunks spend their time in launches. No larger one has been timed.
_LARGEST_CHUNK = 1 << 26
# Several times what any of fdrx's own work needs for a value, to leave room for the user's.
_DEVICE_BYTES_PER_VALUE = 1024


class Runner:
    """Runs functions that are written with the primitives `ops`."""

    #: How many values to work on at once, where the work can be split. A large GPU takes more.
    chunk_values = 1 << 22
    #: Whether reading a result makes the host wait for a device.
    asynchronous = True
    #: Whether the work is done later, a block at a time, so that faults are reported from there.
    deferred = False
    #: Whether `fuse` runs a function once for each shape, to compile it.
    traces = False

    def __init__(self, ops: Primitives) -> None:
        self.ops = ops

    def describe(self) -> str:
        """The library, its devices and the paths in use."""
        return f"{self.ops.xp.__name__}, portable path"

    def check(self) -> None:
        """Raise RuntimeError, with the reason, if the library cannot compute here at all."""

    def best_device(self) -> AbstractContextManager[Any]:
        """A context in which new arrays go to an accelerator, if there is one."""
        return nullcontext()

    def broken_kernels(self) -> list[str]:
        """What is wrong with each kernel that has been set aside for the portable path."""
        return []

    @np.errstate(all="ignore")
    def call(self, function: Function, plan: Hashable, arrays: Natives) -> Outputs:
        """`function(runner, plan, arrays)`, step by step, so that it can read its arrays."""
        return function(self, plan, arrays)

    def fuse(self, function: Function, plan: Hashable, arrays: Natives) -> Outputs:
        """`call`, as one compiled program if the library can."""
        return self.call(function, plan, arrays)

    def prepare(self, function: Function, plan: Hashable) -> Callable[[Natives], Outputs]:
        """`fuse`, for many calls. Make them inside `ops.scope`."""
        return partial(self.call, function, plan)

    def map_rows(
        self, function: RowFunction, arrays: Arrays, inspect: Inspector, room: int = 0
    ) -> Outputs:
        """Apply `function`, which treats rows separately, to arrays of one batch shape.

        The first array is the widest, unless the function needs `room` for more values a row. A
        backend that defers the work calls `inspect` with each block's inputs, outputs and position,
        because its caller cannot look at the result.
        """
        return function(self.ops, arrays)

    def map_range(self, function: Callable[[Array], Array], n: int, like: Array) -> Array:
        """Join `function(ids)` over chunks of the ids below `n`; each id costs a copy of `like`."""
        step = self.chunk_rows(math.prod(like.shape))
        spans = [(start, min(start + step, n)) for start in range(0, n, step)]
        return self.ops.xp.concat(
            self.each(lambda span: function(self.ops.arange(span[0], span[1], like)), spans)
        )

    def sum_range(self, function: Callable[[Any], Outputs], n: int, parallel: bool) -> Outputs:
        """Over the i below n, the sum of `function(i)[0]`, and the rows of `function(i)[1]` joined.

        The terms of the sum are whole numbers.
        """
        total, *rows = function(0)
        for term, row in map(function, range(1, n)):
            total = total + term
            rows.append(row)
        return total, self.ops.xp.concat(rows, axis=-1)

    def replicator(self, function: Function, plan: Hashable, fused: bool = True) -> Replicator:
        """What runs `function` on a key and some ids. Its outputs may have rows to spare."""
        ops, apply = self.ops, self.fuse if fused else self.call
        self.check()

        def run(key: HostArray, ids: range) -> Outputs:
            arrays = {"key": ops.asarray(key), "ids": ops.arange(ids.start, ids.stop)}
            return apply(function, plan, arrays)

        return run

    def adds_up_on_host(self, x: Array) -> bool:
        """Whether NumPy should total `x`. Exact sums need float64, which Apple's GPUs lack."""
        return bool(self.ops.widest_float(x) != self.ops.xp.float64)

    def precision(self, dtype: str) -> AbstractContextManager[Any]:
        """A context in which the named float type is available."""
        return nullcontext()

    def task_rows(self, width: int) -> int:
        """How many rows of this width are a fraction of a second's work."""
        return 8 * self.study_rows(width)

    def study_rows(self, width: int) -> int:
        """`chunk_rows` for a study, which tries again with fewer if memory runs out."""
        return self.chunk_rows(width)

    def chunk_rows(self, width: int) -> int:
        """How many rows of this width make a chunk."""
        on_device = min(self.device_bytes() // _DEVICE_BYTES_PER_VALUE, _LARGEST_CHUNK)
        return max(1, max(self.chunk_values, on_device) // max(width, 32))

    def device_bytes(self) -> int:
        """The memory that may be used on the accelerator, or 0 if there is none."""
        return 0

    def each(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        """`function` of each item, in order; in parallel where that helps."""
        return [function(item) for item in items]

    def report(self, failed: Array, message: str) -> None:
        """Tell the library's own error checker, if it has one, of a fault in a traced value."""

    def register(self, cls: type, arrays: tuple[str, ...], constants: tuple[str, ...]) -> None:
        """Let a named tuple keep these further attributes through the library's transformations."""
