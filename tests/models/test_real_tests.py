"""t-tests, exact tests and covariates, against SciPy run on simulated samples."""

import numpy as np
import pytest
from scipy import stats

from fdrx.models import AR1, Binomial, Fisher, Gaussian, Informative, Normal, Sampler, TTest
from support.libraries import Library

SIDES = {1: "greater", 2: "two-sided"}


@pytest.mark.parametrize("sides", SIDES)
@pytest.mark.parametrize(("n", "groups"), [(2, 1), (3, 2), (8, 1), (400, 2)])
def test_t_tests(n, groups, sides):
    model = TTest(100, 0.5, 2 / n**0.5, n, groups, sides)
    (p, is_effect), z = model.draw(0, range(400)), model.draw_side("z", 0, range(400))
    first, second = np.random.default_rng(0).normal(size=(2, n, 10_000))
    test, other = (stats.ttest_1samp, 0) if groups == 1 else (stats.ttest_ind, second)
    wanted = test(first + model.effect, other, alternative=SIDES[sides])
    assert stats.ks_2samp(p[is_effect], wanted.pvalue).pvalue > 0.001
    assert stats.kstest(p[~is_effect], "uniform").pvalue > 0.001
    np.testing.assert_allclose(p, stats.norm.sf(z) if sides == 1 else 2 * stats.norm.sf(abs(z)))
    assert np.mean(z[is_effect] > 0) == pytest.approx(np.mean(wanted.statistic > 0), abs=0.02)


def assert_draws(model, p_values, null, effect):
    p, is_effect = model.draw(0, range(400))
    levels = np.unique(np.round(p_values, 12)) * (1 + 1e-9) + 1e-12
    assert np.abs(np.unique(p)[:, None] - np.ravel(p_values)).min(axis=1).max() < 1e-12
    for drawn, chances in ((p[~is_effect], null), (p[is_effect], effect)):
        wanted = [np.sum(chances[p_values <= t]) for t in levels]
        np.testing.assert_allclose(np.mean(drawn[:, None] <= levels, axis=0), wanted, atol=0.012)


@pytest.mark.parametrize("sides", SIDES)
@pytest.mark.parametrize("null", [0.5, 0.2])
def test_binomial_tests(null, sides):
    k = np.arange(13)
    p = np.array([stats.binomtest(i, 12, null, SIDES[sides]).pvalue for i in k])
    model = Binomial(100, 0.5, 0.7, 12, null, sides)
    assert_draws(model, p, stats.binom.pmf(k, 12, null), stats.binom.pmf(k, 12, 0.7))


@pytest.mark.parametrize("sides", SIDES)
def test_fishers_tests(sides):
    k = range(9)
    tables = [[[[a, 8 - a], [b, 8 - b]] for b in k] for a in k]
    p = np.array([[stats.fisher_exact(x, SIDES[sides]).pvalue for x in row] for row in tables])
    null, effect = stats.binom.pmf(k, 8, [[0.3], [0.8]])
    model = Fisher(100, 0.5, 0.8, 8, 0.3, sides)
    assert_draws(model, p, np.outer(null, null), np.outer(effect, null))


@pytest.mark.parametrize("dependence", [None, AR1(0.5)])
def test_an_informative_covariate(dependence):
    model = Informative(50, 0.6, dependence=dependence, fixed_count=False, strength=3)
    (p, is_effect), x = model.draw(0, range(300)), model.draw_side("covariate", 0, range(300))
    plain = Gaussian(50, 0.6, dependence=dependence, fixed_count=False)
    np.testing.assert_array_equal(p, plain.draw(0, range(300)).p)
    assert stats.kstest(x[~is_effect], "uniform").pvalue > 0.001
    assert stats.kstest(x[is_effect], stats.beta(4, 1).cdf).pvalue > 0.001
    assert stats.pearsonr(x[~is_effect], p[~is_effect]).pvalue > 0.001


def chained(random):
    return random.normal_cdf(AR1(0.7).normal(random, 30)), np.zeros(30, bool)


def test_a_sampler_can_use_a_dependence():
    wanted = Gaussian(30, 1.0, dependence=AR1(0.7)).draw(2).p
    np.testing.assert_array_equal(Sampler(chained, 30).draw(2).p, wanted)


@pytest.mark.parametrize("library", ["jax-eager-64", "jax-eager-32", "cupy"])
@pytest.mark.slow
def test_every_backend_draws_the_same(library):
    models = [
        TTest(30, 0.5, Normal(1, 1)),
        Binomial(30, 0.5),
        Fisher(30, 0.5),
        Informative(30, 0.5),
    ]
    with Library(library) as on:
        for model in models:
            p = model.draw(4, 7, backend=on.kind, dtype=on.dtype).p
            on.assert_close(on.back(p), model.draw(4, 7).p, times=20)
