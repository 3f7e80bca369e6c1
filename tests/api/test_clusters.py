"""Permutation tests of labels that belong to whole clusters."""

from itertools import combinations, product

import numpy as np
import pytest
from scipy import stats

import fdrx

SIZES = [1, 4, 2, 3, 2, 5, 1, 2]
CLUSTERS = np.random.default_rng(0).permutation(np.repeat(np.arange(8), SIZES))
DATA = np.random.default_rng(1).normal(size=(2, 20, 4)).round(2) + (CLUSTERS < 4)[:, None]
DATA[0, np.flatnonzero(CLUSTERS == 5)[0], 1] = np.nan
LABELS = CLUSTERS < 4


def means(x):
    return np.stack([np.nanmean(x[..., c == CLUSTERS, :], axis=-2) for c in range(8)], axis=-2)


def shares(draws, observed):
    return np.mean(np.abs(draws) >= np.abs(observed) * (1 - 1e-9), axis=0)


def test_every_library(on):
    def test(x, labels):
        return fdrx.permutation_test(x, labels, clusters=CLUSTERS, seed=0)[:2]

    def welch(first):
        chosen = np.isin(np.arange(8), first)
        return stats.ttest_ind(y[:, chosen], y[:, ~chosen], axis=1, equal_var=False).statistic

    y = means(DATA)
    (t, p), (_, flipped) = on(lambda x: (test(x, LABELS), test(x, None)), DATA)
    draws = np.array([welch(first) for first in combinations(range(8), 4)])
    on.assert_close(t, draws[0], times=10)
    on.assert_close(p, shares(draws, draws[0]))
    sums = np.array([np.sum(np.array(s)[:, None] * y, axis=1) for s in product([1, -1], repeat=8)])
    on.assert_close(flipped, shares(sums, sums[0]))


@pytest.mark.parametrize("n_resamples", [30, 9999])
def test_strata_and_covariates_act_on_the_clusters_means(n_resamples):
    age = np.random.default_rng(2).normal(size=(20, 1))
    options = {"n_resamples": n_resamples, "seed": 3}
    got = fdrx.permutation_test(
        DATA, LABELS, strata=CLUSTERS % 2, covariates=age, clusters=CLUSTERS, **options
    )
    wanted = fdrx.permutation_test(
        means(DATA), np.arange(8) < 4, strata=np.arange(8) % 2, covariates=means(age), **options
    )
    for a, b in zip((*got, got.null_max), (*wanted, wanted.null_max), strict=True):
        np.testing.assert_allclose(a, b, rtol=1e-7)


def test_a_function_gets_the_samples():
    def gap(data, labels):
        return labels @ data / labels.sum(-1, keepdims=True) - data.mean(0)

    result = fdrx.permutation_test(DATA[1], LABELS, gap, clusters=CLUSTERS, seed=0)
    draws = gap(DATA[1], np.array([np.isin(CLUSTERS, x) for x in combinations(range(8), 4)]))
    assert (result.exact, result.n_resamples) == (True, 70)
    np.testing.assert_allclose(result.p, shares(draws, draws[0]))


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_equal_means_tie(dtype):
    tenths = np.array([1, 3, 2, 2, 0, 4, 5, 7, 6, 6, 1, 3, 9, 3, 8, 8])[:, None]
    options = {"labels": np.arange(16) < 8, "clusters": np.arange(16) // 2, "seed": 0}
    for name in ("t", "wilcoxon"):
        got = fdrx.permutation_test((1000 + tenths / 10).astype(dtype), statistic=name, **options)
        wanted = fdrx.permutation_test(
            tenths.reshape(8, 2, 1).sum(1), np.arange(8) < 4, name, seed=0
        )
        assert got.p.dtype == dtype
        np.testing.assert_allclose(got.p, wanted.p, rtol=1e-6)


def test_the_level_holds_where_the_plain_test_fails():
    rng, cages = np.random.default_rng(0), np.repeat(np.arange(12), [2, 8, 5, 3, 9, 4] * 2)
    treated = cages % 2 == 0
    data = 0.9 * rng.normal(size=(12, 8000))[cages] + 0.44 * rng.normal(size=(len(cages), 8000))
    data[treated, 4000:] += 1.5
    plain, clustered = (
        fdrx.permutation_test(data, treated, clusters=x, n_resamples=999, seed=0).p <= 0.05
        for x in (None, cages)
    )
    assert plain[:4000].mean() > 0.3
    assert clustered[:4000].mean() == pytest.approx(0.05, abs=0.01)
    averages = np.array([data[cages == c, 4000:].mean(0) for c in range(12)])
    power = np.mean(stats.ttest_ind(averages[::2], averages[1::2]).pvalue <= 0.05)
    assert clustered[4000:].mean() > 0.97 * power > 0.6


def test_mistakes():
    for options, words in [
        ({"labels": np.arange(20) % 2}, "labels vary within the cluster.*as strata"),
        ({"labels": LABELS, "strata": np.arange(20) % 2}, "lie in one stratum"),
        ({"labels": CLUSTERS == 5}, "each cluster as one sample, the group True has only one"),
    ]:
        with pytest.raises(ValueError, match=words):
            fdrx.permutation_test(DATA, clusters=CLUSTERS, seed=0, **options)
    with pytest.warns(UserWarning, match="too small for any test"):
        fdrx.permutation_test(DATA, LABELS, clusters=CLUSTERS // 2, seed=0)
