"""Decisions and adjusted p-values."""

from collections.abc import Callable
from functools import partial
from typing import Any, Generic, NamedTuple, cast

import numpy as np

from fdrx_backends import Arrays, Outputs

from .._engine.batch import Batch
from .._engine.lending import lend
from .._engine.plan import PER_FAMILY, PER_TEST, Job
from .._engine.rows import Rows
from .._inputs.categories import categories_in, codes
from .._inputs.marked import Marked, per_test
from .._inputs.types import (
    Axis,
    Floats,
    Labels,
    Mask,
    NanPolicy,
    Numbers,
    Reduced,
    Seed,
    SideData,
    Values,
)
from .._statistics.strata import n_strata
from ..methods import Procedure
from ..methods._covariate import IHW, MOST_BINS
from ..methods._decide import decide
from ..methods._names import Method, check_honours, name_of
from ..methods._rule import Rule, resolve, rule_of
from ..methods._wrappers import innermost, with_setting


class Discoveries(NamedTuple, Generic[Mask]):
    """The result of `reject`. `rejected` has the shape of p; the rest have one value a family.

    Attributes
    ----------
    rejected
        Whether each hypothesis is rejected.
    n_rejected
        The number of rejections.
    threshold
        The largest rejected p-value, or −inf.
    pi0
        The π0 that the procedure used. It is 1 for BH, NaN for a function, and can exceed 1.

    Examples
    --------
    >>> import fdrx
    >>> print(fdrx.reject([0.01, 0.5]).threshold)
    0.01
    """

    rejected: Mask
    n_rejected: Reduced
    threshold: Reduced
    pi0: Reduced


def reject(
    p: Values[Any, Mask],
    alpha: Numbers = 0.05,
    method: Method = "bh",
    *,
    axis: Axis = -1,
    nan_policy: NanPolicy = "omit",
    weights: Numbers | None = None,
    n_tests: Numbers | None = None,
    log: bool = False,
    validate: bool = True,
    side: SideData | None = None,
    groups: Labels | None = None,
    covariate: Numbers | Labels | None = None,
    seed: "Seed | None" = None,
) -> Discoveries[Mask]:
    r"""Decide which hypotheses to reject, in every family of a batch.

    Parameters
    ----------
    seed
        For a method that draws random numbers: an integer, a JAX key, or NumPy's `Generator` or
        `SeedSequence`. Each family gets its own, the same on every backend. Under `jax.vmap`, or
        in a loop, each call needs a seed of its own.

    Returns
    -------
    Discoveries
        The decisions, and for each family their number, the threshold and the π0 used.

    Raises
    ------
    ValueError
        If a p-value lies outside [0, 1], or the method cannot honour an option.

    Notes
    -----
    By default it steps up as Benjamini and Hochberg (1995) do: it rejects the R smallest, where

    .. math:: R = \max\{k : p_{(k)} \le \alpha k / m\}.

    That controls the FDR if the tests are independent or positively dependent: Benjamini and
    Yekutieli (2001). Each class in `fdrx.methods` gives its own rule, assumptions and paper.

    Every method assumes what the p-values cannot show: that a null's is at most t with chance at
    most t, that no test was left out for its result unless `n_tests` counts it, and that any
    weights were chosen without seeing them.

    Examples
    --------
    >>> import fdrx
    >>> fdrx.reject([0.001, 0.03, 0.032, 0.035, 0.9]).rejected
    array([ True,  True,  True,  True, False])
    >>> fdrx.reject([[0.01, 0.04, 0.03], [0.2, 0.5, 0.9]], alpha=0.1, method="holm").n_rejected
    array([3, 0])
    """
    if type(alpha) is not float and (
        alpha is None or isinstance(alpha, str | Procedure) or callable(alpha)
    ):
        raise TypeError(
            f"alpha must be a number, not {alpha!r}; the order is reject(p, alpha, method)"
        )
    batch = Batch(p, axis, nan_policy, log, validate, groups=groups)
    rule = _prepare(batch, method, alpha, weights, n_tests, log, side, covariate)
    if seed is not None:
        batch.add_random(seed)
    kinds = (PER_TEST, PER_FAMILY, PER_FAMILY, PER_FAMILY)
    return Discoveries(*batch.run(_job(_reject, kinds, rule, alpha)))


