"""Input that shows a method's assumption to be false is told, and sound input is not."""

import numpy as np
import pytest
from scipy import special, stats

import fdrx
from fdrx import methods, models
from support import data
from support.warned import alarm_rate, says, told

Z = np.random.default_rng(0).normal(size=10_000)
SHARE = np.random.default_rng(1).random(10_000)


def two_sided(z):
    return 2 * special.ndtr(-np.abs(z))


def null_of(z):
    return tuple(fdrx.empirical_null(z))


# The empirical null


def test_each_family_is_told_of_its_own_fault(on):
    spike, narrow = np.where(SHARE < 0.1, 0, Z), np.where(SHARE < 0.15, 0.3 * Z, Z)
    (_, sd, _, p), said = told(on, null_of, [Z, spike, narrow, Z + 4 * (SHARE < 0.3)])
    assert says(said, *([] if on.traced else ["a spike", "too narrow", "very wide"]))
    assert sd[1] == pytest.approx(fdrx.empirical_null(Z[SHARE >= 0.1]).sd, abs=0.002)
    assert not fdrx.reject(p[1]).rejected.any()


@pytest.mark.parametrize(
    "z",
    [
        np.where(SHARE < 0.2, 0, Z),
        np.where(SHARE < 0.6, 0, Z),
        np.where(SHARE < 0.01, 0.4, Z),
        np.where(SHARE < 0.2, np.sign(Z) / 2, Z),
        np.where(SHARE < 0.1, 0, Z.round(1)),
    ],
    ids=["a fifth", "most", "off centre", "two", "rounded"],
)
def test_a_spike_is_named_and_left_out(z):
    null, said = told(fdrx.empirical_null, z)
    assert says(said, "a spike")
    assert (null.sd, null.pi0) == pytest.approx((1, 1), abs=0.06)
    assert fdrx.reject(null.p).n_rejected == 0


def test_a_narrow_part_beside_true_effects():
    z = np.where(SHARE < 0.2, 0.3 * Z, Z) + 5 * (SHARE > 0.97)
    assert says(told(fdrx.empirical_null, z)[1], "too narrow")


def test_a_null_that_swallows_the_effects():
    null, said = told(fdrx.empirical_null, Z[:2000] + 6 * (SHARE[:2000] < 0.35))
    assert null.pi0 > 1.1
    assert says(said, "swallowed")


def test_the_t_values_of_golub_are_too_wide():
    table = np.loadtxt(data.published("golub.csv.gz"), str, delimiter=",", skiprows=1)
    labels, values = table[0, 1:].astype(float), table[1:, 1:].astype(float).T
    t = stats.ttest_ind(values[labels == 0], values[labels == 1], equal_var=False).statistic
    assert says(told(fdrx.empirical_null, t)[1], "very wide")


def test_one_warning_does_not_hide_another():
    z = np.stack([np.linspace(-3, 3, 2000), Z[:2000] + 8 * (SHARE[:2000] < 0.22)])
    method = methods.EmpiricalNull(window=(-2, 2))
    _, said = told(fdrx.adjust, two_sided(z), method, side={"z": z})
    assert says(said, "could not be fitted", "under 0.85")


@pytest.mark.parametrize("m", [500, 3000])
def test_the_empirical_null_is_silent_on_sound_input(m):
    shared, serial = models.Equicorrelated(0.5), models.AR1(0.8)
    cases = [(1, 0, None), (0.9, 2, None), (0.9, 3, shared), (0.9, 2, shared), (0.9, 3, serial)]
    for pi0, effect, dependence in cases:
        z = models.Gaussian(m, pi0, effect, dependence=dependence).draw_side("z", 0, range(200))
        assert alarm_rate(fdrx.empirical_null, z) <= 0.01, (pi0, effect, dependence)
    z = np.random.default_rng(0).normal(size=(100, m))
    assert alarm_rate(fdrx.empirical_null, [*z.round(1), *(0.7 * z), *(1.5 * z)]) < 0.01


def test_genomic_control(on):
    z = np.stack([1.2 * Z[:1000], np.where(SHARE < 0.3, np.nan, Z)[:1000]])
    wanted = np.nanmedian(z**2, axis=-1) / stats.chi2.median(1)
    on.assert_close(on(lambda z: fdrx.empirical_null(z).inflation, z), wanted, times=10)


# Decoys and e-values


def searched(ratio, m=4000, pi0=0.5, seed=0):
    rng = np.random.default_rng(seed)
    is_true = rng.random(m) > pi0
    return rng.normal(size=m) + 3 * is_true, ~is_true & (rng.random(m) < ratio / (1 + ratio))


