"""Warnings about a design that cannot show much, or whose samples are not exchangeable."""

import math

import numpy as np

from fdrx_backends import Array, HostArray, Primitives

from .._engine import exact, faults
from .columns import Column
from .design import HostDesign, centred

#: From so many tests on, `p_pooled` is of use, and a sample's spread can be judged.
_MANY_TESTS = 50
_EXAMINED_VALUES = 50_000
#: The moderated t is quick, so its checks look at fewer.
_FEWER_VALUES = 4000
#: How often exchangeable samples pass the test of a difference between the labels.
_RISK = 0.002
_STRONG_TREND = 0.6
_FEW_SAMPLES = "For many features and so few samples, use fdrx.moderated_t"


def warn_if_too_small(design: HostDesign, alternative: str, total: int, n_tests: int) -> None:
    tied, distinct = _tied(design, alternative), design.distinct
    if distinct == 1:
        faults.warn("the design is too small to test: no label differs from another in its stratum")
    elif 20 * tied > distinct:
        faults.warn(
            f"the design is too small for any test to reach 0.05: with {distinct} distinct "
            f"relabellings, its least p-value is {tied / distinct:.2g}. {_FEW_SAMPLES}"
        )
    elif total < 20:
        faults.warn(f"with n_resamples={total - 1}, no test can reach 0.05")
    elif 100 * tied > distinct and n_tests >= _MANY_TESTS:
        faults.warn(
            f"the design has only {distinct} distinct relabellings, so neither p_max_t nor the "
            f"q-values of p_pooled can go much under {tied}/{distinct} = {tied / distinct:.2g}, "
            f"however strong the effects. {_FEW_SAMPLES}"
        )


def warn_if_too_few_for(
    confidence: float, design: HostDesign, alternative: str, total: int
) -> None:
    """A bound needs one relabelling in its tail, and an interval one in each."""
    n, needed = n_different(design, alternative, total), fewest_for(confidence)
    if n >= 2 * needed:
        return
    loss = "the interval for π0 may miss it too often"
    if n < needed:
        loss = "no discovery can be shown to be true, and π0 may be anything"
    cure = "raise n_resamples" if total < min(design.distinct, 2 * needed) else "add samples"
    faults.warn(
        f"{n} relabellings, not counting mirror images, are too few for a confidence of "
        f"{confidence:g}: {loss}. It takes {2 * needed}; {cure}, or lower confidence_level"
    )


