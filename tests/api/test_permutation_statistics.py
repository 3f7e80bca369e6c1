"""Statistics that users add, and the moderated one."""

from concurrent.futures import ProcessPoolExecutor
from itertools import combinations
from multiprocessing import get_context

import numpy as np
import pytest
from scipy import stats

import fdrx
from support.own import PooledT
from support.permuting import LABELS, X, p_values

DATA = np.random.default_rng(0).normal(size=(12, 3000)) * np.linspace(0.5, 3, 3000)
GROUP = np.arange(12) % 2


class Neighbours(fdrx.Statistic):
    """It needs the tests in their order."""

    def scorer(self, design, move):
        labels = move(design.labels)
        return lambda data: neighbours(data, labels)


def neighbours(data, labels):
    return (labels - 0.5) @ (data + np.roll(data, 1, axis=-1))


@pytest.mark.parametrize("alternative", ["two-sided", "less"])
@pytest.mark.parametrize("design", [{}, {"strata": np.arange(12) // 4}, {"n_resamples": 99}])
def test_a_twin_of_a_built_in(design, alternative, on_each):
    def test(statistic):
        options = {"alternative": alternative, "seed": 0, "sample_axis": -2, **design}

        def call(x):
            found = fdrx.permutation_test(x, GROUP, statistic, **options)
            return *found[:4], found.null_max

        return on_each(call, DATA[None, :, :40])

    for got, wanted in zip(test(PooledT()), test("t"), strict=True):
        on_each.assert_close(got, wanted, times=1e4)


def test_it_gets_blocks_of_tests_or_all_in_order():
    options = {"n_resamples": 199, "seed": 0}
    for own, twin in [(PooledT(), "t"), (Neighbours(), neighbours)]:
        got, wanted = (fdrx.permutation_test(DATA, GROUP, x, **options) for x in (own, twin))
        np.testing.assert_allclose(got[:4], wanted[:4], rtol=1e-10)
    assert got.statistic_name == "Neighbours()"


@pytest.mark.slow
def test_it_goes_to_other_processes():
    options = {"n_resamples": 99, "seed": 0}
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        got = fdrx.permutation_test(DATA, GROUP, PooledT(), executor=pool, chunk_size=30, **options)
    np.testing.assert_array_equal(got.p, fdrx.permutation_test(DATA, GROUP, "t", **options).p)


def test_clusters_come_as_their_true_means():
    class Gap(fdrx.Statistic):
        compares = "two groups"

        def scorer(self, design, move):
            return lambda data: move(design.labels - 0.5) @ data / 2.5

    data, cage = DATA[:10, :5].repeat(2, axis=0).round(1) + 100, np.arange(20) // 2
    for statistic in (Gap(), "moderated"):
        got = fdrx.permutation_test(data, cage % 2, statistic, clusters=cage, seed=0)
        wanted = fdrx.permutation_test(data[::2], GROUP[:10], statistic, seed=0)
        np.testing.assert_allclose(got[:4], wanted[:4], atol=1e-10)


def test_pairs_come_as_their_differences():
    class Total(fdrx.Statistic):
        compares = "signs"

        def scorer(self, design, move):
            return lambda data: move(design.labels) @ data

    data = DATA[:, :5]
    got = fdrx.permutation_test(data, GROUP, Total(), strata=np.arange(12) // 2, seed=0)
    np.testing.assert_allclose(got.statistic, np.sum(data[1::2] - data[::2], axis=0))
    np.testing.assert_array_equal(got.p, fdrx.permutation_test(data[1::2] - data[::2], seed=0).p)


def test_mistakes_in_a_statistic():
    class Unmoved(fdrx.Statistic):
        def scorer(self, design, move):
            return lambda data: design.labels[None] @ data

    class Flat(fdrx.Statistic):
        def scorer(self, design, move):
            return lambda data: (move(design.labels) @ data).ravel()

    class Misspelt(Flat):
        compares = "two"

    for statistic, options, words in [
        (Unmoved(), {}, "must get its labels from move"),
        (Flat(), {}, r"must return shape \(1, 6\)"),
        (Flat, {}, r"write Flat\(\)"),
        (Misspelt(), {}, "compares"),
        (PooledT(), {"covariates": X[:, 0]}, "takes_covariates"),
        (PooledT(), {"labels": np.arange(9) % 3}, "compares two groups"),
    ]:
        with pytest.raises((TypeError, ValueError), match=words):
            fdrx.permutation_test(X, statistic=statistic, seed=0, **{"labels": LABELS} | options)


@pytest.mark.parametrize("scales", [1, 1 + np.arange(6) ** 2 / 4])
def test_the_moderated_statistic_keeps_the_observed_prior(scales, on_each):
    data = X * scales
    _, _, d0, s0, *_ = fdrx.moderated_t(data, LABELS)

    def t(second):
        a, b = np.delete(data, second, axis=0), data[list(second)]
        own = 7 / (7 + d0)
        variance = own * (4 * a.var(axis=0) + 5 * b.var(axis=0)) / 7 + (1 - own) * s0
        return (b.mean(axis=0) - a.mean(axis=0)) / np.sqrt(variance * (1 / 4 + 1 / 5))

    table = [t(second) for second in combinations(range(9), 5)][::-1]
    found = on_each(
        lambda x: fdrx.permutation_test(x, LABELS, "moderated", seed=0, sample_axis=-2)[:4],
        data[None],
    )
    for got, wanted in zip(found, [table[0], *p_values(table, margin=1e-9)], strict=True):
        on_each.assert_close(got[0], wanted, times=1000)


@pytest.mark.parametrize(
    "design",
    [{}, {"labels": np.arange(12) % 3}, {"labels": GROUP, "covariates": np.cos(np.arange(12))}],
)
def test_the_moderated_statistic_fits_any_design(design):
    data = DATA[:, ::75].copy()
    data[3, ::4] = np.nan
    found = fdrx.permutation_test(data, statistic="moderated", n_resamples=99, seed=0, **design)
    np.testing.assert_allclose(found.statistic, fdrx.moderated_t(data, **design).statistic)


@pytest.mark.parametrize("n", [6, 8])
def test_a_small_design_is_pointed_to_the_moderated_t(n):
    with pytest.warns(UserWarning, match="use fdrx.moderated_t"):
        fdrx.permutation_test(DATA[:n], GROUP[:n], seed=0)


def test_f_of_many_groups_with_gaps(on_each):
    rng, groups = np.random.default_rng(0), np.arange(60) % 20
    data = np.where(rng.random((60, 5)) < 0.2, np.nan, rng.normal(size=(60, 5)))
    data[groups == 7, 0] = np.nan

    def f(data, labels):
        def one(y, row):
            samples = (y[(row == g) & (y == y)] for g in range(20))
            return stats.f_oneway(*filter(len, samples)).statistic

        return np.array([[one(y, row) for y in data.T] for row in labels])

    options = {"n_resamples": 29, "seed": 0, "alternative": "greater", "sample_axis": -2}
    got = on_each(lambda x: fdrx.permutation_test(x, groups, "f", **options)[:2], data[None])
    wanted = fdrx.permutation_test(data, groups, f, **options)
    on_each.assert_close(got[0][0], wanted.statistic, times=1000)
    on_each.assert_close(got[1][0], wanted.p)
