"""Drawing a family's tests again, and what its resamples say of a statistic."""

import math
from typing import NamedTuple

from fdrx_backends import Array, Outputs, Primitives

from .._engine.rows import Rows


class Scheme(NamedTuple):
    """How tests are drawn."""

    n_resamples: int
    block: int
    #: Whether all rows get the same tests. None gives all families the same ranks.
    paired: bool | None
    #: 0 if there are no groups. Otherwise they are on the last axis of the batch.
    n_groups: int


class Resampler:
    """Draws from p-values that lie in [0, 1], or are missing."""

    def __init__(self, family: Rows, p: Array, scheme: Scheme) -> None:
        self._family, self._p, self._scheme = family, p, scheme
        self._ops, self._xp = family.ops, family.xp
        # `places` runs in a traced loop, where the family must not come to remember anything.
        self._column = family.rank - 1

    @property
    def by_rank(self) -> bool:
        return self._scheme.block == 1 and not self._scheme.paired

    def pool(self) -> tuple[Array, Array]:
        """The columns of each family, with those that can be drawn first; and their number."""
        xp, ops, present = self._xp, self._ops, self._p == self._p
        if self.by_rank:
            return xp.argsort(xp.where(present, self._p, 2.0), axis=-1, stable=True), self._family.m
        if self._scheme.paired:
            rows = tuple(range(present.ndim - 1 - bool(self._scheme.n_groups)))
            present = present | xp.any(present, axis=rows, keepdims=True)
        return xp.argsort(xp.astype(~present, xp.int8), axis=-1, stable=True), ops.total(present)

    def places(self, key: Array, ids: Array, n: Array) -> Array:
        """For each id, places in a pool of `n`, as (ids, ..., width). Later places stay put."""
        xp, ops, block, column = self._xp, self._ops, self._scheme.block, self._column
        if self._scheme.paired is None:
            real = ops.widest_float(self._p)
            if self._family.width * xp.finfo(real).eps > 1:
                raise ValueError("side data for so many tests needs 64-bit floats")
            numbers = xp.broadcast_to(xp.astype(column, real), self._p.shape)
            drawn = ops.resample(key, ids, numbers, n, block)
            return xp.astype(xp.where(drawn == drawn, drawn, numbers), column.dtype)
        starts = xp.maximum(n - block + 1, 1)
        # Every backend has float32, and draws the very same ones.
        u = self._uniforms(ids, -(-self._family.width // block))
        first = xp.minimum(xp.astype(u * xp.astype(starts, u.dtype), column.dtype), starts - 1)
        drawn = first if block == 1 else xp.take(first, column // block, axis=-1) + column % block
        return xp.where(column < n, drawn, column)

    def _uniforms(self, ids: Array, width: int) -> Array:
        """Paired rows share theirs. Groups never do, since they have no tests in common."""
        xp, random = self._xp, self._family.random.for_method("bootstrap")
        streams = random.replicates
        if self._scheme.paired:
            streams = streams % max(self._scheme.n_groups, 1)
        counters = xp.reshape(streams * self._scheme.n_resamples + ids[:, None], (-1,))
        u = self._ops.uniform(random.next_key(), counters, width, xp.float32)
        return xp.reshape(u, (ids.shape[0], *random.batch, width))


def taken(ops: Primitives, x: Array, places: Array) -> Array:
    """The items at some places. `x` is (*batch, tests, ...), and `places` has an axis first."""
    xp = ops.xp
    item = x.ndim - places.ndim + 1
    index = places[(..., *[None] * item)]
    shape = (*places.shape, *x.shape[x.ndim - item :])
    return xp.take_along_axis(
        xp.broadcast_to(x, shape), xp.broadcast_to(index, shape), axis=places.ndim - 1
    )


def summary(ops: Primitives, values: Array, confidence: float) -> Outputs:
    """From (..., points, resamples): each point's error, its interval, and the band of them all."""
    xp, ordered = ops.xp, ops.sort(values)
    undefined = xp.any(values != values, axis=-1, keepdims=True)
    centre, low, high = (
        xp.where(undefined, xp.nan, _percentile(ops, ordered, q))
        for q in (0.5, (1 - confidence) / 2, (1 + confidence) / 2)
    )
    error = xp.std(values, axis=-1, correction=1, keepdims=True)
    band = low, high
    if values.shape[-2] > 1:
        # The pointwise intervals are stretched alike until they hold enough whole curves.
        down = xp.where(ordered[..., :1] < centre, xp.maximum(centre - low, error / 2), 0.0)
        up = xp.where(ordered[..., -1:] > centre, xp.maximum(high - centre, error / 2), 0.0)
        needed = xp.abs(values - centre) / xp.where(values < centre, down, up)
        needed = xp.max(xp.where(needed == needed, needed, 0.0), axis=-2, keepdims=True)
        stretch = xp.maximum(_percentile(ops, ops.sort(needed), confidence), 1.0)
        lower, upper = centre - stretch * down, centre + stretch * up
        band = xp.where(lower < low, lower, low), xp.where(upper > high, upper, high)
    return tuple(x[..., 0] for x in (error, low, high, *band))


def _percentile(ops: Primitives, ordered: Array, q: float) -> Array:
    xp, n = ops.xp, ordered.shape[-1]
    part, whole = math.modf(q * (n - 1))
    i = min(int(whole), n - 2)
    low, high = ordered[..., i : i + 1], ordered[..., i + 1 : i + 2]
    return xp.where(xp.isinf(low) | (low == high), low, low + (whole - i + part) * (high - low))
