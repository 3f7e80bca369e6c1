"""Whether a family contradicts the model behind an estimate of π0.

The estimators take the nulls to be uniform and the effects' density to fall, so that large p-values
are nearly all null. Two shapes rule that out, and make the estimate far too low: a hump, which
conservative or correlated nulls give, and a cliff, where a list was cut off.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from fdrx_backends import Array, Backend

from .family import Family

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


def misfits(family: Family, pi0: Array) -> Array:
    """Which families have a low estimate `pi0`, and a shape that makes it wrong."""
    backend = family._backend

    def has_shape(p: Array) -> Array:
        return _has_hump(backend, p) | _has_cliff(backend, p)

    def test(p: Array) -> Array:
        """Both shapes leave the last tenth thin, which is quick to see and rare otherwise."""
        below = _counts(backend, p, backend.asarray((0.3, 0.9, 1.0), p, p.dtype))
        low, high, n = below[..., :1], below[..., 1:2], below[..., 2:]
        return backend.screen(12 * (n - high) <= high - low, has_shape, p, n)

    suspect = (pi0 < _HARMLESS) & (family.m >= _FEWEST_TESTS)
    return backend.screen(suspect, test, family.p, family.m)


def _counts(backend: Backend, p: Array, edges: Array) -> Array:
    return backend.count(p, backend.xp.broadcast_to(edges, (*p.shape[:-1], edges.shape[-1])))


def _bins(backend: Backend, p: Array, edges: Array) -> Array:
    """The counts up to the first edge, and between each two."""
    xp, below = backend.xp, _counts(backend, p, edges)
    return xp.astype(
        xp.concat([below[..., :1], below[..., 1:] - below[..., :-1]], axis=-1), p.dtype
    )


def _has_hump(backend: Backend, p: Array) -> Array:
    """A tenth of the range holds clearly more than an earlier one, and over twice the last."""
    xp, counts = backend.xp, _bins(backend, p, backend.asarray(_EDGES, p, p.dtype))
    lowest = counts[..., :1]
    earlier = [lowest := xp.minimum(lowest, counts[..., i : i + 1]) for i in range(8)]
    middle, last = counts[..., 1:-1], counts[..., -1:]
    # The root of a count has a standard error of ½, so 2.4 is over three of a difference.
    rises = xp.sqrt(middle) > xp.sqrt(1.15 * xp.concat(earlier, axis=-1) + 0.5) + 2.4
    return xp.any(rises & (middle > 2 * last), axis=-1, keepdims=True)


def _has_cliff(backend: Backend, p: Array) -> Array:
    """The density is still level where the p-values end, and more should have followed."""
    top = backend.xp.maximum(backend.largest(p, p == p), 0.0)
    counts = _bins(backend, p, top * backend.asarray((0.5, 0.75, 1.0), p, p.dtype))
    before, last = counts[..., 1:2], counts[..., 2:]
    level = (before >= 5) & (last >= 7 + 0.45 * before)
    return level & (top <= 0.9) & (last * (1 - top) >= 5 * top)
