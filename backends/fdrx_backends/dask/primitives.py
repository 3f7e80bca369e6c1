"""Dask only carries arrays to their blocks, so it has no primitives that compute."""

from typing import Any

import dask.array as da

from ..aliases import Native
from ..portable.primitives import Primitives
from ..select import primitives_of


class DaskPrimitives(Primitives):
    def asarray(self, values: Any, like: Native = None, dtype: Any = None) -> Native:
        array = da.asarray(values)
        return array if dtype is None else array.astype(dtype)

    def to_numpy(self, x: Native) -> Native:
        computed = x.compute()
        return primitives_of(computed).to_numpy(computed)

    def is_concrete(self, x: Native) -> bool:
        return False
