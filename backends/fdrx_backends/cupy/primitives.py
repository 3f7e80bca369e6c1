"""The primitives on CuPy: by kernel where one passes its check, and else by CuPy's functions."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ..aliases import Array, Outputs
from ..portable.primitives import FEW_THRESHOLDS, Primitives
from . import selfcheck
from .launch import Kernels

# Thrust sorts (row, value) pairs, and keeps a second copy of them and of the indices.
_SORT_BYTES_PER_VALUE = 80
_WIDEST = 2**31 - 1  # The kernels count in int32.


class PortableCupy(Primitives):
    """The portable primitives, with what CuPy has beyond the standard."""

    def __init__(self, xp: Any, cupy: Any, special: Any) -> None:
        super().__init__(xp)
        self._cupy = cupy
        self._special = special

    def to_numpy(self, x: Array) -> Array:
        return self._cupy.asnumpy(x)

    def contiguous(self, x: Array) -> Array:
        return self._cupy.ascontiguousarray(x)

    def sort(self, x: Array) -> Array:
        return self._in_chunks(lambda rows: (Primitives.sort(self, rows),), x)[0]

    def sort_with_order(self, x: Array) -> tuple[Array, Array]:
        ordered, order = self._in_chunks(super().sort_with_order, x)
        return ordered, order

    def _in_chunks(self, sort: Callable[[Array], Outputs], x: Array) -> Outputs:
        """Sort as many rows at a time as free memory allows."""
        xp, cupy, m = self.xp, self._cupy, x.shape[-1]
        free = cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes()
        n, step = math.prod(x.shape[:-1]), max(1, free // (2 * _SORT_BYTES_PER_VALUE * max(m, 1)))
        if n <= step:
            return sort(x)
        rows, outputs = xp.reshape(x, (n, m)), list[Array]()
        for start in range(0, n, step):
            parts = sort(rows[start : start + step])
            outputs = outputs or [xp.empty((n, m), dtype=part.dtype) for part in parts]
            for output, part in zip(outputs, parts, strict=True):
                output[start : start + step] = part
        return tuple(xp.reshape(output, x.shape) for output in outputs)

    def unsort(self, values: Array, order: Array) -> Array:
        xp, (*batch, m) = self.xp, values.shape
        starts = xp.reshape(self.arange(0, math.prod(batch), values) * m, (*batch, 1))
        result = xp.empty(values.size, dtype=values.dtype)
        result[order + starts] = values
        return xp.reshape(result, values.shape)

    def special(self, name: str, *arguments: Array) -> Array:
        return self.xp.astype(
            getattr(self._special, name)(*arguments), arguments[-1].dtype, copy=False
        )


class CupyPrimitives(PortableCupy):
    """Uses each kernel that passes its check on the current device, and else the portable path."""

    def __init__(self, xp: Any, cupy: Any, special: Any) -> None:
        super().__init__(xp, cupy, special)
        self._kernels = Kernels(xp, cupy)
        self._portable = PortableCupy(xp, cupy, special)
        self._faults: dict[tuple[int, str, str], str | None] = {}

    def fault(self, name: str, dtype: str) -> str | None:
        """What is wrong with a primitive's kernel on the current device, if anything."""
        key = (self._cupy.cuda.Device().id, name, dtype)
        if key not in self._faults:
            fault = self._faults[key] = selfcheck.fault_in(
                self._kernels, self._portable, name, dtype
            )
            if fault:
                message = f"the CUDA kernel for {name} ({dtype}) {fault}; using the portable path"
                warnings.warn(message, RuntimeWarning, stacklevel=2)
        return self._faults[key]

    def _path(self, name: str, dtype: Any, shape: tuple[int, ...]) -> Primitives:
        usable = (
            0 not in shape and shape[-1] <= _WIDEST and not self.fault(name, np.dtype(dtype).name)
        )
        return self._kernels if usable else self._portable

    def count(self, x: Array, limits: Array) -> Array:
        if not 0 < limits.shape[-1] <= FEW_THRESHOLDS:
            return super().count(x, limits)
        return self._path("count", x.dtype, x.shape).count(x, limits)

    def last_crossing(self, x: Array, slope: Array, cap: Array) -> tuple[Array, Array]:
        return self._path("last_crossing", x.dtype, x.shape).last_crossing(x, slope, cap)

    def running_max(self, x: Array) -> Array:
        return self._path("running_max", x.dtype, x.shape).running_max(x)

    def running_min(self, x: Array) -> Array:
        return self._path("running_min", x.dtype, x.shape).running_min(x)

    def uniform(self, key: Array, ids: Array, width: int, dtype: Any) -> Array:
        return self._path("uniform", dtype, (ids.shape[0], width)).uniform(key, ids, width, dtype)
