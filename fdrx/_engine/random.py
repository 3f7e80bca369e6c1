"""The source of randomness that models and methods draw from."""

import copy
import math
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np

from fdrx_backends import Array, HostArray, Namespace, Primitives, threefry

from .._inputs import settings, stream

#: The draws of methods are numbered from here, which no sampler reaches, in branches of this size.
_METHODS, _BRANCH = 1 << 30, 1 << 16
#: What a replicate's generator, which may draw any amount, is taken to draw.
_VALUES_OF_A_GENERATOR = 1 << 14


class Random(ABC):
    """Random numbers for a chunk of replicates, one row for each.

    A number depends only on the seed, the replicate, its column, and how many draws came before it
    in `Model.sample`. So a study is the same however it is split up. fdrx builds this object.

    A method gets one too, whose numbers are independent of the model's. In `fdrx.reject`, a family
    takes the place of a replicate, and the shape of the batch that of ``(replicates,)``.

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
        pairs = self.xp.reshape(self.xp.concat(words, axis=-1), (*source.batch, 2))
        return source.ops.library_keys(pairs)


class Stream(Random):
    """The machinery behind `Random`. `draws` counts the substreams that have been used."""

    def __init__(
        self,
        ops: Primitives,
        key: Array,
        replicates: Array,
        dtype: Any,
        make_room: Callable[[int], None] = lambda _: None,
    ) -> None:
        self.xp = ops.xp
        self.ops = ops
        self.key = key
        self.batch = tuple(replicates.shape)
        is_flat = len(self.batch) == 1
        self.replicates = (
            replicates if is_flat else self.xp.reshape(replicates, (math.prod(self.batch),))
        )
        self.dtype = dtype
        #: It is told how many values each replicate is about to have, and may raise.
        self.make_room = make_room
        self.draws = 0

    def uniform(self, n: int) -> Array:
        self.make_room(width := settings.integer("n", n, 0))
        u = self.ops.uniform(self.next_key(), self.replicates, width, self.dtype)
        return u if len(self.batch) == 1 else self.xp.reshape(u, (*self.batch, width))

    def normal(self, n: int) -> Array:
        return self.ops.quick("ndtri", self.uniform(n))

    def normal_cdf(self, x: Array) -> Array:
        return self.ops.quick("ndtr", x)

    def real(self, values: Array | HostArray | float | Sequence[float]) -> Array:
        return self.ops.asarray(values, self.key, self.dtype)

    def generators(self) -> list[np.random.Generator]:
        if not self.ops.is_concrete(self.replicates):
            raise ValueError("generators() cannot be traced; use keys(), or backend='numpy'")
        self.make_room(_VALUES_OF_A_GENERATOR)
        return list(map(self.generator_maker(), range(self.replicates.shape[0])))

    def generator_maker(self) -> Callable[[int], np.random.Generator]:
        """What makes the generator of a row."""
        key, replicates = map(self.ops.to_numpy, (self.next_key(), self.replicates))
        words = key.view(np.uint32).tolist()
        return lambda row: np.random.default_rng([*words, int(replicates[row])])

    def at(self, draw: int) -> "Stream":
        """A copy that goes on from this draw. Negative ones are spare: no sampler reaches them."""
        other = copy.copy(self)
        other.draws = draw
        return other

    def for_method(self, branch: str = "") -> "Stream":
        """The start of the methods' numbers, or of a branch that is independent of them."""
        number = 1 + zlib.crc32(branch.encode()) % (_METHODS // _BRANCH) if branch else 0
        return self.at(_METHODS + number * _BRANCH)

    def next_key(self) -> Array:
        """The key of a substream that nothing has used."""
        self.draws += 1
        return stream.subkey(self.ops, self.key, self.draws - 1)


def stream_of(random: Random) -> Stream:
    """Every `Random` is one of these."""
    return cast(Stream, random)
