"""Compiling whole calls, and sharing rows and replicates among devices."""

import math
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.experimental import checkify
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from ..aliases import Array, Arrays, Outputs
from ..portable.runner import Function, Inspector, Replicator, RowFunction, Runner
from .programs import program
from .routes import RoutedPrimitives, can_call_host


class JaxRunner(Runner):
    def describe(self) -> str:
        devices = jax.local_devices()
        on_host = devices[0].platform == "cpu" and can_call_host()
        return (
            f"JAX {jax.__version__}, {len(devices)} × {devices[0].device_kind}, "
            f"{jnp.finfo(self.ops.default_dtype('real floating')).bits}-bit, "
            f"{'host kernels' if on_host else 'XLA'} route"
        )

    def fuse(self, function: Function, plan: Hashable, arrays: Arrays) -> Outputs:
        return program(function, self, plan)(arrays)

    def map_rows(self, function: RowFunction, arrays: Arrays, inspect: Inspector) -> Outputs:
        sharding = jax.typeof(next(iter(arrays.values()))).sharding
        if not any(sharding.spec):
            return function(self.ops, arrays)
        # On an Explicit mesh, each device works on its own rows.
        rows = PartitionSpec(*sharding.spec[:-1], None)
        placed = jax.sharding.reshard(arrays, NamedSharding(sharding.mesh, rows))
        local = jax.shard_map(partial(function, self.ops), mesh=sharding.mesh, out_specs=rows)
        outputs: Outputs = local(placed)
        return outputs

    def map_range(self, function: Callable[[Array], Array], n: int, like: Array) -> Array:
        chunks = -(-n // self.chunk_rows(math.prod(like.shape)))
        step = -(-n // chunks)
        results = lax.map(function, self.ops.arange(0, chunks * step).reshape(chunks, step))
        return results.reshape(chunks * step, *results.shape[2:])[:n]

    def replicator(self, function: Function, plan: Hashable, fused: bool = True) -> Replicator:
        if not fused:
            return super().replicator(function, plan, fused)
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

    def report(self, failed: Array, message: str) -> None:
        with suppress(IndexError):  # checkify fails under a vmap over no rows.
            checkify.debug_check(~failed, message)


def _shared_out(runner: Runner, job: Any, key: Array, ids: Array) -> Outputs:
    """Give each device its share of the ids."""
    devices, function, plan = job

    def local(key: Array, ids: Array) -> Outputs:
        outputs: Outputs = function(runner, plan, {"key": key, "ids": ids})
        return outputs

    if len(devices) == 1:
        return local(key, ids)
    mesh, shared = Mesh(np.array(devices), ("ids",)), PartitionSpec("ids")
    outputs: Outputs = jax.shard_map(
        local, mesh=mesh, in_specs=(PartitionSpec(), shared), out_specs=shared
    )(key, ids)
    return outputs


def load() -> Runner:
    return JaxRunner(RoutedPrimitives())