def n_different(design: HostDesign, alternative: str, total: int) -> int:
    """The number of relabellings that can give different statistics."""
    return min(design.distinct // _tied(design, alternative), total)


def fewest_for(confidence: float) -> int:
    return math.ceil(1 / exact.complement(confidence) - 1e-9)


def _tied(design: HostDesign, alternative: str) -> int:
    """How many relabellings are always equally extreme."""
    is_unsigned = alternative == "two-sided" or design.statistic.compares == "groups"
    return design.mirrored if is_unsigned else 1


def warn_if_sizes_follow(
    ops: Primitives, gapped: Array | None, labels: Column, strata: Column | None, clusters: Column
) -> None:
    """The mean of a small cluster varies more. The data, if `gapped`, show what each one has."""
    _, first, sizes = np.unique(clusters.codes, return_index=True, return_counts=True)
    variances = 1 / sizes
    if gapped is not None:
        y = _examined(ops, gapped)
        present = np.zeros((len(sizes), y.shape[1]))
        np.add.at(present, clusters.codes, y == y)
        # A cluster without a value is left out of that feature's test.
        tests = np.count_nonzero(present, axis=1)
        totals = np.sum((present > 0) / np.maximum(present, 1), axis=1)
        variances = np.where(tests > 0, totals / np.maximum(tests, 1), variances)
    labels = labels._replace(codes=labels.codes[first])
    if _follows(variances, labels, strata and strata._replace(codes=strata.codes[first]), 1.25):
        faults.warn(
            "the clusters' sizes differ with their labels, so their means differ in variance and "
            "are not exchangeable. The p-values, above all p_max_t, can be too small. Test the "
            "clusters' means by Welch's own test and adjust its p-values, or keep the same number "
            "of samples from each cluster",
            faults.MisfitWarning,
        )


def warn_if_spreads_follow(ops: Primitives, data: Array, labels: Column, is_pooled: bool) -> None:
    if not _can_be_judged(data, labels, 4):
        return
    if gap := _spread_gap(_examined(ops, data), labels, is_pooled):
        faults.warn(
            f"{gap}, so the samples are not exchangeable. As tests of equal means, the p-values "
            "and any bounds can be far too small, above all p_max_t. Transform the data to even "
            "the variances, or adjust the p-values of Welch's own test",
            faults.MisfitWarning,
        )


def warn_if_not_one_variance(ops: Primitives, data: Array, labels: Column) -> None:
    """For the moderated t."""
    if not _can_be_judged(data, labels, 2):
        return
    if gap := _spread_gap(_examined(ops, data, _FEWER_VALUES // len(labels.codes)), labels, True):
        faults.warn(
            f"{gap}, but the moderated t gives them one. Its p-values can be too small, above all "
            "if the smaller group varies more. Look for a poor sample, transform the data to even "
            "the variances, or adjust the p-values of Welch's own test",
            faults.MisfitWarning,
        )


def warn_if_variance_follows_mean(ops: Primitives, data: Array, variances: Array) -> None:
    """The `variances` are (..., 1, tests)."""
    if data.shape[-1] < _MANY_TESTS or 0 in data.shape:
        return
    y, s2 = (_examined(ops, x, _FEWER_VALUES // data.shape[-2]) for x in (data, variances))
    y, s2 = y[:, s2[0] > 0].astype(np.float64), s2[s2 > 0]
    if len(s2) < _MANY_TESTS or not np.ptp(means := np.nanmean(y, axis=0)) or not np.ptp(s2):
        return
    if abs(r := np.corrcoef(means.argsort().argsort(), np.log(s2))[0, 1]) > _STRONG_TREND:
        faults.warn(
            f"the features' variances follow their means (a correlation of {r:.2f}), so one prior "
            "suits them badly. Take logarithms of counts or intensities, and if a trend is left, "
            "pass trend=True",
            faults.MisfitWarning,
        )


def _can_be_judged(data: Array, labels: Column, smallest_group: int) -> bool:
    is_large = data.shape[-1] >= _MANY_TESTS and 0 not in data.shape
    return is_large and bool(np.bincount(labels.codes).min() >= smallest_group)


def _spread_gap(y: HostArray, labels: Column, is_pooled: bool) -> str | None:
    """In words, if one group varies more than another over these features.

    If the statistic `is_pooled` and the groups are unequal, a small difference already does harm.
    """
    sizes, y = np.bincount(labels.codes), y.astype(np.float64)
    members = np.eye(len(sizes))[labels.codes]
    counts = members.T @ (y == y)
    low, high = np.fmin.reduce(y), np.fmax.reduce(y)
    kept = (counts.min(axis=0) >= 2) & (high > low)
    if kept.sum() < _MANY_TESTS / 2:
        return None
    y, counts = (y[:, kept] - low[kept]) / (high - low)[kept], counts[:, kept]
    present = y == y
    residuals = np.where(present, y - members @ (members.T @ np.nan_to_num(y) / counts), 0)
    squares = residuals**2 * (members @ (counts / (counts - 1))) / np.nanvar(y, axis=0)
    seen = present.any(axis=1)
    spreads = squares[seen].sum(axis=1) / present[seen].sum(axis=1)
    ratio = 1.25 if is_pooled and sizes.max() >= 1.5 * sizes.min() else 2
    if not _follows(spreads, labels._replace(numeric=False, codes=labels.codes[seen]), None, ratio):
        return None
    times = "twice" if ratio == 2 else "1.25 times"
    return f"over the features, one group has more than {times} the variance of another"


def _examined(ops: Primitives, data: Array, tests: int | None = None) -> HostArray:
    """About so many features of the first data set, on the host."""
    n, m = data.shape[-2:]
    wanted = _EXAMINED_VALUES // n if tests is None else max(tests, 4 * _MANY_TESTS)
    step = max(1, m // max(_MANY_TESTS, wanted))
    return ops.to_numpy(ops.apply(_some_features, ops, data, step))


def _some_features(ops: Primitives, data: Array, step: int) -> Array:
    """Without their gradient, which would keep them from being read."""
    return ops.stop_gradient(data)[(*[0] * (data.ndim - 2), slice(None), slice(None, None, step))]


def _follows(x: HostArray, labels: Column, strata: Column | None, least_ratio: float) -> bool:
    """Whether a regression of the positive x on the labels is significant, and its range large."""
    from scipy.special import fdtrc

    blocks = np.zeros_like(labels.codes) if strata is None else strata.codes
    if labels.numeric and len(labels.levels) > max(len(x) / 2, 2):
        # Both ends of a quantity weigh most in its slope, hence the square.
        place = (labels.values - labels.values.mean()) / np.ptp(labels.values)
        terms = centred(np.column_stack([place, place * place]), blocks)
    else:
        terms = centred(labels.indicators, blocks)
    y = centred(x[:, None], blocks)[:, 0]
    slopes, _, rank, _ = np.linalg.lstsq(terms, y)
    fitted, df = terms @ slopes, len(x) - rank - blocks.max() - 1
    if df < 1 or x.mean() + fitted.max() <= least_ratio * (x.mean() + fitted.min()):
        return False
    error = float(np.sum((y - fitted) ** 2)) / df
    return bool(fdtrc(rank, df, fitted @ fitted / rank / error if error else math.inf) < _RISK)
