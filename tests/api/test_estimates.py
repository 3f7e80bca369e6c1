"""Intervals, local rates and empirical p-values, where their formulas are easy to get wrong."""

from itertools import combinations

import numpy as np
import pytest

import fdrx
from fdrx.models import Gaussian


def coverage(model, pi0, t=0.05):
    """How often the lower end holds, how often the upper does, and how often both."""
    p, is_effect = model.draw(0, range(2000))
    fdp = np.sum((p <= t) & ~is_effect, axis=1) / np.maximum(np.sum(p <= t, axis=1), 1)
    interval = fdrx.fdp_interval(p, t, pi0)
    holds = [interval.low <= fdp, fdp <= interval.high]
    return np.mean([*holds, holds[0] & holds[1]], axis=1)


@pytest.mark.parametrize("pi0", [0.95, 0.5])
@pytest.mark.parametrize("m", [100, 3000])
def test_coverage_with_pi0_known(m, pi0):
    assert 0.95 <= coverage(Gaussian(m, pi0, fixed_count=False), pi0)[2] < 0.995


@pytest.mark.filterwarnings("ignore::fdrx.FallbackWarning", "ignore::fdrx.MisfitWarning")
@pytest.mark.parametrize("estimator", ["storey", "smoother"])
@pytest.mark.parametrize(("pi0", "t"), [(0.95, 0.05), (0.6, 0.05), (0.6, 0.3)])
def test_coverage_with_pi0_estimated(estimator, pi0, t):
    # Three standard errors of 2,000 replicates are 0.015.
    assert coverage(Gaussian(3000, pi0, 4.0, fixed_count=False), estimator, t)[2] >= 0.935


def test_weak_effects_leave_only_the_upper_end():
    low, high, _ = coverage(Gaussian(3000, 0.5, 0.5, fixed_count=False), "storey")
    assert low < 0.5 < 0.975 < high


def test_an_interval_with_few_discoveries_starts_at_zero(on):
    interval = on(lambda p: fdrx.fdp_interval(p, 0.001), [[0.0005] * 2 + [0.6] * 1998])
    assert (interval.low, interval.high) == (0, 1)


def test_a_spike_is_no_discovery(on):
    rng = np.random.default_rng(0)
    spike = np.r_[0.32 * (1 + rng.integers(-3, 4, 700) * 2e-16), rng.random(300)]
    local = on(lambda p: fdrx.local_fdr(p, 1), [spike, np.ones(1000)])
    assert np.median(local[0]) > 0.3
    assert local[1].min() > 0.99


def test_ties_that_differ_by_rounding(on):
    values = np.array([10.4, 10.3, 10.5, 10.4, 10.1, 10.3, 10.3, 10.1], on.dtype)
    splits = [np.isin(range(8), first) for first in combinations(range(8), 4)]
    differences = np.array([[values[x].mean() - values[~x].mean() for x in splits]])
    p = on(
        lambda x, null: fdrx.empirical_pvalues(x, null, alternative="two-sided"),
        differences[:, :1],
        differences[:, 1:],
    )
    on.assert_close(p, [[6 / 70]])


def test_draws_that_are_close_but_differ_are_no_ties():
    assert fdrx.empirical_pvalues([1 + 1e-7], [0, 1, 1, 2]) == 0.4
    assert fdrx.empirical_pvalues([1e-30], [1e-40, 1e-20, 0.5], alternative="less") == 0.5
    assert fdrx.empirical_pvalues([1.001], [-1, 0, 0.5, 1, 1e15]) == 2 / 6


def test_no_draws_give_nan(on):
    null = [[[np.nan, np.nan], [0.0, 2.0]]]
    p = on(lambda x, null: fdrx.empirical_pvalues(x, null, pool=False), [[1.0, 1.0]], null)
    on.assert_close(p, [[np.nan, 2 / 3]])


def test_doubling_the_smaller_tail(on):
    null = np.random.default_rng(0).normal(0.5, 0.05, (1, 999))
    p = on(lambda *x: fdrx.empirical_pvalues(*x, alternative="doubled"), [[0.1, 0.9, 0.5]], null)
    below = np.sum(null <= 0.5)
    on.assert_close(p, [[0.002, 0.002, 2 * (1 + min(below, 999 - below)) / 1000]])
