"""The three stages of a permutation test: observe, count, and divide."""

import math
from collections.abc import Iterable

from fdrx_backends import Array, Arrays, Outputs, Primitives, Runner

from .._statistics import ties
from . import scores
from .scores import Run, Scheme
from .statistics import Features, Move

# A user's statistic is tried on so many relabellings, to learn its scale.
_TRIAL = 32


def observe(runner: Runner, scheme: Scheme, arrays: Arrays) -> Outputs:
    """The statistics; the scores that tie with them, in ascending order; and that order."""
    ops, xp = runner.ops, runner.ops.xp
    data, design = scores.placed(runner.ops, scheme, arrays)

    def built_in(gaps: bool) -> Outputs:
        statistic = scores.statistic_of(ops, scheme, design, gaps)
        score = statistic.scorer(lambda column: column[None, :], scheme.sign)
        parts = []
        for columns in scores.slices(ops, data.shape[-1]):
            features = statistic.prepare(data[..., columns])
            own, value = scheme.turned(xp, score(features)), statistic.value(features)
            r = statistic.root(own) - statistic.margin * scheme.imbalance
            value, r = (xp.where((own == own) & (value == value), x, xp.nan) for x in (value, r))
            parts.append((value, r if statistic.linear else r * xp.abs(r)))
        return tuple(xp.concat(x, axis=-1)[..., 0, :] for x in zip(*parts, strict=True))

    if callable(scheme.statistic):
        value, limits = _observe_function(runner, scheme, data, design)
    else:
        value, limits = scores.by_gaps(ops, scheme, data, built_in)
    return xp.astype(value, data.dtype), *ascending(ops, limits)


def ascending(ops: Primitives, limits: Array) -> Outputs:
    """The limits in order, and that order.

    A test with no statistic comes first, so that any draws that it has are in every maximum. To
    leave it out because of how the labels fell would favour the observed labels.
    """
    return ops.sort_with_order(ops.xp.where(limits == limits, limits, -math.inf))


def count(runner: Runner, run: Run, arrays: Arrays) -> Outputs:
    """The counts of `Primitives.exceedances`, and the null maxima, for a run of relabellings."""
    ops, xp, scheme = runner.ops, runner.ops.xp, run[0]
    data, design = scores.placed(ops, scheme, arrays)
    limits, order = arrays["limits"], arrays["order"]

    def exceedances(blocks: Iterable[Array]) -> Outputs:
        found, maxima = ops.exceedances(blocks, limits, scheme.alternative == "two-sided")
        return xp.astype(found, limits.dtype), maxima  # Pooled counts outgrow an int32.

    def built_in(gaps: bool) -> Outputs:
        statistic = scores.statistic_of(ops, scheme, design, gaps)

        def prepare(columns: slice) -> Features:
            return statistic.prepare(ops.take(data, order[..., None, columns]))

        blocks = scores.feature_blocks(runner, data, gaps, prepare)

        def tally(move: Move, valid: Array) -> Outputs:
            score = statistic.scorer(lambda x: xp.where(valid, move(x), xp.nan), scheme.sign)
            return exceedances(map(score, blocks()))

        counts, maxima = scores.over_chunks(runner, run, data, design, tally)
        # They are rounded up, so that they reach any statistic that they tie with.
        r = xp.minimum(statistic.root(maxima) + statistic.margin, 1.0)
        values = xp.where(maxima > -math.inf, statistic.from_root(xp.maximum(r, -1.0)), maxima)
        return counts, xp.astype(values, data.dtype)

    def of_function(move: Move, valid: Array) -> Outputs:
        values = _call(ops, scheme, data, design, move(design["effects"][:, 0]))
        ordered = scheme.sign * ops.take(values, order[..., None, :])
        return exceedances([xp.where(valid, ordered, xp.nan)])

    if callable(scheme.statistic):
        return scores.over_chunks(runner, run, data, design, of_function)
    return tuple(scores.by_gaps(ops, scheme, data, built_in))


def divide(runner: Runner, total: int, arrays: Arrays) -> Outputs:
    """Each test's own, pooled and step-down p-values."""
    ops, xp, statistic = runner.ops, runner.ops.xp, arrays["statistic"]
    defined, own, overtaken, pooled = (arrays["counts"][..., i, :] for i in range(4))
    p = own / defined
    p_max_t = xp.maximum(step_down(ops, overtaken / total, arrays["limits"]), p)
    p_pooled = pooled / xp.sum(defined, axis=-1, keepdims=True)
    return tuple(restore(ops, x, arrays["order"], statistic) for x in (p, p_pooled, p_max_t))


def step_down(ops: Primitives, shares: Array, limits: Array) -> Array:
    """No test gets a lower value than a more extreme one. The `limits` ascend."""
    return -ops.running_min(-ops.xp.where(limits > -math.inf, shares, 1.0))


def restore(ops: Primitives, values: Array, order: Array, statistic: Array) -> Array:
    """Sorted values back in their places and type, with NaN where there is no statistic."""
    placed = ops.xp.astype(ops.unsort(values, order), statistic.dtype)
    return ops.xp.where(statistic == statistic, placed, ops.xp.nan)


def _call(ops: Primitives, scheme: Scheme, data: Array, design: Arrays, labels: Array) -> Array:
    """A user's statistic, for labels of shape (relabellings, samples or clusters)."""
    if "clusters" in design:
        labels = ops.xp.take(labels, design["clusters"], axis=-1)
    values = scheme.statistic(data, labels)  # type: ignore[operator]
    wanted = (*data.shape[:-2], labels.shape[0], data.shape[-1])
    if tuple(getattr(values, "shape", ())) != wanted:
        raise ValueError(
            f"given data of shape {tuple(data.shape)} and labels of shape {tuple(labels.shape)}, "
            f"statistic must return shape {wanted}, not "
            f"{getattr(values, 'shape', type(values).__name__)}"
        )
    return ops.asarray(values, data, data.dtype)


def _observe_function(runner: Runner, scheme: Scheme, data: Array, design: Arrays) -> Outputs:
    ops, xp, labels = runner.ops, runner.ops.xp, design["effects"][:, 0]
    value = _call(ops, scheme, data, design, labels[None, :] * 1)[..., 0, :]
    move = scores.mover(ops, scheme._replace(exact=False), design, ops.arange(1, _TRIAL + 1, data))
    trial = move(labels)
    step = scores.chunk_size(runner, scheme, data.shape)
    spans = [slice(i, min(i + step, _TRIAL)) for i in range(0, _TRIAL, step)]
    draws = xp.concat([_call(ops, scheme, data, design, trial[span, :]) for span in spans], axis=-2)
    own, draws = (scheme.turned(xp, scheme.sign * x) for x in (value, xp.moveaxis(draws, -1, -2)))
    return value, lowest_tie(ops, own, draws)


def lowest_tie(ops: Primitives, statistic: Array, draws: Array) -> Array:
    """The least that a draw can be, and still tie. Each test's `draws` are on the last axis."""
    ordered, n = ops.sort(-draws), ops.total(draws == draws)
    limit = -ops.xp.astype(statistic, draws.dtype)[..., None]
    return -ties.widened(ops, ordered, n, limit, statistic.dtype, draws.dtype)[..., 0]
