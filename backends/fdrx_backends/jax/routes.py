"""A route for each platform.

XLA's sort on a CPU is slower than SciPy, so there the sorting primitives call the NumPy kernels.
Every other platform takes the XLA route, which never calls back to the host.
"""

from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..aliases import Array, Arrays, Outputs
from ..numpy.runner import for_size
from ..portable.primitives import Primitives
from .primitives import XlaPrimitives

try:
    from jax.experimental.buffer_callback import buffer_callback
except ImportError:  # It is experimental. Without it, a CPU takes the XLA route too.
    buffer_callback = None

# Below this many values, calling the host costs more than XLA's sort.
_WORTH_A_CALLBACK = 512


class RoutedPrimitives(XlaPrimitives):
    """The XLA route, with the NumPy kernels in its place when the program is lowered for a CPU."""

    def last_crossing(self, x: Array, slope: Array, cap: Array) -> tuple[Array, Array]:
        k, value = _route("last_crossing", x, *_per_row(x, slope, cap))
        return k, value

    def lowest_ratio(self, x: Array, scale: Array, cap: Array) -> Array:
        return _route("lowest_ratio", x, *_per_row(x, scale, cap))

    def sort(self, x: Array) -> Array:
        return _route("sort", x)

    def sort_with_order(self, x: Array) -> tuple[Array, Array]:
        ordered, order = _route("sort_with_order", x)
        return ordered, order


_xla = XlaPrimitives()


def _per_row(x: Array, *values: Array) -> Outputs:
    return tuple(jnp.broadcast_to(value, (*x.shape[:-1], 1)) for value in values)


def can_call_host() -> bool:
    """A callback would gather rows that are spread over several CPU devices."""
    return buffer_callback is not None and jax.device_count() == 1


def _route(name: str, *arguments: Array) -> Any:
    """The primitive `name`, by the route that suits the platform."""
    if arguments[0].size < _WORTH_A_CALLBACK or not can_call_host():
        return getattr(_xla, name)(*arguments)
    return _by_platform(name)(*arguments)


@cache
def _by_platform(name: str) -> Any:
    on_xla = getattr(_xla, name)

    def fill(context: Any, outputs: Any, *inputs: Any) -> None:
        arrays = [np.asarray(x) for x in inputs]

        def compute(ops: Primitives, rows: Arrays) -> Outputs:
            return tuple(jax.tree.leaves(getattr(ops, name)(*rows.values())))

        targets = [np.asarray(x).reshape(-1, x.shape[-1]) for x in jax.tree.leaves(outputs)]
        named = {str(i): x for i, x in enumerate(arrays)}
        with np.errstate(all="ignore"):
            for_size(arrays[0].size).fill_rows(compute, named, targets)

    def on_host(*arguments: Array) -> Any:
        shapes = jax.eval_shape(on_xla, *arguments)
        return buffer_callback(fill, shapes, vmap_method="broadcast_all")(*arguments)

    def primitive(*arguments: Array) -> Any:
        if not jax.sharding.get_abstract_mesh().empty:
            return on_xla(*arguments)  # A callback cannot say which mesh axes it varies over.
        return lax.platform_dependent(*arguments, cpu=on_host, default=on_xla)

    # The host cannot differentiate, so derivatives always come from the XLA route.
    differentiable = jax.custom_jvp(primitive)
    differentiable.defjvp(lambda primals, tangents: jax.jvp(on_xla, primals, tangents))
    return differentiable
