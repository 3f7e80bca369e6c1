"""The three stages of a permutation test: observe, count, and divide."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from fdrx_backends import Array, Arrays, Namespace, Outputs, Primitives, Runner

from .._statistics import ties
from . import relabel
from .statistics import Move, Statistic
from .two_groups import Welch, Wilcoxon

# A user's statistic is tried on so many relabellings, to learn its scale.
_TRIAL = 32
_KEPT_BITS = 8 << 26
_SCORES_IN_A_BLOCK = 1 << 16


class Scheme(NamedTuple):
    """All that decides what a backend compiles. The data are (..., samples, tests)."""

    statistic: str | Callable[..., Any]
    alternative: str
    flips: bool
    stratified: bool
    exact: bool
    #: The number of relabellings, the observed one included.
    total: int
    imbalance: float
    #: Whether any value is missing; None if the data are traced.
    gaps: bool | None


def chunk_size(runner: Runner, scheme: Scheme, shape: tuple[int, ...]) -> int:
    """How many relabellings to work on at once."""
    *batch, n, m = shape
    if callable(scheme.statistic):  # A user's statistic may copy the data for each relabelling.
        rows = runner.chunk_rows(math.prod(shape))
    elif width := runner.ops.block_width:  # A block's scores should stay in cache.
        rows = max(16, _SCORES_IN_A_BLOCK // (math.prod(batch) * min(max(m, n), width)))
    else:
        rows = runner.chunk_rows(max(math.prod(batch) * m, n))
    return min(rows, scheme.total)


def observe(runner: Runner, scheme: Scheme, arrays: Arrays) -> Outputs:
    """The statistics; the scores that tie with them, in ascending order; and that order."""
    ops, xp = runner.ops, runner.ops.xp
    data, design = _placed(runner.ops, scheme, arrays)

    def built_in(gaps: bool) -> Outputs:
        statistic = _statistic(ops, scheme, design, gaps)
        score = statistic.scorer(lambda column: column[None, :], _sign(scheme))
        parts = []
        for columns in _slices(ops, data.shape[-1]):
            features = statistic.prepare(data[..., columns])
            own, value = _turned(xp, scheme, score(features)), statistic.value(features)
            r = statistic.root(own) - statistic.margin * scheme.imbalance
            value, r = (xp.where((own == own) & (value == value), x, xp.nan) for x in (value, r))
            parts.append((value, r if statistic.linear else r * xp.abs(r)))
        return tuple(xp.concat(x, axis=-1)[..., 0, :] for x in zip(*parts, strict=True))

    if callable(scheme.statistic):
        value, limits = _observe_function(runner, scheme, data, design)
    else:
        value, limits = _by_gaps(ops, scheme, data, built_in)
    return xp.astype(value, data.dtype), *ascending(ops, limits)


def ascending(ops: Primitives, limits: Array) -> Outputs:
    """The limits in order, and that order.

    A test with no statistic comes first, so that any draws that it has are in every maximum. To
    leave it out because of how the labels fell would favour the observed labels.
    """
    return ops.sort_with_order(ops.xp.where(limits == limits, limits, -math.inf))


def count(runner: Runner, job: tuple[Scheme, int, bool], arrays: Arrays) -> Outputs:
    """The counts of `Primitives.exceedances`, and the null maxima, for a run of relabellings."""
    ops, xp = runner.ops, runner.ops.xp
    scheme, length, parallel = job
    data, design = _placed(ops, scheme, arrays)
    step, limits, order = chunk_size(runner, scheme, data.shape), arrays["limits"], arrays["order"]

    def over_chunks(scores: Callable[[Array, Array], Iterator[Array]]) -> Outputs:
        def one(i: Any) -> Outputs:
            offsets = ops.arange(0, step, data) + i * step
            valid = offsets < length
            blocks = scores(design["first"] + xp.where(valid, offsets, 0), valid[:, None])
            found, maxima = ops.exceedances(blocks, limits, scheme.alternative == "two-sided")
            return xp.astype(found, limits.dtype), maxima  # Pooled counts outgrow an int32.

        counts, maxima = runner.sum_range(one, -(-length // step), parallel)
        return counts, maxima[..., :length]

    def built_in(gaps: bool) -> Outputs:
        statistic = _statistic(ops, scheme, design, gaps)
        blocks = _slices(ops, data.shape[-1])

        def prepared(i: int) -> Any:
            return statistic.prepare(ops.take(data, order[..., None, blocks[i]]))

        # They are prepared again for each chunk if keeping them would take more than the data do.
        room, given = (
            math.prod(data.shape) * bits for bits in (64 << gaps, xp.finfo(data.dtype).bits)
        )
        keep = len(blocks) == 1 or room <= max(given, _KEPT_BITS)
        kept = runner.each(prepared, range(len(blocks))) if keep else None

        def scores(ids: Array, valid: Array) -> Iterator[Array]:
            move = _mover(ops, scheme, design, ids)
            score = statistic.scorer(lambda x: xp.where(valid, move(x), xp.nan), _sign(scheme))
            return map(score, kept or map(prepared, range(len(blocks))))

        counts, maxima = over_chunks(scores)
        # They are rounded up, so that they reach any statistic that they tie with.
        r = xp.minimum(statistic.root(maxima) + statistic.margin, 1.0)
        values = xp.where(maxima > -math.inf, statistic.from_root(xp.maximum(r, -1.0)), maxima)
        return counts, xp.astype(values, data.dtype)

    def of_function(ids: Array, valid: Array) -> Iterator[Array]:
        labels = _mover(ops, scheme, design, ids)(design["effects"][:, 0])
        values = _call(ops, scheme, data, design, labels)
        yield xp.where(valid, _sign(scheme) * ops.take(values, order[..., None, :]), xp.nan)

    if callable(scheme.statistic):
        return over_chunks(of_function)
    return tuple(_by_gaps(ops, scheme, data, built_in))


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


def _placed(ops: Primitives, scheme: Scheme, arrays: Arrays) -> tuple[Array, Arrays]:
    """The data, and the host's arrays beside them. Sums are in float64 where there is one."""
    data = arrays["data"]
    real = data.dtype if callable(scheme.statistic) else ops.widest_float(data)
    index = ops.default_dtype("indexing", data)

    def place(name: str, x: Array) -> Array:
        x = ops.asarray(x, data)
        if name == "key" or x.dtype == ops.xp.bool:
            return x
        return ops.xp.astype(x, index if ops.xp.isdtype(x.dtype, "integral") else real)

    own = ("data", "limits", "order")
    return data, {name: place(name, x) for name, x in arrays.items() if name not in own}


