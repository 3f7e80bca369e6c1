"""CuPy's namespace, with our own sorts, and with reductions that share a long row among blocks.

CuPy reduces each row in one block, which leaves the device idle when rows are few and long. Here
such a row is reduced in chunks, and then the chunks' results are.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from ..aliases import Native
from . import launch

_CHUNK = 2048


class Namespace:
    def __init__(self, xp: Any, stable_order: Callable[[Native], Native]) -> None:
        self._xp = xp
        self._stable_order = stable_order
        for name in ("sum", "max", "min", "any", "all", "mean", "argmax", "argmin"):
            setattr(self, name, partial(self._reduce, name))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._xp, name)

    def clip(self, x: Native, /, min: Any = None, max: Any = None) -> Native:
        """That of `array_api_compat` waits for the device."""
        return x.clip(min, max)

    def count_nonzero(self, x: Native, /, **options: Any) -> Native:
        return self.sum(self._xp.astype(x, self._xp.bool, copy=False), **options)

    def argsort(
        self, x: Native, /, *, axis: int = -1, descending: bool = False, stable: bool = True
    ) -> Native:
        rows = self._xp.moveaxis(x, axis, -1)
        if descending:  # Ties must still come in their own order.
            order = rows.shape[-1] - 1 - self._stable_order(rows[..., ::-1])[..., ::-1]
        else:
            order = self._stable_order(rows)
        return self._xp.moveaxis(order, -1, axis)

    def sort(self, x: Native, /, *, axis: int = -1, **options: bool) -> Native:
        return self._xp.take_along_axis(x, self.argsort(x, axis=axis, **options), axis=axis)

    def _reduce(self, name: str, x: Native, *others: Any, **options: Any) -> Native:
        xp, function = self._xp, getattr(self._xp, name)
        if not others and not options and x.size > launch.SHORT_ROW:
            return self._reduce(name, xp.reshape(x, (-1,)), axis=-1)
        along_rows = not others and options.get("axis") == -1 and 0 not in x.shape
        if not (along_rows and x.shape[-1] > launch.SHORT_ROW):
            return function(x, *others, **options)
        m, keepdims = x.shape[-1], options.pop("keepdims", False)
        if name == "mean":
            return self.sum(x, keepdims=keepdims, **options) / m
        cut = (m - 1) // _CHUNK * _CHUNK
        chunks = xp.reshape(x[..., :cut], (*x.shape[:-1], -1, _CHUNK)), x[..., None, cut:]
        found = xp.concat([function(chunk, **options) for chunk in chunks], axis=-1)
        if not name.startswith("arg"):
            return self._reduce(name, found, keepdims=keepdims, **options)
        found = found + xp.arange(0, m, _CHUNK)
        best = self._reduce(name, xp.take_along_axis(x, found, axis=-1), axis=-1, keepdims=True)
        position = xp.take_along_axis(found, best, axis=-1)
        return position if keepdims else position[..., 0]
