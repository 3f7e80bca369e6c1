"""Whether a family contradicts the model behind an estimate of π0.

The estimators take the nulls to be uniform and the effects' density to fall, so that large p-values
are nearly all null. Two shapes rule that out, and make the estimate far too low: a hump, which
conservative or correlated nulls give, and a cliff, where a list was cut off.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from fdrx_backends import Array, Primitives

from .rows import Rows

#: A higher estimate raises the level by less than half, so its family is not examined.
_HARMLESS = 2 / 3
_FEWEST_TESTS = 20
_EDGES = tuple(k / 10 for k in range(1, 11))
_made_up = ContextVar("made_up", default=False)


@contextmanager
def unexamined() -> Iterator[None]:
    """Inside, the p-values are resampled or simulated, and a few odd ones are to be expected."""
    token = _made_up.set(True)
    try:
        yield
    finally:
        _made_up.reset(token)


def is_examined() -> bool:
    return not _made_up.get()


def misfits(family: Rows, pi0: Array) -> Array:
    """Which families have a low estimate `pi0`, and a shape that makes it wrong."""
    ops = family.ops

    def has_shape(p: Array) -> Array:
        return _has_hump(ops, p) | _has_cliff(ops, p)

    def test(p: Array) -> Array:
        """Both shapes leave the last tenth thin, which is quick to see and rare otherwise."""
        below = _counts(ops, p, ops.asarray((0.3, 0.9, 1.0), p, p.dtype))
        low, high, n = below[..., :1], below[..., 1:2], below[..., 2:]
        return ops.screen((n == high) | (12 * (n - high) + 20 <= high - low), has_shape, p, n)

    suspect = (pi0 < _HARMLESS) & (family.m >= _FEWEST_TESTS)
    return ops.screen(suspect, test, family.p, family.m)


def _counts(ops: Primitives, p: Array, edges: Array) -> Array:
    return ops.count(p, ops.xp.broadcast_to(edges, (*p.shape[:-1], edges.shape[-1])))


def _bins(ops: Primitives, p: Array, edges: Array) -> Array:
    """The counts up to the first edge, and between each two."""
    xp, below = ops.xp, _counts(ops, p, edges)
    return xp.astype(
        xp.concat([below[..., :1], below[..., 1:] - below[..., :-1]], axis=-1), p.dtype
    )


def _has_hump(ops: Primitives, p: Array) -> Array:
    """A tenth of the range holds clearly more than an earlier one, and over twice the last."""
    xp, counts = ops.xp, _bins(ops, p, ops.asarray(_EDGES, p, p.dtype))
    lowest = counts[..., :1]
    earlier = [lowest := xp.minimum(lowest, counts[..., i : i + 1]) for i in range(8)]
    middle, last = counts[..., 1:-1], counts[..., -1:]
    # The root of a count has a standard error of ½, so 2.4 is over three of a difference.
    rises = xp.sqrt(middle) > xp.sqrt(1.15 * xp.concat(earlier, axis=-1) + 0.5) + 2.4
    return xp.any(rises & (middle > 2 * last), axis=-1, keepdims=True)


def _has_cliff(ops: Primitives, p: Array) -> Array:
    """The density is still level where the p-values end, and more should have followed."""
    top = ops.xp.maximum(ops.largest(p, p == p), 0.0)
    counts = _bins(ops, p, top * ops.asarray((0.5, 0.75, 1.0), p, p.dtype))
    before, last = counts[..., 1:2], counts[..., 2:]
    level = (before >= 5) & (last >= 7 + 0.45 * before)
    return level & (top <= 0.9) & (last * (1 - top) >= 5 * top)
