"""Seeds, and keys of the counter-based random stream."""

from typing import Any

import numpy as np

from fdrx_backends import Array, Native, Primitives, primitives_of, threefry, trees

from . import settings
from .floats import is_foreign_array, on_host


def as_seed(value: Any) -> Any:
    """The integer that a seed of any kind stands for, or a traced seed as it is."""
    if isinstance(value, np.random.Generator):
        return int(value.integers(2**64, dtype=np.uint64))
    if isinstance(value, np.random.SeedSequence):
        return int(value.generate_state(1, np.uint64)[0])
    if is_foreign_array(value):
        ops = primitives_of(value)
        is_key = ops.is_key(value)
        if not is_key and (value.shape or not ops.xp.isdtype(value.dtype, "integral")):
            raise TypeError(
                f"seed must be one integer or one key, not {value.dtype} of shape "
                f"{tuple(value.shape)}; for several, use jax.vmap"
            )
        if trees.is_traced(value):
            return value
        if is_key:
            with ops.scope(value):
                low, high = on_host(ops.stream_key(value)).view(np.uint32).tolist()
            return high << 32 | low
    if hasattr(value, "generators"):
        raise TypeError("a batched method's `random` is no seed; hand it on to the inner function")
    return settings.integer("seed", value, 0, 2**64 - 1)


def key_of(value: Any) -> Native:
    """The key of a seed: a NumPy array, unless the seed is traced."""
    if not trees.is_traced(seed := as_seed(value)):
        return threefry.key_of(seed)
    with (ops := primitives_of(seed)).scope(seed):
        return ops.stream_key(seed)


def subkey(ops: Primitives, key: Array, number: int) -> Array:
    """The key of a numbered substream, independent of all the others."""
    return key + ops.asarray(threefry.key_offset(number), key)
