"""The primitives that a CPU leaves to the NumPy kernels, since XLA's are several times slower."""

import math
from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
import numpy as np

from ..aliases import Native, NativeOutputs
from ..portable.primitives import Primitives
from .host import HostCall, routed
from .primitives import XlaPrimitives

# Below so many values, calling the host costs more than XLA's sort, or than its passes.
_WORTH_A_SORT, _WORTH_A_PASS = 512, 1 << 15


def _named(ops: Primitives, *arguments: Any) -> Any:
    return getattr(ops, arguments[-1])(*arguments[:-1])


def _smallest(ops: Primitives, x: Native, limit: Native) -> Native:
    head = ops.smallest(x, limit)
    return head if head.shape == x.shape else ops.replace_head(ops.xp.full_like(x, math.inf), head)


def _exceedances(ops: Primitives, flat: Native, limits: Native, absolute: bool) -> NativeOutputs:
    """A whole matrix is one row here, and so are its counts."""
    batch, m = flat.shape[:-1], limits.shape[-1]
    counts, maxima = ops.exceedances([flat.reshape(*batch, -1, m)], limits, absolute)
    return ops.xp.reshape(counts, (*batch, 4 * m)), maxima


def _quick(ops: Primitives, x: Native, name: str) -> Native:
    return ops.quick(name, x)


def _uniform(ops: Primitives, ids: Native, keys: Native, width: int, dtype: Any) -> Native:
    drawn = ops.uniform(keys.reshape(-1, 2)[0], ids.reshape(-1), width, dtype)
    return ops.xp.reshape(drawn, (*ids.shape[:-1], width))


def _ar1_filter(ops: Primitives, x: Native, factor: Native, gain: Native) -> Native:
    first = (0,) * x.ndim
    return ops.ar1_filter(x, factor[first], gain[first])


def _rows_of(x: Native, value: Native, width: int = 1) -> Native:
    return jnp.broadcast_to(jnp.asarray(value, x.dtype), (*x.shape[:-1], width))


def _route(name: str, worth: int) -> Any:
    """A primitive whose arguments are a matrix, and arrays with something for each of its rows."""

    def primitive(self: XlaPrimitives, x: Native, *others: Native) -> Any:
        if x.size < max(worth, 1) or any(0 in np.shape(y) for y in others):
            return getattr(XlaPrimitives, name)(self, x, *others)
        widths = np.broadcast_shapes((1,), *(np.shape(y)[-1:] for y in others))
        spread = [jnp.broadcast_to(y, (*x.shape[:-1], *widths)) for y in others]
        results: NativeOutputs = routed(HostCall(_named, (name,)), x, *spread)
        return results if len(results) > 1 else results[0]

    return primitive


class RoutedPrimitives(XlaPrimitives):
    last_crossing = _route("last_crossing", _WORTH_A_SORT)
    marked_crossing = _route("marked_crossing", _WORTH_A_SORT)
    bh_adjustment = _route("bh_adjustment", _WORTH_A_SORT)
    sort = _route("sort", _WORTH_A_SORT)
    sort_with_order = _route("sort_with_order", _WORTH_A_SORT)
    lower_hull = _route("lower_hull", _WORTH_A_SORT)
    tangents = _route("tangents", _WORTH_A_SORT)
    stable_order = _route("stable_order", _WORTH_A_SORT)
    count = _route("count", _WORTH_A_PASS)
    running_max = _route("running_max", _WORTH_A_PASS)
    running_min = _route("running_min", _WORTH_A_PASS)

    def count_and_check(self, x: Native, low: float, high: float) -> tuple[Native, Native]:
        if x.size < _WORTH_A_PASS:
            return super().count_and_check(x, low, high)
        present, outside = routed(HostCall(_named, (low, high, "count_and_check")), x)
        return present, outside

    def exceedances(
        self, blocks: Iterable[Native], limits: Native, absolute: bool
    ) -> NativeOutputs:
        x, batch = jnp.concatenate(list(blocks), axis=-1), limits.shape[:-1]
        if x.size < _WORTH_A_SORT:
            return super().exceedances([x], limits, absolute)
        counts, maxima = routed(HostCall(_exceedances, (absolute,)), x.reshape(*batch, -1), limits)
        return counts.reshape(*batch, 4, -1), maxima

    def monotone_adjustment(
        self, levels: Native, ordered: Native, order: Native, n: Native, top: float, up: bool
    ) -> Native:
        if ordered.size < _WORTH_A_PASS:
            return super().monotone_adjustment(levels, ordered, order, n, top, up)
        arrays = jnp.broadcast_to(levels, ordered.shape), ordered, order, n
        return routed(HostCall(_named, (top, up, "monotone_adjustment")), *arrays)[0]

    def running_limits(self, x: Native, *others: Native) -> Native:
        if x.size * x.shape[-1] < _WORTH_A_PASS:
            return super().running_limits(x, *others)
        spread = (jnp.broadcast_to(y, (*x.shape[:-1], y.shape[-1])) for y in others)
        return routed(HostCall(_named, ("running_limits",)), x, *spread)[0]

    def smallest(self, x: Native, limit: Native) -> Native:
        if x.size < _WORTH_A_PASS:
            return super().smallest(x, limit)
        return routed(HostCall(_smallest), x, _rows_of(x, limit))[0]

    def uniform(self, key: Native, ids: Native, width: int, dtype: Any) -> Native:
        if len(ids) * width < _WORTH_A_PASS:
            return super().uniform(key, ids, width, dtype)
        call = HostCall(_uniform, (width, dtype), shared=1)
        return routed(call, ids[:, None], jnp.broadcast_to(key, (len(ids), 2)))[0]

    # The routes of these round differently. A study must not depend on its chunks, so size is no
    # reason to change route.

    def quick(self, name: str, x: Native) -> Native:
        if name == "exp" or not x.size or not x.ndim:
            return super().quick(name, x)
        return routed(HostCall(_quick, (name,)), x)[0]

    def ar1_filter(self, x: Native, factor: Native, gain: Native) -> Native:
        if not x.size:
            return x
        return routed(HostCall(_ar1_filter, shared=2), x, _rows_of(x, factor), _rows_of(x, gain))[0]
