"""A JAX primitive that calls the NumPy kernels where it can, and is XLA operations elsewhere.

The choice is made when the program is lowered, since only then is it known where it will run. A
callback would gather rows that are spread over several devices, and cannot be exported.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir

from ..aliases import Native, NativeOutputs, Natives
from ..numpy import runner as numpy_runner
from ..portable.primitives import Primitives
from .inlining import inlined
from .primitives import XlaPrimitives

try:
    from jax.experimental.buffer_callback import buffer_callback
except ImportError:  # This API of JAX is experimental. Without it, a CPU takes the XLA route too.
    buffer_callback = None

AVAILABLE = buffer_callback is not None
_xla = XlaPrimitives()


class HostCall(NamedTuple):
    """`function(ops, *arrays, *settings)`, which treats the rows of its arrays separately."""

    function: Any
    settings: tuple[Any, ...] = ()
    #: How many of the last arrays hold one value for all rows.
    shared: int = 0

    def on_xla(self, *arrays: Native) -> list[Native]:
        with _xla.scope(None), inlined():
            results: list[Native] = jax.tree.leaves(self.function(_xla, *arrays, *self.settings))
        return results

    def on_host(self, *arrays: Native) -> Any:
        return buffer_callback(self._fill, jax.eval_shape(self.on_xla, *arrays))(*arrays)

    def _fill(self, context: Any, outputs: Any, *inputs: Any) -> None:
        def compute(ops: Primitives, rows: Natives) -> NativeOutputs:
            results = self.function(ops, *rows.values(), *self.settings)
            return results if isinstance(results, tuple) else (results,)

        named = {str(i): np.asarray(x) for i, x in enumerate(inputs)}
        targets = [np.asarray(x).reshape(-1, x.shape[-1]) for x in outputs]
        with np.errstate(all="ignore"):
            numpy_runner.load().fill_rows(compute, named, targets)


def routed(call: HostCall, *arrays: Native) -> NativeOutputs:
    """The results of a call, for arrays that have the same batch shape."""
    # Inside `shard_map`, our primitive cannot declare which mesh axes it varies over.
    if not jax.sharding.get_abstract_mesh().empty:
        return tuple(call.on_xla(*arrays))
    return tuple(_differentiable(call, *arrays))


def _bind(call: HostCall, *arrays: Native) -> Any:
    return _primitive.bind(*arrays, call=call)


def _run(*arrays: Native, call: HostCall) -> Any:
    with jax.disable_jit(False):
        return _xla.apply(_bind, call, *arrays)


def _shapes(*avals: Any, call: HostCall) -> Any:
    return jax.make_jaxpr(call.on_xla)(*avals).out_avals


def _lower(context: Any, *arrays: Any, call: HostCall, cpu: bool = False) -> Any:
    module = context.module_context
    alone = getattr(module.axis_context, "num_devices", None) == 1
    calls = cpu and alone and not module.lowering_parameters.for_export
    route = call.on_host if calls else call.on_xla
    return mlir.lower_fun(lambda *x: route(*x), multiple_results=True)(context, *arrays)


def _batch(arrays: Any, axes: Any, call: HostCall) -> Any:
    if any(axis is not None for axis in axes[len(axes) - call.shared :]):
        results = jax.vmap(call.on_xla, tuple(axes))(*arrays)
        return results, [0] * len(results)
    n = next(x.shape[axis] for x, axis in zip(arrays, axes, strict=True) if axis is not None)
    stacked = [
        jnp.broadcast_to(x, (n, *x.shape)) if axis is None else jnp.moveaxis(x, axis, 0)
        for x, axis in zip(arrays, axes, strict=True)
    ]
    results = _bind(call, *stacked) if n else call.on_xla(*stacked)
    return results, [0] * len(results)


_primitive = Primitive("fdrx_routed")
_primitive.multiple_results = True
_primitive.def_impl(_run)
_primitive.def_abstract_eval(_shapes)
mlir.register_lowering(_primitive, _lower)
mlir.register_lowering(_primitive, partial(_lower, cpu=True), platform="cpu")
batching.primitive_batchers[_primitive] = _batch

# The host cannot differentiate, so derivatives always come from the XLA route.
_differentiable = jax.custom_jvp(_bind, nondiff_argnums=(0,))
_differentiable.defjvp(lambda call, primals, tangents: jax.jvp(call.on_xla, primals, tangents))
