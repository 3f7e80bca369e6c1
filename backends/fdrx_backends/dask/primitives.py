"""Dask only carries arrays to their blocks, so it has no primitives that compute."""

from typing import Any

import dask.array as da

from ..aliases import Array
from ..portable.primitives import Primitives


class DaskPrimitives(Primitives):
    def asarray(self, values: Any, like: Array = None, dtype: Any = None) -> Array:
        array = da.asarray(values)
        return array if dtype is None else array.astype(dtype)

    def is_concrete(self, x: Array) -> bool:
        return False
