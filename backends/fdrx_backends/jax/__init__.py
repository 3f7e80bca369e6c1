"""The JAX backend: whole-call compilation, loops that trace, and a route for each platform.

XLA's sort on a CPU is slower than SciPy, so there the sorting primitives call the NumPy kernels.
Every other platform takes the XLA route, which never calls back to the host.
"""

import math
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import jax.scipy.special
import numpy as np
from jax import lax
from jax.experimental import checkify
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from .. import numpy as numpy_backend
from ..portable import (
    FEW_THRESHOLDS,
    Array,
    Arrays,
    Backend,
    Inspector,
    Outputs,
    Replicator,
    RowFunction,
)
from . import beta
from .programs import program

try:
    from jax.experimental.buffer_callback import buffer_callback
except ImportError:  # It is experimental. Without it, a CPU takes the XLA route too.
    buffer_callback = None

# Below this many values, calling the host costs more than XLA's sort.
_WORTH_A_CALLBACK = 512
# Counting this often settles all but contrived rows, for less than the price of a sort.
_COUNTS_BEFORE_SORTING = 48


class XlaBackend(Backend):
    """JAX with nothing but XLA operations."""

    def __init__(self) -> None:
        super().__init__(jnp)

    def device(self, like: Array) -> None:
        return None  # Constants follow their operands; naming a sharding for them would fail.

    def default_dtype(self, kind: str, like: Array = None) -> Any:
        return jnp.result_type(int if kind == "indexing" else float)

    def to_numpy(self, x: Array) -> Array:
        return np.asarray(x)

    def is_concrete(self, x: Array) -> bool:
        return not isinstance(x, jax.core.Tracer)

    def describe(self) -> str:
        devices = jax.local_devices()
        on_host = devices[0].platform == "cpu" and _can_call_host()
        return (
            f"JAX {jax.__version__}, {len(devices)} × {devices[0].device_kind}, "
            f"{jnp.finfo(self.default_dtype('real floating')).bits}-bit, "
            f"{'host kernels' if on_host else 'XLA'} route"
        )

    def fuse(self, function: Callable[..., Outputs], plan: Hashable, arrays: Arrays) -> Outputs:
        return program(function, self, plan)(arrays)

    def map_rows(self, function: RowFunction, arrays: Arrays, inspect: Inspector) -> Outputs:
        sharding = jax.typeof(next(iter(arrays.values()))).sharding
        if not any(sharding.spec):
            return function(self, arrays)
        # On an Explicit mesh, each device works on its own rows.
        rows = PartitionSpec(*sharding.spec[:-1], None)
        placed = jax.sharding.reshard(arrays, NamedSharding(sharding.mesh, rows))
        local = jax.shard_map(partial(function, self), mesh=sharding.mesh, out_specs=rows)
        outputs: Outputs = local(placed)
        return outputs

    def map_range(self, function: Callable[[Array], Array], n: int, like: Array) -> Array:
        chunks = -(-n // self.chunk_rows(math.prod(like.shape)))
        step = -(-n // chunks)
        results = lax.map(function, self.arange(0, chunks * step).reshape(chunks, step))
        return results.reshape(chunks * step, *results.shape[2:])[:n]

    def replicator(self, function: Callable[..., Outputs], plan: Hashable) -> Replicator:
        devices = tuple(jax.local_devices())
        compiled = program(_shared_out, self, (devices, function, plan))

        def run(key: Array, ids: range) -> Outputs:
            # Padding to a few sizes keeps the odd last chunk from compiling a program of its own.
            share = 1 << (-(-len(ids) // len(devices)) - 1).bit_length()
            outputs = compiled(key, ids.start + np.arange(share * len(devices)))
            return tuple(np.asarray(x)[: len(ids)] for x in outputs)

        return run

    @contextmanager
    def precision(self, dtype: str) -> Iterator[None]:
        # For this thread and this block only. By default a GPU multiplies matrices in fewer bits.
        with jax.enable_x64(dtype == "float64"), jax.default_matmul_precision("highest"):
            yield

    def chunk_rows(self, width: int) -> int:
        return int(jax.local_device_count()) << (super().chunk_rows(width).bit_length() - 1)

    def fold(self, step: Callable[[Any, Array], Array], state: Array, n: int) -> Array:
        return lax.fori_loop(1, n, step, step(0, state))

    def settle(self, step: Callable[[Array], Array], state: Array, limit: int) -> Array:
        if limit == 0:
            return state
        first = step(state)
        return lax.while_loop(
            lambda carry: (carry[0] < limit) & jnp.any(carry[1] != carry[2]),
            lambda carry: (carry[0] + 1, step(carry[1]), carry[1]),
            (1, first, state + jnp.zeros_like(first)),
        )[1]

    def report(self, failed: Array, message: str) -> None:
        with suppress(IndexError):  # checkify fails under a vmap over no rows.
            checkify.debug_check(~failed, message)

    def count(self, x: Array, limits: Array) -> Array:
        if limits.shape[-1] > FEW_THRESHOLDS:
            return super().count(x, limits)
        return self.total(x[..., None, :] <= limits[..., None])[..., 0]

    def last_crossing(self, x: Array, slope: Array, cap: Array) -> tuple[Array, Array]:
        frozen, slope, cap = lax.stop_gradient((x, slope, cap))

        def recount(k: Array) -> Array:
            return self.total(frozen <= jnp.minimum(slope * k.astype(x.dtype), cap)) * (k > 0)

        def by_sorting(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            return jnp.zeros_like(carry[0]), Backend.last_crossing(self, frozen, slope, cap)[0]

        k = self.settle(recount, self.total(frozen <= cap), _COUNTS_BEFORE_SORTING)
        # A loop of one turn or none: under vmap, `cond` would always sort.
        k = lax.while_loop(lambda carry: carry[0], by_sorting, (jnp.any(recount(k) != k), k))[1]
        return k, self.largest_under_line(x, slope, cap, k)

    def unsort(self, values: Array, order: Array) -> Array:
        def scatter(row: Array, columns: Array) -> Array:
            return jnp.zeros_like(row).at[columns].set(row, unique_indices=True)

        return jnp.vectorize(scatter, signature="(m),(m)->(m)")(values, order)

    def running_max(self, x: Array) -> Array:
        return lax.cummax(x, axis=x.ndim - 1)

    def running_min(self, x: Array) -> Array:
        return lax.cummin(x, axis=x.ndim - 1, reverse=True)

    def convolve(self, x: Array, kernel: Array) -> Array:
        n = x.shape[-1]  # Term by term, because XLA gathers sharded rows for an FFT.

        def add_term(j: Array, total: Array) -> Array:
            weights = lax.dynamic_slice_in_dim(kernel, n - 1 - j, n, axis=-1)
            return total + lax.dynamic_slice_in_dim(x, j, 1, axis=-1) * weights

        return self.fold(add_term, jnp.zeros_like(x), n)

    def special(self, name: str, *arguments: Array) -> Array:
        module = beta if name.startswith("beta") else jax.scipy.special
        return getattr(module, name)(*arguments)


class JaxBackend(XlaBackend):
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


_xla = XlaBackend()


def _per_row(x: Array, *values: Array) -> Outputs:
    return tuple(jnp.broadcast_to(value, (*x.shape[:-1], 1)) for value in values)


def _can_call_host() -> bool:
    """A callback would gather rows that are spread over several CPU devices."""
    return buffer_callback is not None and jax.device_count() == 1


def _route(name: str, *arguments: Array) -> Any:
    """The primitive `name`, by the route that suits the platform."""
    if arguments[0].size < _WORTH_A_CALLBACK or not _can_call_host():
        return getattr(_xla, name)(*arguments)
    return _by_platform(name)(*arguments)


@cache
def _by_platform(name: str) -> Any:
    on_xla = getattr(_xla, name)

    def fill(context: Any, outputs: Any, *inputs: Any) -> None:
        arrays = [np.asarray(x) for x in inputs]

        def compute(backend: Backend, rows: Arrays) -> Outputs:
            return tuple(jax.tree.leaves(getattr(backend, name)(*rows.values())))

        targets = [np.asarray(x).reshape(-1, x.shape[-1]) for x in jax.tree.leaves(outputs)]
        named = {str(i): x for i, x in enumerate(arrays)}
        with np.errstate(all="ignore"):
            numpy_backend.for_size(arrays[0].size).fill_rows(compute, named, targets)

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


def _shared_out(backend: Backend, job: Any, key: Array, ids: Array) -> Outputs:
    """Give each device its share of the ids."""
    devices, function, plan = job

    def local(key: Array, ids: Array) -> Outputs:
        outputs: Outputs = function(backend, plan, {"key": key, "ids": ids})
        return outputs

    if len(devices) == 1:
        return local(key, ids)
    mesh, shared = Mesh(np.array(devices), ("ids",)), PartitionSpec("ids")
    outputs: Outputs = jax.shard_map(
        local, mesh=mesh, in_specs=(PartitionSpec(), shared), out_specs=shared
    )(key, ids)
    return outputs


def load() -> Backend:
    return JaxBackend()
