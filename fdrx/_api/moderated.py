"""Tests that borrow strength from the other features' variances."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fdrx_backends import Array, Arrays, Namespace, Outputs, Primitives, Runner, runner_of

from .._inputs import settings
from .._inputs.types import Axis, Labels, Numbers, Reduced
from .._permutation import checks, names, scores
from .._permutation.design import as_numbers, columns_of
from .._permutation.layout import Layout
from .._permutation.moderated import moderation
from .._permutation.problem import ALTERNATIVES, Samples, Table, has_gaps, table_of
from .._permutation.regression import Regression, sum_of_squares
from .._statistics.tails import beyond, beyond_t, one_tail
from .permutation import Alternative

#: The statistics that have a moderated form.
_NAMES = {name: name for name in ("t", "f", "correlation", "one_sample")}


class ModeratedResult(NamedTuple):
    """The result of `moderated_t`.

    Attributes
    ----------
    statistic
        Each test's moderated t, or F.
    p
        Its p-value.
    prior_df
        d0, for each family: how many samples' worth each test borrows. It is infinite if the
        variances are all alike, and 0 if fewer than two are known.
    prior_variance
        s0², for each family; with `trend`, for each test. It is NaN if d0 is 0.
    effect
        The second group's mean less the first's, the mean, or the slope. For F it is NaN.
    standard_error
        That of the effect, from the moderated variance.
    df
        Each test's degrees of freedom, with the prior's.

    Examples
    --------
    >>> import fdrx
    >>> data = [[1, 5], [2, 4], [3, 9], [5, 5], [6, 8], [7, 2]]
    >>> fdrx.moderated_t(data, list("aaabbb")).effect.round(1)
    array([ 4., -1.])
    """

    statistic: Reduced
    p: Reduced
    prior_df: Reduced
    prior_variance: Reduced
    effect: Reduced
    standard_error: Reduced
    df: Reduced


class _Plan(NamedTuple):
    layout: Layout
    is_f: bool
    alternative: str
    trend: bool
    #: None if the data are traced.
    gaps: bool | None


def moderated_t(
    data: Numbers,
    labels: Labels | None = None,
    statistic: str | None = None,
    *,
    alternative: Alternative = "two-sided",
    strata: Labels | None = None,
    covariates: Labels | None = None,
    trend: bool = False,
    axis: Axis = -1,
    sample_axis: int | str | None = None,
) -> ModeratedResult:
    r"""Test every feature by a t or F whose variance is drawn towards that of the others.

    This is the empirical Bayes test of Smyth (2004), as in limma. With a few samples and many
    features, it finds far more than the ordinary t, or than permutations can.

    Parameters
    ----------
    data
        Shape ``(..., samples, tests)``, of any array library, pandas or xarray, on a scale where
        the noise is about normal: take logarithms of counts and intensities. NaN is left out of its
        own feature. A feature gives NaN if its effect cannot be estimated, and a p-value of 1 if it
        is constant. A 0 that stands for a missing intensity must be made NaN.
    labels
        A group or a number for each sample. A Series is matched to a DataFrame by its index.
        Without labels, the mean is tested against 0.
    statistic
        What is moderated: "t" for the second group less the first, in sorted order; "f" for several
        groups; "correlation" for the t of a slope; or "one_sample", which is "paired" if `strata`
        name the pairs. By default it is chosen as in `permutation_test`.
    alternative
        Whether statistics far from 0 are extreme, large ones, or small ones.
    strata
        A block for each sample, such as a batch or a pair. Each gets a mean of its own.
    covariates
        A vector, or a column for each, to adjust for. Numbers enter as a straight line, and text or
        categories as groups.
    trend
        Whether the prior's variance follows each feature's mean, along a natural cubic spline.
    axis, sample_axis
        As in `permutation_test`. Each data set of a batch has a prior of its own.

    Returns
    -------
    ModeratedResult
        The statistics and p-values, the prior, and the effects with their standard errors.

    Warns
    -----
    GuessWarning
        As in `permutation_test`.
    MisfitWarning
        If, over the features, one group varies more than another; or if the variances follow the
        means closely, and `trend` is not set.

    Notes
    -----
    A test whose residual variance is s², on d degrees of freedom, uses

    .. math:: \tilde s^2 = (d_0 s_0^2 + d s^2) / (d_0 + d)

    on d + d0 degrees, or those of all the tests together if that is fewer. The prior is fitted to
    the logarithms of the variances, leaving out those that are 0 but for rounding. The p-values are
    exact in the limit of many features, if the noise is normal, alike in all groups, and its
    variances follow d0·s0²/χ²(d0).

    Examples
    --------
    >>> import numpy as np
    >>> import fdrx
    >>> rng = np.random.default_rng(0)
    >>> data = rng.normal(size=(6, 2000)) * np.sqrt(8 / rng.chisquare(8, 2000))
    >>> data[3:, :200] += 4
    >>> result = fdrx.moderated_t(data, list("aaabbb"))
    >>> print(f"{result.prior_df:.1f}", fdrx.reject(result.p).n_rejected)
    7.4 175
    """
    table = table_of(data, Samples(labels, strata, covariates, None), axis, sample_axis)
    container, matrix, layout, groups, *_ = table
    compares, design = _design(table, statistic)
    settings.choice("alternative", alternative, ALTERNATIVES[: 3 - (compares == "groups")])
    trend, runner = settings.flag("trend", trend), runner_of(matrix)
    if runner.deferred:
        raise ValueError("this function needs an array in memory; call compute() first")
    with (ops := runner.ops).scope(matrix):
        matrix = ops.apply(Layout.arranged, layout, ops.xp, matrix)
        plan = _Plan(layout, compares == "groups", alternative, trend, has_gaps(ops, matrix))
        variances, *outputs = runner.fuse(_run, plan, {"data": matrix, **design})
        if ops.is_concrete(variances) and plan.gaps is not None:
            is_one_way = compares in ("two groups", "groups") and strata is covariates is None
            if groups and is_one_way:
                checks.warn_if_not_one_variance(ops, matrix, groups)
            if not trend:
                checks.warn_if_variance_follows_mean(ops, matrix, variances)
    of_family = ("prior_df",) if trend else ("prior_df", "prior_variance")
    return ModeratedResult._make(
        container.per_family(x, (layout.samples, *layout.tests * (name in of_family)))
        for name, x in zip(ModeratedResult._fields, outputs, strict=True)
    )


def _design(table: Table, name: Any) -> tuple[str | None, dict[str, Any]]:
    """What is compared, and the columns of the regression."""
    n = table.layout.shape[table.layout.samples]
    name = None if name is None else settings.look_up("statistic", name, _NAMES, names.ALIASES)
    statistic = names.chosen(name, table.groups, has_covariates=True)
    covariates = None if table.nuisance is None else as_numbers(table.nuisance, n)
    design = columns_of(statistic, table.groups, table.blocks, covariates, n, smallest_group=1)
    if not design["effects"].any():
        raise ValueError("no label differs from another in its stratum, so nothing is testable")
    if "blocks" in design:
        terms = (
            design["blocks"].max() + 1 + design["effects"].shape[1] + design["nuisance"].shape[1]
        )
        if terms >= n:
            raise ValueError(f"{n} samples are too few for a model of {terms} terms")
    labels = design["labels"] - design["labels"][0] * ("blocks" in design)
    # It turns a slope along the orthonormal column into one along the labels.
    return statistic.compares, design | {"reach": np.array([design["effects"][:, -1] @ labels])}


def _run(runner: Runner, plan: _Plan, arrays: Arrays) -> Outputs:
    """The tests' own variances, and then the fields of the result."""
    ops, xp, data, layout = runner.ops, runner.ops.xp, arrays["data"], plan.layout
    *batch, n, m = data.shape
    design = scores.beside(ops, data, arrays, ops.widest_float(data))

    def of_gaps(gaps: bool) -> Outputs:
        # A data set is a row, so that a backend can share out a batch.
        rows = {"data": xp.reshape(data, (*batch, n * m))}
        return runner.map_rows(partial(_of_rows, plan, design, gaps, n), rows, lambda *_: None)

    if 0 in data.shape:
        each, one = (ops.asarray(np.full((*batch, x), np.nan), data, data.dtype) for x in (m, 1))
        outputs: Outputs = each, each, each, xp.zeros_like(one), each if plan.trend else one
        outputs += each, each, each
    elif plan.gaps is None:
        outputs = ops.choose(xp.any(data != data), of_gaps)
    else:
        outputs = of_gaps(plan.gaps)
    variances, value, p, prior_df, prior_variance, *rest = outputs
    per_test = partial(layout.restored, xp)
    prior = prior_df[..., 0], per_test(prior_variance) if plan.trend else prior_variance[..., 0]
    return variances[..., None, :], per_test(value), per_test(p), *prior, *map(per_test, rest)


