"""Confidence bounds that hold under any correlation among the tests."""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from fdrx_backends import Array, Namespace, Outputs

from .._inputs import settings
from .._inputs.floats import on_host
from .._inputs.types import Axis, Labels, Numbers, Reduced, Seed
from .._permutation import checks, thresholds
from .._permutation.design import HostDesign
from .._permutation.layout import Layout
from .._permutation.linear import HasPValue
from .._permutation.problem import Problem, Samples, Tasks, joined, problem_of
from .._util.executors import Executor
from .permutation import Alternative

#: More random relabellings would barely move the ends of the interval for π0.
_MOST_FOR_PI0 = 2000


class PermutationBounds(NamedTuple):
    """The result of `permutation_bounds`. For several thresholds, the first three have a last axis.

    Attributes
    ----------
    n_rejected
        The number of tests with p ≤ t.
    n_false, fdp
        Upper confidence bounds on the number and the proportion of those that are false.
    pi0
        Storey's estimate at λ = ½.
    pi0_low, pi0_high
        The ends of its interval. It allows for null p-values that are not uniform, as skewed data
        give, so it need not hold the estimate.
    p
        The parametric p-value of each test.

    Examples
    --------
    >>> import fdrx
    >>> data = [[1, 5], [2, 1], [3, 4], [4, 2], [5, 3], [9, 3], [8, 9], [9, 0], [7, 2], [8, 4]]
    >>> print(fdrx.permutation_bounds(data, list("aaaaabbbbb"), seed=0).n_rejected)
    1
    """

    n_rejected: Reduced
    n_false: Reduced
    fdp: Reduced
    pi0: Reduced
    pi0_low: Reduced
    pi0_high: Reduced
    p: Reduced


def permutation_bounds(
    data: Numbers,
    labels: Labels | None = None,
    t: Numbers = 0.01,
    *,
    statistic: str | None = None,
    confidence_level: float = 0.95,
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
) -> PermutationBounds:
    r"""Bound the false discoveries among the tests with p ≤ t, and π0, by relabelling the samples.

    All features share the relabellings, so their correlation is kept.

    Parameters
    ----------
    data, labels
        As in `permutation_test`.
    t
        A threshold for the p-values, or a vector of them, chosen before the data were seen. It
        cannot be traced.
    statistic
        As in `permutation_test`, but "t" for two groups by default. Its p-values are those of the
        t or F distribution, or for "wilcoxon" the normal. "welch" and functions are refused, since
        no fixed cut on them gives a p-value.
    confidence_level
        That of each upper bound, and of the interval for π0.
    n_resamples
        The number of random relabellings, of which π0 uses at most 2,000. If there are no more
        distinct ones, all are used.
    alternative, strata, covariates, clusters
        As in `permutation_test`.
    axis, sample_axis
        As in `permutation_test`.
    chunk_size
        The number of relabellings in a task. It does not change the result.

    Returns
    -------
    PermutationBounds
        For each threshold, the discoveries and bounds on the false ones; π0 with its interval; and
        the p-values.

    Warns
    -----
    UserWarning
        If the relabellings are too few for the confidence.
    GuessWarning, MisfitWarning
        As in `permutation_test`.

    Notes
    -----
    With R_b tests at or below t under the bth of w relabellings, the observed one included,

    .. math:: V \le \min(R, R_{(\lceil cw \rceil)})

    with confidence c. **That is proved**, by Hemerik and Goeman (2018), if the samples of the true
    nulls are exchangeable, even if the p-values are not exact. With covariates it is approximate.
    It holds for each threshold alone; `true_discoveries` holds for all at once.

    **The interval for π0 rests only on simulations.** Storey's estimate is divided by the
    quantiles of the same estimate on relabelled residuals, and the interval is widened if it is
    shorter than that of independent tests. Weak effects and many ties bias the estimate upward, and
    then only the upper end holds. It is too short if the nulls are more correlated than the rest.

    Examples
    --------
    >>> import numpy as np
    >>> import fdrx
    >>> treated = np.arange(20) >= 10
    >>> data = np.random.default_rng(0).normal(size=(20, 1000))
    >>> data[treated, :200] += 2
    >>> found = fdrx.permutation_bounds(data, treated, t=0.01, seed=0)
    >>> print(found.n_rejected, found.n_false, f"{found.pi0_low:.2f} {found.pi0_high:.2f}")
    195 17 0.71 0.86
    """
    given = np.asarray(on_host(settings.plain("t", t)), object)
    if given.ndim > 1 or not given.size:
        raise ValueError(f"t must be a number or a vector of them, but has shape {given.shape}")
    levels = [settings.number("t", x, 0, 1) for x in given.flat]
    confidence = settings.number("confidence_level", confidence_level, 0, 1)
    tasks = Tasks(executor, chunk_size, progress)

    def check(design: HostDesign, total: int, _: int) -> None:
        if not isinstance(design.statistic, HasPValue):
            raise ValueError(
                f"the statistic {design.name} has no p-value that one cut on it would give. Use "
                "'t', 'wilcoxon', 'f', 'correlation' or 'one_sample'"
            )
        checks.warn_if_too_few_for(confidence, design, alternative, total)

    problem = problem_of(
        data, Samples(labels, strata, covariates, clusters), statistic,
        n_resamples=n_resamples, alternative=alternative, seed=seed, axis=axis,
        sample_axis=sample_axis, check=check, two_groups="t",
    )  # fmt: skip
    container, layout, ops = problem.container, problem.layout, problem.runner.ops
    with ops.scope(problem.arrays["data"]):
        outputs = _run(problem, levels, confidence, tasks)
        shapes = layout, problem.dtype, bool(given.ndim)
        *of_family, p = ops.apply(_restored, ops.xp, *shapes, *outputs)
    axes = (layout.samples, *layout.tests)
    return PermutationBounds._make(
        [
            *(
                container.per_vector(x, axes, t=levels)
                if given.ndim and i < 3
                else container.per_family(x, axes)
                for i, x in enumerate(of_family)
            ),
            container.per_family(p, (layout.samples,)),
        ]
    )


