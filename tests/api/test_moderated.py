"""`moderated_t`, against limma's output, known answers, and a plain reading of Smyth (2004)."""

import warnings
from functools import partial

import numpy as np
import pytest
from scipy import optimize, special, stats

import fdrx
from fdrx._statistics.tails import beyond, beyond_t
from fdrx._statistics.variances import _trigamma_inverse
from fdrx_backends import primitives_of
from support.data import published
from support.permuting import LABELS, X

THREE = np.arange(6) // 3
T = np.transpose(
    [[1, 2, 3, 5, 6, 8], [2, 2.1, 2.3, 2, 2.2, 2.1], [0, 4, 9, 3, 1, 12], [5, 5.5, 6, 7, 7.5, 9]]
)
#: From limma 3.54.1: the first gene's statistic, p, d0 and s0², and the mean statistic and p.
LIMMA = {
    "two": [2.562051959, 0.0141011301, 5.802034722, 0.2017214339, -0.06065301358, 0.2893636506],
    "cov": [2.633860874, 0.01186803281, 5.850783446, 0.2013632361, -0.06455072665, 0.2896263667],
    "gaps": [2.222386466, 0.03250327675, 5.702556219, 0.2008594114, -0.05242669917, 0.3002106841],
    "gapcov": [2.300659208, 0.02735685364, 5.737797763, 0.2003948342, -0.0567713708, 0.3009946705],
    "trend": [2.571098711, 0.01375644918, 6.146026854, 0.192680816, -0.06179900266, 0.289249471],
    "gaptrend": [
        2.231357189,
        0.03179033969,
        6.057566357,
        0.1921377545,
        -0.05348901682,
        0.300023619,
    ],
    "f": [3.307375864, 0.04665006706, 5.791447628, 0.2032405852, 2.924903495, 0.3348164749],
}


def noise(n, m, seed=0, prior_df=4):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n, m)) * np.sqrt(prior_df / rng.chisquare(prior_df, m))


@pytest.mark.parametrize("case", LIMMA)
def test_golubs_data_as_in_limma(case):
    table = pytest.importorskip("pandas").read_csv(published("golub.csv.gz"), index_col=0)
    data, labels = table.drop("class"), table.loc["class"].astype(int)
    i, j = np.ogrid[: len(data), :38]
    if "gap" in case:
        data = data.mask((37 * i + 11 * j + i * j * j) % 101 < 10)
    if case == "f":
        labels = labels * 0 + np.where(labels == 1, 2, j[0] % 2)
    covariate = np.cos(j[0]) if "cov" in case else None
    found = fdrx.moderated_t(data, labels, covariates=covariate, trend="trend" in case, axis=0)
    assert found.p.index.equals(data.index)
    got = [*(np.ravel(x)[0] for x in found[:4]), found.statistic.mean(), found.p.mean()]
    np.testing.assert_allclose(got, LIMMA[case], rtol=1e-9)


def test_known_answers(on):
    data = np.stack([X, X * (1 + np.arange(6) ** 2 / 4)])
    found = on(lambda x: fdrx.moderated_t(x, LABELS, sample_axis=-2), data)
    t = [
        [5.66478256, 2.89317221, -2.86885984, 1.96930209, 2.84454747, -0.02431237],
        [4.40467612, 2.6920353, -2.23459667, 2.28282798, 3.45192831, -0.03246213],
    ]
    p = [0.00175852, 0.02496795, 0.05264453, 0.04867148, 0.00738289, 0.97482034]
    close = {"rtol": 100 * on.rtol, "atol": 1e-8}
    np.testing.assert_allclose(found.statistic, t, **close)
    np.testing.assert_allclose(found.p[1], p, **close)
    np.testing.assert_allclose(found.prior_df, [np.inf, 1.89375284], **close)
    np.testing.assert_allclose(found.prior_variance, [9.39880952, 37.12731698], **close)


