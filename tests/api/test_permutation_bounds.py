"""`permutation_bounds`, against SciPy's p-values under one relabelling at a time."""

import math
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import combinations

import numpy as np
import pytest
from scipy import optimize, stats

import fdrx
from support import data, permuting
from support.warned import alarm_rate, says, told

T = [0.01, 0.1, 0.5]
TWO = np.arange(9) >= 4
X = np.random.default_rng(0).normal(size=(9, 60)) + np.random.default_rng(1).normal(size=(9, 1))
X[TWO, :20] += 3
bounds = partial(fdrx.permutation_bounds, seed=0)


def by_brute_force(p_values, x, residuals, labellings, is_observed, c=0.9):
    """The first labelling is the observed one."""

    def storey(p):
        return (np.sum(p > 0.5) + 1) / (0.5 * np.sum(p == p))

    table = np.array([p_values(x, labels) for labels in labellings])
    counts = np.sum(table[..., None] <= T, axis=1)
    false = np.minimum(np.sort(counts, axis=0)[math.ceil(round(c * len(table), 9)) - 1], counts[0])
    nulls = [storey(p_values(residuals, x)) for x in labellings if not is_observed(x)]
    ends = storey(table[0]) / np.quantile(nulls, [(1 + c) / 2, (1 - c) / 2])
    m, above = np.sum(table[0] == table[0]), np.sum(table[0] > 0.5)
    z = stats.norm.isf((1 - c) / 2)
    fewest = optimize.brentq(lambda m0: m0 + z * m0**0.5 - 2 * above, 0, 2 * m) / m
    most = optimize.brentq(lambda m0: m0 - z * m0**0.5 - 2 * (above + 1), 0, 9 * m) / m
    ends = min(ends[0], fewest), max(ends[1], most)
    pi0 = np.minimum([storey(table[0]), *ends], 1)
    return counts[0], false, false / np.maximum(counts[0], 1), *pi0, table[0]


def assert_same(found, wanted, rtol=1e-9):
    for name, got, other in zip(found._fields, found, wanted, strict=True):
        np.testing.assert_allclose(got, other, rtol=rtol, err_msg=name)


def less_means(x, labels):
    return x - np.array([np.nanmean(x[labels == label], axis=0) for label in labels])


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
@pytest.mark.parametrize("gaps", [False, True])
def test_two_groups(alternative, gaps):
    def p_values(x, labels):
        if not gaps:
            return stats.ttest_ind(x[labels], x[~labels], alternative=alternative).pvalue
        groups = x[labels], x[~labels]
        sizes = [np.sum(y == y, axis=0) for y in groups]
        spreads = [np.nanstd(y, axis=0, ddof=1) for y in groups]
        first, second = zip((np.nanmean(y, axis=0) for y in groups), spreads, sizes, strict=True)
        return stats.ttest_ind_from_stats(*first, *second, alternative=alternative).pvalue

    x = X.copy()
    if gaps:
        x[0, ::3] = x[7, ::4] = np.nan
    labellings = [~np.isin(range(9), first) for first in combinations(range(9), 4)]
    wanted = by_brute_force(
        p_values, x, less_means(x, TWO), labellings, lambda labels: (labels == TWO).all()
    )
    assert_same(bounds(x, TWO, T, alternative=alternative, confidence_level=0.9), wanted)


def test_several_groups():
    def p_values(x, labels):
        return stats.f_oneway(*(x[labels == i] for i in range(3))).pvalue

    x, three = X[2:], np.array([0, 0, 1, 1, 2, 2, 2])
    labellings = [three[order] for order in permuting.orders(three.tolist())]
    wanted = by_brute_force(
        p_values,
        x,
        less_means(x, three),
        labellings,
        lambda y: len({*zip(y, three, strict=True)}) == 3,
    )
    assert_same(bounds(x, three, T, confidence_level=0.9), wanted)


