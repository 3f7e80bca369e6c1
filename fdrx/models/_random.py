"""The source of randomness that a model draws from."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import cast

import numpy as np

from fdrx_backends import Array, HostArray, Namespace, Primitives, threefry

from .._inputs import settings, stream


class Random(ABC):
    """Random numbers for a chunk of replicates, one row for each.

    A number depends only on the seed, the replicate, its column, and how many draws came before it
    in `Model.sample`. So a study is the same however it is split up. fdrx builds this object.

    Attributes
    ----------
    xp
        The Array API namespace of the chosen backend.

    Examples
    --------
    >>> import fdrx
    >>> def shifted(random):
    ...     p = random.normal_cdf(random.normal(3) - random.real([2, 0, 0]))
    ...     return p, random.real([1, 0, 0]) > 0
    >>> fdrx.models.Sampler(shifted, m=3).draw().is_effect
    array([ True, False, False])
    """

    xp: Namespace

    @abstractmethod
    def uniform(self, n: int) -> Array:
        """Uniforms strictly between 0 and 1, shape ``(replicates, n)``, precise near 0."""

    @abstractmethod
    def normal(self, n: int) -> Array:
        """Standard normals, shape ``(replicates, n)``."""

    @abstractmethod
    def normal_cdf(self, x: Array) -> Array:
        """Φ(x), which the Array API lacks."""

    @abstractmethod
    def real(self, values: Array | HostArray | float | Sequence[float]) -> Array:
        """Constants as an array of the study's backend and float type."""

    @abstractmethod
    def generators(self) -> list[np.random.Generator]:
        """A NumPy generator for each replicate, for any other distribution. Not under JAX."""

    def keys(self) -> Array:
        """On JAX, a key for each replicate: map any function of `jax.random` over them by vmap."""
        source = stream_of(self)
        column = source.ops.arange(0, 1, source.replicates)
        words = threefry.words(self.xp, source.next_key(), source.replicates, column)
        return source.ops.library_keys(self.xp.concat(words, axis=-1))


class Stream(Random):
    """The machinery behind `Random`. `draws` counts the substreams that have been used."""

    def __init__(self, ops: Primitives, key: Array, replicates: Array, dtype: str) -> None:
        self.xp = ops.xp
        self.ops = ops
        self.key = key
        self.replicates = replicates
        self.dtype = getattr(self.xp, dtype)
        self.draws = 0

    def uniform(self, n: int) -> Array:
        width = settings.integer("n", n, 0)
        return self.ops.uniform(self.next_key(), self.replicates, width, self.dtype)

    def normal(self, n: int) -> Array:
        return self.ops.quick("ndtri", self.uniform(n))

    def normal_cdf(self, x: Array) -> Array:
        return self.ops.quick("ndtr", x)

    def real(self, values: Array | HostArray | float | Sequence[float]) -> Array:
        return self.ops.asarray(values, self.key, self.dtype)

    def generators(self) -> list[np.random.Generator]:
        if not self.ops.is_concrete(self.replicates):
            raise ValueError("generators() cannot be traced; use keys(), or backend='numpy'")
        key, replicates = map(self.ops.to_numpy, (self.next_key(), self.replicates))
        words = key.view(np.uint32).tolist()
        return [np.random.default_rng([*words, int(i)]) for i in replicates]

    def at(self, draw: int) -> "Stream":
        """A copy that goes on from this draw. Negative ones are spare: no sampler reaches them."""
        other = copy.copy(self)
        other.draws = draw
        return other

    def next_key(self) -> Array:
        """The key of a substream that nothing has used."""
        self.draws += 1
        return stream.subkey(self.ops, self.key, self.draws - 1)


def stream_of(random: Random) -> Stream:
    """Every `Random` is one of these."""
    return cast(Stream, random)