def _by_gaps(ops: Primitives, scheme: Scheme, data: Array, function: Callable[[bool], Any]) -> Any:
    return (
        ops.choose(ops.xp.any(data != data), function)
        if scheme.gaps is None
        else function(scheme.gaps)
    )


def _statistic(ops: Primitives, scheme: Scheme, design: Arrays, gaps: bool) -> Statistic:
    name = str(scheme.statistic)
    return {"welch": Welch, "wilcoxon": Wilcoxon}.get(name, Statistic)(ops, name, design, gaps)


def _slices(ops: Primitives, m: int) -> list[slice]:
    width = ops.block_width or m
    return [slice(start, min(start + width, m)) for start in range(0, m, width)]


def _sign(scheme: Scheme) -> int:
    return -1 if scheme.alternative == "less" else 1


def _turned(xp: Namespace, scheme: Scheme, scores: Array) -> Array:
    return xp.abs(scores) if scheme.alternative == "two-sided" else scores


def _mover(ops: Primitives, scheme: Scheme, design: Arrays, ids: Array) -> Move:
    if scheme.flips:
        flipped = relabel.signs(ops, design["key"], ids, design["effects"].shape[0], scheme.exact)
        return lambda column: ops.xp.where(flipped, -column, column)
    if scheme.exact:
        sources = relabel.enumerated(ops, ids, scheme.total, design)
    else:
        sources = relabel.shuffled(ops, design["key"], ids, design["blocks"], scheme.stratified)
    return lambda column: relabel.pick(ops, column, sources)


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
    move = _mover(ops, scheme._replace(exact=False), design, ops.arange(1, _TRIAL + 1, data))
    trial = move(labels)
    step = chunk_size(runner, scheme, data.shape)
    spans = [slice(i, min(i + step, _TRIAL)) for i in range(0, _TRIAL, step)]
    draws = xp.concat([_call(ops, scheme, data, design, trial[span, :]) for span in spans], axis=-2)
    own, draws = (
        _turned(xp, scheme, _sign(scheme) * x) for x in (value, xp.moveaxis(draws, -1, -2))
    )
    return value, lowest_tie(ops, own, draws)


def lowest_tie(ops: Primitives, statistic: Array, draws: Array) -> Array:
    """The least that a draw can be, and still tie. Each test's `draws` are on the last axis."""
    ordered, n = ops.sort(-draws), ops.total(draws == draws)
    limit = -ops.xp.astype(statistic, draws.dtype)[..., None]
    return -ties.widened(ops, ordered, n, limit, statistic.dtype, draws.dtype)[..., 0]
