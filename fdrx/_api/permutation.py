"""Tests that resample the samples."""

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from fdrx_backends import Array, Arrays, Outputs, Primitives, Runner, runner_of

from .._core import faults, settings, stream
from .._core.axes import position_of
from .._core.containers import container_of
from .._core.executors import Executor, Task, check_executor, run_on
from .._core.floats import as_floats, is_foreign_array
from .._core.progress import progress_bar
from .._core.types import Labels, Numbers
from .._permutation import counting
from .._permutation.columns import column, covariate_matrix
from .._permutation.counting import Plan
from .._permutation.design import Design, design_of

Alternative: TypeAlias = Literal["two-sided", "greater", "less"]

_ALTERNATIVES = ("two-sided", "greater", "less")
_VALUES_IN_A_TASK = 1 << 25


class PermutationResult(NamedTuple):
    """The result of `permutation_test`. The first four have a value for each test."""

    statistic: Array
    #: From the test's own relabellings.
    p: Array
    #: From those of all tests, which gives finer steps. It suits `fdrx.qvalue`.
    p_pooled: Array
    #: Adjusted for the family-wise error, by the step-down maxT of Westfall and Young (1993).
    p_max_t: Array
    #: The number of random relabellings, or if `exact`, of all the distinct ones.
    n_resamples: int

    @property
    def exact(self) -> bool:
        """Whether every distinct relabelling was used."""
        return isinstance(self, ExactPermutationResult)


class ExactPermutationResult(PermutationResult):
    """A result from every distinct relabelling."""

    __slots__ = ()


def permutation_test(
    data: Numbers,
    labels: Labels | None = None,
    statistic: str | Callable[[Array, Array], Array] | None = None,
    *,
    n_resamples: int = 9999,
    alternative: Alternative = "two-sided",
    strata: Labels | None = None,
    covariates: Labels | None = None,
    seed: int,
    axis: int | str = -1,
    executor: Executor | None = None,
    chunk_size: int | None = None,
    progress: bool = False,
) -> PermutationResult:
    """Test every feature of a data matrix by relabelling its samples, all features alike.

    Parameters
    ----------
    data
        Shape ``(..., samples, tests)``, of any array library, pandas or xarray. NaN is left out of
        its own feature. A feature that is constant, or has too few values, gives NaN.
    labels
        A group or a number for each sample. A Series is matched to a DataFrame by its index.
        Without labels, each sample's sign is flipped.
    statistic
        "welch", "t" or "wilcoxon" for the second group less the first, in sorted order; "f" for
        several groups; "correlation" with a number; "one_sample", which is "paired" if `strata`
        name the pairs. By default it is "one_sample" without labels, "welch" for two values ("t"
        with covariates), "correlation" for floats and for integers that are mostly different,
        and else "f". It may be a ``function(data, labels)``, as the manual describes.
    n_resamples
        The number of random relabellings. If there are no more distinct ones, all are used.
    alternative
        Whether statistics far from 0 are extreme, large ones, or small ones.
    strata
        A block for each sample. Labels move only within their block.
    covariates
        A vector, or a column for each, to adjust for as in Freedman and Lane (1983).
    seed
        An integer from 0 to 2**64 − 1. It gives the same relabellings on every backend.
    axis
        The axis, or the name of the dimension, of the tests. The samples are the last of the rest.
    executor, chunk_size, progress
        As in `fdrx.simulate`. They do not change the result.

    Examples
    --------
    >>> import fdrx
    >>> data = [[1, 5], [2, 1], [3, 4], [4, 2], [7, 3], [8, 9], [9, 0], [6, 2]]
    >>> result = fdrx.permutation_test(data, list("aaaabbbb"), seed=0)
    >>> result.exact, result.n_resamples, result.p_max_t.round(3)
    (True, 70, array([0.029, 0.943]))
    """
    container = container_of(data)
    matrix = as_floats("data", container.data())
    if matrix.ndim < 2:
        raise ValueError(f"data must have samples and tests, but has shape {tuple(matrix.shape)}")
    tests = position_of(container.axis(axis), matrix.ndim)
    samples = matrix.ndim - 1 - (tests == matrix.ndim - 1)
    n, index = matrix.shape[samples], container.index(samples)
    design = design_of(
        statistic,
        None if labels is None else column("labels", labels, n, index),
        None if strata is None else column("strata", strata, n, index),
        None if covariates is None else covariate_matrix(covariates, n, index),
        n,
    )
    n_resamples = settings.integer("n_resamples", n_resamples, 1, 2**31 - 2**13)
    exact = design.distinct <= n_resamples
    total = design.distinct if exact else n_resamples + 1
    settings.choice("alternative", alternative, _ALTERNATIVES[: 3 - (design.statistic == "f")])
    check_executor(executor)
    size = None if chunk_size is None else settings.integer("chunk_size", chunk_size, 1)
    _warn_if_too_small(design, alternative, total)

    runner = runner_of(matrix, passes=total)
    if runner.deferred:
        raise ValueError("this function needs an array in memory; call compute() first")
    ops, xp = runner.ops, runner.ops.xp
    with ops.scope(matrix):
        matrix = xp.moveaxis(matrix, tests, -1)
        plan = Plan(
            design.statistic, alternative, design.flips, strata is not None, exact, total,
            design.imbalance, None if callable(design.statistic) else _has_gaps(ops, matrix),
        )  # fmt: skip
        arrays = {"data": matrix, "key": stream.key_of(seed), **design.arrays}
        results = _run(runner, plan, arrays, executor, size, progress)
        results = tuple(xp.moveaxis(x, -1, min(tests, x.ndim - 1)) for x in results)
    value, p, pooled, adjusted = (container.per_family(x, (samples,)) for x in results)
    kind = ExactPermutationResult if exact else PermutationResult
    return kind(value, p, pooled, adjusted, total if exact else n_resamples)


