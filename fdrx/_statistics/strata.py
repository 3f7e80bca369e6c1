"""A table of folds by bins of a covariate: each test's cell, and the p-values that cells hold."""

import math

from fdrx_backends import Array, Namespace

from .._engine.family import Family
from .._engine.faults import Status
from .._engine.rows import Rows, rows_of
from .._inputs import stream
from .._inputs.types import Seed

_MOST_BINS = 20
#: About so many tests of a long family are examined.
_EXAMINED = 5000


def n_strata(n_bins: int | None) -> int:
    """The columns of the table. The first is for tests without a covariate."""
    return (n_bins or _MOST_BINS) + 1


def cells(
    family: Family,
    covariate: Array,
    n_bins: int | None,
    n_folds: int,
    folds: Array | None,
    seed: Seed,
) -> Array:
    """Each test's place in the flattened table. Folds that are not given are drawn, by rank."""
    rows = rows_of(family)
    xp, ops, columns = rows.xp, rows.ops, n_strata(n_bins)
    if not xp.isdtype(covariate.dtype, ("bool", "integral", "real floating")):
        raise TypeError(f"covariate must hold numbers, not {covariate.dtype}")
    # Tests without a covariate come first, and missing tests last.
    x, huge = rows.real(covariate), float(xp.finfo(rows.p.dtype).max)
    x = xp.where(x == x, xp.minimum(xp.maximum(x, -huge), huge), -math.inf)
    x = xp.where(rows.p == rows.p, x, math.inf)
    order = ops.stable_order(x)
    bins, start = _bins(rows, ops.take(x, order), n_bins)
    if rows.examined:
        rows.doubts.append((Status.TIED_COVARIATE, _is_tied(rows, order, start, bins > 0)))
    if folds is None:
        return ops.unsort(_drawn_folds(rows, n_folds, seed) * columns + bins, order)
    return _checked_folds(rows, n_folds, folds) * columns + ops.unsort(bins, order)


def counts(family: Family, cell: Array, cuts: list[Array], table: tuple[int, int]) -> list[Array]:
    """Tables of the p-values at or below each of the ascending cuts, and then of them all."""
    rows = rows_of(family)
    xp, steps = rows.xp, len(cuts) + 1
    codes = rows.real(cell * steps)
    for cut in cuts:
        codes = codes + rows.real(rows.p > rows.widen(cut))
    limits = rows.real(rows.ops.arange(-1, math.prod(table) * steps, cell))
    running = rows.with_values(xp.where(rows.p == rows.p, codes, xp.nan)).count_exactly(limits)
    between = xp.reshape(running[..., 1:] - running[..., :-1], (*cell.shape[:-1], *table, steps))
    below = rows.real(xp.cumulative_sum(between, axis=-1))
    if rows.examined:
        by_bin = xp.sum(below, axis=-3)
        small, large = by_bin[..., 0], by_bin[..., -1] - by_bin[..., -2]
        parted = _is_parted(xp, small, large, by_bin[..., -1], cuts[0], 1 - cuts[-1])
        rows.doubts.append((Status.TIED_COVARIATE, parted))
    return [below[..., j] for j in range(steps)]


def _drawn_folds(rows: Rows, n_folds: int, seed: Seed) -> Array:
    xp, ops = rows.xp, rows.ops
    # A substream that no model uses, or a study's folds would follow its p-values.
    key = stream.subkey(ops, ops.asarray(stream.key_of(seed), rows.p), 1 << 30)
    u = ops.uniform(key, ops.arange(0, 1, key), rows.width, xp.float32)[0, :]
    return xp.minimum(xp.astype(u * n_folds, rows.m.dtype), n_folds - 1)


def _checked_folds(rows: Rows, n_folds: int, given: Array) -> Array:
    xp, folds = rows.xp, rows.real(given)
    valid = (folds >= 0) & (folds < n_folds) & (folds == xp.floor(folds))
    invalid = xp.any((rows.p == rows.p) & ~valid, axis=-1, keepdims=True)
    rows.faults.append((Status.BAD_FOLD, invalid))
    return xp.astype(xp.where(valid, folds, 0.0), rows.m.dtype)


def _bins(rows: Rows, ordered: Array, n_bins: int | None) -> tuple[Array, Array]:
    """Each sorted covariate's bin, from 1, or 0 if it is not finite; and how many are below it."""
    xp, ops, most = rows.xp, rows.ops, n_bins or _MOST_BINS
    known = xp.isfinite(ordered)
    rises = ordered[..., 1:] > ordered[..., :-1]
    first = known & xp.concat([known[..., :1], rises], axis=-1)
    by_value = xp.cumulative_sum(xp.astype(first, rows.m.dtype), axis=-1)

    start = ops.running_max(xp.where(first, rows.rank - 1, 0)) - ops.total(ordered == -math.inf)
    usual = xp.minimum(xp.maximum(xp.floor(xp.sqrt(rows.size) / 8), 2.0), float(most))
    width = rows.real(xp.maximum(ops.total(known), 1))
    by_rank = xp.astype((rows.real(start) + 0.5) * (n_bins or usual) / width, start.dtype)
    bins = xp.where(ops.total(first) <= most, by_value, xp.minimum(by_rank + 1, most))
    return xp.where(known, bins, 0), start


def _is_tied(rows: Rows, order: Array, rank: Array, known: Array) -> Array:
    """Whether p-values above ½ follow the covariate's rank, or its distance from the middle.

    Weak effects reach above ½ too, so a sound covariate has a small correlation.
    """
    xp, step = rows.xp, max(1, rows.width // _EXAMINED)
    p = rows.ops.take(rows.p, order[..., ::step])
    chosen = (p > 0.5) & known[..., ::step]
    n = xp.maximum(rows.real(rows.ops.total(chosen)), 1.0)

    def mean(x: Array) -> Array:
        return xp.sum(x, axis=-1, keepdims=True) / n

    def centred(x: Array) -> Array:
        return xp.where(chosen, x - mean(xp.where(chosen, x, 0.0)), 0.0)

    def follows(x: Array) -> Array:
        spread = xp.sqrt(mean(x * x) * mean(p * p))
        return (spread > rows.slack) & (xp.abs(mean(x * p)) > (0.1 + 3 / xp.sqrt(n)) * spread)

    p, place = centred(p), centred(rows.real(rank[..., ::step]) / rows.size)
    return follows(place) | follows(centred(xp.abs(place)))


def _is_parted(
    xp: Namespace, small: Array, large: Array, n: Array, small_share: Array, large_share: Array
) -> Array:
    """Whether one bin has next to no large p-values, and another too few small ones for its nulls.

    A threshold on the statistic does that. Either alone is sound: a bin may hold only effects, or
    only conservative tests. The shares are the chances that a uniform p-value is small or large.
    """
    lacks_large = large + 1 <= 0.1 * large_share * n
    # The root of a count has a standard error of ½.
    lacks_small = xp.sqrt(small) + 1.5 < xp.sqrt(0.9 * large * small_share / large_share)
    return xp.any(lacks_large, axis=-1, keepdims=True) & xp.any(lacks_small, axis=-1, keepdims=True)
