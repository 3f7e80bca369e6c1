"""Counting the features whose parametric p-value is under a threshold, under each relabelling.

A threshold on p is a cut on the score. It depends on a feature's degrees of freedom, but not on the
labels, so the counts of the true nulls are exchangeable.
"""

import math
from collections.abc import Callable, Sequence
from statistics import NormalDist
from typing import cast

import numpy as np

from fdrx_backends import Array, Arrays, HostArray, Outputs, Runner

from .._statistics.quantiles import quantile
from .._statistics.tails import one_tail
from . import scores
from .design import HostDesign
from .linear import HasPValue, margin
from .regression import Features, Move
from .scores import Run, Scheme
from .statistic import PlacedDesign

#: That of Storey's estimate of π0.
LAMBDA = 0.5


def critical_values(design: HostDesign, alternative: str, t: Sequence[float]) -> HostArray:
    """The z or t, or the root of k·F, at which p is each threshold; a row for each df from 0."""
    statistic, (n, k) = cast(HasPValue, design.statistic), design.arrays["effects"].shape
    tails = 2 if alternative == "two-sided" and statistic.compares != "groups" else 1
    df = np.maximum(np.arange(n + 1), 1)[:, None]
    return statistic.critical_values(df, k, np.array(t) / tails)


def observe(runner: Runner, scheme: Scheme, arrays: Arrays) -> Outputs:
    """The p-values; and how many are at or below each threshold, and last, how many there are."""
    ops, xp, statistic = runner.ops, runner.ops.xp, scheme.statistic
    data, placed = scores.placed(ops, scheme, arrays)

    def of_design(design: PlacedDesign) -> Outputs:
        score = statistic.scorer(design, scores.unmoved(ops, placed))
        count, values, totals = _counter(scheme, design), [], []
        for columns in scores.slices(ops, scheme, data.shape[-1]):
            features = scores.prepared(scheme, design, data[..., columns])
            value = statistic.value(design, features, own := score(features))
            values.append(_p_values(scheme, design, xp.where(own == own, value, xp.nan), features))
            totals.append(count(xp.where(value == value, own, xp.nan), features))
        return xp.concat(values, axis=-1)[..., 0, :], sum(totals[1:], totals[0])[..., 0, :]

    return tuple(scores.with_design(ops, scheme, data, placed, of_design))


def count(runner: Runner, run: Run, arrays: Arrays) -> Outputs:
    """The counts of `observe` under each relabelling of a run, as (..., thresholds + 1, run)."""
    return _count(runner, run, arrays, of_residuals=False)


def count_residuals(runner: Runner, run: Run, arrays: Arrays) -> Outputs:
    """The same without the effects. Labels that are the observed ones, or a mirror, count none."""
    return _count(runner, run, arrays, of_residuals=True)


def _count(runner: Runner, run: Run, arrays: Arrays, of_residuals: bool) -> Outputs:
    ops, xp, scheme = runner.ops, runner.ops.xp, run[0]
    statistic = cast(HasPValue, scheme.statistic)
    data, placed = scores.placed(ops, scheme, arrays)

    def of_design(design: PlacedDesign) -> Outputs:
        model, count = design.regression, _counter(scheme, design)

        def prepare(columns: slice) -> Features:
            features: Features = scores.prepared(scheme, design, data[..., columns])
            return statistic.without_effects(model, features) if of_residuals else features

        blocks = scores.feature_blocks(runner, scheme, data, design.has_gaps, prepare)

        def tally(move: Move, _: object) -> Outputs:
            score = statistic.scorer(design, move)
            first, *rest = (count(score(x), x) for x in blocks())
            total = sum(rest, first)
            if of_residuals:
                total = xp.where(model.keeps_effects(move), 0, total)
            return total[..., 0, 0] * 0, xp.moveaxis(total, -1, -2)

        return scores.over_chunks(runner, run, data, placed, tally)[1:]

    return tuple(scores.with_design(ops, scheme, data, placed, of_design))


