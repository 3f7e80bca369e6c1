"""Models draw what they say, and the theory agrees with the draws."""

import json

import numpy as np
import pytest
from scipy import stats

import fdrx
from fdrx import theory
from fdrx.models import (
    AR1,
    Beta,
    Blocks,
    Covariance,
    Equicorrelated,
    Gaussian,
    Grid,
    Sampler,
    Uniform,
)
from support.data import ROOT
from support.libraries import Library
from support.models import BLOCK, MARGINS, MODELS, STRUCTURES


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
@pytest.mark.slow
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


@pytest.mark.parametrize(
    "name",
    [
        "numpy-tuned",
        pytest.param("jax-eager-64", marks=pytest.mark.slow),
        "cupy",
    ],
)
def test_a_seed_draws_what_the_first_release_drew(name):
    released = json.loads((ROOT / "tests/fixtures/draws.json").read_text())
    with Library(name) as library:
        drawn = [library.back(model.draw(7, 3, backend=library.kind).p) for model in MODELS]
    np.testing.assert_allclose([p[[0, 2, -1]] for p in drawn], released, rtol=1e-10)
