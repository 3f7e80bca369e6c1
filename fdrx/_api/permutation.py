"""Tests that resample the samples."""

import operator
from collections.abc import Callable
from typing import Any, Literal, TypeAlias, cast

import numpy as np

from fdrx_backends import (
    Array,
    Arrays,
    Namespace,
    Native,
    Outputs,
    Runner,
    runner_of,
)

from .._engine.gradients import warn_of_steps
from .._inputs import settings
from .._inputs.containers import container_of
from .._inputs.draws import matched_draws
from .._inputs.floats import as_floats, is_foreign_array
from .._inputs.types import Axis, Floats, Labels, Numbers, Seed, Values
from .._permutation import checks, counting
from .._permutation.design import HostDesign
from .._permutation.layout import Layout
from .._permutation.problem import ALTERNATIVES, Problem, Samples, Tasks, joined, problem_of
from .._permutation.result import ExactPermutationResult, PermutationResult
from .._permutation.statistic import Statistic
from .._statistics import ties
from .._util.executors import Executor

Alternative: TypeAlias = Literal["two-sided", "greater", "less"]


def permutation_test(
    data: Numbers,
    labels: Labels | None = None,
    statistic: str | Statistic | Callable[[Native, Native], Native] | None = None,
    *,
    n_resamples: int = 9999,
    alternative: Alternative = "two-sided",
    strata: Labels | None = None,
    covariates: Labels | None = None,
    clusters: Labels | None = None,
    seed: Seed,
    axis: Axis = -1,
    sample_axis: int | str | None = None,
    executor: Executor | None = None,
    chunk_size: int | None = None,
    progress: bool = False,
) -> PermutationResult:
    r"""Test every feature of a data matrix by relabelling its samples, all features alike.

    Parameters
    ----------
    data
        Shape ``(..., samples, tests)``, of any array library, pandas or xarray. NaN is left out of
        its own feature, and booleans count as 0 and 1. A feature gives NaN if it has too few
        values, or does not vary within its strata; with sign flips, only if it is all zeros.
    labels
        A group or a number for each sample. A Series is matched to a DataFrame by its index.
        Without labels, each sample's sign is flipped.
    statistic
        "welch", "t" or "wilcoxon" for the second group less the first, in sorted order; "f" for
        several groups; "correlation" with a number; "one_sample", which is "paired" if `strata`
        name the pairs. By default it is "one_sample" without labels, "welch" for two values ("t"
        with covariates), "correlation" for floats and for integers that are mostly different,
        and else "f".

        "moderated" is the statistic of `moderated_t`. Its prior is fitted once, on the observed
        labels, and mixes the tests, so `p_pooled` and `p_max_t` are **not exact**.

        Your own is a `Statistic`, which is fastest, or a plain ``function(data, labels)``. That
        gets data of shape ``(..., samples, tests)`` and labels of shape
        ``(relabellings, samples)``, and returns ``(..., relabellings, tests)``. Names arrive as the
        codes 0, 1, …; without labels it gets signs. The data are as given, in their own float type,
        so it must allow for any strata itself. It may be called from several threads, or traced.
    n_resamples
        The number of random relabellings. If there are no more distinct ones, all are used.
    alternative
        Whether statistics far from 0 are extreme, large ones, or small ones.
    strata
        A block for each sample. Labels move only within their block, and each built-in statistic
        compares samples within blocks.
    covariates
        A vector, or a column for each, to adjust for as in Freedman and Lane (1983). Numbers
        enter as a straight line, and text or categories as groups.
    clusters
        A cage, subject or school for each sample, if a label belongs to the whole of one. Clusters
        are then relabelled, or flipped, as wholes. A built-in statistic is that of their means,
        with equal weights, and of their covariates' means. A function gets the samples. Each needs
        a name of its own, also across strata.
    axis
        The axis, or the name of the dimension, of the tests; by default the last that does not hold
        the samples. A tuple makes one family of several, and None of all but the samples.
    sample_axis
        That of the samples. By default it is the dimension that the labels, strata or covariates
        name, and otherwise the last that does not hold the tests. Any other axes are a batch.
    chunk_size
        The number of relabellings in a task. It does not change the result.

    Returns
    -------
    PermutationResult
        The statistics, with p-values of their own, pooled, and adjusted by maxT.

    Warns
    -----
    GuessWarning
        If labels or a covariate are taken as quantities, but look like codes for groups; or if
        the samples could be on more than one axis, and `sample_axis` is not given.
    MisfitWarning
        If the clusters' sizes, or the variance of the features as a whole, differ with the labels.
    UserWarning
        If the design has too few relabellings to reach the usual levels.

    Notes
    -----
    .. math:: p_i = \#\{b : T_{bi} \ge T_{0i}\} / B

    over the B relabellings, of which the observed one is the first. It is exact if the samples of
    the true nulls are exchangeable within their strata: Westfall and Young (1993).

    Examples
    --------
    >>> import fdrx
    >>> data = [[1, 5], [2, 1], [3, 4], [4, 2], [7, 3], [8, 9], [9, 0], [6, 2]]
    >>> result = fdrx.permutation_test(data, list("aaaabbbb"), seed=0)
    >>> result.exact, result.n_resamples, result.p_max_t.round(3)
    (True, 70, array([0.029, 0.943]))
    """
    tasks = Tasks(executor, chunk_size, progress)

    def check(design: HostDesign, total: int, n_tests: int) -> None:
        checks.warn_if_too_small(design, alternative, total, n_tests)

    problem = container, layout, design, scheme, runner, arrays, dtype = problem_of(
        data, Samples(labels, strata, covariates, clusters), statistic,
        n_resamples=n_resamples, alternative=alternative, seed=seed, axis=axis,
        sample_axis=sample_axis, check=check,
    )  # fmt: skip
    with (ops := runner.ops).scope(arrays["data"]):
        *values, maxima = ops.apply(_restored, ops.xp, layout, dtype, *_run(problem, tasks))
    value, p, pooled, adjusted = (container.per_family(x, (layout.samples,)) for x in values)
    kind = ExactPermutationResult if scheme.exact else PermutationResult
    runner.register(kind, arrays=("null_max",), constants=("statistic_name",))
    result = kind(value, p, pooled, adjusted, scheme.total - (not scheme.exact))
    result.statistic_name = design.name
    axes = (layout.samples, *layout.tests)
    result.null_max = container.per_vector(maxima, axes, relabelling=scheme.total)
    return result


