"""The portable primitives, with what CuPy has beyond the standard. No kernel here is our own."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from ..aliases import Native, NativeOutputs
from ..portable.primitives import Primitives
from .namespace import Namespace

# A sort by radix holds two copies of its keys and indices, and then of the rows' numbers.
_SORT_BYTES_PER_VALUE = 64
# So many values fill any device.
_SORTED_AT_ONCE = 1 << 24


class PlainCupy(Primitives):
    def __init__(self, xp: Any, cupy: Any, special: Any) -> None:
        super().__init__(Namespace(xp, self.stable_order))
        self._cupy = cupy
        self._special = special
        self._fused: dict[Callable[..., Native], Any] = {}

    def scope(self, like: Native) -> AbstractContextManager[Any]:
        return like.device if isinstance(like, self._cupy.ndarray) else nullcontext()

    def widest_float(self, like: Native) -> Any:
        return self.xp.float64

    def to_numpy(self, x: Native) -> Native:
        return self._cupy.asnumpy(x)

    def contiguous(self, x: Native) -> Native:
        return self._cupy.ascontiguousarray(x)

    def elementwise(self, function: Callable[..., Native], *arrays: Native) -> Native:
        if function not in self._fused:
            fuse = self._cupy.fuse(kernel_name=function.__name__.strip("_"))
            self._fused[function] = fuse(lambda *values: function(self.xp, *values))
        return self._fused[function](*arrays)

    def blank(self, rows: Native, outputs: NativeOutputs) -> NativeOutputs:
        def blanked(x: Native) -> Native:
            cupy, is_float = self._cupy, x.dtype.kind == "f"
            if x.shape[-1] > 1 and x.itemsize > 1:
                cupy.copyto(x, x.dtype.type(math.nan if is_float else 0), where=rows)
                return x
            # As bytes, one compiled kernel serves all types. All ones make a NaN.
            as_bytes = self.contiguous(x).view(np.uint8)
            return cupy.where(rows, np.uint8(255 * is_float), as_bytes).view(x.dtype)

        return tuple(map(blanked, outputs))

    def replace_head(self, x: Native, head: Native) -> Native:
        x[..., : head.shape[-1]] = head
        return x

    def total(self, mask: Native) -> Native:
        return self.xp.sum(mask, axis=-1, keepdims=True, dtype=self.xp.int64)

    def free_bytes(self) -> int:
        """What the current device and the memory pool have room for."""
        pool = self._cupy.get_default_memory_pool()
        free: int = self._cupy.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
        return min(free, pool.get_limit() - pool.used_bytes()) if pool.get_limit() else free

    def histogram(self, x: Native, n: int) -> Native:
        counts: Native = self.xp.zeros((*x.shape[:-1], n), dtype=self.xp.int64)
        # CuPy 14.0 has no `add.at` for int64.
        self._cupy.add.at(counts.ravel().view(np.uint64), x + self._starts(counts), 1)
        return counts

    # CuPy sorts a vector by radix. Any matrix, even of one row, would get a merge sort that moves
    # three times the bytes, so it is never given one.

    def sort(self, x: Native) -> Native:
        if x.size != x.shape[-1]:
            return self.sort_with_order(x)[0]
        ordered = self._cupy.fmin(x, math.inf).ravel()
        ordered.sort()
        return ordered.reshape(x.shape)

    def sort_with_order(self, x: Native) -> tuple[Native, Native]:
        order = self.stable_order(x)
        return self._cupy.fmin(self.take(x, order), math.inf), order

    def stable_order(self, x: Native) -> Native:
        """It takes NaN too, and puts it last."""
        n, m = math.prod(x.shape[:-1]), x.shape[-1]
        room = (self.free_bytes() - 8 * x.size) // _SORT_BYTES_PER_VALUE
        step = max(1, min(room, _SORTED_AT_ONCE) // max(m, 1))
        rows = x.reshape(n, m)
        if n <= step:
            return self._radix_order(rows).reshape(x.shape)
        order: Native = self.xp.empty((n, m), dtype=self.xp.int64)
        for start in range(0, n, step):
            order[start : start + step] = self._radix_order(rows[start : start + step])
        return order.reshape(x.shape)

    def _radix_order(self, rows: Native) -> Native:
        """Sort all the values as one vector, and then stably by the row that each came from."""
        cupy, (n, m) = self._cupy, rows.shape
        # Radix sorts by bits, which would put a NaN that has its sign bit set first.
        if rows.dtype.kind == "f":
            rows = cupy.where(rows == rows, rows, math.nan)
        order = cupy.argsort(rows.ravel())
        if n > 1 and m:
            row = (order // m).astype(np.min_scalar_type(n - 1))
            order = order[cupy.argsort(row)] % m
        return order.reshape(n, m)

    def _starts(self, x: Native) -> Native:
        """Where each row starts, if the rows lie end to end."""
        *batch, m = x.shape
        return self.xp.reshape(self.arange(0, math.prod(batch), x) * m, (*batch, 1))

    def unsort(self, values: Native, order: Native) -> Native:
        result: Native = self.xp.empty(values.size, dtype=values.dtype)
        result[order + self._starts(values)] = values
        return self.xp.reshape(result, values.shape)

    def special(self, name: str, *arguments: Native) -> Native:
        return self.xp.astype(
            getattr(self._special, name)(*arguments), arguments[-1].dtype, copy=False
        )
