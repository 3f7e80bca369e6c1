"""Compiling whole calls, and sharing rows and replicates among devices."""

import math
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.experimental import checkify
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from .. import switches, trees
from ..aliases import Native, NativeOutputs, Natives
from ..numpy import runner as numpy_runner
from ..portable.runner import Function, Replicator, Runner
from . import host, meshes
from .inlining import rolled
from .primitives import XlaPrimitives
from .programs import program
from .routes import RoutedPrimitives


class JaxRunner(Runner):
    traces = True

    def describe(self) -> str:
        devices = jax.local_devices()
        on_host = devices[0].platform == "cpu" and _chosen() is _routed
        return (
            f"JAX {jax.__version__}, {len(devices)} × {devices[0].device_kind}, "
            f"{jnp.finfo(self.ops.default_dtype('real floating')).bits}-bit, "
            f"{'host kernels' if on_host else 'XLA'} route"
        )

    def call(self, function: Function, plan: Hashable, arrays: Natives) -> NativeOutputs:
        """On NumPy if it can be, since JAX would keep a program for each step and shape."""
        given = [x for x in arrays.values() if isinstance(x, jax.Array)]
        with self.ops.scope(None):
            if not (trees.suits_numpy(plan) and all(map(self.ops.is_concrete, given))):
                return Runner.call(_chosen(), function, plan, arrays)
            outputs = numpy_runner.load().call(function, plan, jax.device_get(arrays))
            return tuple(meshes.beside(outputs, given[0]))

    def fuse(self, function: Function, plan: Hashable, arrays: Natives) -> NativeOutputs:
        with self.ops.scope(None):
            return self.prepare(function, plan)(arrays)

    def prepare(self, function: Function, plan: Hashable) -> Callable[[Natives], NativeOutputs]:
        by_route = cache(lambda runner: program(function, runner, plan))

        def run(arrays: Natives) -> NativeOutputs:
            compiled, nodes = by_route(_chosen())
            return compiled(nodes, arrays)

        return run

    def map_range(self, function: Callable[[Native], Native], n: int, like: Native) -> Native:
        chunks = -(-n // self.chunk_rows(math.prod(like.shape)))
        step = -(-n // chunks)
        ids: Native = self.ops.arange(0, chunks * step)
        results = rolled(lax.map, function, ids.reshape(chunks, step))
        return results.reshape(chunks * step, *results.shape[2:])[:n]

    def sum_range(
        self, function: Callable[[Any], NativeOutputs], n: int, parallel: bool
    ) -> NativeOutputs:
        def add(total: Native, i: Native) -> NativeOutputs:
            term, row = function(i)
            return total + term, row

        total, first = function(0)
        if n == 1:
            return total, first
        total, rows = rolled(lax.scan, add, total, jnp.arange(1, n))
        rows = jnp.moveaxis(rows, 0, -2).reshape(*first.shape[:-1], -1)
        return total, jnp.concatenate([first, rows], axis=-1)

    def replicator(self, function: Function, plan: Hashable, fused: bool = True) -> Replicator:
        if not fused and trees.suits_numpy(plan):
            return numpy_runner.load().replicator(function, plan, fused)
        if not fused:
            return super().replicator(function, plan, fused)
        devices = tuple(jax.local_devices())
        compiled, nodes = program(_shared_out(function, devices), _chosen(), plan)
        everywhere = NamedSharding(_mesh(devices), PartitionSpec()) if len(devices) > 1 else None
        # The nodes may hold a large matrix, so they go to the devices only once.
        placed = cache(lambda: jax.device_put(nodes, everywhere))
        shares: set[int] = set()

        def run(key: Native, ids: range) -> NativeOutputs:
            # Padding, to a size that has been used if one will do, saves tracing and compiling.
            least = 1 << (-(-len(ids) // len(devices)) - 1).bit_length()
            share = min((x for x in tuple(shares) if x >= least), default=least)
            outputs = compiled(placed(), key, ids.start + np.arange(share * len(devices)))
            shares.add(share)
            return outputs

        return run

    def adds_up_on_host(self, x: Native) -> bool:
        """A CPU's arrays are there already, and that saves compiling a second program."""
        return bool(jax.default_backend() == "cpu" and _chosen() is _routed)

    @contextmanager
    def precision(self, dtype: str) -> Iterator[None]:
        # For this thread and this block only.
        with jax.enable_x64(dtype == "float64"), self.ops.scope(None), meshes.none_set():
            yield

    def device_bytes(self) -> int:
        """JAX's whole allowance, since a size that followed the free memory would compile anew."""
        return int((jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", 0))

    def chunk_rows(self, width: int) -> int:
        # On a CPU, XLA frees large buffers, and pays for their page faults in every call.
        smaller = jax.default_backend() == "cpu"
        rows = super().chunk_rows(width << smaller)
        return int(jax.local_device_count()) << (rows.bit_length() - 1)

    def report(self, failed: Native, message: str) -> None:
        with suppress(IndexError):  # checkify fails under a vmap over no rows.
            _checker(message)(failed)

    def register(self, cls: type, arrays: tuple[str, ...], constants: tuple[str, ...]) -> None:
        def flatten(value: Any) -> tuple[list[Any], Hashable]:
            leaves = [*value, *(getattr(value, name) for name in arrays)]
            return leaves, tuple(getattr(value, name) for name in constants)

        def unflatten(fixed: Any, leaves: Any) -> Any:
            value = cls(*leaves[: -len(arrays)])
            attributes = *leaves[-len(arrays) :], *fixed
            vars(value).update(zip(arrays + constants, attributes, strict=True))
            return value

        with suppress(ValueError):  # JAX raises it for a class that is registered already.
            jax.tree_util.register_pytree_node(cls, flatten, unflatten)


@lru_cache
def _checker(message: str) -> Any:
    """Each tracing of a check gives it a new number, which would make every program a new one."""
    return jax.jit(lambda failed: checkify.debug_check(~failed, message))


def _mesh(devices: tuple[Any, ...]) -> Mesh:
    return Mesh(np.array(devices), ("ids",))


@lru_cache
def _shared_out(function: Function, devices: tuple[Any, ...]) -> Callable[..., NativeOutputs]:
    """`function` of a key and some ids, of which each device takes its share."""

    def shared(runner: Runner, plan: Any, key: Native, ids: Native) -> NativeOutputs:
        def local(key: Native, ids: Native) -> NativeOutputs:
            return function(runner, plan, {"key": key, "ids": ids})

        if len(devices) == 1:
            return local(key, ids)
        split = PartitionSpec("ids")
        outputs: NativeOutputs = jax.shard_map(
            local, mesh=_mesh(devices), in_specs=(PartitionSpec(), split), out_specs=split
        )(key, ids)
        return outputs

    return shared


# Each route has its own runner, because compiled programs are looked up by it.
_xla, _routed = JaxRunner(XlaPrimitives()), JaxRunner(RoutedPrimitives())


def _chosen() -> Runner:
    return _routed if host.AVAILABLE and switches.kernels and switches.host_callbacks() else _xla


def load() -> Runner:
    return _xla