@pytest.mark.parametrize(("ratio", "words"), [(0.1, "far fewer"), (4, "far more")])
def test_decoys_that_contradict_their_ratio(on, ratio, words):
    _, said = told(on, fdrx.competition_qvalue, *(x[None] for x in searched(ratio)))
    assert says(said, *([] if on.traced else [words]))
    fdrx.competition_qvalue(*searched(ratio), decoy_ratio=ratio)


@pytest.mark.parametrize(("ratio", "pi0"), [(1, 1), (1, 0.5), (1, 0.1), (0.1, 0.5), (5, 0.5)])
@pytest.mark.parametrize("m", [300, 3000])
def test_sound_decoys_are_silent(m, ratio, pi0):
    def call(seed):
        fdrx.competition_qvalue(*searched(ratio, m, pi0, seed), decoy_ratio=ratio)

    assert alarm_rate(call, range(300)) < 0.01


def test_one_over_p_is_no_e_value(on):
    _, said = told(on, lambda e: fdrx.e_bh(e).rejected, 1 / SHARE[None, :100])
    assert says(said, *([] if on.traced else ["as 1/p has"]))
    assert says(told(fdrx.e_bh, -np.log(SHARE), log=True)[1], "as 1/p has")


@pytest.mark.parametrize("mean", [0, 2, 3])
def test_likelihood_ratios_are_silent(mean):
    assert alarm_rate(fdrx.e_bh, np.exp(2 * (Z.reshape(-1, 50) + mean) - 2)) < 0.01


# The covariate of IHW


def by_ihw(p, covariate):
    return fdrx.adjust(p, "ihw", covariate=covariate)


def test_a_covariate_that_is_made_from_the_statistic(on):
    _, said = told(on, by_ihw, two_sided(Z[None, :1000]), np.abs(Z * SHARE)[None, :1000])
    assert says(said, *([] if on.traced else ["covariate"]))


@pytest.mark.parametrize(
    "covariate", [-np.abs(Z), Z, np.abs(Z) + 2 * SHARE, np.where(np.abs(Z) < 0.3, "a", "b")]
)
def test_other_tied_covariates(covariate):
    assert says(told(by_ihw, two_sided(Z), covariate)[1], "covariate")


def test_a_covariate_that_marks_the_significant_tests(on):
    z = Z[None, :3000]
    _, said = told(on, by_ihw, two_sided(z), np.sign(z) * (np.abs(z) > 2))
    assert says(said, *([] if on.traced else ["covariate"]))


@pytest.mark.parametrize("other", ["only effects", "conservative tests"])
def test_an_odd_but_sound_bin_is_silent(other):
    marked = np.arange(2000) < 500
    changed = {"only effects": lambda u: u**30, "conservative tests": lambda u: 0.2 + 0.8 * u}[
        other
    ]

    def call(seed):
        u = np.random.default_rng(seed).random(2000)
        by_ihw(np.where(marked, changed(u), u), marked)

    assert alarm_rate(call, range(300)) < 0.01


@pytest.mark.parametrize("m", [100, 2000])
def test_sound_covariates_are_silent(m):
    def call(seed):
        rng = np.random.default_rng(seed)
        x = rng.random(m)
        p = special.ndtr(rng.normal(size=m) - seed % 3 * (rng.random(m) < x))
        order = p.argsort()  # Ties in the covariate must not follow the order of the rows.
        by_ihw(p[order], x[order].round(seed % 2 * 5))

    assert alarm_rate(call, range(300)) < 0.01


# Scores that saturate


def test_saturated_scores(on):
    logits = 7 + 3 * Z[:3000], 7 + 3 * Z[3000:3200] + 8
    null, scores = (special.expit(x).astype("float32") for x in logits)
    _, said = told(on, fdrx.empirical_pvalues, scores[None], null[None])
    is_told = on.dtype == np.float32 and not on.traced
    assert says(said, *(["saturate"] if is_told else []))


def test_saturated_scores_in_max_t_and_the_ways_out():
    logits = 8 + 2 * Z[:20] + 6, 8 + 2 * Z.reshape(20, 500)
    scores = [special.expit(x).astype("float32") for x in logits]
    for function in (fdrx.max_t, fdrx.empirical_pvalues):
        assert says(told(function, *scores)[1], "saturate")
        function(*scores, validate=False)
        function(*(x.astype(float) for x in scores))
        function(*(x.astype("float32") for x in logits))


