"""FDR control without p-values: from e-values, and from scores that competed with a decoy."""

import math
from typing import Any, cast

from fdrx_backends import Array, Arrays, Namespace, Outputs

from .._engine.batch import Batch
from .._engine.family import ends_run
from .._engine.faults import Domain, Status
from .._engine.plan import PER_FAMILY, PER_TEST, Job
from .._engine.rows import Rows
from .._inputs import settings
from .._inputs.containers import container_of
from .._inputs.types import Axis, Floats, Labels, Mask, NanPolicy, Numbers, Values
from ..methods import BH
from ..methods._decide import decide
from ..methods._rule import rule_of
from .testing import Discoveries

_E = Domain("e", 0.0, math.inf, "e-values must not be negative")
_LOG_E = Domain("e", -math.inf, math.inf, "")
_SCORE = Domain("score", -math.inf, math.inf, "")
#: Smirnov's one-sided statistic passes this by chance in 3 families of 10,000.
_CLEAR_LEAD = 2.0


def e_bh(
    e: Values[Any, Mask],
    alpha: Numbers = 0.05,
    *,
    axis: Axis = -1,
    nan_policy: NanPolicy = "omit",
    n_tests: Numbers | None = None,
    log: bool = False,
    validate: bool = True,
    groups: Labels | None = None,
) -> Discoveries[Mask]:
    """Reject the k largest e-values, for the last k at which the kth is at least m/(αk).

    The FDR is at most α under any dependence: Wang and Ramdas (2022). An e-value is not negative,
    and has a mean of at most 1 under the null, as a likelihood ratio does. **1/p is not an
    e-value**, and has no such guarantee.

    This is BH on min(1, 1/e), so `adjust` of those gives adjusted values.

    Parameters
    ----------
    e
        The e-values, in any form that `reject` takes.
    alpha
        The level of the FDR, in (0, 1): a number, or one for each family.
    log
        Whether `e` holds natural logarithms.
    n_tests
        The full number of tests, if `e` holds only the largest.

    Returns
    -------
    Discoveries
        Its `threshold` is the smallest rejected e-value, or +inf.

    Warns
    -----
    MisfitWarning
        If the values look like 1/p.

    Examples
    --------
    >>> import fdrx
    >>> found = fdrx.e_bh([200, 70, 60, 38, 30, 2, 0.5, 0])
    >>> print(found.n_rejected, found.threshold)
    3 60.0
    """
    log = settings.flag("log", log)
    batch = Batch(e, axis, nan_policy, False, validate, groups=groups, domain=_LOG_E if log else _E)
    if alpha is None:
        raise TypeError("alpha must be a number, not None")
    batch.add("alpha", alpha)
    batch.add("n_tests", n_tests)
    return Discoveries(*batch.run(Job(_e_bh, (PER_TEST, *[PER_FAMILY] * 3), (log,))))


def _e_bh(rows: Rows, given: Arrays, log: bool) -> Outputs:
    xp, e = rows.xp, rows.values
    p = rows.with_values(xp.exp(-xp.maximum(e, 0.0)) if log else 1 / xp.maximum(e, 1.0))
    if rows.examined and "n_tests" not in given:
        one, two = (0.0, math.log(2)) if log else (1.0, 2.0)
        if rows.ops.may_hold(none_below := rows.ops.total(e < one) == 0):
            just_above = rows.ops.total((e > one) & (e < two))
            rows.doubts.append((Status.NOT_E_VALUES, none_below & (just_above >= 10)))
    count, _, rejected = decide(rule_of(BH()), p, given["alpha"], p.p)
    return rejected, count, -rows.ops.largest(-e, rejected), xp.ones_like(rows.size)


def competition_qvalue(
    score: Values[Floats, Any],
    is_decoy: Labels | None = None,
    *,
    plus_one: bool = True,
    axis: Axis = -1,
    nan_policy: NanPolicy = "omit",
    validate: bool = True,
    groups: Labels | None = None,
    decoy_ratio: Numbers = 1.0,
) -> Floats:
    """q-values for knockoff statistics, or for target–decoy scores.

    Down to a score t, the FDR is estimated as (1 + decoys)/targets, and a target's q-value is the
    least of those over the t that reach it. Rejecting q ≤ α controls the FDR if each null wins or
    loses like a coin of its own: Barber and Candès (2015). A decoy's q-value is 1.

    The scores cannot show whether decoys imitate false targets at the top, where it matters. They
    do not if the score was trained, or the targets were filtered, with knowledge of which is which.

    Parameters
    ----------
    score
        Alone, knockoff statistics W: positive where the target won, and larger in size for a
        clearer result. 0 is neither. With `is_decoy`, each winner's score; larger is better.
    is_decoy
        Booleans, a vector along `axis` or an array like `score`.
    plus_one
        False leaves out the 1, as many tools do. The FDR is then not controlled.
    decoy_ratio
        The decoys that are expected for each false target: r, if their database is r times the size
        of the targets'. The estimate is then (1 + decoys)/(r·targets). It may vary by family.

    Returns
    -------
    array
        The q-values, in the shape and library of `score`.

    Warns
    -----
    MisfitWarning
        If a family has no decoys, they clearly outscore its targets, or its lowest scores
        contradict `decoy_ratio`.

    Examples
    --------
    >>> import fdrx
    >>> fdrx.competition_qvalue([9, 8, 7, 6, -5, 4, 0])
    array([0.25, 0.25, 0.25, 0.25, 1.  , 0.4 , 1.  ])
    """
    batch = Batch(score, axis, nan_policy, False, validate, groups=groups, domain=_SCORE)
    if is_decoy is not None:
        if not container_of(is_decoy).holds_booleans():
            raise TypeError("is_decoy must hold booleans, since 0, 1 and −1 are used either way")
        batch.add_side("is_decoy", is_decoy)
    if decoy_ratio is None:
        raise TypeError("decoy_ratio must be a number, not None")
    batch.add("decoy_ratio", decoy_ratio)
    job = Job(_compete, (PER_TEST,), (settings.flag("plus_one", plus_one),))
    return cast(Floats, batch.run(job)[0])


def _compete(rows: Rows, given: Arrays, plus_one: bool) -> Outputs:
    xp, ops, score = rows.xp, rows.ops, rows.values
    if "is_decoy" in rows.side:
        side = 1 - 2 * rows.real(rows.side["is_decoy"])  # A flag that is missing stays NaN.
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
    last, ratio = ends_run(rows, ordered), given["decoy_ratio"]
    fdr = xp.minimum((decoys + int(plus_one)) / (ratio * xp.maximum(targets, 1.0)), 1.0)
    q = ops.unsort(ops.running_min(xp.where(last, fdr, 1.0)), order)
    if rows.examined:
        rows.doubts += _doubts(rows, targets, decoys, last, ratio)
    return (xp.where(tested, xp.where(side > 0, q, 1.0), xp.nan),)


def _doubts(
    rows: Rows, targets: Array, decoys: Array, last: Array, ratio: Array
) -> list[tuple[Status, Array]]:
    """Signs of a mistake, from the counts of both kinds down to each score."""
    xp, n_targets, n_decoys = rows.xp, targets[..., -1:], decoys[..., -1:]
    if "is_decoy" in rows.side:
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