def _counter(scheme: Scheme, design: PlacedDesign) -> Callable[[Array, Features], Array]:
    """What counts the scores of each relabelling that reach each cut, and those that are no NaN."""
    statistic, model = cast(HasPValue, scheme.statistic), design.regression
    ops, xp, two_sided = model.ops, model.xp, scheme.alternative == "two-sided"
    r = statistic.root_at(model, design.arrays["critical"]) - margin(model)
    cuts = statistic.score_at(model, r)
    k = cuts.shape[-1]

    def with_own_cuts(x: Array, features: Features) -> Array:
        df = xp.astype(model.own_df(features.present), ops.default_dtype("indexing", x))
        own = (xp.reshape(xp.take(cuts[:, j], xp.reshape(df, (-1,))), df.shape) for j in range(k))
        turned = scheme.turned(xp, x)
        return xp.concat([*(ops.total(turned >= cut) for cut in own), ops.total(x == x)], axis=-1)

    if model.gaps:
        return with_own_cuts
    # One pass counts the scores below each cut, all that there are, and those below its negative.
    upper = xp.maximum(cuts[model.df, :], 0.0) if two_sided else cuts[model.df, :]
    limits = xp.concat([upper, xp.full_like(upper[:1], 4.0), *([-upper] if two_sided else [])])

    def with_one_cut(x: Array, _: Features) -> Array:
        below = ops.count(
            scheme.signed(x), xp.broadcast_to(limits, (*x.shape[:-1], limits.shape[0]))
        )
        present = below[..., k : k + 1]
        beyond = present - below[..., :k] + (below[..., k + 1 :] if two_sided else 0)
        return xp.concat([beyond, present], axis=-1)

    return with_one_cut


def _p_values(scheme: Scheme, design: PlacedDesign, value: Array, features: Features) -> Array:
    statistic, model = cast(HasPValue, scheme.statistic), design.regression
    both = statistic.both_tails(model, value, model.own_df(features.present))
    if scheme.alternative == "two-sided" or statistic.compares == "groups":
        return both
    return one_tail(design.xp, both, scheme.signed(value))


def bounds(runner: Runner, plan: tuple[int, float, bool], arrays: Arrays) -> Outputs:
    """For each threshold, R, and the bounds on V and V/R; then π0 and its ends, as (..., 1).

    The plan is the rank of the count that bounds V, the chance outside each end, and whether there
    are enough relabellings to say anything of π0.
    """
    ops, xp, (rank, tail, are_enough) = runner.ops, runner.ops.xp, plan
    observed, residual, real = arrays["observed"], arrays["residual"], arrays["p"].dtype
    found, tests = observed[..., :-2], xp.astype(observed[..., -1:], real)
    ordered = ops.sort(xp.astype(arrays["relabelled"][..., :-1, :], real))
    false = xp.minimum(xp.astype(ordered[..., rank - 1], found.dtype), found)
    fdp = xp.astype(false, real) / xp.astype(xp.maximum(found, 1), real)

    def storey(below: Array, m: Array) -> Array:
        return (m - xp.astype(below, real) + 1) / xp.where(m > 0, m * (1 - LAMBDA), math.nan)

    pi0 = storey(observed[..., -2:-1], tests)
    of_nulls = storey(residual[..., 0, :], xp.astype(residual[..., 1, :], real))
    low, high = (pi0 / quantile(ops, of_nulls, q) for q in (1 - tail, tail))
    # All the residuals are null. Where few features are, their own count varies more than that.
    z, m0 = NormalDist().inv_cdf(1 - tail), pi0 * tests
    fewest = (xp.sqrt(z * z + 4 * (m0 - 1 / (1 - LAMBDA))) - z) ** 2 / (4 * tests)
    most = (xp.sqrt(z * z + 4 * m0) + z) ** 2 / (4 * tests)
    is_known = (low == low) & are_enough
    ends = (
        xp.where(is_known, xp.minimum(low, fewest), 0.0),
        xp.where(is_known, xp.maximum(high, most), 1.0),
    )
    capped = (xp.minimum(x, 1.0) for x in (xp.where(tests > 0, pi0, 1.0), *ends))
    return found, false, fdp, *capped