def _restored(xp: Namespace, layout: Layout, dtype: Any, *outputs: Array) -> Outputs:
    *values, maxima = (xp.astype(x, dtype, copy=False) for x in outputs)
    return *(layout.restored(xp, x) for x in values), maxima


def _run(problem: Problem, tasks: Tasks) -> Outputs:
    runner, scheme, arrays = problem.runner, problem.scheme, problem.arrays
    ops, data = runner.ops, arrays["data"]
    if 0 in data.shape:
        nothing = np.full((*data.shape[:-2], scheme.total), -np.inf)
        return *[ops.xp.sum(data, axis=-2)] * 4, ops.asarray(nothing, data, data.dtype)
    value, limits, order = runner.fuse(counting.observe, scheme, arrays)
    sorted_, counts, maxima = {"limits": limits, "order": order}, 0, []
    for part, largest in tasks.run(counting.count, scheme, arrays | sorted_):
        counts = ops.apply(operator.add, counts, part)
        maxima.append(largest)
    given = {"statistic": value, "counts": counts, **sorted_}
    pvalues = runner.fuse(counting.divide, scheme.total, given)
    return value, *pvalues, ops.apply(joined, ops.xp, *maxima)


def max_t(
    statistic: Values[Floats, Any],
    null: Numbers,
    *,
    alternative: Alternative = "two-sided",
    validate: bool = True,
) -> Floats:
    r"""Step-down maxT adjusted p-values, from your own draws of all the statistics together.

    With draws from permutations this is Westfall and Young (1993). With bootstrap draws that are
    centred and studentised, (θ* − θ̂)/se*, it is Romano and Wolf (2005, 2016). Each value is
    (1 + count)/(1 + draws), so leave the observed statistics out of `null`. It takes 19 draws to
    reach 0.05.

    Parameters
    ----------
    statistic
        Shape ``(..., m)``. A test whose statistic is NaN is left out, and gives NaN.
    null
        Shape ``(..., m, draws)``, as in `empirical_pvalues`, which also says how labels are matched
        and how ties count. NaN stays out of the maxima, and a test with no draws gives NaN.
    alternative
        Whether statistics far from 0 are extreme, large ones, or small ones.
    validate
        False skips the warning of saturated scores, and the wait for a device that it needs.

    Returns
    -------
    array
        The adjusted p-values, in the shape and library of `statistic`.

    Notes
    -----
    The draws must have the joint distribution of the true nulls' statistics, whichever tests those
    are. Nothing in them can show that.

    With the tests numbered from the most extreme statistic down, and B draws,

    .. math:: \tilde p_k = \max_{j \le k} \frac{1 + \#\{b : \max_{i \ge j} T_{bi} \ge T_j\}}{1 + B}

    Examples
    --------
    >>> import fdrx
    >>> fdrx.max_t([3.0, -1.0], null=[[0.5, -2.0, 1.0], [1.5, 0.0, -0.5]])
    array([0.25, 0.5 ])
    """
    container = container_of(statistic)
    observed = as_floats("statistic", container.data())
    draws = matched_draws(container, null, observed.ndim)
    settings.choice("alternative", alternative, ALTERNATIVES)
    shape = tuple(observed.shape)
    if not shape or tuple(draws.shape[:-1]) != shape or not draws.shape[-1]:
        raise ValueError(
            f"statistic must be (..., m) and null (..., m, draws), not {shape} and "
            f"{tuple(draws.shape)}"
        )
    runner = runner_of(observed if is_foreign_array(observed) else draws)
    if runner.deferred:
        raise ValueError("this function needs an array in memory; call compute() first")
    warn_of_steps("max_t", observed, draws)
    p, blurred = runner.fuse(_max_t, alternative, {"statistic": observed, "null": draws})
    if settings.flag("validate", validate):
        ties.warn_if_any(blurred)
    return cast(Floats, container.per_test(p))