def test_cases_that_broke_other_tools():
    def with_test(*values):
        return fdrx.moderated_t(np.column_stack([T, values]), THREE)

    plain = fdrx.moderated_t(T, THREE)
    assert (plain.prior_df, plain.statistic[0]) == pytest.approx((0.72406342, 4.42587628), abs=1e-8)
    gapped = T.copy()
    gapped[1, 0] = np.nan
    assert fdrx.moderated_t(gapped, THREE).statistic[0] == pytest.approx(3.50941921, abs=1e-8)
    lone = with_test(1, 2, 4, *[np.nan] * 3)
    assert lone.prior_df == pytest.approx(0.85204365, abs=1e-8)
    assert np.isnan([x[-1] for x in (lone.statistic, lone.p, lone.effect, lone.df)]).all()
    alike = np.transpose([[1, 2, 3, 4, 5, 6], [1, 2, 3, 1, 2, 3], [0, 1, 2, 7, 8, 9]])
    found = fdrx.moderated_t(alike, THREE)
    assert (*found[2:4], found.p[0]) == pytest.approx((np.inf, 1, 0.003182214), abs=1e-9)
    for constant in ([0] * 6, [1000.1] * 6, [0.1] * 3 + [0.7] * 3, [np.nan] * 6):
        assert with_test(*constant)[2:4] == pytest.approx(plain[2:4], rel=1e-12)
    assert with_test(*[0] * 6).p[-1] == 1


def by_the_paper(data, design, k):
    """The last k columns are tested."""
    rows = []
    for y in data.T:
        x, y = design[y == y], y[y == y]
        full, rest = (np.linalg.lstsq(z, y)[0] for z in (x, x[:, :-k]))
        within, null = np.sum((y - x @ full) ** 2), np.sum((y - x[:, :-k] @ rest) ** 2)
        d = len(y) - np.linalg.matrix_rank(x)
        rows.append([full[-1], np.linalg.pinv(x.T @ x)[-1, -1], within / d, null - within, d])
    effect, unscaled, s2, between, d = np.transpose(rows)
    e = np.log(s2) - special.digamma(d / 2) + np.log(d / 2)
    excess = e.var(ddof=1) - special.polygamma(1, d / 2).mean()
    d0 = optimize.brentq(lambda x: special.polygamma(1, x / 2) - excess, 1e-3, 1e6, xtol=1e-13)
    s0 = np.exp(e.mean() + special.digamma(d0 / 2) - np.log(d0 / 2))
    variance = (d0 * s0 + d * s2) / (d0 + d)
    f, error = between / k / variance, np.sqrt(variance * unscaled)
    of_t = (effect, error) if k == 1 else (f * np.nan,) * 2
    return effect / error if k == 1 else f, stats.f.sf(f, k, d + d0), d0, s0, *of_t, d + d0


