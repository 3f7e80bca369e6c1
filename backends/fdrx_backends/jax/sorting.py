"""Sorting floats as unsigned integers, with 32-bit positions.

On a GPU, XLA hands only such types to CUB's radix sort. The rest get its own bitonic sort.
"""

import jax
import jax.numpy as jnp
from jax import lax

from ..aliases import Native, NativeOutputs


def order(x: Native) -> Native:
    """Where each sorted value of a row came from, with ties in order. `x` has no NaN."""
    positions = lax.broadcasted_iota(jnp.int32, x.shape, x.ndim - 1)
    return lax.sort((_keys(lax.stop_gradient(x)), positions), num_keys=1)[1].astype(int)


def _values(x: Native) -> Native:
    keys = lax.sort(_keys(x), is_stable=False)
    return jnp.where(keys >= _sign(keys), keys ^ _sign(keys), ~keys).view(x.dtype)


def _with_tangents(primals: NativeOutputs, tangents: NativeOutputs) -> NativeOutputs:
    positions = order(*primals)
    return tuple(jnp.take_along_axis(x, positions, axis=-1) for x in (*primals, *tangents))


#: Each row in ascending order. It has no NaN.
values = jax.custom_jvp(_values)
values.defjvp(_with_tangents)


def _keys(x: Native) -> Native:
    """Integers in the order of the floats. Both zeros get the same one."""
    bits = jnp.where(x == 0, 0.0, x).view(f"uint{8 * x.dtype.itemsize}")
    return jnp.where(bits >= _sign(bits), ~bits, bits | _sign(bits))


def _sign(bits: Native) -> Native:
    return bits.dtype.type(1 << (8 * bits.dtype.itemsize - 1))
