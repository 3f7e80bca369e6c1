"""Blocks, covariates and codings must neither hide an effect nor make one up."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

import fdrx
from support import permuting

permute = partial(fdrx.permutation_test, seed=0)
BLOCK, GROUP = np.repeat([0, 1], 20), np.repeat([0, 1, 0, 1], [5, 15, 15, 5])


def ols(y, effect, *others):
    api = pytest.importorskip("statsmodels.api")
    return api.OLS(y, np.column_stack([effect, *others]), missing="drop").fit()


@pytest.mark.parametrize("name", [None, "t", "wilcoxon", "f", "correlation"])
def test_blocks_that_differ(name):
    y = np.random.default_rng(0).normal(size=40) + 3 * GROUP + 8 * BLOCK
    found = permute(y[:, None], GROUP, name, strata=BLOCK)
    assert found.p == found.p_max_t == 1e-4
    if name == "t":
        assert found.statistic == pytest.approx(10.36, abs=0.005)


@pytest.mark.parametrize("gaps", [0, 0.15])
def test_strata_are_a_dummy_for_each_block(on_each, gaps):
    rng, blocks = np.random.default_rng(0), np.repeat(range(6), [9, 2, 7, 1, 6, 5])
    blocks, two, dose, age = rng.permutation(blocks), np.arange(30) % 2, *rng.normal(size=(2, 30))
    y = rng.normal(size=(30, 3)) + (50 * blocks + two + age)[:, None]
    y[(rng.random(y.shape) < gaps) & ~np.isin(blocks, [1, 3])[:, None]] = np.nan
    run = partial(permute, strata=blocks, covariates=age, n_resamples=19)
    labels = two, dose, np.arange(30) % 3
    t, r, f = on_each(lambda y: tuple(run(y, x).statistic for x in labels), y)
    others = np.eye(6)[blocks], age
    for j, column in enumerate(y.T):
        assert t[j] == pytest.approx(ols(column, two, *others).tvalues[0])
        fit = ols(column, dose, *others)
        assert r[j] == pytest.approx(fit.tvalues[0] / np.hypot(fit.tvalues[0], fit.df_resid**0.5))
        fit = ols(column, np.eye(3)[labels[2], 1:], *others)
        assert f[j] == pytest.approx(fit.f_test(np.eye(9)[:2]).fvalue)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["welch", "wilcoxon", "t"])
@pytest.mark.parametrize("gaps", [0, 0.15])
def test_strata_give_the_same_everywhere(on, name, gaps):
    rng = np.random.default_rng(0)
    y = rng.integers(0, 9, (2, 14, 4)) + 100.0 * (np.arange(14) % 3)[:, None]
    y[rng.random(y.shape) < gaps] = np.nan

    def run(y):
        found = permute(y, np.arange(14) > 5, name, strata=np.arange(14) % 3, n_resamples=49)
        return found.statistic, found.p, found.p_max_t, found.null_max

    for got, wanted in zip(on(run, y), run(y), strict=True):
        np.testing.assert_allclose(got, wanted, 1e-3, 1e-4)


def test_repeated_measures():
    pandas, anova = pytest.importorskip("pandas"), pytest.importorskip("statsmodels.stats.anova")
    rng, (subject, condition) = np.random.default_rng(0), np.divmod(np.arange(36), 3)
    y = 10 * rng.normal(size=12)[subject] + condition + rng.normal(size=36)
    table = pandas.DataFrame({"y": y, "subject": subject, "condition": condition})
    wanted = anova.AnovaRM(table, "y", "subject", ["condition"]).fit().anova_table.iloc[0]
    found = permute(y[:, None], condition, strata=subject)
    assert found.statistic == pytest.approx(wanted["F Value"])
    assert found.p < 0.002


@pytest.mark.parametrize("name", ["welch", "t"])
def test_in_pairs_both_ts_are_the_paired_one(name):
    y, (pair, after) = np.random.default_rng(0).normal(size=(16, 5)), np.divmod(np.arange(16), 2)
    found, wanted = (permute(y, after, x, strata=pair) for x in (name, "paired"))
    np.testing.assert_allclose(found[:4], wanted[:4])


def test_groups_that_strata_tell_apart():
    y, blocks = np.random.default_rng(0).normal(size=(16, 2)), np.arange(16) // 8
    nested = permute(y, np.arange(16) // 4, strata=blocks).statistic
    fit = ols(y[:, 0], np.eye(4)[np.arange(16) // 4, ::2], np.eye(2)[blocks])
    assert nested[0] == pytest.approx(fit.f_test(np.eye(4)[:2]).fvalue)
    for name in ("welch", "t", "wilcoxon", "f", "correlation"):
        with pytest.warns(UserWarning, match="no label differs from another in its stratum"):
            assert np.isnan(permute(y, blocks, name, strata=blocks)[:4]).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["welch", "t", "wilcoxon"])
def test_level_and_power_in_unbalanced_blocks_beside_a_regression(name):
    rng, effect = np.random.default_rng(0), np.arange(6000) < 2000
    y = rng.normal(size=(40, 6000)) + 8 * BLOCK[:, None] + np.outer(GROUP, effect)
    found = permute(y, GROUP, name, strata=BLOCK, n_resamples=1999).p <= 0.05
    t = [permuting.regression(x, GROUP[:, None], np.eye(2)[BLOCK]) for x in y.T[effect]]
    assert found[~effect].mean() == pytest.approx(0.05, abs=0.014)
    assert found[effect].mean() > 0.9 * np.mean(np.abs(t) > stats.t.isf(0.025, 37))


def test_every_pair_agrees(on):
    before = np.random.default_rng(0).integers(0, 99, (12, 1)) / 10
    pairs = np.hstack([before, before + 1]).reshape(24, 1)
    ones = np.array([1.0, -3, 0]) * np.ones((10, 1))

    def run(ones, pairs):
        paired = permute(pairs, np.arange(24) % 2, "paired", strata=np.arange(24) // 2)
        return *permute(ones)[:2], *paired[:2]

    t, p, paired_t, paired_p = on(run, [ones], [pairs])
    np.testing.assert_equal([*t[0], *paired_t[0]], [np.inf, -np.inf, np.nan, np.inf])
    on.assert_close([*p[0], *paired_p[0]], [2 / 1024, 2 / 1024, np.nan, 2 / 4096])


@pytest.mark.parametrize("gaps", [False, True])
def test_a_covariates_origin_and_a_factors_names_change_nothing(gaps):
    rng = np.random.default_rng(0)
    age, female = rng.uniform(20, 70, 30), rng.random(30) < 0.3
    y = 1 + 0.4 * rng.normal(size=(30, 2))
    y[:3, 0] = np.nan if gaps else y[:3, 0]
    run = partial(permute, y, n_resamples=99)
    for codings, number in [
        ([age, 2020 - age, age - age.mean()], age),
        ([np.where(female, "F", "M"), np.where(female, "woman", "man"), female + 1], female),
    ]:
        wanted = ols(y[:, 0], np.ones(30), number - number.mean()).tvalues[0]
        for coding in codings:
            found = run(covariates=coding)
            assert (found.statistic[0], found.p[0]) == (pytest.approx(wanted), 0.01)
    np.testing.assert_allclose(run(covariates=np.full(30, 0.1))[:4], run()[:4])


def test_a_batch_coded_by_numbers():
    batch, group = np.repeat([1, 2, 3], 20), np.repeat([0, 1] * 3, [17, 3, 3, 17, 17, 3])
    y = np.random.default_rng(0).normal(size=(60, 200)) + 2 * (batch == 2)[:, None]
    run = partial(permute, y, group, n_resamples=999)
    for coded in (batch, batch + 2018.0, np.c_[np.sin(np.arange(60)), batch]):
        with pytest.warns(fdrx.GuessWarning, match="3 distinct whole numbers.*as text"):
            assert fdrx.reject(run(covariates=coded).p).n_rejected > 100
    for cured in (run(covariates=batch.astype(str)), run(strata=batch)):
        assert fdrx.reject(cured.p).n_rejected == 0
    assert run(covariates=np.arange(60) // 3 + 30).statistic_name == "t"  # Ages are no codes.


def test_groups_as_floats():
    y, labels = np.random.default_rng(0).normal(size=(12, 2)), np.arange(12.0) % 3
    with pytest.warns(fdrx.GuessWarning, match="statistic='f'") as caught:
        assert permute(y, labels).statistic_name == "correlation"
    assert caught[0].filename == __file__
    for name in ("f", "correlation"):
        assert permute(y, labels, name).statistic_name == name


@pytest.mark.parametrize("seed", range(3))
def test_relabellings_that_leave_a_design_singular_are_left_out(seed, numpy_path):
    rng = np.random.default_rng(seed)
    labels, sex = np.array([0, 0, 0, 1, 1, 1, 1]), np.array([0, 0, 1, 0, 1, 1, 1])
    y = rng.integers(0, 2, (7, 8)) + 5.0 * sex[:, None]
    y[rng.random(y.shape).argsort(axis=0) < 2 + np.arange(8) % 2] = np.nan
    every = permuting.orders(list(zip(labels, sex, strict=True)))
    table = [[permuting.freedman_lane(x, labels, sex, at) for x in y.T] for at in every]
    assert any(first is not None and None in rest for first, *rest in zip(*table, strict=True))
    np.testing.assert_allclose(permute(y, labels, covariates=sex)[1:4], permuting.p_values(table))


@pytest.mark.slow
def test_the_level_holds_when_many_relabellings_are_singular():
    rng, labels = np.random.default_rng(0), np.arange(10) % 2
    sex = np.where(np.arange(10) < 2, 1 - labels, labels)
    y = rng.normal(size=(40, 50, 10, 8)) + 5 * sex[:, None]
    y[rng.random(y.shape) < 0.4] = np.nan
    found = [permute(x, labels, covariates=sex, n_resamples=199, seed=i) for i, x in enumerate(y)]
    p, adjusted = (np.concatenate([x[i] for x in found]) for i in (1, 3))
    assert 0.04 < np.mean(p[p == p] <= 0.05) < 0.06
    assert 0.02 < np.any(adjusted <= 0.05, axis=1).mean() < 0.06


@pytest.mark.parametrize("name", ["welch", "t"])
def test_float32_with_a_large_mean(on, name):
    y = (1e4 + 0.05 * np.random.default_rng(0).normal(size=(1000, 4))).astype("float32")
    run = partial(permute, labels=np.arange(1000) < 5, statistic=name, n_resamples=199)
    wanted = run(y.astype(float) - 1e4).p
    np.testing.assert_allclose(run(y.astype(float) + 1e11).p, wanted, atol=0.011)
    # Only JAX without 64-bit floats has to sum in float32.
    coarse = on.kind == "jax" and on.dtype == "float32"
    np.testing.assert_allclose(on(lambda y: run(y).p, [y])[0], wanted, 1e-6, 0.011 * coarse)
