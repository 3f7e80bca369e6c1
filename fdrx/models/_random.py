"""The source of randomness that a model draws from."""

from typing import Any

import numpy as np

from fdrx_backends import Array, Backend

from .._core import settings, stream


class Random:
    """Random numbers for a chunk of replicates, one row for each.

    A number depends only on the seed, the replicate, its column, and how many draws came before it
    in `Model.sample`. So a study is the same however it is split up. fdrx builds this object.

    Attributes
    ----------
    xp
        The Array API namespace of the chosen backend.
    """

    def __init__(self, backend: Backend, key: Array, replicates: Array, dtype: str) -> None:
        self.xp = backend.xp
        self._backend = backend
        self._key = key
        self._replicates = replicates
        self._dtype = getattr(self.xp, dtype)
        self._draws = 0

    def uniform(self, n: int) -> Array:
        """Uniforms strictly between 0 and 1, shape ``(replicates, n)``, precise near 0."""
        width = settings.integer("n", n, 0)
        return self._backend.uniform(self._next_key(), self._replicates, width, self._dtype)

    def normal(self, n: int) -> Array:
        """Standard normals, shape ``(replicates, n)``."""
        return self._backend.normal("ndtri", self.uniform(n))

    def normal_cdf(self, x: Array) -> Array:
        """Φ(x), which the Array API lacks."""
        return self._backend.normal("ndtr", x)

    def generators(self) -> list[np.random.Generator]:
        """A NumPy generator for each replicate, for any other distribution. Not under JAX."""
        if not self._backend.is_concrete(self._replicates):
            raise ValueError("generators() cannot be traced; use backend='numpy'")
        key, replicates = map(self._backend.to_numpy, (self._next_key(), self._replicates))
        words = key.view(np.uint32).tolist()
        return [np.random.default_rng([*words, int(i)]) for i in replicates]

    def _constant(self, values: Any) -> Array:
        return self._backend.asarray(values, self._key, self._dtype)

    def _next_key(self) -> Array:
        self._draws += 1
        return stream.subkey(self._backend, self._key, self._draws - 1)
