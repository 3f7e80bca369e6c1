"""The bootstrap with side data, across families, and of curves; and what it warns of."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

import fdrx
from fdrx.models import Gaussian, Informative
from fdrx.pi0._names import ESTIMATORS
from support.data import mixture
from support.warned import says, told

bootstrap = partial(fdrx.bootstrap, seed=0)
P = mixture((3, 40))
P[1, 5:9] = np.nan
EACH_WAY = pytest.mark.parametrize("paired", [None, True, False])


def mean(p):
    return np.nanmean(p, axis=-1)


def resamples(p, **options):
    """Those that a statistic sees."""
    seen = []
    told(bootstrap, p, lambda x: (seen.append(x), x[..., 0])[1], n_resamples=300, **options)
    return next(x for x in seen if len(x) == 300)


# Side data


def weighted_discoveries(p, w):
    return fdrx.reject(p, weights=w).n_rejected


def test_weights_go_with_their_tests():
    model, rng = Informative(10_000, 0.9), np.random.default_rng(0)
    p, w = model.draw().p, model.draw_side("covariate")
    found = bootstrap(p, weighted_discoveries, side={"w": w}, n_resamples=400)
    by_hand = [
        np.sum(stats.false_discovery_control(np.minimum(p[i] * w[i].mean() / w[i], 1)) <= 0.05)
        for i in rng.integers(0, 10_000, (300, 10_000))
    ]
    assert found.low < found.estimate == weighted_discoveries(p, w) < found.high
    assert stats.ks_2samp(found.distribution, by_hand).pvalue > 0.001
    for options in ({}, {"paired": True}, {"block": 10}):
        said = told(bootstrap, p, partial(weighted_discoveries, w=w), n_resamples=50, **options)[1]
        assert says(said, "pass those as side")


@EACH_WAY
@pytest.mark.parametrize("options", [{}, {"block": 3}, {"groups": np.arange(40) % 3 > 0}])
def test_every_form_of_side_data_follows_its_tests(paired, options):
    def statistic(p, twice, pair, scale, model):
        present = p == p
        assert (twice[present] == 2 * p[present]).all()
        assert (pair[present] == p[present][:, None] * [3, 4]).all()
        return mean(p) * scale[..., 1] * model["factor"]

    scale = np.broadcast_to([0, 0.5], (3, *[2] * ("groups" in options), 2))
    side = {"twice": 2 * P, "pair": fdrx.per_test(P[..., None] * [3, 4])}
    side |= {"scale": fdrx.per_family(scale), "model": fdrx.shared({"factor": 2})}
    run = partial(bootstrap, P, n_resamples=20, paired=paired, **options)
    np.testing.assert_array_equal(run(statistic, side=side).distribution, run(mean).distribution)


def test_side_data_that_is_missing_or_unused():
    with pytest.raises(TypeError, match=r"needs side data: pass side=\{'w'"):
        bootstrap(P, weighted_discoveries)
    for statistic in (mean, "storey"):
        with pytest.raises(ValueError, match="does not take the side data 'w'"):
            bootstrap(P, statistic, side={"w": P})


# Comparing families


def test_the_error_of_a_difference():
    p = Gaussian(3000, 0.8, 3.0).draw(0, range(2)).p
    apart, by_rank = (bootstrap(p, "storey", paired=x, n_resamples=3000) for x in (False, None))
    share = np.mean(p > 0.5, axis=-1)
    wanted = 2 * np.sqrt(np.sum(share * (1 - share)) / 3000)
    assert np.std(np.subtract(*apart.distribution)) == pytest.approx(wanted, rel=0.05)
    assert np.std(np.subtract(*by_rank.distribution)) < wanted / 5
    related = np.stack([p[0], np.clip(p[0] + (p[1] - 0.4) / 5, 0, 1)])
    paired = bootstrap(related, "storey", paired=True, n_resamples=3000)
    wanted = stats.sem(2.0 * (related[0] > 0.5) - 2.0 * (related[1] > 0.5))
    assert np.std(np.subtract(*paired.distribution)) == pytest.approx(wanted, rel=0.05)


@pytest.mark.parametrize("block", [None, 4])
def test_paired_rows_get_the_same_tests_whatever_each_lacks(block):
    p = np.tile(np.arange(20) / 32, (2, 1))
    p[1, 3], p[:, 7] = np.nan, np.nan
    first, second = resamples(p, paired=True, block=block).swapaxes(0, 1)
    np.testing.assert_array_equal(second, np.where(first == 3 / 32, np.nan, first))
    np.testing.assert_array_equal(
        first[:, :-1], resamples(p[0, p[0] >= 0], paired=True, block=block)
    )
    if not block:
        assert stats.chisquare(np.unique_counts(first[:, :-1]).counts).pvalue > 0.001


@pytest.mark.parametrize("paired", [True, False])
def test_groups_are_never_paired(paired):
    p = np.tile(np.linspace(0, 1, 50), (2, 2))
    found = bootstrap(p, mean, paired=paired, groups=np.arange(100) // 50)
    correlation = np.corrcoef(found.distribution.reshape(4, -1))
    wanted = np.tile(np.eye(2), (2, 2)) if paired else np.eye(4)
    np.testing.assert_allclose(correlation, wanted, atol=0.12)


# Curves

T = [0.002, 0.01, 0.05, 0.2]


def fdr_curve(p):
    return fdrx.estimate_fdr(p[..., None, :], T)


def test_each_point_of_a_curve_is_as_it_is_alone():
    p, options = mixture((2, 300)), {"groups": np.arange(300) % 3, "n_resamples": 200}
    curve = bootstrap(p, fdr_curve, **options)
    assert curve.distribution.shape == (2, 3, 4, 200)
    for i, t in enumerate(T):
        alone = bootstrap(p, partial(fdrx.estimate_fdr, t=t), **options)
        for got, wanted in zip(curve, alone, strict=True):
            np.testing.assert_allclose(got[:, :, i], wanted)
        assert alone.band_low is alone.low
    low, high = curve.band_low[..., None], curve.band_high[..., None]
    inside = np.all((low <= curve.distribution) & (curve.distribution <= high), axis=-2)
    assert np.all(inside.mean(axis=-1) >= 0.95)
    assert np.all((curve.band_low <= curve.low) & (curve.high <= curve.band_high))


@pytest.mark.slow
def test_a_band_covers_the_whole_curve():
    def below(p):
        return np.mean(p[..., None, :] <= t[:, None], axis=-1)

    t, p = np.linspace(0.1, 0.9, 9), np.random.default_rng(0).random((1000, 300))
    found = bootstrap(p, below, paired=False)
    assert 0.93 <= np.all((found.band_low <= t) & (t <= found.band_high), axis=-1).mean() < 0.975
    assert np.all((found.low <= t) & (t <= found.high), axis=-1).mean() < 0.8


def test_points_that_are_constant_or_undefined_leave_the_band_of_the_others():
    def curve(p):
        return np.stack([mean(p), mean(p) ** 2, mean(p) * 0, mean(p) * np.nan], axis=-1)

    found, two = (bootstrap(P[0], lambda p, k=k: curve(p)[..., :k]) for k in (4, 2))
    np.testing.assert_array_equal(found.band_high, [*two.band_high, 0, np.nan])


def test_what_a_statistic_may_not_return():
    with pytest.raises(ValueError, match=r"Return one of its fields: \.pi0"):
        bootstrap(P, fdrx.estimate_pi0)
    with pytest.raises(ValueError, match="a value for each test"):
        bootstrap(P, fdrx.adjust)
    assert bootstrap([0.1, 0.2, 0.6, 0.9], fdr_curve).low.shape == (4,)


@EACH_WAY
def test_it_is_the_same_on_every_backend(paired, on_each):
    def run(p, w):
        def pair(p, w):
            return fdrx.estimate_fdr(fdrx.adjust(p, weights=w)[..., None, :], [0.3, 0.9], 1.0)

        found = bootstrap(p, pair, side={"w": w}, paired=paired, n_resamples=6)
        return *found, found.band_low, found.band_high

    for got, wanted in zip(on_each(run, P, 1 - P), run(P, 1 - P), strict=True):
        np.testing.assert_allclose(got, wanted, atol=1e-12)


def test_a_band_passes_through_jit():
    jax = pytest.importorskip("jax")
    run = partial(bootstrap, statistic=fdr_curve, n_resamples=20)
    np.testing.assert_allclose(jax.jit(run)(P).band_high, run(P).band_high, rtol=1e-3)


@pytest.mark.parametrize("kind", ["bootstrap", "method"])
def test_code_that_calls_fdrx_is_compiled_once(kind, compilations):
    p = pytest.importorskip("jax").numpy.asarray(mixture(601))
    method = fdrx.methods.Custom(lambda p, alpha: fdrx.reject(p, alpha).rejected, batched=True)
    for _ in range(2):
        compilations.clear()
        if kind == "method":
            fdrx.reject(p, 0.05, method)
        else:
            bootstrap(p, lambda x: fdrx.reject(x).n_rejected, n_resamples=5)
    assert not compilations


# Warnings


@pytest.mark.parametrize("name", ESTIMATORS)
def test_only_an_estimator_that_it_cannot_follow_warns(name):
    p = Gaussian(3000, 0.8, 6.0, fixed_count=False).draw().p
    for statistic in (name, lambda x: fdrx.estimate_pi0(x, name).pi0):
        said = told(bootstrap, p, statistic, n_resamples=20)[1]
        is_told = statistic in ("bootstrap", "qvalue_bootstrap")
        assert says(said, *["cannot follow"] * is_told)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize(
    "statistic",
    [
        lambda p: np.log(p).sum(axis=-1),
        lambda p: (p - 0.5).mean(axis=-1),
        lambda p: fdrx.reject(p).n_rejected,
        lambda p: fdrx.qvalue(p, 1.0).qvalue.min(axis=-1),
        lambda p: np.quantile(p, [0.1, 0.5], axis=-1).transpose(1, 2, 0),
    ],
)
def test_a_function_that_is_free_of_order_is_silent_on_1000_seeds(statistic, dtype):
    p = np.stack([mixture(200, seed) for seed in range(1000)]).astype(dtype)
    assert not told(bootstrap, p, statistic, n_resamples=10)[1]


def test_with_blocks_a_statistic_may_read_neighbours():
    def serial(p):
        return np.mean((p[..., 1:] - 0.5) * (p[..., :-1] - 0.5), axis=-1)

    p = Gaussian(1000, 1.0, dependence=fdrx.models.AR1(0.5)).draw(0, range(20)).p
    assert not told(bootstrap, p, serial, block=30, n_resamples=100)[1]
    assert says(told(bootstrap, p, serial, n_resamples=100)[1], "depends on the order")


def test_a_family_with_too_few_blocks():
    p, run = mixture(3170), partial(told, bootstrap, statistic="storey", block=100, n_resamples=9)
    for sizes in ([3000, 120, 50], [3050, 120]):
        assert says(run(p, groups=np.repeat(range(len(sizes)), sizes))[1], "three blocks")
    assert says(run(np.where(np.arange(3170) < [[3170], [50]], p, np.nan))[1], "three blocks")
    assert not run(np.where(np.arange(3170) < [[3170], [0]], p, np.nan))[1]


@EACH_WAY
def test_fallbacks_within_resamples(paired):
    p = Gaussian(100, 0.3, 3.0).draw(2).p
    found, said = told(bootstrap, p, "smoother", paired=paired)
    assert says(said, "failed in over 1% of the resamples")
    assert np.mean(found.distribution == 1) > 0.3
    assert not told(bootstrap, p, "storey", paired=paired)[1]


# Estimates without their cap


def test_without_its_cap_the_estimate_of_the_fdr_is_conservative():
    p, storey = Gaussian(1000, 1.0).draw(0, range(4000)).p, fdrx.pi0.Storey(plus_one=False)
    pi0 = np.mean(p > 0.5, axis=-1) / 0.5
    np.testing.assert_allclose(fdrx.estimate_pi0(p, storey, cap=False).pi0, pi0)
    free = fdrx.estimate_fdr(p, 0.01, storey, cap=False)
    np.testing.assert_allclose(free, pi0 * 10 / np.maximum(np.sum(p <= 0.01, axis=-1), 1))
    assert fdrx.estimate_fdr(p, 0.01, storey).mean() < 0.95 < 1 < free.mean()
    assert told(fdrx.estimate_pi0, [0.1, 0.2], storey, cap=False)[0][::2] == (1, True)
