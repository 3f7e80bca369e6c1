"""The portable primitives, with what CuPy has beyond the standard. No kernel here is our own."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from ..aliases import Array, Outputs
from ..portable.primitives import Primitives
from .namespace import Namespace

# Thrust sorts (row, value) pairs, and keeps a second copy of them and of the indices.
_SORT_BYTES_PER_VALUE = 80


class PlainCupy(Primitives):
    def __init__(self, xp: Any, cupy: Any, special: Any) -> None:
        super().__init__(Namespace(xp))
        self._cupy = cupy
        self._special = special
        self._fused: dict[Callable[..., Array], Any] = {}

    def scope(self, like: Array) -> AbstractContextManager[Any]:
        return like.device if isinstance(like, self._cupy.ndarray) else nullcontext()

    def widest_float(self, like: Array) -> Any:
        return self.xp.float64

    def to_numpy(self, x: Array) -> Array:
        return self._cupy.asnumpy(x)

    def contiguous(self, x: Array) -> Array:
        return self._cupy.ascontiguousarray(x)

    def elementwise(self, function: Callable[..., Array], *arrays: Array) -> Array:
        if function not in self._fused:
            fuse = self._cupy.fuse(kernel_name=function.__name__.strip("_"))
            self._fused[function] = fuse(lambda *values: function(self.xp, *values))
        return self._fused[function](*arrays)

    def blank(self, rows: Array, outputs: Outputs) -> Outputs:
        def blanked(x: Array) -> Array:
            nothing = x.dtype.type(math.nan if x.dtype.kind == "f" else 0)
            if x.shape[-1] == 1:
                return self.xp.where(rows, nothing, x)
            self._cupy.copyto(x, nothing, where=rows)
            return x

        return tuple(map(blanked, outputs))

    def replace_head(self, x: Array, head: Array) -> Array:
        x[..., : head.shape[-1]] = head
        return x

    def total(self, mask: Array) -> Array:
        return self.xp.sum(mask, axis=-1, keepdims=True, dtype=self.xp.int64)

    def sort(self, x: Array) -> Array:
        return self._in_chunks(lambda rows: Primitives.sort(self, rows), x)

    def sort_with_order(self, x: Array) -> tuple[Array, Array]:
        order = self._order(x)
        return self._cupy.fmin(self.take(x, order), math.inf), order

    def _order(self, x: Array) -> Array:
        """Where each sorted value comes from, with NaN last."""
        if x.ndim == 1:  # A vector is sorted by its bits, which puts a NaN with a sign bit first.
            x = self._cupy.fmin(x, math.inf)
        return self._in_chunks(lambda rows: self._cupy.argsort(rows, axis=-1), x)

    def _in_chunks(self, sort: Callable[[Array], Array], x: Array) -> Array:
        """Sort as many rows at a time as the device and the memory pool have room for."""
        xp, pool, m = self.xp, self._cupy.get_default_memory_pool(), x.shape[-1]
        free = self._cupy.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
        if limit := pool.get_limit():
            free = min(free, limit - pool.used_bytes())
        n = math.prod(x.shape[:-1])
        step = max(1, (free - 8 * x.size) // (2 * _SORT_BYTES_PER_VALUE * max(m, 1)))
        if n <= step:
            return sort(x)
        rows, result = xp.reshape(x, (n, m)), None
        for start in range(0, n, step):
            part = sort(rows[start : start + step])
            result = xp.empty((n, m), dtype=part.dtype) if result is None else result
            result[start : start + step] = part
        return xp.reshape(result, x.shape)

    def unsort(self, values: Array, order: Array) -> Array:
        xp = self.xp
        *batch, m = values.shape
        starts = xp.reshape(self.arange(0, math.prod(batch), values) * m, (*batch, 1))
        result = xp.empty(values.size, dtype=values.dtype)
        result[order + starts] = values
        return xp.reshape(result, values.shape)

    def special(self, name: str, *arguments: Array) -> Array:
        return self.xp.astype(
            getattr(self._special, name)(*arguments), arguments[-1].dtype, copy=False
        )
