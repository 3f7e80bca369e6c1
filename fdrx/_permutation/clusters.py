"""Clusters of samples that share a label, as the units of a test."""

import numpy as np

from fdrx_backends import Arrays, HostArray, Outputs, Runner

from .columns import Column
from .decimals import whole_if_decimal

_REMEDIES = {
    "labels": "Where a label varies within a subject or a block, pass those as strata instead",
    "strata": "Each cluster must lie in one stratum",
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


def mean_data(runner: Runner, flips: bool, arrays: Arrays) -> Outputs:
    """Each cluster's mean of the values that it has, up to what no statistic notices.

    That is a scale for each feature, and unless signs are flipped, a shift. They keep ties exact.
    """
    ops, xp, data = runner.ops, runner.ops.xp, arrays["data"]
    y = whole_if_decimal(ops, xp.astype(data, ops.widest_float(data)))
    present = y == y
    if not flips:
        y = y - xp.max(xp.where(present, y, -xp.inf), axis=-2, keepdims=True)
    members = ops.asarray(arrays["clusters"], y)[:, None] == ops.asarray(arrays["codes"], y)
    weights = xp.astype(members, y.dtype)
    return ((weights @ xp.where(present, y, 0.0)) / (weights @ xp.astype(present, y.dtype)),)
