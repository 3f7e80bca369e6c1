"""Whether a family contradicts the model behind an estimate of π0.

The estimators take the nulls to be uniform and the effects' density to fall, so that large p-values
are nearly all null. Two shapes rule that out, and make the estimate far too low: a hump, which
conservative or correlated nulls give, and a cliff, where a list was cut off.
"""

import operator
from functools import reduce
from itertools import accumulate, pairwise

from fdrx_backends import Array, Namespace

from .._engine.faults import Status
from .._engine.rows import Rows

#: A higher estimate raises the level by less than half, so its family is not examined.
_HARMLESS = 2 / 3
_FEWEST_TESTS = 20
# Counts are taken at each tenth, and at three shares of the largest p-value.
_FIXED = (*(k / 10 for k in range(1, 11)), 0, 0, 0)
_SHARES_OF_TOP = (*[0] * 10, 0.5, 0.75, 1)


def fallbacks(family: Rows, failed: Array) -> list[tuple[Status, Array]]:
    """The families whose estimate failed, and those of them with no p-value above ½."""

    def ends_early(p: Array) -> Array:
        return family.ops.total(p > 0.5) == 0

    failed = failed & (family.present > 0)
    cut_off = family.ops.screen(failed, ends_early, family.p, family.present)
    return [(Status.FELL_BACK, failed), (Status.CUT_OFF, cut_off)]


def examine(family: Rows, pi0: Array) -> None:
    """Doubt the families whose estimate `pi0` is wrong."""
    if family.ops.may_hold(pi0 < _HARMLESS):
        family.doubts.append((Status.MISFIT, misfits(family, pi0)))


def misfits(family: Rows, pi0: Array) -> Array:
    """Which families have a low estimate `pi0`, and a shape that makes it wrong."""
    ops, xp = family.ops, family.xp

    def counts(p: Array, edges: Array) -> Array:
        shape = (*p.shape[:-1], edges.shape[-1])
        return ops.count(p, edges if edges.shape == shape else xp.broadcast_to(edges, shape))

    def has_shape(p: Array) -> Array:
        top = ops.largest_at_most(p, family.real(1.0))
        edges = ops.elementwise(_edges, top, family.real(_FIXED), family.real(_SHARES_OF_TOP))
        return ops.elementwise(_hump_or_cliff, top, *_columns(family.real(counts(p, edges))))

    def test(p: Array) -> Array:
        low, high, n = _columns(counts(p, family.real((0.3, 0.9, 1.0))))
        return ops.screen(ops.elementwise(_ends_thin, low, high, n), has_shape, p, n)

    return ops.screen(ops.elementwise(_is_suspect, pi0, family.m), test, family.p, family.m)


def _columns(x: Array) -> list[Array]:
    return [x[..., j : j + 1] for j in range(x.shape[-1])]


def _is_suspect(xp: Namespace, pi0: Array, m: Array) -> Array:
    return (pi0 > 0) & (pi0 < _HARMLESS) & (m >= _FEWEST_TESTS)


def _ends_thin(xp: Namespace, low: Array, high: Array, n: Array) -> Array:
    """Both shapes leave the last tenth thin, which is quick to see and rare otherwise."""
    return (n == high) | (12 * (n - high) + 20 <= high - low)


def _edges(xp: Namespace, top: Array, fixed: Array, shares: Array) -> Array:
    return fixed + shares * xp.maximum(top, 0.0)


def _hump_or_cliff(xp: Namespace, top: Array, *below: Array) -> Array:
    tenths = [below[0], *(b - a for a, b in pairwise(below[:10]))]
    return _has_hump(xp, tenths) | _has_cliff(top, *(b - a for a, b in pairwise(below[10:])))


def _has_hump(xp: Namespace, tenths: list[Array]) -> Array:
    """A tenth of the range holds clearly more than an earlier one, and over twice the last."""
    # The root of a count has a standard error of ½, so 2.4 is over three of a difference.
    peaks = (
        (xp.sqrt(count) > xp.sqrt(1.15 * lowest + 0.5) + 2.4) & (count > 2 * tenths[-1])
        for count, lowest in zip(tenths[1:-1], accumulate(tenths, xp.minimum), strict=False)
    )
    return reduce(operator.or_, peaks)


def _has_cliff(top: Array, before: Array, last: Array) -> Array:
    """The density is still level where the p-values end, and more should have followed."""
    level = (before >= 5) & (last >= 7 + 0.45 * before)
    return level & (top <= 0.9) & (last * (1 - top) >= 5 * top)
