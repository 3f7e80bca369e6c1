"""The empirical null, against known answers and a general optimiser."""

import warnings

import numpy as np
import pytest
from scipy import optimize, stats

import fdrx
from fdrx import models
from support.data import hedenfalk

SHIFTED = models.Gaussian(3000, 0.9, 3.0, dependence=models.Equicorrelated(0.5))
Z = SHIFTED.draw_side("z", 1, range(3))[:, ::4].copy()
Z[0, 7], Z[1, 9] = np.nan, np.inf


def in_window(z, low, high):
    inside = z[(z >= low) & (z <= high)]

    def mass(mean, sd):
        return np.diff(stats.norm.cdf([low, high], mean, sd))[0]

    def loss(x):
        return np.log(mass(*x)) - stats.norm.logpdf(inside, *x).mean()

    start, options = (inside.mean(), inside.std()), {"xatol": 1e-10, "fatol": 1e-15}
    best = optimize.minimize(loss, start, method="Nelder-Mead", options=options).x
    return *best, len(inside) / len(z) / mass(*best)


def brute_force(z):
    z = z[~np.isnan(z)]
    w, mean, sd = 4.3 * np.exp(-0.26 * np.log10(len(z))), np.median(z), stats.iqr(z, scale="normal")
    for _ in range(2):
        mean, sd, pi0 = in_window(z, mean - w * sd, mean + w * sd)
    return mean, sd, pi0


def test_every_library(on):
    mean, sd, pi0, p = on(lambda z: tuple(fdrx.empirical_null(z)), Z)
    wanted = np.array([brute_force(z) for z in Z])
    np.testing.assert_allclose(np.transpose([mean, sd, pi0]), wanted, atol=max(1e-6, on.rtol))
    tails = 2 * stats.norm.sf(np.abs(Z - wanted[:, :1]) / wanted[:, 1:2])
    np.testing.assert_allclose(p, tails, rtol=1e-3, atol=1e-30)


@pytest.mark.parametrize("window", [(-1, 1), (-0.5, 3), (-np.inf, 1), (-90, 90)])
def test_a_given_window_and_each_alternative(window):
    z = np.random.default_rng(0).normal(0.3, 0.8, 2000)
    null = fdrx.empirical_null(z, window=window, alternative="greater")
    np.testing.assert_allclose(null[:3], in_window(z, *window), atol=1e-6)
    np.testing.assert_allclose(null.p, stats.norm.sf(z, null.mean, null.sd))
    np.testing.assert_allclose(
        fdrx.empirical_null(z, window=window, alternative="less").p, 1 - null.p
    )


@pytest.mark.filterwarnings("ignore::fdrx.MisfitWarning")
def test_known_answers():
    """From statsmodels' NullDistribution, and Efron's locfdr."""
    z = [-1.6, -0.9, -0.5, -0.3, -0.1, 0, 0.2, 0.3, 0.6, 0.9, 2.8, 3.9]
    wanted = (-0.14661, 0.71192, 0.83828)
    assert fdrx.empirical_null(z, window=(-2, 2))[:3] == pytest.approx(wanted, abs=1e-5)
    z = (-1) ** np.arange(3170) * stats.norm.isf(hedenfalk() / 2)
    wanted = (-0.06968, 1.36353, 0.90266)
    assert fdrx.empirical_null(z, window=(-1, 1))[:3] == pytest.approx(wanted, abs=1e-5)
    assert fdrx.empirical_null(z)[:3] == pytest.approx((-0.015150, 1.517808, 1.006156), abs=1e-6)


def test_it_cures_a_shared_factor_and_costs_power_without_one():
    fitted = fdrx.methods.EmpiricalNull("qvalue", "greater")
    study = fdrx.simulate(
        [SHIFTED, models.Gaussian(3000, 0.9, 3.0)], ["qvalue", fitted], replicates=1500
    )
    before, after, plain, needless = study.records()
    assert before["fdr"] == pytest.approx(0.14, abs=0.025)
    assert after["fdr"] == pytest.approx(0.05, abs=0.003)
    assert after["fdp_sd"] < 0.02
    assert after["power"] > 0.94 > 0.7 > before["power"]
    assert (plain["power"], needless["power"]) == pytest.approx((0.63, 0.57), abs=0.01)


def test_with_no_effects_it_is_a_little_liberal_in_small_families():
    study = fdrx.simulate(
        [models.Gaussian(m, 1) for m in (200, 3000)], fdrx.methods.EmpiricalNull()
    )
    small, large = (x["fdr"] for x in study.records())
    assert 0.06 < small < 0.11
    assert large < 0.062


def test_a_function_in_a_study_gives_what_the_method_does():
    def mine(p, alpha, z):
        return fdrx.adjust(fdrx.empirical_null(z).p)

    own, built_in = fdrx.simulate(
        SHIFTED, [mine, fdrx.methods.EmpiricalNull()], replicates=20
    ).records()
    assert (own["fdr"], own["power"]) == (built_in["fdr"], built_in["power"])


def test_each_doubt_is_told_and_a_failure_stays_in_its_family():
    rng = np.random.default_rng(0)
    good = rng.normal(size=1000)
    tied = np.where(np.arange(1000) < 999, 0, -1.0)
    many = np.concatenate([good[:780], 8 + good[:220]])
    short = np.where(np.arange(1000) < 300, good, np.nan)
    z = np.stack([good, tied, good * 0 - 1, many, short, np.abs(good), good * np.nan])
    with warnings.catch_warnings(record=True, action="always") as caught:
        null = fdrx.empirical_null(z)
    for words in ("could not be fitted", "under 0.85", "fewer than 500", "no negative value"):
        assert sum(words in str(x.message) for x in caught) == 1
    assert null.fallback[:5].tolist() == [False, True, True, False, False]
    assert (null.mean[1], null.sd[1], null.pi0[1]) == (0, 1, 1)
    np.testing.assert_allclose(null.p[1], 2 * stats.norm.sf(np.abs(tied)))
    np.testing.assert_array_equal(null.p[0], fdrx.empirical_null(good).p)
    with pytest.warns(fdrx.MisfitWarning, match="looks like p-values"):
        fdrx.empirical_null(rng.random(1000))
    with pytest.warns(fdrx.FallbackWarning):  # It is flat there.
        assert fdrx.empirical_null(np.linspace(-3, 3, 1000), window=(-1, 1)).fallback
    for window, error in [((1, -1), ValueError), (2, TypeError)]:
        with pytest.raises(error, match="window"):
            fdrx.empirical_null(good, window=window)


def test_labels_jit_and_the_plot():
    pandas, jax = pytest.importorskip("pandas"), pytest.importorskip("jax")
    null = fdrx.empirical_null(pandas.DataFrame(Z.T, columns=list("abc")), axis="index")
    assert null.sd["b"] == fdrx.empirical_null(Z[1]).sd
    assert jax.jit(fdrx.empirical_null)(Z).fallback.tolist() == [False] * 3
    ax = pytest.importorskip("matplotlib.figure").Figure().subplots()
    x, y = fdrx.plot.empirical_null(Z[0], ax=ax).lines[1].get_data()
    np.testing.assert_allclose(y, null.pi0["a"] * stats.norm.pdf(x, null.mean["a"], null.sd["a"]))