def _max_t(runner: Runner, alternative: str, arrays: Arrays) -> Outputs:
    ops, xp = runner.ops, runner.ops.xp
    like = next((x for x in arrays.values() if is_foreign_array(x)), None)
    given = [ops.asarray(arrays[name], like) for name in ("statistic", "null")]
    if 0 in given[0].shape:
        return given[0] * 1, given[0] > 0
    turn = {"two-sided": xp.abs, "greater": xp.positive, "less": xp.negative}[alternative]
    observed, draws = map(turn, given)
    observed = xp.where(xp.any(draws == draws, axis=-1), observed, xp.nan)
    draws = xp.where((observed == observed)[..., None], draws, xp.nan)
    tying = counting.lowest_tie(ops, observed, draws)
    limits, order = counting.ascending(ops, tying)
    scores = ops.take(xp.moveaxis(draws, -1, -2), order[..., None, :])
    counts, _ = ops.exceedances([scores], limits, False)
    overtaken = xp.astype(counts[..., 2, :], limits.dtype)
    n = xp.astype(ops.total(xp.any(draws == draws, axis=-2)), limits.dtype)
    adjusted = counting.step_down(ops, (overtaken + 1) / (n + 1), limits)
    largest = xp.max(xp.where(draws == draws, draws, -xp.inf), axis=-2)
    maxima, lowest = ops.sort(-largest), -xp.astype(observed, draws.dtype)
    blurred = ties.are_blurred(ops, maxima, lowest, -tying, ops.search(maxima, -tying))
    return counting.restore(ops, adjusted, order, observed), blurred
