"""Keys of the counter-based random stream."""

from fdrx_backends import Array, Primitives, threefry

from . import settings


def key_of(seed: int) -> Array:
    """The key of a seed, as a NumPy array."""
    return threefry.key_of(settings.seed(seed))


def subkey(ops: Primitives, key: Array, number: int) -> Array:
    """The key of a numbered substream, independent of all the others."""
    return key + ops.asarray(threefry.key_offset(number), key)
