"""Users' samplers, metrics and models that would give a confident wrong answer."""

import numpy as np
import pytest

import fdrx
from fdrx import models, theory
from support.warned import says, told

IS_EFFECT = np.arange(50) < 10


def study(sampler, **options):
    return fdrx.simulate(models.Sampler(sampler, 50), "bh", replicates=40, **options)


def each_seeded(random):
    row = np.random.default_rng(1).random(50)
    return random.uniform(50) * 0 + random.real(row), IS_EFFECT


def all_seeded(random):
    return np.random.default_rng(1).random(random.uniform(50).shape), IS_EFFECT


def first_row(random):
    u = random.uniform(50)
    return u * 0 + u[:1, :], IS_EFFECT


@pytest.mark.parametrize("backend", ["numpy", "jax", "torch"])
@pytest.mark.parametrize("sampler", [each_seeded, all_seeded, first_row])
def test_a_sampler_that_repeats_itself(sampler, backend):
    pytest.importorskip(backend)
    assert says(told(study, sampler, backend=backend)[1], "do not seed")


def test_a_sampler_of_rare_events_is_silent():
    def rare(random):
        return np.where(random.uniform(50) < 1e-4, 1e-4, 1.0), IS_EFFECT

    assert all(not told(study, rare, seed=seed)[1] for seed in range(20))


def test_masks_are_as_nan():
    def run(hide):
        def sampler(random):
            p = random.uniform(50) ** np.where(IS_EFFECT, 9, 1)
            side = {"covariate": hide(random.uniform(50), p > 0.7)}
            return hide(p, (random.uniform(50) < 0.3) & ~IS_EFFECT), IS_EFFECT, side

        def found(rejected, is_effect):
            return hide(rejected.sum(-1) * 1.0, rejected.sum(-1) < 6)

        model = models.Sampler(sampler, 50)
        result = fdrx.simulate(model, ["bh", "ihw"], replicates=40, metrics={"found": found})
        return [(x["fdr"], x["found"]) for x in result.records()], model.draw_side("covariate")

    masked = run(lambda x, hidden: np.ma.masked_array(np.where(hidden, 0, x), hidden))
    np.testing.assert_equal(masked, run(lambda x, hidden: np.where(hidden, np.nan, x)))


@pytest.mark.parametrize("function", [theory.fdr, theory.local_fdr, theory.qvalue])
def test_a_masked_threshold_is_as_nan(function):
    with pytest.raises(ValueError, match="nan"):
        function(models.Gaussian(10, 0.5), np.ma.masked_array([0.1, 0.2], [False, True]))


@pytest.mark.parametrize(
    "dependence",
    [models.Equicorrelated(0.5), models.AR1(1), models.Covariance((1 + np.eye(100)) / 2)],
)
def test_no_limit_under_a_shared_factor(dependence):
    with pytest.raises(ValueError, match=r"does not fade.*simulate"):
        theory.limit(models.Gaussian(100, 0.8, 2.5, dependence=dependence), 0.05, "storey")


@pytest.mark.parametrize(
    "dependence",
    [models.Equicorrelated(0), models.AR1(0.9), models.Blocks((1 + np.eye(10)) / 2)],
)
def test_a_dependence_that_fades_leaves_the_limit(dependence):
    model = models.Gaussian(100, 0.8, 2.5, dependence=dependence)
    assert theory.limit(model) == theory.limit(models.Gaussian(100, 0.8, 2.5))


def test_a_range_that_max_n_cuts_short():
    def search(max_n):
        return fdrx.sample_size(
            lambda n: models.TTest(20, 0.5, 0.3, n), replicates=100, max_n=max_n, seed=4
        )

    found, said = told(search, 215)
    assert found.n_range[1] == 215
    assert says(said, "may lie above n_range")
    assert search(2000).n_range[1] >= 223


def test_p_values_that_only_hold_a_place_are_no_repeat():
    def scored(random):
        side = {"score": random.normal(50), "note": "no array"}
        return random.uniform(50) * 0 + 0.5, IS_EFFECT, side

    assert not told(study, scored)[1]


def test_padding_that_follows_the_chunk_is_no_fault():
    def padded(random):
        sizes = (1 + 30 * random.uniform(1)).astype(int)
        support = np.where(np.arange(sizes.max()) < sizes, 0.5, 1.0)
        return random.uniform(50), IS_EFFECT, {"support": fdrx.per_test(support[:, None])}

    assert not any(told(study, padded, seed=seed)[1] for seed in range(5))
