"""FDR control without p-values: from e-values, and from scores that competed with a decoy."""

import math
from typing import Any, cast

from fdrx_backends import Arrays, Outputs

from .._engine.batch import Batch
from .._engine.faults import Domain, Status
from .._engine.plan import PER_FAMILY, PER_TEST, Job
from .._engine.rows import Rows
from .._inputs import settings
from .._inputs.containers import container_of
from .._inputs.types import Axis, Floats, Labels, Mask, NanPolicy, Numbers, Values
from .._statistics import closed_e, competition
from ..methods import BH
from ..methods._decide import decide
from ..methods._rule import rule_of
from .testing import Discoveries

_E = Domain("e", 0.0, math.inf, "e-values must not be negative")
_LOG_E = Domain("e", -math.inf, math.inf, "")
_SCORE = Domain("score", -math.inf, math.inf, "")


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
    closed: bool = False,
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
    closed
        Whether to reject the r largest, for the last r at which every set of tests has a mean
        e-value of at least its share of them over α: Xu, Fischer and Ramdas (2025). That has the
        same guarantee, and never rejects less. It has no adjusted values.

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
    job = Job(_e_bh, (PER_TEST, *[PER_FAMILY] * 3), (log, settings.flag("closed", closed)))
    return Discoveries(*batch.run(job))


def _e_bh(rows: Rows, given: Arrays, log: bool, closed: bool) -> Outputs:
    xp, e = rows.xp, rows.values
    p = rows.with_values(xp.exp(-xp.maximum(e, 0.0)) if log else 1 / xp.maximum(e, 1.0))
    if rows.examined and "n_tests" not in given:
        one, two = (0.0, math.log(2)) if log else (1.0, 2.0)
        if rows.ops.may_hold(none_below := rows.ops.total(e < one) == 0):
            just_above = rows.ops.total((e > one) & (e < two))
            rows.doubts.append((Status.NOT_E_VALUES, none_below & (just_above >= 10)))
    count, _, rejected = decide(rule_of(BH()), p, given["alpha"], p.p)
    if closed:
        plain = xp.exp(e) if log else e
        rejected = closed_e.rejected(rows, plain, given["alpha"], count)
        count = rows.ops.total(rejected)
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
    is_decoy, ratio = rows.side.get("is_decoy"), given["decoy_ratio"]
    return (competition.qvalues(rows, rows.values, is_decoy, plus_one, ratio),)
