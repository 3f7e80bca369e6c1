"""The three stages of a permutation test: observe, count, and divide."""

import math
from collections.abc import Callable
from typing import Any

from fdrx_backends import Array, Arrays, Outputs, Primitives, Runner

from .._statistics import ties
from . import scores
from .regression import Move
from .scores import Run, Scheme
from .statistic import PlacedDesign

# A statistic that does not say what ties is tried on so many relabellings, to learn its scale.
_TRIAL = 32


def observe(runner: Runner, scheme: Scheme, arrays: Arrays) -> Outputs:
    """The statistics; the scores that tie with them, in ascending order; and that order."""
    ops, xp, statistic = runner.ops, runner.ops.xp, scheme.statistic
    data, placed = scores.placed(runner.ops, scheme, arrays)

    def of_design(design: PlacedDesign) -> Outputs:
        score, parts = _scorer(scheme, design, scores.unmoved(ops, placed), data), []
        trials: list[Callable[[Any, int], Array]] = []
        for columns in scores.slices(ops, scheme, data.shape[-1]):
            prepared = scores.prepared(scheme, design, block := data[..., columns])
            observed = score(prepared, width := block.shape[-1])
            own, value = scheme.turned(xp, observed), statistic.value(design, prepared, observed)
            if (limit := statistic.lowest_tie(design, own)) is None:
                trials = trials or _trials(runner, scheme, design, data)
                draws = xp.concat([trial(prepared, width) for trial in trials], axis=-2)
                draws = scheme.turned(xp, xp.moveaxis(draws, -1, -2))
                limit = lowest_tie(ops, own[..., 0, :], draws)[..., None, :]
            is_tested = (own == own) & (value == value)
            parts.append([xp.where(is_tested, x, xp.nan) for x in (value, limit)])
        return tuple(xp.concat(x, axis=-1)[..., 0, :] for x in zip(*parts, strict=True))

    value, limits = scores.with_design(ops, scheme, data, placed, of_design)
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
    data, placed = scores.placed(ops, scheme, arrays)
    limits, order, separable = arrays["limits"], arrays["order"], scheme.statistic.separable

    def of_design(design: PlacedDesign) -> Outputs:
        # The scores must come in order. It costs less to order the data, if the statistic allows.
        def prepare(columns: slice) -> tuple[Any, int]:
            block = ops.take(data, order[..., None, columns]) if separable else data
            return scores.prepared(scheme, design, block), block.shape[-1]

        def ordered(x: Array) -> Array:
            return x if separable else ops.take(x, order[..., None, :])

        blocks = scores.feature_blocks(runner, scheme, data, design.has_gaps, prepare)

        def tally(move: Move, inside: Callable[[Array], Array]) -> Outputs:
            score = _scorer(scheme, design, move, data)
            found = (inside(scheme.signed(ordered(score(*block)))) for block in blocks())
            counts, maxima = ops.exceedances(found, limits, scheme.alternative == "two-sided")
            return xp.astype(counts, limits.dtype), maxima  # Pooled counts outgrow an int32.

        counts, maxima = scores.over_chunks(runner, run, data, placed, tally)
        values = xp.where(maxima > -math.inf, scheme.statistic.from_score(design, maxima), maxima)
        return counts, xp.astype(values, data.dtype)

    return tuple(scores.with_design(ops, scheme, data, placed, of_design))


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


def _scorer(
    scheme: Scheme, design: PlacedDesign, move: Move, data: Array
) -> Callable[[Any, int], Array]:
    """The statistic's scorer, with a check of what it gives for so many tests."""
    ops, rows = design.ops, set[int]()

    def noted(column: Array) -> Array:
        moved = move(column)
        rows.add(moved.shape[0])
        return moved

    score = scheme.statistic.scorer(design, noted)

    def checked(prepared: Any, width: int) -> Array:
        values = score(prepared)
        wanted = (*data.shape[:-2], max(rows, default=1), width)
        if tuple(getattr(values, "shape", ())) != wanted or not rows:
            raise ValueError(
                f"given data of shape {(*data.shape[:-1], width)} and labels of shape "
                f"{(wanted[-2], data.shape[-2])}, statistic must return shape {wanted}, not "
                f"{getattr(values, 'shape', type(values).__name__)}"
                if rows
                else "the statistic's scorer must get its labels from move(design.labels)"
            )
        return ops.asarray(values, data, scores.real_type(ops, scheme, data))

    return checked


def _trials(
    runner: Runner, scheme: Scheme, design: PlacedDesign, data: Array
) -> list[Callable[[Any, int], Array]]:
    """Scorers of a few random relabellings, a chunk each."""
    ops, step = runner.ops, scores.chunk_size(runner, scheme, data.shape)
    spans = (ops.arange(i + 1, min(i + step, _TRIAL) + 1, data) for i in range(0, _TRIAL, step))
    moves = (scores.mover(ops, scheme._replace(exact=False), design.arrays, x) for x in spans)
    return [_scorer(scheme, design, move, data) for move in moves]


def lowest_tie(ops: Primitives, statistic: Array, draws: Array) -> Array:
    """The least that a draw can be, and still tie. Each test's `draws` are on the last axis."""
    ordered, n = ops.sort(-draws), ops.total(draws == draws)
    limit = -ops.xp.astype(statistic, draws.dtype)[..., None]
    return -ties.widened(ops, ordered, n, limit, statistic.dtype, draws.dtype)[..., 0]