def test_one_sample_and_pairs():
    def p_values(x, signs):
        return stats.ttest_1samp(x * signs[:, None], 0).pvalue

    d = X[2:]
    wanted = by_brute_force(
        p_values, d, d - d.mean(axis=0), permuting.flips(7), lambda signs: abs(signs.sum()) == 7
    )
    assert_same(bounds(d, t=T, confidence_level=0.9), wanted)
    pairs = {"statistic": "paired", "strata": np.arange(14) % 7, "confidence_level": 0.9}
    assert_same(bounds(np.r_[X[:7], X[:7] + d], np.arange(14) // 7, T, **pairs), wanted)


def test_wilcoxon():
    def p_values(x, labels):
        options = {"use_continuity": False, "method": "asymptotic"}
        return stats.mannwhitneyu(x[labels], x[~labels], **options).pvalue

    labellings = [~np.isin(range(9), first) for first in combinations(range(9), 4)]
    wanted = by_brute_force(p_values, X.round(), X, labellings, lambda _: False)
    found = bounds(X.round(), TWO, T, statistic="wilcoxon", confidence_level=0.9)
    np.testing.assert_allclose([*found[:3]], wanted[:3])
    np.testing.assert_allclose(found.p, wanted[-1])
    assert found.pi0_low < found.pi0 == pytest.approx(wanted[3])


def test_the_p_values_of_other_designs():
    sm = pytest.importorskip("statsmodels.api")
    rng = np.random.default_rng(0)
    x, dose, age = rng.normal(size=(20, 5)), rng.random(20), rng.random(20)
    batch, cage = np.arange(20) % 2, np.arange(20) // 2
    design = np.c_[dose, age, batch, np.ones(20)]
    found = bounds(x, dose, 0.3, covariates=age, strata=batch, n_resamples=99)
    np.testing.assert_allclose(found.p, [sm.OLS(y, design).fit().pvalues[0] for y in x.T])
    assert found.n_rejected == np.sum(found.p <= 0.3)
    means = x.reshape(10, 2, 5).mean(axis=1)
    assert_same(bounds(x, cage > 4, T, clusters=cage), bounds(means, np.arange(10) > 4, T))


def test_the_known_answer_on_golub():
    table = np.loadtxt(data.published("golub.csv.gz"), str, delimiter=",", skiprows=1)
    x = table[table[:, 0] != "class", 1:].astype(float).T[[0, 1, 2, 3, 4, 27, 28, 29, 30]]
    found = bounds(x, np.arange(9) > 4)
    assert found[:2] == (123, 75)
    assert found[3:6] == pytest.approx((0.71976401, 0.50800407, 0.95953858), abs=1e-8)
    assert bounds(x, np.arange(9) > 4, confidence_level=0.8).n_false == 35


@pytest.mark.slow
def test_it_covers_under_a_shared_factor_where_the_others_do_not():
    rng, treated, is_effect = np.random.default_rng(0), np.arange(20) >= 10, np.arange(500) < 100
    x = rng.normal(size=(300, 20, 500)) + rng.normal(size=(300, 20, 1)) * rng.normal(0, 0.7, 500)
    found = bounds(x + 3 * np.outer(treated, is_effect), treated, n_resamples=399, sample_axis=1)
    false = np.sum((found.p <= 0.01) & ~is_effect, axis=-1)
    assert np.mean(false <= found.n_false) >= 0.93
    assert np.mean((found.pi0_low <= 0.8) & (found.pi0_high >= 0.8)) >= 0.93
    assert np.median(found.fdp) < 0.25
    naive = fdrx.bootstrap(found.p, "storey", n_resamples=399, seed=0)
    assert np.mean((naive.low <= 0.8) & (naive.high >= 0.8)) < 0.8


@pytest.mark.parametrize("gaps", [False, True])
def test_it_is_the_same_on_every_backend(gaps, on_each):
    x = np.stack([X[:, 10:30], X[:, 30:50]])
    x[0, 0, :2] = np.nan if gaps else 0
    run = partial(bounds, labels=TWO, t=T, n_resamples=49, sample_axis=1)
    assert_same(on_each(run, x), run(x))


def test_tasks_batches_and_labels_change_nothing():
    xr = pytest.importorskip("xarray")
    run = partial(bounds, labels=TWO, t=T, n_resamples=99)
    with ThreadPoolExecutor(2) as pool:
        assert_same(run(X, executor=pool, chunk_size=13), run(X), rtol=0)
    labelled = xr.DataArray([X.T, X.T[::-1]], dims=("tissue", "gene", "sample"))
    found = run(labelled, sample_axis="sample", axis="gene")
    assert (found.fdp.dims, found.pi0.dims) == (("tissue", "t"), ("tissue",))
    assert_same(found._make(x[0] for x in found), run(X))
    assert found.n_false.sel(t=0.1)[1] == run(X, t=0.1).n_false


def test_features_that_cannot_be_tested_are_left_out():
    found = bounds(np.c_[X, np.ones(9), np.full(9, np.nan)], TWO, T)
    assert_same(found._replace(p=found.p[:-2]), bounds(X, TWO, T))
    assert bounds(X[:, :0], TWO)[:6] == (0, 0, 0, 1, 0, 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"statistic": "welch"}, "welch has no p-value that one cut"),
        ({"statistic": lambda data, labels: labels @ data}, "no p-value"),
        ({"t": 5}, r"t must lie in \(0, 1\)"),
        ({"t": [[0.1]]}, "a number or a vector"),
        ({"confidence_level": 95}, "confidence_level must lie"),
    ],
)
def test_what_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        bounds(X, TWO, **options)


def test_the_interval_covers_when_few_tests_are_null():
    treated, x = np.arange(40) >= 20, np.random.default_rng(0).normal(size=(300, 40, 200))
    x[:, treated, :170] += 4
    found = bounds(x, treated, n_resamples=199, sample_axis=1)
    assert np.mean((found.pi0_low <= 0.15) & (found.pi0_high >= 0.15)) >= 0.93


def test_unequal_groups_are_told_of_a_small_difference_in_spread():
    treated, rng = np.arange(35) >= 27, np.random.default_rng(0)
    run = partial(bounds, labels=treated, n_resamples=49)
    assert alarm_rate(run, (rng.normal(size=(35, 100)) for _ in range(300))) < 0.01
    for scale in (1.35, 1 / 1.35):
        x = rng.normal(size=(35, 300)) * np.where(treated, scale, 1)[:, None]
        assert says(told(run, x)[1], "1.25 times the variance")


def test_too_few_relabellings():
    assert told(bounds, X[1:7], TWO[1:7])[0][4:6] == (0, 1)
    assert says(told(bounds, X[1:7], TWO[1:7])[1], "no discovery can be shown")
    assert says(told(bounds, X[:8], TWO[:8])[1], "35 relabellings, not counting")
    assert says(told(bounds, X, TWO, n_resamples=30)[1], "raise n_resamples")
    assert says(told(bounds, X, TWO, confidence_level=0.999)[1], "add samples")
    assert not told(bounds, X[:8], TWO[:8], confidence_level=0.9)[1]


def test_memory_does_not_grow_with_relabellings_times_tests():
    x = np.random.default_rng(0).normal(size=(20, 5000))
    bounds(x, np.arange(20) % 2, n_resamples=99)
    tracemalloc.start()
    bounds(x, np.arange(20) % 2, n_resamples=9999)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6  # All at once, the statistics would take 400 MB.
