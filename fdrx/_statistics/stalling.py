"""Whether discrete p-values skip the range (λ, τ], by which ADDIS counts the nulls."""

from fdrx_backends import Array

from .._engine.family import Family
from .._engine.faults import Status
from .._engine.rows import Rows, rows_of


def examine(family: Family, lam: float, tau: float) -> None:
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
    return are_few & are_tied & (above > just_below)
