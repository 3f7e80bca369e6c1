"""What a stream of p-values can show of an online method's assumptions."""

from fdrx_backends import Array

from .._engine.family import Family
from .._engine.faults import Status
from .._engine.rows import Rows, rows_of

#: A stream looks sorted if so many p-values have more than this correlation with time.
_FEWEST_TESTS, _SORTED = 30, 0.85
#: Of a long stream, so many evenly spaced tests tell.
_ENOUGH_TESTS = 200


def examine_order(family: Family) -> None:
    if (rows := rows_of(family)).examined:
        rows.doubts.append((Status.SORTED, look_sorted(rows)))


def look_sorted(rows: Rows) -> Array:
    """The families whose p-values follow time more closely than a run of effects makes them."""
    step = max(rows.width // _ENOUGH_TESTS, 1)
    values = rows.ops.contiguous(rows.p[..., ::step])
    some = Rows(rows.ops, values, rows.ops.total(values == values))
    p, t = (x - some.sum(x) / some.size for x in (values, some.real(some.rank)))
    is_close = some.sum(p * t) ** 2 > _SORTED**2 * some.sum(p * p) * some.sum(t * t)
    return is_close & (some.m >= _FEWEST_TESTS)


def examine_ticks(family: Family, lam: float, tau: float) -> None:
    if (rows := rows_of(family)).examined:
        rows.doubts.append((Status.STALLED, stalls(rows, lam, tau)))


def stalls(rows: Rows, lam: float, tau: float) -> Array:
    """The families with clearly under half the ticks that their values just below λ call for.

    Conservative nulls beside weak effects look so too, and do no harm. But they have no ties.
    """
    xp, edges = rows.xp, (rows.real(x) + 0 * rows.size for x in (lam / 4, lam, tau))
    low, middle, high = (rows.real(rows.count(edge)) for edge in edges)
    just_below, ticks, above = middle - low, high - middle, rows.size - high
    expected = just_below * (tau - lam) / (0.75 * lam)
    # The root of a count has a standard error of ½.
    are_few = xp.sqrt(expected / 2) - xp.sqrt(ticks) > 1.5
    top = rows.ops.largest_at_most(rows.p, rows.widen(rows.real(lam)))
    are_tied = rows.ops.total(xp.abs(rows.p - top) <= 1e-6 * top) > 1
    # Sparse counts have only tiny p-values, and ones.
    ones = rows.real(rows.ops.total(rows.p >= 1))
    are_sparse = (ticks == 0) & (middle > 0) & (ones >= xp.maximum(above / 2, _FEWEST_TESTS))
    return (are_few & are_tied & (above > just_below)) | are_sparse