_i = np.arange(12)
_one, _age, _blocks = np.ones(12), np.cos(_i) + 3, np.eye(3)[_i // 4]
DESIGNS = {
    "one sample": ({}, [_one], 1),
    "one sample, a covariate": ({"covariates": _age}, [_age - _age.mean(), _one], 1),
    "two groups": ({"labels": _i % 2 * 7 + 1}, [_one, _i % 2], 1),
    "one against many": ({"labels": _i > 0}, [_one, _i > 0], 1),
    "pairs": ({"labels": _i % 2, "strata": _i // 2}, [np.eye(6)[_i // 2], _i % 2], 1),
    "a slope": ({"labels": _i**2 / 7, "covariates": _age}, [_one, _age, _i**2 / 7], 1),
    "everything": (
        {"labels": _i % 2, "strata": _i // 4, "covariates": _age}, [_blocks, _age, _i % 2], 1
    ),
    "groups": ({"labels": _i % 3, "strata": _i // 4}, [_blocks, np.eye(3)[_i % 3, 1:]], 2),
}  # fmt: skip


@pytest.mark.parametrize("has_gaps", [False, True])
@pytest.mark.parametrize("name", DESIGNS)
def test_every_design_is_a_regression(name, has_gaps, on_each):
    (options, columns, k), data = DESIGNS[name], noise(12, 40) + 0.3
    if has_gaps:
        data[1 + np.arange(30) % 11, np.arange(30)] = np.nan
    found = on_each(lambda x: fdrx.moderated_t(x, sample_axis=-2, **options), data[None])
    for got, wanted in zip(found, by_the_paper(data, np.column_stack(columns), k), strict=True):
        np.testing.assert_allclose(got[0], wanted, rtol=1e-9 if got.itemsize == 8 else 1e-3)


def test_pairs_as_differences_and_one_tail():
    data, options = noise(12, 40), DESIGNS["pairs"][0]
    both = fdrx.moderated_t(data, **options)
    upper = fdrx.moderated_t(data, statistic="paired", alternative="greater", **options)
    lower = fdrx.moderated_t(data[1::2] - data[::2], alternative="less")
    np.testing.assert_allclose(upper.p, stats.t.sf(both.statistic, both.df))
    np.testing.assert_allclose([lower.p, lower.effect], [1 - upper.p, both.effect])


def test_each_data_set_of_a_batch_has_its_own_prior():
    data = np.stack([noise(6, 50_000, seed, 2 + 3 * seed) for seed in range(4)]).reshape(
        2, 2, 6, -1
    )
    data[1, 0, 2, :9] = np.nan
    found = fdrx.moderated_t(data, THREE, sample_axis=2)
    np.testing.assert_allclose(found.prior_df.ravel(), [2, 5, 8, 11], rtol=0.1)
    for index in np.ndindex(2, 2):
        for got, wanted in zip(found, fdrx.moderated_t(data[index], THREE), strict=True):
            np.testing.assert_allclose(got[index], wanted, rtol=1e-9)


@pytest.mark.parametrize("power", [-1, 1])
def test_the_units_do_not_matter(power, on):
    data, options = noise(6, 80)[None], {"labels": THREE, "sample_axis": -2}
    unit = (1e200 if on(lambda x: x, data).itemsize == 8 else 1e25) ** power
    got, wanted = (on(partial(fdrx.moderated_t, **options), x) for x in (data * unit, data))
    on.assert_close(got.p, wanted.p, times=100)
    on.assert_close(got.standard_error / unit, wanted.standard_error, times=100)


def test_a_feature_whose_squares_overflow_is_not_a_discovery():
    found = fdrx.moderated_t(np.column_stack([T, [1, 2, 3, 4, 5, 1e300]]), THREE)
    assert not found.p[-1] < 0.05


def test_a_trend_over_skewed_means(on):
    means = np.random.default_rng(1).lognormal(size=2000)
    data = means + noise(6, 2000) * np.exp(-np.minimum(means, 1)) / 5
    fit = partial(fdrx.moderated_t, labels=THREE, trend=True, sample_axis=-2)
    got = on(fit, data[None]).prior_variance[0]
    np.testing.assert_allclose(got, fit(data).prior_variance, rtol=1e-2)


def test_unequal_variances_are_seen_through_gaps():
    data = noise(10, 2000)
    data[np.arange(2000) % 10, np.arange(2000)] = np.nan
    labels = np.arange(10) // 5
    fdrx.moderated_t(data, labels)
    with pytest.warns(fdrx.MisfitWarning, match="twice the variance"):
        fdrx.moderated_t(data * (1 + 2 * labels[:, None]), labels)


def test_the_trigamma_is_inverted_for_any_spread():
    half = np.geomspace(1e-3, 1e7, 200)
    y = special.polygamma(1, half)
    np.testing.assert_allclose(_trigamma_inverse(primitives_of(y), y), half, rtol=1e-12)


def test_without_a_prior_it_is_the_ordinary_t():
    found = fdrx.moderated_t(T[:, :1], THREE)
    assert (found.prior_df, np.isnan(found.prior_variance)) == (0, True)
    assert found.p == pytest.approx(stats.ttest_ind(T[3:, 0], T[:3, 0]).pvalue)
    assert fdrx.moderated_t(T[:, :0], THREE).p.shape == (0,)
    assert fdrx.moderated_t(np.empty((0, 6, 4)), THREE).prior_df.shape == (0,)


@pytest.mark.parametrize("k", [1.0, 4.0])
def test_tails_keep_their_digits_at_any_degrees(k, on):
    squares, df = np.meshgrid([0.01, 1, 9, 60], [0.7, 5, 900, 1e5, 1e9])
    got = on(lambda x, df: beyond(primitives_of(x), x, k, df), squares, df)
    wanted = np.where(df < 1e9, stats.f.sf(squares / k, k, df), stats.chi2.sf(squares, k))
    np.testing.assert_allclose(got, wanted, rtol=2e-6 if got.itemsize == 8 else 2e-3)


def test_the_interpolated_tail_is_scipys(on):
    df = np.array([1, 1.3, 2, 3.7, 8, 30, 500, 8e4])[:, None]
    t = np.r_[0, np.geomspace(1e-6, 1e12, 300), -np.inf, np.nan] + 0 * df
    got = on(lambda t, df: beyond_t(primitives_of(t), t, df), t, df)
    # SciPy itself is 4e-11 off near 0 with one degree, where the tail is known in closed form.
    rtol, atol = (1e-10, 1e-300) if got.itemsize == 8 else (2e-3, 1e-30)
    np.testing.assert_allclose(got, 2 * stats.t.sf(np.abs(t), df), rtol=rtol, atol=atol)


def test_it_holds_the_fdr_and_beats_the_ordinary_t():
    data = noise(6, 200 * 1000).reshape(6, 200, 1000).transpose(1, 0, 2)
    data[:, 3:, :100] += 4
    rejected = fdrx.reject(fdrx.moderated_t(data, THREE, sample_axis=1).p).rejected
    ordinary = fdrx.reject(stats.ttest_ind(data[:, 3:], data[:, :3], axis=1).pvalue).rejected
    fdp = rejected[:, 100:].sum(axis=1) / np.maximum(rejected.sum(axis=1), 1)
    assert fdp.mean() == pytest.approx(0.045, abs=3 * stats.sem(fdp))
    assert rejected[:, :100].mean() > 2 * ordinary[:, :100].mean()


def test_warnings_of_broken_assumptions():
    logs = noise(6, 2000) * 0.2 + np.linspace(0, 8, 2000)
    with pytest.warns(fdrx.MisfitWarning, match="follow their means.*logarithms"):
        fdrx.moderated_t(np.exp(logs), THREE)
    with pytest.warns(fdrx.MisfitWarning, match="twice the variance"):
        fdrx.moderated_t(noise(6, 2000) * (1 + 2 * THREE[:, None]), THREE)
    with warnings.catch_warnings(record=True, action="always") as caught:
        fdrx.moderated_t(np.exp(logs), THREE, trend=True)
        for seed in range(300):
            labels = np.arange(4 + seed % 5) >= 2 + seed % 2 * (seed % 5 > 0)
            data = noise(len(labels), (60, 500)[seed % 3 > 0], seed)
            fdrx.moderated_t(data + np.outer(labels, np.arange(data.shape[1]) < 20) * 3, labels)
    assert len(caught) <= 2


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"data": T + np.inf}, "infinite"),
        ({"data": T.T}, "pass axis=0"),
        ({"data": T[2:4], "labels": [0, 1]}, "2 samples are too few"),
        ({"strata": THREE}, "nothing is testable"),
        ({"strata": [0, 1, 2, 0, 3, 4]}, "too few for a model of 6 terms"),
        ({"covariates": THREE * 2.5}, "already tell the labels apart"),
        ({"trend": T[0]}, "trend must be one of"),
        ({"statistic": "welch"}, "unknown statistic"),
        ({"labels": list("aabbcc"), "alternative": "less"}, "alternative"),
    ],
)
def test_bad_input(options, words):
    with pytest.raises(ValueError, match=words):
        fdrx.moderated_t(**{"data": T, "labels": THREE} | options)
