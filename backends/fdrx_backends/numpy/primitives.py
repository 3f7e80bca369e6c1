"""NumPy without Numba: the portable primitives, with what NumPy has beyond the standard."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..aliases import Array, Outputs
from ..portable.primitives import SCREENED_VALUES, Primitives


class NumpyPrimitives(Primitives):
    #: What `fdrx info` says of this class.
    paths = "portable path (no Numba)"

    def __init__(self) -> None:
        super().__init__(np)

    def device(self, like: Array) -> None:
        return None

    def default_dtype(self, kind: str, like: Array = None) -> Any:
        return np.int64 if kind == "indexing" else np.float64

    def widest_float(self, like: Array) -> Any:
        return np.float64

    def asarray(self, values: Any, like: Array = None, dtype: Any = None) -> Array:
        return np.asarray(values, dtype=dtype)

    def to_numpy(self, x: Array) -> Array:
        return np.asarray(x)

    def contiguous(self, x: Array) -> Array:
        return np.ascontiguousarray(x)

    def blank(self, rows: Array, outputs: Outputs) -> Outputs:
        return super().blank(rows, outputs) if np.count_nonzero(rows) else outputs

    def apply_where(
        self, wanted: Array, function: Callable[..., Array], arguments: Outputs, otherwise: Array
    ) -> Array:
        result = np.broadcast_to(otherwise, wanted.shape).copy()
        result[wanted] = function(*(np.broadcast_to(x, wanted.shape)[wanted] for x in arguments))
        return result

    def screen(
        self, wanted: Array, test: Callable[[Array], Array], x: Array, present: Array
    ) -> Array:
        result = np.zeros(wanted.shape, np.bool_)
        if not (n := np.count_nonzero(wanted)):
            return result
        if x.shape[-1] >= 2 * SCREENED_VALUES:
            x = x[..., :: max(1, present[wanted].min() // SCREENED_VALUES)]
        if n == wanted.size:
            return test(self.contiguous(x))
        result[wanted] = test(x[wanted[..., 0]])[:, 0]
        return result

    def arange(self, start: int, stop: int, like: Array = None) -> Array:
        return np.arange(start, stop, dtype=np.int64)

    def replace_head(self, x: Array, head: Array) -> Array:
        x[..., : head.shape[-1]] = head
        return x

    def take(self, x: Array, indices: Array) -> Array:
        return x[indices] if x.ndim == 1 else super().take(x, indices)

    def survey(self, x: Array, low: float, high: float) -> tuple[Array, Array]:
        if not (
            x.size and low <= np.minimum.reduce(x, None) and np.maximum.reduce(x, None) <= high
        ):  # NaN fails this too.
            return super().survey(x, low, high)
        shape = (*x.shape[:-1], 1)
        return np.zeros(shape, np.int64) + x.shape[-1], np.zeros(shape, np.bool_)

    def count(self, x: Array, limits: Array) -> Array:
        if x.ndim == 1 and limits.size > 2:
            return np.sort(x).searchsorted(limits, side="right")  # NumPy puts NaN last.
        return super().count(x, limits)

    def largest(self, x: Array, chosen: Array) -> Array:
        return np.maximum.reduce(np.where(chosen, x, -np.inf), axis=-1, keepdims=True)

    def total(self, mask: Array) -> Array:
        return np.add.reduce(mask, axis=-1, keepdims=True, dtype=np.int64)

    def search(self, ordered: Array, limits: Array) -> Array:
        if ordered.size != ordered.shape[-1]:
            return super().search(ordered, limits)
        return ordered.ravel().searchsorted(limits, side="right")

    def sort_with_order(self, x: Array) -> tuple[Array, Array]:
        filled = np.fmin(x, np.inf)
        order = filled.argsort()
        return self.take(filled, order), order

    def sort(self, x: Array) -> Array:
        ordered = np.fmin(x, np.inf)
        ordered.sort(axis=-1)
        return ordered

    def unsort(self, values: Array, order: Array) -> Array:
        result = np.empty_like(values)
        if values.ndim == 1:
            result[order] = values
        else:
            np.put_along_axis(result, order, values, axis=-1)
        return result

    def run_max(self, x: Array, first: Array, last: Array) -> Array:
        starts = (first == np.arange(x.shape[-1])).ravel()
        maxima = np.maximum.reduceat(x.ravel(), np.flatnonzero(starts))
        return maxima[np.cumsum(starts) - 1].reshape(x.shape)

    def running_max(self, x: Array) -> Array:
        return np.maximum.accumulate(x, axis=-1)

    def running_min(self, x: Array) -> Array:
        return np.minimum.accumulate(x[..., ::-1], axis=-1)[..., ::-1]
