"""NumPy without Numba: the portable primitives, with what NumPy has beyond the standard."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..aliases import Array, Outputs
from ..portable.basics import SCREENED_VALUES
from ..portable.primitives import Primitives
from . import elementary, stream

_LONG = 1 << 15


class NumpyPrimitives(Primitives):
    #: What `fdrx info` says of this class.
    paths = "portable path (no Numba)"
    block_width = 384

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
        is_transposed = x.ndim == 2 and x.dtype.kind == "f" and x.strides[0] == x.itemsize
        return (
            self.transposed(x)
            if is_transposed and not x.flags.c_contiguous
            else np.ascontiguousarray(x)
        )

    def transposed(self, x: Array) -> Array:
        """`contiguous`, for a matrix whose columns are."""
        return np.ascontiguousarray(x)

    def shortcut(self, quick: Callable[[], tuple[Any, Array]], sure: Callable[[], Any]) -> Any:
        result, right = quick()
        return result if right.all() else sure()

    def shared(self, x: Array) -> Array:
        return x.reshape(-1)[:1] if x.size > 1 and x.min() == x.max() else x

    def blank(self, rows: Array, outputs: Outputs) -> Outputs:
        return super().blank(rows, outputs) if np.count_nonzero(rows) else outputs

    def apply_where(
        self, wanted: Array, function: Callable[..., Array], arguments: Outputs, otherwise: Array
    ) -> Array:
        result = np.broadcast_to(otherwise, wanted.shape).copy()
        places = np.flatnonzero(wanted)
        chosen = (np.broadcast_to(x, wanted.shape).take(places) for x in arguments)
        result.reshape(-1)[places] = function(*chosen)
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
        fits = x.size and low <= np.minimum.reduce(x, None) and np.maximum.reduce(x, None) <= high
        if not fits:  # NaN does not.
            return super().survey(x, low, high)
        shape = (*x.shape[:-1], 1)
        return np.zeros(shape, np.int64) + x.shape[-1], np.zeros(shape, np.bool_)

    def count(self, x: Array, limits: Array) -> Array:
        if x.ndim == 1 and limits.size > 2:
            return np.sort(x).searchsorted(limits, side="right")  # NumPy puts NaN last.
        return super().count(x, limits)

    def largest(self, x: Array, chosen: Array) -> Array:
        return np.maximum.reduce(np.where(chosen, x, -np.inf), axis=-1, keepdims=True)

    def last_crossing(self, x: Array, slope: Array, cap: Array) -> tuple[Array, Array]:
        if x.ndim > 1:
            return super().last_crossing(x, slope, cap)
        if x.size >= _LONG:
            x = x.compress(x <= np.minimum(slope * x.dtype.type(x.size), cap))
        ordered, rank = np.sort(x), np.arange(1, x.size + 1).astype(x.dtype)  # NaN is last.
        (under,) = (ordered <= np.minimum(slope * rank, cap)).nonzero()
        if not under.size:
            return np.zeros(1, np.int64), np.full(1, -np.inf, x.dtype)
        return under[-1:] + 1, ordered[under[-1:]]

    def total(self, mask: Array) -> Array:
        return np.add.reduce(mask, axis=-1, keepdims=True, dtype=np.int64)

    def search(self, ordered: Array, limits: Array) -> Array:
        if ordered.size != ordered.shape[-1]:
            return super().search(ordered, limits)
        return ordered.ravel().searchsorted(limits, side="right")

    def sort_with_order(self, x: Array) -> tuple[Array, Array]:
        filled = np.fmin(x, np.inf)
        if x.ndim > 1 or x.size < _LONG:
            order = filled.argsort()
            return self.take(filled, order), order
        ordered = filled.take(order := _rough_order(filled))
        if np.any(ordered[1:] < ordered[:-1]):  # A stable sort is quick on what is nearly in order.
            order = order.take(ordered.argsort(kind="stable"))
            ordered.sort(kind="stable")
        return ordered, order

    def sort(self, x: Array) -> Array:
        ordered = np.fmin(x, np.inf)
        ordered.sort(axis=-1)
        return ordered

    def capped(self, ordered: Array, top: float) -> Array:
        return ordered if (ordered[..., -1] <= top).all() else np.minimum(ordered, top)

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

    def lowest_ratio(self, x: Array, scale: Array, cap: Array) -> Array:
        ratio, order = self.sort_with_order(x)  # In place from here on, since new memory is slow.
        beyond, zero, missing = ratio > cap, ratio == 0, np.isnan(x)
        ratio *= scale
        ratio /= np.arange(1, x.shape[-1] + 1, dtype=np.float64).astype(x.dtype, copy=False)
        np.fmin(ratio, 1, out=ratio)
        ratio[beyond], ratio[zero] = 1, 0
        np.minimum.accumulate(ratio[..., ::-1], axis=-1, out=ratio[..., ::-1])
        result = self.unsort(ratio, order)
        result[missing] = np.nan
        return result

    def exceedances(self, blocks: Iterable[Array], limits: Array, absolute: bool) -> Outputs:
        m, first, highest = limits.shape[-1], 0, np.array(-np.inf)
        counts = np.zeros((*limits.shape[:-1], 4, m + 1), np.int64)
        for block in blocks:
            x, columns = np.abs(block) if absolute else block, slice(first, first + block.shape[-1])
            highest = np.fmax(np.fmax.accumulate(x, axis=-1), np.atleast_1d(highest)[..., -1:])
            bounds, first = limits[..., None, columns], columns.stop
            for i, mask in enumerate((x == x, x >= bounds, highest >= bounds)):
                counts[..., i, columns] = np.count_nonzero(mask, axis=-2)
            for row in np.ndindex(limits.shape[:-1]):
                values = np.sort(x[row][x[row] == x[row]])
                np.add.at(counts[row][3], limits[row].searchsorted(values, "right"), 1)
        return with_pooled_counts(counts), highest[..., -1].astype(limits.dtype)

    def uniform(self, key: Array, ids: Array, width: int, dtype: Any) -> Array:
        return stream.uniform(key, ids, width, dtype)

    def exp(self, x: Array) -> Array:
        return self._apply("exp", x)

    def normal(self, name: str, x: Array) -> Array:
        return self._apply(name, x)

    def _apply(self, name: str, x: Array) -> Array:
        values = np.ascontiguousarray(x, np.float64).reshape(-1)
        self._evaluate(
            "central_ndtri" if name == "ndtri" else name, values, out := np.empty_like(values)
        )
        if name == "ndtri":
            from . import normal

            normal.finish_ndtri(values, out)
        return out.reshape(np.shape(x)).astype(x.dtype, copy=False)

    def _evaluate(self, name: str, values: Array, out: Array) -> None:
        if name == "exp":
            return elementary.in_stretches(elementary.exp, values, out)
        from . import normal  # It imports SciPy.

        return elementary.in_stretches(getattr(normal, name), values, out)


def _rough_order(x: Array) -> Array:
    """`argsort` of a vector but for its values' last bits, whose place their positions take."""
    keys, mask = x.astype(np.float64).view(np.int64), (1 << x.size.bit_length()) - 1
    if keys.min() < 0:  # The bits of negative floats sort backwards.
        keys ^= (keys >> 63) & np.iinfo(np.int64).max
    keys &= ~mask
    keys |= np.arange(x.size)
    keys.sort()
    keys &= mask
    return keys


def with_pooled_counts(counts: Array) -> Array:
    """The result of `exceedances`, from a last count of the values that reach so many limits."""
    counts[..., 3, :-1] = np.cumsum(counts[..., 3, :0:-1], axis=-1)[..., ::-1]
    return counts[..., :-1]
