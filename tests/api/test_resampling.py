"""The bootstrap and empirical p-values, against theory and SciPy."""

import tracemalloc

import numpy as np
import pytest
from scipy import stats

import fdrx
from support.data import mixture


def test_the_standard_error_of_storeys_estimate_is_binomial():
    p = mixture((2, 2000))
    p[1, ::2] = np.nan
    result = fdrx.bootstrap(p, "storey", n_resamples=4000, confidence_level=0.9, seed=0)
    m, share = np.array([2000, 1000]), np.sum(p > 0.5, axis=1) / [2000, 1000]
    np.testing.assert_array_equal(result.estimate, fdrx.estimate_pi0(p).pi0)
    np.testing.assert_allclose(
        result.standard_error, 2 * np.sqrt(share * (1 - share) / m), rtol=0.04
    )
    np.testing.assert_allclose(result.standard_error, result.distribution.std(axis=1, ddof=1))
    np.testing.assert_allclose(
        [result.low, result.high], np.quantile(result.distribution, [0.05, 0.95], axis=1)
    )
    np.testing.assert_array_equal(
        fdrx.bootstrap(p[1, 1::2], "storey", n_resamples=4000, seed=0).distribution,
        result.distribution[1],
    )


@pytest.mark.filterwarnings("ignore::fdrx.FallbackWarning", "ignore:this estimator takes")
@pytest.mark.parametrize(
    "name", ["storey", "smoother", "qvalue_bootstrap", "right_boundary", "dkw"]
)
def test_a_named_estimator_sees_the_same_resamples_as_a_function(name):
    p = np.round(mixture((3, 101)), 2)
    p[1, 10:40] = np.nan
    named, written = (
        fdrx.bootstrap(p, x, n_resamples=200, seed=0)
        for x in (name, lambda x: fdrx.estimate_pi0(x, name).pi0)
    )
    np.testing.assert_array_equal(named.distribution, written.distribution)


def test_a_users_statistic_agrees_with_scipy():
    p = mixture(500)
    ours = fdrx.bootstrap(p, lambda x: fdrx.estimate_fdr(x, 0.05), n_resamples=3000, seed=1)
    theirs = stats.bootstrap(
        (p,),
        lambda x, axis: fdrx.estimate_fdr(x, 0.05, axis=axis),
        n_resamples=3000,
        method="percentile",
        rng=1,
    )
    assert stats.ks_2samp(ours.distribution, theirs.bootstrap_distribution).pvalue > 0.001


@pytest.mark.filterwarnings("ignore::fdrx.MisfitWarning")
def test_blocks_are_runs_of_neighbours_from_every_start():
    seen, p = [], np.arange(11) / 16
    p[4] = np.nan
    fdrx.bootstrap(p, lambda x: (seen.append(x), x[..., 0])[1], n_resamples=500, block=4, seed=0)
    positions = np.searchsorted(p[p == p], seen[1][:, :10])
    assert np.isnan(seen[1][:, 10]).all()
    assert (np.diff(positions)[:, [0, 1, 2, 4, 5, 6, 8]] == 1).all()
    assert stats.chisquare(np.bincount(positions[:, ::4].ravel(), minlength=7)).pvalue > 0.001


def test_blocks_recover_the_error_under_dependence():
    p = fdrx.models.Gaussian(20_000, 1.0, dependence=fdrx.models.AR1(0.8)).draw(0, range(300)).p
    truth = p.mean(axis=1).std()
    plain, blocks = (
        fdrx.bootstrap(p[0], lambda x: x.mean(axis=-1), block=b, seed=0).standard_error
        for b in (None, 100)
    )
    assert blocks == pytest.approx(truth, rel=0.2)
    assert plain < truth / 2


def test_resampling_tends_to_the_exact_mse():
    p = mixture(400)
    np.testing.assert_allclose(
        fdrx.pi0_curve(p, n_resamples=3000, seed=0).mse, fdrx.pi0_curve(p).mse, rtol=0.1
    )


def test_memory_is_bounded():
    p, null = mixture(20_000), np.random.default_rng(0).normal(size=(20_000, 20))
    for run in (
        lambda: fdrx.bootstrap(p, "storey", n_resamples=3000, seed=0),
        lambda: fdrx.empirical_pvalues(p, null),
    ):
        run()
        tracemalloc.start()
        run()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 50e6  # All at once, they would take 480 MB and 8 GB.


def test_alternatives_and_near_ties():
    null = [-3.0, -1.0, 0.3, 2.0]
    assert fdrx.empirical_pvalues([0.1 + 0.2, np.inf], null).tolist() == [0.6, 0.2]
    assert fdrx.empirical_pvalues([[-1], [-9]], null, alternative="less").tolist() == [[0.6], [0.2]]
    assert fdrx.empirical_pvalues([-2], null, alternative="two-sided").tolist() == [0.6]
