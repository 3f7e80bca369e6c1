"""The portable primitives, with what NumPy has beyond the standard.

The compiled ones build on these, which run alone only if the kernels cannot be loaded. So a
primitive that has a kernel has a twin here only if the portable one would be many times slower.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..aliases import Native, NativeOutputs
from ..portable.basics import SCREENED_VALUES
from ..portable.primitives import Primitives


class NumpyPrimitives(Primitives):
    #: What `fdrx info` says of this class.
    paths = "plain NumPy"
    block_width = 384

    def __init__(self) -> None:
        super().__init__(np)

    def device(self, like: Native) -> None:
        return None

    def default_dtype(self, kind: str, like: Native = None) -> Any:
        return np.int64 if kind == "indexing" else np.float64

    def widest_float(self, like: Native) -> Any:
        return np.float64

    def asarray(self, values: Any, like: Native = None, dtype: Any = None) -> Native:
        return np.asarray(values, dtype)

    def to_numpy(self, x: Native) -> Native:
        return np.asarray(x)

    def contiguous(self, x: Native) -> Native:
        return np.ascontiguousarray(x)

    def shortcut(self, quick: Callable[[], tuple[Any, Native]], sure: Callable[[], Any]) -> Any:
        result, right = quick()
        return result if right.all() else sure()

    def shared(self, x: Native) -> Native:
        return x.reshape(-1)[:1] if x.size > 1 and x.min() == x.max() else x

    def may_hold(self, mask: Native) -> bool:
        return bool(mask if mask.size == 1 else np.count_nonzero(mask))

    def apply_where(
        self,
        wanted: Native,
        function: Callable[..., Native],
        arguments: NativeOutputs,
        otherwise: Native,
    ) -> Native:
        result = np.broadcast_to(otherwise, wanted.shape).copy()
        places = np.flatnonzero(wanted)
        chosen = (np.broadcast_to(x, wanted.shape).take(places) for x in arguments)
        result.reshape(-1)[places] = function(*chosen)
        return result

    def screen(
        self, wanted: Native, test: Callable[[Native], Native], x: Native, present: Native
    ) -> Native:
        if not self.may_hold(wanted):
            return wanted
        if x.shape[-1] >= 2 * SCREENED_VALUES:
            x = x[..., :: max(1, present[wanted].min() // SCREENED_VALUES)]
        if np.count_nonzero(wanted) == wanted.size:
            return test(self.contiguous(x))
        result, rows = np.zeros(wanted.shape, np.bool_), np.flatnonzero(wanted)
        result.reshape(-1)[rows] = test(x.reshape(-1, x.shape[-1]).take(rows, axis=0))[:, 0]
        return result

    def arange(self, start: int, stop: int, like: Native = None) -> Native:
        return np.arange(start, stop, dtype=np.int64)

    def replace_head(self, x: Native, head: Native) -> Native:
        x[..., : head.shape[-1]] = head
        return x

    def take(self, x: Native, indices: Native) -> Native:
        return x[indices] if x.ndim == 1 else super().take(x, indices)

    def total(self, mask: Native) -> Native:
        return np.add.reduce(mask, axis=-1, keepdims=True, dtype=np.int64)

    def search(self, ordered: Native, limits: Native) -> Native:
        if ordered.size != ordered.shape[-1]:
            return super().search(ordered, limits)
        return ordered.ravel().searchsorted(limits, side="right")

    def histogram(self, x: Native, n: int) -> Native:
        rows = x.reshape(-1, x.shape[-1])
        return np.reshape([np.bincount(row, minlength=n) for row in rows], (*x.shape[:-1], n))

    def sort(self, x: Native) -> Native:
        ordered = np.fmin(x, np.inf)
        ordered.sort(axis=-1)
        return ordered

    def select(self, x: Native, position: Native) -> Native:
        if (shared := self.shared(position)).size != 1:
            return super().select(x, position)
        return np.fmin(np.partition(x, shared.item(), axis=-1)[..., [shared.item()]], np.inf)

    def unsort(self, values: Native, order: Native) -> Native:
        result = np.empty_like(values)
        if values.ndim == 1:
            result[order] = values
        else:
            np.put_along_axis(result, order, values, axis=-1)
        return result

    def running_max(self, x: Native) -> Native:
        return np.maximum.accumulate(x, axis=-1)

    def running_min(self, x: Native) -> Native:
        return np.minimum.accumulate(x[..., ::-1], axis=-1)[..., ::-1]

    def exceedances(
        self, blocks: Iterable[Native], limits: Native, absolute: bool
    ) -> NativeOutputs:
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


def with_pooled_counts(counts: Native) -> Native:
    """The result of `exceedances`, from a last count of the values that reach so many limits."""
    counts[..., 3, :-1] = np.cumsum(counts[..., 3, :0:-1], axis=-1)[..., ::-1]
    return counts[..., :-1]