def _has_gaps(ops: Primitives, data: Array) -> bool | None:
    """Whether any value is missing, if that can be known. An infinite one is refused."""
    xp = ops.xp
    odd = xp.any(~xp.isfinite(data)) if ops.is_concrete(data) else data
    if not ops.is_concrete(odd):
        return None
    if odd and xp.any(xp.isinf(data)):
        raise ValueError("data must not be infinite; put NaN in place of a value that is missing")
    return bool(odd)


def _warn_if_too_small(design: Design, alternative: str, total: int) -> None:
    either_sign = alternative == "two-sided" or design.statistic == "f"
    if 20 * (tied := design.mirrored if either_sign else 1) > design.distinct:
        faults.warn(
            f"the design is too small for any test to reach 0.05: with {design.distinct} distinct "
            f"relabellings, its least p-value is {tied / design.distinct:.2g}"
        )
    elif total < 20:
        faults.warn(f"with n_resamples={total - 1}, no test can reach 0.05")


@dataclass(frozen=True)
class _Work:
    plan: Plan
    arrays: Arrays

    def run(self, part: range, parallel: bool) -> Outputs:
        data = self.arrays["data"]
        runner = runner_of(data, passes=self.plan.total)
        chunks = -(-len(part) // counting.chunk_size(runner, self.plan, data.shape))
        arrays = self.arrays | {"span": np.array([part.start, part.stop])}
        return runner.fuse(counting.count, (self.plan, chunks, parallel), arrays)


def _run(
    runner: Runner, plan: Plan, arrays: Arrays, executor: Any, size: int | None, progress: bool
) -> Outputs:
    ops, data = runner.ops, arrays["data"]
    if 0 in data.shape:
        return (ops.xp.sum(data, axis=-2),) * 4
    value, limits, order = runner.fuse(counting.observe, plan, arrays)
    if executor is not None and not ops.is_concrete(value):
        raise ValueError("an executor cannot run traced code")
    if size is None and (executor or progress) and ops.is_concrete(value):
        size = max(512, _VALUES_IN_A_TASK // math.prod(value.shape))
    size, sorted_ = size or plan.total, {"limits": limits, "order": order}
    work, counts = _Work(plan, arrays | sorted_), 0
    tasks = (Task(work, range(plan.total)[i : i + size]) for i in range(0, plan.total, size))
    with (
        progress_bar(progress, "Permuting", plan.total) as show,
        closing(run_on(executor, tasks)) as results,
    ):
        for task, (part,) in results:
            counts = counts + part
            show(task.part.stop)
    given = {"statistic": value, "counts": counts, **sorted_}
    return value, *runner.fuse(counting.divide, plan.total, given)


def max_t(statistic: Numbers, null: Numbers, *, alternative: Alternative = "two-sided") -> Array:
    """Step-down maxT adjusted p-values, from your own draws of all the statistics together.

    With draws from permutations this is Westfall and Young (1993). With bootstrap draws that are
    centred and studentised, (θ* − θ̂)/se*, it is Romano and Wolf (2005, 2016). Each value is
    (1 + count)/(1 + draws), so leave the observed statistics out of `null`.

    Parameters
    ----------
    statistic
        Shape ``(..., m)``. A test whose statistic is NaN is left out, and gives NaN.
    null
        Shape ``(..., m, draws)``, as in `empirical_pvalues`, which also says how ties count. NaN
        stays out of the maxima, and a test with no draws gives NaN.
    alternative
        As in `permutation_test`.

    Examples
    --------
    >>> import fdrx
    >>> fdrx.max_t([3.0, -1.0], null=[[0.5, -2.0, 1.0], [1.5, 0.0, -0.5]])
    array([0.25, 0.5 ])
    """
    container = container_of(statistic)
    observed = as_floats("statistic", container.data())
    draws = as_floats("null", container_of(null).data())
    settings.choice("alternative", alternative, _ALTERNATIVES)
    shape = tuple(observed.shape)
    if not shape or tuple(draws.shape[:-1]) != shape or not draws.shape[-1]:
        raise ValueError(
            f"statistic must be (..., m) and null (..., m, draws), not {shape} and "
            f"{tuple(draws.shape)}"
        )
    runner = runner_of(observed if is_foreign_array(observed) else draws)
    if runner.deferred:
        raise ValueError("this function needs an array in memory; call compute() first")
    (p,) = runner.fuse(_max_t, alternative, {"statistic": observed, "null": draws})
    return container.per_test(p)


def _max_t(runner: Runner, alternative: str, arrays: Arrays) -> Outputs:
    ops, xp = runner.ops, runner.ops.xp
    like = next((x for x in arrays.values() if is_foreign_array(x)), None)
    given = [ops.asarray(arrays[name], like) for name in ("statistic", "null")]
    if 0 in given[0].shape:
        return (given[0] * 1,)
    turn = {"two-sided": xp.abs, "greater": xp.positive, "less": xp.negative}[alternative]
    observed, draws = map(turn, given)
    observed = xp.where(xp.any(draws == draws, axis=-1), observed, xp.nan)
    draws = xp.where((observed == observed)[..., None], draws, xp.nan)
    limits, order = counting.ascending(ops, counting.lowest_tie(ops, observed, draws))
    scores = ops.take(xp.moveaxis(draws, -1, -2), order[..., None, :])
    overtaken = xp.astype(ops.exceedances([scores], limits, False)[..., 2, :], limits.dtype)
    n = xp.astype(ops.total(xp.any(draws == draws, axis=-2)), limits.dtype)
    adjusted = counting.step_down(ops, (overtaken + 1) / (n + 1), limits)
    return (counting.restore(ops, adjusted, order, observed),)