def test_true_ties_and_many_draws_are_silent():
    tenths = np.random.default_rng(0).integers(0, 4, (50, 2000, 6)).astype("float32") / 10
    sums = tenths[..., :3].sum(-1) - tenths[..., 3:].sum(-1)
    smooth = np.random.default_rng(0).normal(size=(500, 4000)).astype("float32")
    for draws in (sums, smooth):
        fdrx.empirical_pvalues(draws[:, 0], draws[:, 1:])
        fdrx.empirical_pvalues(draws[:, 0], draws[:, 1:], pool=False, alternative="doubled")
        fdrx.max_t(draws[:, 0], draws[:, 1:])


# Big batches


@pytest.mark.parametrize("pi0", [0.5, 0.9])
def test_chance_alone_gives_a_big_batch_no_warning(pi0):
    p = models.Gaussian(100, pi0, 3.0).draw(0, range(200_000 if pi0 < 0.9 else 20_000)).p
    assert fdrx.qvalue(p).pi0.shape == (len(p),)
    assert fdrx.estimate_pi0(p, "smoother").fallback.any()


def test_short_families_in_a_batch(on):
    p = models.Gaussian(30, 0.5, 3.0).draw(0, range(300)).p
    assert on(lambda p: fdrx.estimate_pi0(p, "smoother").fallback, p).any()
    _, said = told(on, lambda p: fdrx.estimate_pi0(p, "smoother").pi0, p / 3)
    assert on.traced or any("cut off" in x for x in said)


def test_chance_is_judged_over_groups_and_over_dask_blocks():
    p = models.Gaussian(30, 0.5, 3.0).draw(0, range(2000)).p
    groups = np.repeat(np.arange(2000), 30)
    assert fdrx.estimate_pi0(p.ravel(), "smoother", groups=groups).fallback.any()
    blocks = pytest.importorskip("dask.array").from_array(p, chunks=(50, 30))
    assert fdrx.estimate_pi0(blocks, "smoother").fallback.compute(scheduler="synchronous").any()


def test_one_long_family_among_many_is_told():
    p = models.Gaussian(2000, 0.8).draw(0, range(500)).p
    p[7] = np.linspace(0, 0.49, 2000)
    assert says(told(fdrx.adjust, p, "storey")[1], "cut off")


# Gradients through counts


def test_gradients_that_miss_their_steps():
    jax = pytest.importorskip("jax")
    p = jax.numpy.asarray(models.Gaussian(40, 0.5).draw().p)
    for function, x in [
        (lambda lam: fdrx.estimate_pi0(p, fdrx.pi0.Storey(lam)).pi0, 0.5),
        (jax.jit(lambda x: fdrx.adjust(p, x).sum()), methods.Adaptive(fdrx.pi0.Storey())),
        (lambda p: fdrx.estimate_pi0(p, "convest").pi0, p),
        (lambda t: fdrx.estimate_fdr(p, t), 0.1),
        (lambda x: fdrx.empirical_pvalues(x, p).sum(), p),
        (lambda x: fdrx.max_t(p[:4], x.reshape(4, 10)).sum(), p),
    ]:
        assert says(told(jax.grad(function), x)[1], "rests on a count")


@pytest.mark.parametrize("clusters", [None, np.arange(24) % 12])
def test_a_guard_reads_data_that_are_being_differentiated(clusters):
    jax = pytest.importorskip("jax")
    data, labels = np.random.default_rng(1).normal(size=(24, 60)), np.arange(24) % 2
    data[0, 0], direction = np.nan, np.random.default_rng(2).normal(size=data.shape)

    def total(x):
        found = fdrx.permutation_test(x, labels, clusters=clusters, n_resamples=19, seed=0)
        return found.statistic.sum()

    with jax.enable_x64(True):
        slope = jax.jvp(total, (jax.numpy.asarray(data),), (direction,))[1]
    rise = total(data + 1e-6 * direction) - total(data - 1e-6 * direction)
    assert float(slope) == pytest.approx(rise / 2e-6, rel=1e-5)


def test_other_transformations_are_silent():
    jax = pytest.importorskip("jax")
    p = jax.numpy.asarray(models.Gaussian(40, 0.5).draw().p)

    def total(p, lam):
        return fdrx.adjust(p, methods.Storey(lam)).sum() + fdrx.estimate_pi0(p, "pounds_cheng").pi0

    assert jax.vmap(jax.grad(jax.jit(total)), (None, 0))(p, jax.numpy.array([0.4, 0.5])).any()
