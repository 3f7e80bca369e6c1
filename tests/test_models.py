"""Models draw what they say, and the theory agrees with the draws."""

import numpy as np
import pytest
from scipy import stats

import fdrx
from fdrx import theory
from fdrx.models import (
    AR1,
    Beta,
    Blocks,
    Cauchy,
    Covariance,
    Equicorrelated,
    Gaussian,
    Grid,
    Normal,
    Sampler,
    Uniform,
)

BLOCK = [[1, 0.5, -0.3, 0], [0.5, 1, 0, 0], [-0.3, 0, 1, 0.2], [0, 0, 0.2, 1]]
LAG = np.abs(np.arange(6)[:, None] - np.arange(6))
DISTANCE = np.array(
    [[np.hypot(i // 3 - j // 3, i % 3 - j % 3) for j in range(6)] for i in range(6)]
)
SCALES = np.outer(np.arange(1, 7), np.arange(1, 7))
STRUCTURES = [
    (Equicorrelated(0.6), np.where(LAG, 0.6, 1)),
    (Equicorrelated(-0.2), np.where(LAG, -0.2, 1)),
    (AR1(-0.8), (-0.8) ** LAG),
    (Blocks(BLOCK), np.kron(np.eye(2), BLOCK)[:6, :6]),
    (Grid((2, 3), 2.0), np.exp(-DISTANCE / 2)),
    (Grid((2, 3), 0.7, "cosine"), np.exp(-DISTANCE / 0.7) * np.cos(DISTANCE / 0.7)),
    (Covariance(0.5**LAG * SCALES), 0.5**LAG),
    (Covariance(np.ones((6, 6))), np.ones((6, 6))),
]
MARGINS = [
    (Gaussian(50, 0.6), lambda t: stats.norm.sf(stats.norm.isf(t) - 2)),
    (
        Gaussian(50, 0.6, 1.5, sides=2, fixed_count=False),
        lambda t: stats.ncx2.sf(stats.chi2.isf(t, 1), 1, 2.25),
    ),
    (
        Gaussian(50, 0.6, Normal(2, 1), shuffle=True),
        lambda t: stats.norm.sf(stats.norm.isf(t), 2, 2**0.5),
    ),
    (
        Gaussian(50, 0.6, Uniform(1, 3)),
        lambda t: stats.norm.sf(stats.norm.isf(t)[..., None] - np.arange(1.001, 3, 0.002)).mean(
            axis=-1
        ),
    ),
    (Beta(50, 0.6, b=9), stats.beta(1, 9).cdf),
    (Beta(50, 0.6, 0.2, 1), stats.beta(0.2, 1).cdf),
    (Beta(50, 0.6, 0.5, 4, fixed_count=False), stats.beta(0.5, 4).cdf),
    (Cauchy(50, 0.6, 5), lambda t: stats.cauchy.cdf(stats.cauchy.ppf(t) / 5)),
]
MODELS = [model for model, _ in MARGINS] + [
    Gaussian(6, 0.5, Uniform(1, 4), dependence=x, shuffle=True) for x, _ in STRUCTURES[1:-1]
]


@pytest.mark.parametrize(("model", "cdf"), MARGINS)
def test_margins(model, cdf):
    p, is_effect = model.draw(3, range(400))
    assert stats.kstest(p[is_effect], cdf).pvalue > 1e-3
    assert stats.kstest(p[~is_effect], "uniform").pvalue > 1e-3
    counts = is_effect.sum(axis=1)
    assert counts.mean() == pytest.approx(20, abs=0.6)
    assert counts.var() == pytest.approx(0 if model.fixed_count else 12, rel=0.25)
    t = np.array([1e-3, 0.05, 0.7])
    np.testing.assert_allclose(theory.fdr(model, t), 0.6 * t / (0.6 * t + 0.4 * cdf(t)), rtol=1e-4)
    density = (cdf(t * 1.0001) - cdf(t * 0.9999)) / (0.0002 * t)
    np.testing.assert_allclose(theory.local_fdr(model, t), 0.6 / (0.6 + 0.4 * density), rtol=1e-4)


@pytest.mark.parametrize(("structure", "wanted"), STRUCTURES)
def test_correlation(structure, wanted):
    z = stats.norm.isf(Gaussian(6, 0.5, dependence=structure).draw(1, range(40_000)).p)
    np.testing.assert_allclose(np.cov(z.T), wanted, atol=0.03)
    np.testing.assert_allclose(z.mean(axis=0), [2, 2, 2, 0, 0, 0], atol=0.03)


@pytest.mark.parametrize(
    ("structure", "neighbours"), [(Equicorrelated(0.5), 0), (Blocks(BLOCK), 0.175), (AR1(0.9), 0.9)]
)
def test_structures_reach_a_million_tests(structure, neighbours):
    z = stats.norm.isf(Gaussian(10**6, 1.0, dependence=structure).draw().p)
    assert np.corrcoef(z[1:], z[:-1])[0, 1] == pytest.approx(neighbours, abs=0.005)


@pytest.mark.parametrize("model", MODELS)
def test_a_replicate_is_the_same_alone_and_on_jax(model):
    together, alone = model.draw(9, range(70)), model.draw(9, 41)
    np.testing.assert_array_equal(together.p[41], alone.p)
    assert not np.array_equal(model.draw(10, 41).p, alone.p)
    pytest.importorskip("jax")
    on_jax = model.draw(9, 41, backend="jax", dtype="float64")
    np.testing.assert_allclose(on_jax.p, alone.p, rtol=1e-11)
    np.testing.assert_array_equal(on_jax.is_effect, alone.is_effect)


def test_shuffled_effects_fall_everywhere_alike():
    places = Gaussian(10, 0.7, shuffle=True).draw(0, range(5000)).is_effect
    assert stats.chisquare(places.sum(axis=0)).pvalue > 1e-3


def test_effects_from_scipy():
    np.testing.assert_allclose(
        Gaussian(9, 0.5, stats.uniform(1, scale=2)).draw().p,
        Gaussian(9, 0.5, Uniform(1, 3)).draw().p,
    )


def test_a_sampler_can_use_numpy_generators():
    def t_tests(random):
        samples = np.stack([rng.normal(size=(20, 5)) for rng in random.generators()])
        return stats.ttest_1samp(samples, 0, axis=-1).pvalue, np.zeros(20, bool)

    first, second = (
        fdrx.simulate(Sampler(t_tests, 20), "bh", 0.2, replicates=2000, chunk_size=n).records()[0]
        for n in (300, 2000)
    )
    assert first["fdr"] == second["fdr"] == pytest.approx(0.2, abs=4 * first["fdr_se"])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Covariance([[1, 2], [2, 1]]), "not positive semidefinite"),
        (lambda: Blocks([[1, 0.2], [0.3, 1]]), r"not symmetric: \[0, 1\] is 0.2"),
        (lambda: Covariance([1, 0.5]), "must be square"),
        (lambda: Covariance([[1, np.nan], [np.nan, 1]]), "NaN"),
        (lambda: Covariance([[1, 0], [0, -1]]), "variance 1 is -1"),
        (lambda: Gaussian(3, 0.5, dependence=Covariance(np.eye(2))), "for 2 tests, but m is 3"),
        (lambda: Gaussian(11, 0.5, dependence=Equicorrelated(-0.2)), "at least -1/"),
        (lambda: Gaussian(11, 0.5, dependence=Grid((3, 3), 1)), "has 9 tests"),
        (lambda: Gaussian(0, 0.5), "m must be at least 1"),
        (lambda: Gaussian(5, 1.5), "pi0 must lie"),
        (lambda: Gaussian(5, 0.5, sides=3), "sides must be"),
        (lambda: Beta(5, 0.5, a=0), "a must lie"),
        (
            lambda: Sampler(lambda r: (r.uniform(3), r.uniform(3) < 0.5), 4).draw(),
            "must return shapes",
        ),
        (
            lambda: fdrx.simulate(Sampler(lambda r: (r.normal(4), r.uniform(4) < 0.5), 4), "bh"),
            r"outside \[0, 1\] in replicate 0",
        ),
    ],
)
def test_bad_models(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_bounds_of_chi_and_tan():
    # Section 6.1: α*/(1 − π) = 1/(1 + (b − 1)π). With fdp = 0.2, the best k is 1.
    bounds = theory.bounds(Beta(2000, 0.9, b=10), fdp=0.2)
    np.testing.assert_allclose(bounds, [0.9 / 1.9] * 3)
    assert theory.bounds(Beta(2000, 0.9, b=100), fdp=0.2).gamma_star == 0
    assert theory.bounds(Gaussian(10, 0.9)) == (0, 0, 0)
    assert theory.bounds(Cauchy(10, 0.9, 5)).beta_star == pytest.approx(0.9 / 1.4)


def test_the_true_qvalue_is_a_minimum_over_larger_thresholds():
    model, t = Beta(10, 0.5, 3, 9), np.linspace(0, 1, 100_001)
    wanted = np.minimum.accumulate(theory.fdr(model, t)[::-1])[::-1]
    np.testing.assert_allclose(theory.qvalue(model, t), wanted, atol=1e-9)
    assert theory.bounds(model).alpha_star > theory.bounds(model).beta_star


@pytest.mark.parametrize("method", ["bh", "storey", "oracle"])
def test_limits_agree_with_a_large_simulation(method):
    model = Gaussian(200_000, 0.7, 1.8, sides=2)
    record, limit = (
        fdrx.simulate(model, method, 0.1, replicates=40).records()[0],
        theory.limit(model, 0.1, method),
    )
    assert record["power"] == pytest.approx(limit.power, abs=4 * record["power_se"])
    assert record["fdr"] == pytest.approx(limit.fdr, abs=4 * record["fdr_se"])
    assert theory.limit(Beta(10, 0.9, b=10), 0.2, method)[:2] == (0, 0)