def _of_rows(
    plan: _Plan, design: Arrays, gaps: bool, n: int, ops: Primitives, rows: Arrays
) -> Outputs:
    xp, flat, model = ops.xp, rows["data"], Regression(ops, design, gaps)
    data = xp.reshape(xp.astype(flat, model.dtype, copy=False), (*flat.shape[:-1], n, -1))
    unit, fit, variance, prior = moderation(model, data, plan.trend)
    df = prior.total_df(xp, fit.df)
    is_tested = (fit.k > 0) & (df > 0)
    spread = xp.where(is_tested, xp.sqrt(prior.posterior(xp, variance, fit.df)), math.nan)
    k, df = xp.maximum(fit.k, 1.0), xp.where(is_tested, df, math.nan)
    if plan.is_f:
        value = sum_of_squares(xp, *(slope / spread for slope in fit.slopes)) / k
        p = beyond(ops, k * value, k, df)
        effect = error = xp.full_like(value, math.nan)
    else:
        value, reach = fit.slopes[0] / spread, fit.reach * design["reach"] / unit
        p = _sided(xp, beyond_t(ops, value, df), value, plan.alternative)
        effect, error = xp.where(fit.k > 0, fit.slopes[0] / reach, math.nan), spread / reach
    prior_variance = prior.variance * unit * unit
    outputs = variance, value, p, prior.df, prior_variance, effect, error, df + 0 * spread
    return tuple(xp.astype(x[..., 0, :], flat.dtype, copy=False) for x in outputs)


def _sided(xp: Namespace, both: Array, t: Array, alternative: str) -> Array:
    if alternative == "two-sided":
        return both
    return one_tail(xp, both, t if alternative == "greater" else -t)