def adjust(
    p: Values[Floats, Any],
    method: Method = "bh",
    *,
    alpha: Numbers | None = None,
    axis: Axis = -1,
    nan_policy: NanPolicy = "omit",
    weights: Numbers | None = None,
    n_tests: Numbers | None = None,
    log: bool = False,
    validate: bool = True,
    side: SideData | None = None,
    groups: Labels | None = None,
    covariate: Numbers | Labels | None = None,
    seed: "Seed | None" = None,
) -> Floats:
    r"""Adjusted p-values: for each hypothesis, the smallest level at which it is rejected.

    Methods whose estimate of π0 depends on the level (``bky``, ``two_stage``, ``iterative`` and
    Blanchard–Roquain) need `alpha`, and their result may be compared with that level only. A
    function needs it too.

    Parameters
    ----------
    alpha
        The level, for a method whose adjusted values depend on it.
    seed
        For a method that draws random numbers: an integer, a JAX key, or NumPy's `Generator` or
        `SeedSequence`. Each family gets its own, the same on every backend. Under `jax.vmap`, or
        in a loop, each call needs a seed of its own.

    Returns
    -------
    array
        The adjusted p-values, in the shape and library of `p`.

    Notes
    -----
    For the default, that of Benjamini and Hochberg (1995), the kth smallest becomes

    .. math:: \min_{j \ge k} \min(1, m p_{(j)} / j).

    The assumptions are those of `reject`. Each class in `fdrx.methods` gives its own rule and
    paper. The values hold for the whole family, and not for a part that is picked afterwards.

    Examples
    --------
    >>> import fdrx
    >>> fdrx.adjust([0.01, float("nan"), 0.04, 0.03])
    array([0.03,  nan, 0.04, 0.04])
    """
    batch = Batch(p, axis, nan_policy, log, validate, groups=groups)
    rule = _prepare(batch, method, alpha, weights, n_tests, log, side, covariate)
    if seed is not None:
        batch.add_random(seed)
    if alpha is None and rule.procedure.needs_alpha:
        raise ValueError(
            f"the adjusted p-values of {name_of(rule.procedure)} depend on the level: pass alpha"
        )
    return cast(Floats, batch.run(_job(_adjust, (PER_TEST,), rule, alpha))[0])


def _prepare(
    batch: Batch,
    method: Method,
    alpha: Numbers | None,
    weights: Numbers | None,
    n_tests: Numbers | None,
    log: bool,
    side: SideData | None,
    covariate: Numbers | Labels | None,
) -> Rule:
    """Check the options against the method, and add them to the batch."""
    rule, known_pi0 = resolve(method)
    offered: dict[str, object] = dict(side) if side else {}
    if covariate is not None:
        offered["covariate"] = covariate
    if weights is not None and "weights" in dict(rule.needs.side):
        offered["weights"], weights = weights, None
    for option, value in (("weights", weights), ("n_tests", n_tests), ("log", log or None)):
        if value is not None:
            check_honours(rule.procedure, option)
    if offered or rule.needs.side:
        rule = _add_side(batch, rule, offered)
    batch.add("alpha", alpha)
    batch.add("pi0", known_pi0)
    batch.add("n_tests", n_tests)
    if weights is not None:
        batch.add_weights(weights)
    return rule


def _add_side(batch: Batch, rule: Rule, offered: dict[str, object]) -> Rule:
    procedure, taken = rule.procedure, dict(rule.needs.side)
    for name, required in taken.items():
        if name == "covariate" and name in offered:
            procedure = _add_covariate(batch, procedure, offered[name])
        elif name in offered:
            is_plain = name in rule.needs.per_test and not isinstance(offered[name], Marked)
            batch.add_side(name, per_test(offered[name]) if is_plain else offered[name])
        elif required:
            how = "covariate=" if name == "covariate" else f"side={{{name!r}: ...}}"
            raise ValueError(f"{name_of(procedure)} needs side data: pass {how}")
    if offered and not offered.keys() & taken.keys():
        raise ValueError(f"{name_of(procedure)} takes none of the side data {', '.join(offered)}")
    return rule if procedure is rule.procedure else rule_of(procedure)


def _add_covariate(batch: Batch, procedure: Procedure, covariate: Any) -> Procedure:
    """Add the covariate. If it holds categories and the procedure is IHW, each gets a bin."""
    ihw = innermost(procedure)
    if not isinstance(ihw, IHW) or not (found := categories_in("covariate", covariate, MOST_BINS)):
        batch.add_side("covariate", covariate)
        return procedure
    batch.add_side("covariate", covariate, partial(codes, found))
    if len(found) < n_strata(ihw.n_bins):
        return procedure
    if ihw.n_bins is not None:
        raise ValueError(f"each of the {len(found)} categories needs a bin; leave out n_bins")
    return cast(Procedure, with_setting(procedure, n_bins=len(found)))


def _job(function: Callable[..., Outputs], kinds: tuple[str, ...], rule: Rule, alpha: Any) -> Job:
    single = rule.needs.plain_level and np.ndim(alpha) == 0
    return Job(function, kinds, (rule, single), on_host=rule.needs.on_host)


def _level(rows: Rows, given: Arrays, single: bool) -> Any:
    alpha = given.get("alpha")
    return rows.xp.max(alpha) if single and 0 not in rows.values.shape else alpha


def _reject(rows: Rows, given: Arrays, rule: Rule, single: bool) -> Outputs:
    alpha, procedure = _level(rows, given, single), rule.procedure
    count, threshold, rejected = decide(rule, rows, alpha, given["p"])
    return rejected, count, threshold, procedure.pi0_used(lend(rows, procedure), alpha)


def _adjust(rows: Rows, given: Arrays, rule: Rule, single: bool) -> Outputs:
    alpha, procedure = _level(rows, given, single and "alpha" in given), rule.procedure
    adjusted = procedure.adjusted(lend(rows, procedure), alpha)
    if rule.adjusts_cleanly:
        return (adjusted,)
    return (rows.xp.where(rows.tested, rows.real(adjusted), rows.xp.nan),)
