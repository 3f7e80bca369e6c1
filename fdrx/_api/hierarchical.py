"""Selecting groups of tests, and then the tests within them."""

from typing import Any, Generic, NamedTuple

from fdrx_backends import Array, Arrays, Outputs, Primitives

from .._engine.batch import Batch
from .._engine.plan import PER_FAMILY, PER_TEST, Job
from .._engine.rows import Rows
from .._inputs.types import Axis, Floats, Labels, Mask, NanPolicy, Numbers, Reduced, Values
from ..methods import BH

#: The names of the option, whose range depends on `log`.
_SCREENING = ("screening_p", "screening_p, as a logarithm,")


class HierarchicalDiscoveries(NamedTuple, Generic[Floats, Mask]):
    """The result of `hierarchical_fdr`. Two fields have the shape of p, and two a value a group.

    Attributes
    ----------
    rejected
        Whether each test is rejected.
    adjusted
        The least level at which it is.
    selected
        Whether each group is selected.
    group_p
        The least level at which it is: its own p-value, adjusted by BH among the groups.

    Examples
    --------
    >>> import fdrx
    >>> fdrx.hierarchical_fdr([0.001, 0.3, 0.5], ["a", "a", "b"]).group_p
    array([0.004, 0.5  ])
    """

    rejected: Mask
    adjusted: Floats
    selected: Reduced
    group_p: Reduced


def hierarchical_fdr(
    p: Values[Floats, Mask],
    groups: Labels,
    alpha: Numbers = 0.05,
    *,
    axis: Axis = -1,
    nan_policy: NanPolicy = "omit",
    log: bool = False,
    validate: bool = True,
    screening_p: Numbers | None = None,
) -> HierarchicalDiscoveries[Floats, Mask]:
    """Select groups, and then the tests within them: Benjamini and Bogomolov (2014).

    BH at α, on the Simes p-values of the G groups, selects R of them. In each of those, BH runs at
    αR/G. If the groups are independent, and BH is valid inside each, two rates are at most α:

    - the FDR of the groups, where a group is null if all its tests are;
    - the mean, over the selected groups, of the false discovery proportion within each.

    **The FDR of all the rejected tests, pooled, is not controlled.** Nor is this ``groups=`` of
    `reject`, which runs each group at α as if there were no others.

    Parameters
    ----------
    groups
        A label for each test along `axis`. A family is all the groups together. Results for groups
        come in the order of `reject`. A group whose tests are all missing does not count. The
        groups must be formed without seeing the p-values.
    alpha
        The level: a number, or one for each family.
    screening_p
        Your own p-value for each group, such as an omnibus F's, in place of Simes's; with `log`,
        its logarithm. They have the shape and order of `group_p`, or are matched to it by label. If
        they are valid, and each rests on its own group's data alone, both rates hold. A selected
        group may then have no rejected test. Whatever `nan_policy` is, a group whose value is NaN
        does not count, and its tests give NaN. One that has a value counts, even if its tests are
        all missing.

    Returns
    -------
    HierarchicalDiscoveries
        Decisions and adjusted values, for the tests and for the groups.

    Examples
    --------
    >>> import fdrx
    >>> p = [0.001, 0.02, 0.4, 0.012, 0.03, 0.9, 0.2, 0.5, 0.7]
    >>> found = fdrx.hierarchical_fdr(p, list("aaabbbccc"))
    >>> found.selected, found.rejected.nonzero()[0]
    (array([ True, False, False]), array([0]))
    """
    if groups is None or alpha is None:
        raise TypeError(f"{'groups' if groups is None else 'alpha'} must be given, and not None")
    batch = Batch(p, axis, nan_policy, log, validate, groups=groups)
    batch.add_across_groups("alpha", alpha)
    if screening_p is not None:
        batch.add_for_each_group(_SCREENING[bool(log)], screening_p)
    kinds = (PER_TEST, PER_FAMILY, PER_FAMILY, PER_TEST)
    job = Job(_within, kinds, (bool(log),), across=_across)
    adjusted, group_p, selected, rejected = batch.run(job)
    return HierarchicalDiscoveries(rejected, adjusted, selected, group_p)


def _within(rows: Rows, given: Arrays, log: bool) -> Outputs:
    """BH inside each group; its p-value; a flag that a fault clears; that p for each test."""
    xp, within = rows.xp, BH().adjusted(rows, None)
    if (screening := given.get(_SCREENING[log])) is not None:
        return within, screening + 0, rows.m >= 0, screening + xp.zeros_like(within)
    simes = -rows.ops.largest(-within, within == within)
    return within, xp.where(rows.m > 0, simes, xp.nan), rows.m >= 0


def _across(
    ops: Primitives, within: Array, of_groups: Array, is_valid: Array, *rest: Any
) -> Outputs:
    """A test's adjusted value is the least, over k, of the larger of s(k) and G·w/k.

    Here w is its value within its group, and s(k) the kth adjusted value of a group. One term rises
    with k and the other falls, so the least lies on one side or the other of where they cross.
    With Simes's p-values, that is never under its group's value. With others, it is raised to it.
    """
    *own_group, alpha, log = rest
    xp, alpha = ops.xp, alpha[..., :1]
    if not of_groups.shape[-1]:
        return within, of_groups, is_valid, within < 0
    groups = Rows(ops, of_groups, ops.total(of_groups == of_groups), log=log)
    group_p = BH().adjusted(groups, None)
    ordered = ops.sort(group_p)

    def times(x: Array, factor: Array) -> Array:
        return x + xp.log(factor) if log else x * factor

    k = ops.search(times(ordered, groups.real(groups.rank) / groups.size), within)
    before = times(within, groups.size / groups.real(xp.maximum(k, 1)))
    after = ops.take(xp.concat([ordered, xp.full_like(ordered[..., :1], xp.inf)], axis=-1), k)
    adjusted = xp.minimum(before, after)
    for screening in own_group:
        place = xp.maximum(ops.search(ops.sort(of_groups), screening) - 1, 0)
        raised = xp.maximum(adjusted, ops.take(ordered, place))
        adjusted = xp.where(screening == screening, raised, xp.nan)

    limit = xp.log(alpha) + groups.slack * (2 - xp.log(alpha)) if log else groups.widen(alpha)
    results = adjusted, group_p, group_p <= limit, adjusted <= limit
    invalid = ~xp.all(is_valid, axis=-1, keepdims=True)
    return ops.blank(invalid, results) if ops.may_hold(invalid) else results
