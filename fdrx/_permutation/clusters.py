"""Clusters of samples that share a label, as the units of a test."""

import numpy as np

from fdrx_backends import Array, Arrays, HostArray, Outputs, Runner

from .._inputs.groups import groups_of
from .columns import Column
from .decimals import whole_if_decimal

_RESTARTS = (
    "If the numbers start again in each {0}, make them distinct, as in "
    "clusters=[f'{{a}} {{b}}' for a, b in zip({1}, clusters)]"
)
_REMEDIES = {
    "labels": "Where a label varies within a subject or a block, pass those as strata instead. "
    + _RESTARTS.format("group", "labels"),
    "strata": "Each cluster must lie in one stratum. " + _RESTARTS.format("stratum", "strata"),
}


def of_clusters(name: str, column: Column | None, clusters: Column) -> Column | None:
    """The labels or the strata, with one value for each cluster."""
    if column is None:
        return None
    codes = np.empty(len(clusters.levels), column.codes.dtype)
    codes[clusters.codes] = column.codes
    if (differs := codes[clusters.codes] != column.codes).any():
        culprit = clusters.levels.tolist()[clusters.codes[differs.argmax()]]
        raise ValueError(f"{name} vary within the cluster {culprit!r}. {_REMEDIES[name]}")
    return column._replace(codes=codes)


def mean_covariates(covariates: HostArray, clusters: Column) -> HostArray:
    """Their means, less any that differ between the clusters only by rounding."""
    sums = np.zeros((len(clusters.levels), covariates.shape[1]))
    np.add.at(sums, clusters.codes, covariates)
    means = sums / np.bincount(clusters.codes)[:, None]
    return means[:, np.ptp(means, axis=0) > 1e-12 * np.abs(covariates).max(axis=0)]


def mean_data(runner: Runner, data: Array, clusters: Column, scales: bool, shifts: bool) -> Array:
    """Each cluster's mean of the values that it has.

    If the statistic does not notice, it `scales` and `shifts` each feature to keep ties exact.
    """
    groups = groups_of(clusters.codes, clusters.codes.shape)
    maps = {name: groups.maps[name] for name in ("test", "size", "row")}
    return runner.fuse(_means, (groups.batches, scales, shifts), {"data": data, **maps})[0]


def _means(
    runner: Runner, plan: tuple[tuple[tuple[int, int], ...], bool, bool], arrays: Arrays
) -> Outputs:
    """Clusters of like size are summed together, with NaN to pad the smaller ones."""
    ops, xp, data, (batches, scales, shifts) = runner.ops, runner.ops.xp, arrays["data"], plan
    y = xp.astype(data, ops.widest_float(data))
    y = whole_if_decimal(ops, y) if scales else y
    if shifts:
        y = y - xp.max(xp.where(y == y, y, -xp.inf), axis=-2, keepdims=True)
    samples, sizes, rows = (ops.asarray(arrays[name], y) for name in ("test", "size", "row"))
    means, row, cell = [], 0, 0
    for n, width in batches:
        x = xp.take(y, samples[cell : cell + n * width], axis=-2)
        x = xp.reshape(x, (*y.shape[:-2], n, width, y.shape[-1]))
        present = (x == x) & (ops.arange(0, width, y) < sizes[row : row + n, None])[..., None]
        total = xp.sum(xp.where(present, x, 0.0), axis=-2)
        means.append(total / xp.sum(xp.astype(present, y.dtype), axis=-2))
        row, cell = row + n, cell + n * width
    return (xp.take(xp.concat(means, axis=-2), rows, axis=-2),)
