"""Exact tests on counts, on the host: each outcome's p-value, and the values that a test can take.

Chances come from the ratios of neighbours, which stay accurate for huge counts. Only the outcomes
whose chances a float can hold are listed, so a test costs about 80 standard deviations' worth.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from fdrx_backends import HostArray, runner_named

#: As in R, outcomes whose chances differ by less than this are equally likely.
TIE = 1e-7
_VALUES_AT_ONCE, _MOST_OUTCOMES = 1 << 18, 1 << 24


class Law(NamedTuple):
    """The null distributions of some counts, one for each entry."""

    least: HostArray
    most: HostArray
    mean: HostArray
    variance: HostArray
    #: Given entries as a column and counts k, it gives P(k + 1)/P(k).
    ratio: Callable[[HostArray, HostArray], HostArray]


def hypergeometric(row: HostArray, column: HostArray, total: HostArray) -> Law:
    """That of a table's first cell, given the totals of its row, its column and the table."""

    def ratio(i: HostArray, k: HostArray) -> HostArray:
        last = total[i] - row[i] - column[i] + k
        return np.asarray((row[i] - k) / (k + 1) * (column[i] - k) / (last + 1))

    share = column / np.maximum(total, 1)
    variance = np.minimum(row, total - row) * share * (1 - share)  # An upper bound will do.
    least = np.maximum(row + column - total, 0)
    return Law(least, np.minimum(row, column), row * share, variance, ratio)


def binomial(n: HostArray, null: HostArray) -> Law:
    def ratio(i: HostArray, k: HostArray) -> HostArray:
        return np.asarray((n[i] - k) / (k + 1) * (null[i] / (1 - null[i])))

    return Law(0 * n, n, n * null, n * null * (1 - null), ratio)


def distinct(*columns: HostArray) -> tuple[list[HostArray], HostArray]:
    """The distinct rows of some columns, and where each row is among them."""
    which = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        levels, codes = np.unique(column, return_inverse=True)
        _, first, which = np.unique(which * len(levels) + codes, True, True)
    return [column[first] for column in columns], which


def tested(
    law: Law, which: HostArray, k: HostArray, alternative: str, max_support: int
) -> tuple[HostArray, HostArray]:
    """The p-value of each count `k`, whose law is the entry `which`; and each law's support.

    Supports ascend, and are padded with 1. One of more than `max_support` values is all NaN.
    """
    reach = np.ceil(39 * np.sqrt(law.variance) + 500)  # Bernstein's bound is then under 1e-324.
    low = np.maximum(law.least, np.floor(law.mean) - reach)
    size = (np.minimum(law.most, np.floor(law.mean) + reach) - low + 1).astype(np.int64)
    if size.max(initial=0) > _MOST_OUTCOMES:
        raise ValueError("the counts are too large for an exact test; use a normal approximation")
    p, supports = np.empty(len(k)), []
    by_size = np.argsort(size, kind="stable")
    place = np.argsort(by_size)[which]
    tests = np.argsort(place, kind="stable")
    edges = np.searchsorted(place[tests], np.arange(len(size) + 1))
    for start, stop in _runs(size[by_size]):
        laws, own = by_size[start:stop], tests[edges[start] : edges[stop]]
        table = _p_values(_chances(law, laws, low[laws], size[laws]), alternative)
        offset, last = k[own] - low[which[own]], size[which[own]] - 1
        p[own] = table[place[own] - start, np.clip(offset, 0, last).astype(np.int64)]
        supports.append(_support(table, size[laws], max_support))
    width = max((x.shape[1] for x in supports), default=1)
    whole = [np.pad(x, [(0, 0), (0, width - x.shape[1])], "edge") for x in supports]
    return p, np.vstack([np.empty((0, width)), *whole])[np.argsort(by_size)]


def _runs(sizes: HostArray) -> Iterator[tuple[int, int]]:
    """Runs of ascending sizes that are alike, and few enough to stay in cache."""
    start = 0
    while start < len(sizes):
        alike = int(np.searchsorted(sizes, 1.25 * sizes[start] + 2))
        stop = min(alike, start + max(_VALUES_AT_ONCE // int(sizes[start]), 1))
        yield start, stop
        start = stop


def _chances(law: Law, laws: HostArray, low: HostArray, size: HostArray) -> HostArray:
    """A row for each law, in proportion to its chances from `low` on, and padded with 0."""
    steps = np.arange(size.max() - 1)
    with np.errstate(all="ignore"):
        ratios = law.ratio(laws[:, None], low[:, None] + steps)
        logs = np.where(steps < size[:, None] - 1, np.log(ratios), -np.inf)
    # Summing outward from the mode keeps the likeliest outcomes exact.
    rising = np.cumulative_sum(np.maximum(logs, 0)[:, ::-1], axis=1, include_initial=True)[:, ::-1]
    falling = np.cumulative_sum(np.minimum(logs, 0), axis=1, include_initial=True)
    return np.asarray(np.exp(falling - rising))


def _p_values(chances: HostArray, alternative: str) -> HostArray:
    if alternative == "greater":
        return _p_values(chances[:, ::-1], "less")[:, ::-1]
    ops = runner_named("numpy").ops
    ordered = chances if alternative == "less" else np.sort(chances)
    sums = np.cumsum(ordered, axis=1)
    if alternative == "less":
        return np.asarray(sums / sums[:, -1:])
    no_likelier = ops.search(ordered, chances * (1 + TIE))  # type: ignore[arg-type]
    return np.asarray(np.take_along_axis(sums, np.asarray(no_likelier) - 1, 1) / sums[:, -1:])


def _support(table: HostArray, size: HostArray, most: int) -> HostArray:
    values = np.sort(np.where(np.arange(table.shape[1]) < size[:, None], table, 1.0))
    values[:, 1:][values[:, 1:] == values[:, :-1]] = 1.0
    lengths = np.sum(values < 1, axis=1) + 1
    kept = np.sort(values)[:, : lengths[lengths <= most].max(initial=1)]
    return np.where(lengths[:, None] <= most, kept, np.nan)