def _run(problem: Problem, levels: list[float], confidence: float, tasks: Tasks) -> Outputs:
    runner, scheme, arrays, ops = problem.runner, problem.scheme, problem.arrays, problem.runner.ops
    data, k = arrays["data"], len(levels)

    def with_cuts(*t: float) -> dict[str, Any]:
        critical = thresholds.critical_values(problem.design, scheme.alternative, t)
        return arrays | {"critical": critical}

    def relabelled(function: Any, total: int, *t: float) -> Array:
        parts = tasks.run(function, scheme._replace(total=total), with_cuts(*t))
        whole: Array = ops.apply(joined, ops.xp, *(part for (part,) in parts))
        return whole

    if 0 in data.shape:
        shapes = (k + 2,), (k + 1, scheme.total), (2, 1)
        nothing = (ops.asarray(np.zeros((*data.shape[:-2], *x), int), data) for x in shapes)
        p, (observed, counts, residual) = ops.xp.sum(data, axis=-2), nothing
    else:
        p, observed = runner.fuse(thresholds.observe, scheme, with_cuts(*levels, thresholds.LAMBDA))
        counts = relabelled(thresholds.count, scheme.total, *levels)
        fewer = scheme.total if scheme.exact else min(scheme.total, _MOST_FOR_PI0 + 1)
        residual = relabelled(thresholds.count_residuals, fewer, thresholds.LAMBDA)
    different = checks.n_different(problem.design, scheme.alternative, scheme.total)
    rank = math.ceil(Fraction(str(confidence)) * scheme.total)
    plan = rank, (1 - confidence) / 2, different >= checks.fewest_for(confidence)
    found = {"p": p, "observed": observed, "relabelled": counts, "residual": residual}
    return *runner.fuse(thresholds.bounds, plan, found), p


def _restored(
    xp: Namespace, layout: Layout, dtype: Any, is_vector: bool, *outputs: Array
) -> Outputs:
    found, false, *floats = outputs
    fdp, *pi0, p = (xp.astype(x, dtype, copy=False) for x in floats)
    by_threshold = (x if is_vector else x[..., 0] for x in (found, false, fdp))
    return *by_threshold, *(x[..., 0] for x in pi0), layout.restored(xp, p)
