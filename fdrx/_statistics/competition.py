"""q-values from scores that competed with a knockoff or a decoy."""

from fdrx_backends import Array, Namespace

from .._engine.family import Family, ends_run
from .._engine.faults import Status
from .._engine.rows import Rows, rows_of

#: Smirnov's one-sided statistic passes this by chance in 3 families of 10,000.
_CLEAR_LEAD = 2.0


def qvalues(
    family: Family, score: Array, is_decoy: Array | None, plus_one: bool, ratio: Array
) -> Array:
    """As `fdrx.competition_qvalue`."""
    rows = rows_of(family)
    xp, ops = rows.xp, rows.ops
    if is_decoy is not None:
        side = 1 - 2 * rows.real(is_decoy)  # A flag that is missing stays NaN.
    else:
        side, score = xp.sign(score), xp.abs(score)
    tested, huge = (score == score) & (side == side), float(xp.finfo(score.dtype).max)
    ordered, order = ops.sort_with_order(xp.where(tested, xp.minimum(-score, huge), xp.nan))
    sides = ops.take(xp.where(tested, side, 0.0), order)
    targets, decoys = (
        rows.real(xp.cumulative_sum(xp.astype(mask, rows.m.dtype), axis=-1))
        for mask in (sides > 0, sides < 0)
    )
    # A threshold cannot part equal scores, so only the last of a run counts.
    last = ends_run(rows, ordered)
    fdr = xp.minimum((decoys + int(plus_one)) / (ratio * xp.maximum(targets, 1.0)), 1.0)
    q = ops.unsort(ops.running_min(xp.where(last, fdr, 1.0)), order)
    if rows.examined:
        rows.doubts += _doubts(rows, targets, decoys, last, ratio, is_decoy is not None)
    return xp.where(tested, xp.where(side > 0, q, 1.0), xp.nan)


def _doubts(
    rows: Rows, targets: Array, decoys: Array, last: Array, ratio: Array, are_marked: bool
) -> list[tuple[Status, Array]]:
    """Signs of a mistake, from the counts of both kinds down to each score."""
    xp, n_targets, n_decoys = rows.xp, targets[..., -1:], decoys[..., -1:]
    if are_marked:
        fewest = rows.real(1.0)
    else:
        # A few knockoff statistics may well share a sign, above all if the rest are 0.
        fewest = xp.where(n_targets + n_decoys < rows.size, rows.real(50.0), 10.0)
    lead = decoys / xp.maximum(n_decoys, 1.0) - targets / xp.maximum(n_targets, 1.0)
    spread = xp.sqrt(1 / n_targets + 1 / n_decoys)
    ahead = rows.ops.largest(lead, last) > _CLEAR_LEAD * spread
    ahead = ahead | ((n_targets == 0) & (n_decoys >= 10 * xp.maximum(ratio, 1.0)))

    # As low as the decoys' last quarter, a true target is rare.
    above = last & (decoys <= 0.75 * n_decoys)
    low_targets, low_decoys = (
        x[..., -1:] - xp.maximum(rows.ops.largest(x, above), 0.0) for x in (targets, decoys)
    )
    comparable = ~ahead & (n_decoys > 0)
    return [
        (Status.NO_DECOYS, (n_decoys == 0) & (n_targets * xp.minimum(ratio, 1.0) >= fewest)),
        (Status.DECOYS_WIN, ahead),
        (Status.FEW_DECOYS, comparable & _outnumber(xp, low_targets, low_decoys, 1.5 / ratio)),
        (Status.MANY_DECOYS, comparable & _outnumber(xp, low_decoys, low_targets, 1.25 * ratio)),
    ]


def _outnumber(xp: Namespace, many: Array, few: Array, odds: Array) -> Array:
    """Whether one count is more than `odds` times another, by over three standard errors."""
    # The root of a count has a standard error of ½.
    return xp.sqrt(many) - xp.sqrt(odds * (few + 0.5)) > 1.6 * xp.sqrt(1 + odds)
