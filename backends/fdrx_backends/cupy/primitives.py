"""The primitives on CuPy: by kernel where one passes its check, and else by CuPy's functions."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..aliases import Native, NativeOutputs
from ..portable.primitives import Primitives
from . import launch, selfcheck
from .fused import Kernels
from .plain import PlainCupy

_WIDEST = 2**31 - 1  # The kernels count in int32.


def _checked(name: str) -> Any:
    """A primitive whose first argument is the matrix that it works on."""

    def primitive(self: "CupyPrimitives", x: Native, *arguments: Any) -> Any:
        return getattr(self.path(name, x.dtype, x.shape), name)(x, *arguments)

    return primitive


class CupyPrimitives(PlainCupy):
    """Uses each kernel that passes its check on the current device, and else the portable path."""

    def __init__(self, xp: Any, cupy: Any, special: Any) -> None:
        super().__init__(xp, cupy, special)
        self._kernels = Kernels(xp, cupy, special)
        self._portable = PlainCupy(xp, cupy, special)
        self._faults: dict[tuple[int, str, str, bool], str | None] = {}

    def fault(self, name: str, dtype: str, is_long: bool = True) -> str | None:
        """What is wrong with a primitive's kernel on the current device, if anything."""
        key = (self._cupy.cuda.Device().id, name, dtype, is_long)
        if key not in self._faults:
            fault = self._faults[key] = selfcheck.fault_in(self._kernels, name, dtype, is_long)
            if fault:
                message = f"the CUDA kernel for {name} ({dtype}) {fault}; using the portable path"
                warnings.warn(message, RuntimeWarning, stacklevel=2)
        return self._faults[key]

    def path(self, name: str, dtype: Any, shape: tuple[int, ...]) -> Primitives:
        """The kernels, if this primitive's is usable on such an array; else the fallback."""
        if 0 in shape or shape[-1] > _WIDEST:
            return self._portable
        is_long = shape[-1] > launch.SHORT_ROW or not name.endswith("crossing")
        fault = self.fault(name, np.dtype(dtype).name, is_long)
        return self._portable if fault else self._kernels

    count_and_check = _checked("count_and_check")
    count = _checked("count")
    largest_at_most = _checked("largest_at_most")
    last_crossing = _checked("last_crossing")
    marked_crossing = _checked("marked_crossing")
    sort = _checked("sort")
    sort_with_order = _checked("sort_with_order")
    exact_sums = _checked("exact_sums")
    histogram = _checked("histogram")
    bh_adjustment = _checked("bh_adjustment")
    running_max = _checked("running_max")
    running_min = _checked("running_min")
    ar1_filter = _checked("ar1_filter")

    def stable_order(self, x: Native) -> Native:
        has_kernel = x.dtype in (np.float32, np.float64)
        path = self.path("sort_with_order", x.dtype, x.shape) if has_kernel else self._portable
        return path.stable_order(x)

    def exceedances(
        self, blocks: Iterable[Native], limits: Native, absolute: bool
    ) -> NativeOutputs:
        path = self.path("exceedances", limits.dtype, limits.shape)
        return path.exceedances(blocks, limits, absolute)

    def uniform(self, key: Native, ids: Native, width: int, dtype: Any) -> Native:
        return self.path("uniform", dtype, (ids.shape[0], width)).uniform(key, ids, width, dtype)

    def count_resampled(
        self, key: Native, ids: Native, m: Native, width: int, heads: Native
    ) -> Native:
        path = self.path("count_resampled", np.float64, (*ids.shape, *heads.shape, width))
        return path.count_resampled(key, ids, m, width, heads)
