"""Permutation tests: known answers, brute force, and the family-wise error."""

import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import fdrx
from support import data, permuting
from support.libraries import NAMES, Library
from support.permuting import LABELS, D, X

permute = partial(fdrx.permutation_test, seed=0)
# From R's multtest, and a brute force in fractions: the counts behind p and p_max_t.
KNOWN = [
    (X, LABELS, "welch", "two-sided", 126, [1, 1, 8, 12, 4, 122], [1, 11, 26, 26, 12, 122]),
    (X, LABELS, "welch", "greater", 126, [1, 1, 122, 8, 3, 69], [1, 4, 122, 16, 6, 91]),
    (X, LABELS, "t", "two-sided", 126, [1, 3, 8, 14, 4, 126], [1, 11, 27, 27, 14, 126]),
    (D, None, None, "two-sided", 256, [2, 2, 20, 8, 232, 4], [2, 2, 36, 8, 232, 4]),
    (D, None, None, "greater", 256, [1, 1, 250, 4, 116, 2], [1, 1, 250, 4, 176, 2]),
]


@pytest.mark.parametrize(
    ("on", "case"),
    [(name, 0) for name in NAMES]
    + [(name, i) for name in ("numpy-tuned", "jax-eager-32") for i in range(1, len(KNOWN))],
    indirect=["on"],
)
def test_known_answers(on, case):
    values, labels, name, alternative, total, own, adjusted = KNOWN[case]
    batch = np.stack([values, values / 10])
    found = on(lambda x: permute(x, labels, name, alternative=alternative)[:4], batch)
    on.assert_close(found[1] * total, [own] * 2)
    on.assert_close(found[3] * total, [adjusted] * 2)
    if case == 0:
        wanted = [5.49849, 3.51268, -2.15294, 2.33729, 3.42199, -0.03005]
        np.testing.assert_allclose(found[0], [wanted] * 2, atol=1e-5)
        on.assert_close(found[2] * 756, [[1, 13, 58, 51, 18, 724]] * 2)


def test_the_plug_in_fdr_and_the_report_of_enumeration():
    result = permute(X, LABELS)
    wanted = [0.00793651, 0.04761905, 0.09206349, 0.09206349, 0.04761905, 0.95767196]
    np.testing.assert_allclose(fdrx.qvalue(result.p_pooled, 1).qvalue, wanted, atol=1e-8)
    assert (result.exact, result.n_resamples) == (True, 126)
    assert permute(X, LABELS, n_resamples=126).exact
    drawn = permute(X, LABELS, n_resamples=125)
    assert (drawn.exact, drawn.n_resamples) == (False, 125)


@pytest.mark.parametrize("library", ["numpy", "jax"])
def test_golub(library):
    pandas = pytest.importorskip("pandas")
    table = pandas.read_csv(data.published("golub.csv.gz"), index_col=0).drop("class")
    values = table.to_numpy()[:500, [*range(7), *range(27, 34)]]
    with Library("numpy-tuned" if library == "numpy" else "jax-jit-64") as on:
        _, p, _, adjusted = on(lambda x: permute(x, np.arange(14) // 7, axis=0)[:4], values)
    assert np.round(3432 * np.array([p.sum(), adjusted.sum()])).tolist() == [595_606, 1_652_582]
    np.testing.assert_allclose(adjusted[[181, 107, 306]] * 3432, [186, 228, 242])


@pytest.mark.parametrize(
    "changed",
    [
        lambda x: x + 1e12,
        lambda x: x / 10 + 1e6,
        lambda x: x * 1e-170,
        lambda x: (x + 1e6).astype("float32"),
        lambda x: (x / 10 + 100).astype("float32"),
    ],
)
def test_ties_count_whatever_the_mean_scale_and_type(changed, numpy_path):
    for _, labels, name, alternative, total, own, adjusted in KNOWN[:3]:
        found = permute(changed(X), labels, name, alternative=alternative)
        np.testing.assert_allclose([found.p * total, found.p_max_t * total], [own, adjusted], 1e-6)


DESIGNS = {
    "welch": [0, 1, 0, 1, 1, 0],
    "t": [0, 0, 1, 1, 1, 1],
    "wilcoxon": [1, 0, 0, 1, 1, 0],
    "f": [0, 1, 2, 2, 1, 0],
    "correlation": [0, 3, 1, 0, 7, 3],
    "one_sample": None,
}


@pytest.mark.filterwarnings("ignore:the design is too small")
@pytest.mark.parametrize("name", DESIGNS)
@settings(max_examples=12)
@given(
    seed=st.integers(0, 999),
    gaps=st.booleans(),
    strata=st.sampled_from([None, [0, 0, 1, 0, 1, 0], [0, 1, 1, 2, 0, 1]]),
    alternative=st.sampled_from(["two-sided", "greater", "less"]),
    path=st.sampled_from(["numpy-portable", "numpy-tuned"]),
)
def test_against_enumeration_in_fractions(name, seed, gaps, strata, alternative, path):
    rng, labels = np.random.default_rng(seed), DESIGNS[name]
    values = rng.integers(-2, 3, (6, 6)) * np.array([1.0, 1, 1, 1, 0, 0]) + (np.arange(6) == 5)
    values[rng.random(values.shape) < 0.2 * gaps] = np.nan
    alternative, strata = "greater" if name == "f" else alternative, labels and strata
    every = (
        [np.array(labels)[x] for x in permuting.orders(labels, strata)]
        if labels
        else permuting.flips(6)
    )
    table = [[permuting.exact(name, y, x, strata) for y in values.T] for x in every]
    with Library(path):
        found = permute(values, labels, name, alternative=alternative, strata=strata)
    assert found.n_resamples == len(every)
    np.testing.assert_allclose(found[1:4], permuting.p_values(table, alternative))
    if name != "correlation":  # The table holds its t.
        power, sign = 1 + (name != "f"), -1 if alternative == "less" else 1
        table = np.array(table, float)
        turned = np.abs(table) if alternative == "two-sided" else sign * table
        maxima = np.sort(np.fmax.reduce(turned, axis=1, initial=-np.inf))
        for got, wanted in ((found.statistic, table[0]), (np.sort(found.null_max), maxima)):
            squared = got * np.abs(got) ** (power - 1)
            np.testing.assert_allclose(np.arctan(squared), np.arctan(wanted), atol=1e-9)


def test_the_statistics_and_the_default_choice():
    y, x = np.random.default_rng(0).normal(size=(2, 12, 3)).round(1)
    two, three, run = np.arange(12) % 2, list("abc" * 4), partial(permute, n_resamples=30)
    z = stats.norm.isf(
        stats.mannwhitneyu(y[1::2], y[::2], False, "greater", method="asymptotic")[1]
    )
    for found, wanted in [
        (run(y), stats.ttest_1samp(y, 0)[0]),
        (run(y, two), stats.ttest_ind(y[1::2], y[::2], equal_var=False)[0]),
        (run(y, two, "t"), stats.ttest_ind(y[1::2], y[::2])[0]),
        (run(y, two, "wilcoxon"), z),
        (run(y, two, "paired", strata=np.arange(12) // 2), stats.ttest_rel(y[1::2], y[::2])[0]),
        (run(y, three), stats.f_oneway(y[::3], y[1::3], y[2::3])[0]),
        (run(y, np.arange(12) % 3), stats.f_oneway(y[::3], y[1::3], y[2::3])[0]),
        (run(y, x[:, 0]), stats.pearsonr(y, x[:, :1])[0]),
        (run(y, range(12)), stats.pearsonr(y, np.arange(12.0)[:, None])[0]),
    ]:
        np.testing.assert_allclose(found.statistic, wanted, rtol=1e-10)


@pytest.mark.parametrize("labels", [[0, 1, 1, 0, 1, 0], [0, 1, 2, 2, 1, 0], None])
@pytest.mark.parametrize("gaps", [False, True])
def test_covariates_against_a_regression_for_each_relabelling(labels, gaps):
    rng = np.random.default_rng(1)
    age, y = rng.normal(size=6), rng.normal(size=(6, 3))
    y, several = y + age[:, None], labels and max(labels) > 1
    y[0, 0] = np.nan if gaps else y[0, 0]
    effects = np.eye(3)[labels][:, 1 : max(labels) + 1] if labels else np.ones((6, 1))
    nuisance = np.column_stack([np.ones(6), age]) if labels else (age - age.mean())[:, None]

    def statistic(y, move):
        kept = y == y
        residuals = y[kept] - nuisance[kept] @ np.linalg.lstsq(nuisance[kept], y[kept])[0]
        return permuting.regression(residuals, move(effects)[kept], move(nuisance)[kept])

    moves = [lambda x, at=at: x[at] for at in permuting.orders(range(6))]
    moves = moves if labels else [lambda x, s=s: x * s[:, None] for s in permuting.flips(6)]
    table = [[statistic(column, move) for column in y.T] for move in moves]
    found = permute(y, labels, covariates=age)
    np.testing.assert_allclose(found.statistic, table[0])
    wanted = permuting.p_values(table, "greater" if several else "two-sided", 1e-9)
    np.testing.assert_allclose(found[1:4], wanted)


def difference(values, labels):
    return (labels * 1.0 - 5 / 9) @ values * 1e-12


@pytest.mark.parametrize("name", ["f", "wilcoxon", "function"])
@pytest.mark.slow
def test_the_seed_fixes_the_result_everywhere(on_each, name):
    values = np.random.default_rng(0).integers(0, 5, (2, 12, 7)) * 1.0
    values[0, 3, 2] = np.nan if name == "f" else 0
    labels = np.arange(12.0) % (3 if name == "f" else 2)
    strata = np.arange(12) % 5 < 2 if name == "f" else None
    statistic = (lambda x, labels: labels @ x) if name == "function" else name
    run = partial(permute, labels=labels, statistic=statistic, strata=strata, n_resamples=99)
    np.testing.assert_allclose(on_each(lambda x: run(x)[:4], values), run(values)[:4], 1e-5, 1e-5)


def test_a_function_of_any_scale():
    found = permute(X + 1000, LABELS, difference)
    np.testing.assert_allclose(found.p * 126, KNOWN[2][5])
    with pytest.raises(ValueError, match=r"must return shape \(1, 6\), not \(6,\)"):
        permute(X, LABELS, lambda values, labels: values[0])


def test_random_relabellings_are_uniform_within_strata():
    y, strata = np.random.default_rng(0).normal(size=(16, 40)), np.arange(16) % 4 == 0
    run = partial(permute, y + 3 * strata[:, None], np.arange(16) > 6, strata=strata)
    exact, n = run(), 4000
    assert exact.n_resamples == 6 * 792
    gaps = (run(n_resamples=n).p - exact.p) / np.sqrt(exact.p * (1 - exact.p) / n + 1e-7)
    assert 0.2 < np.abs(gaps).max() < 4


def test_chunks_threads_and_workers_do_not_matter(capsys):
    y = np.random.default_rng(0).normal(size=(20, 700)).astype("float32")
    run = partial(permute, y, np.arange(20) % 2, n_resamples=1500)
    wanted, previous = run(), fdrx.set_threads(1)
    try:
        np.testing.assert_equal(run(chunk_size=333, progress=True), wanted)
    finally:
        fdrx.set_threads(previous)
    with ThreadPoolExecutor(2) as threads, ProcessPoolExecutor(1, get_context("spawn")) as pool:
        for executor in (threads, pool):
            np.testing.assert_equal(run(executor=executor, chunk_size=600), wanted)
    assert not np.array_equal(run(seed=1).p, wanted.p)


def test_memory_does_not_grow_with_the_resamples(monkeypatch):
    monkeypatch.setenv("FDRX_NUM_THREADS", "1")
    y, peaks = np.random.default_rng(0).normal(size=(30, 1000)), []
    for n in (600, 600, 12_000):
        tracemalloc.start()
        permute(y, np.arange(30) % 2, n_resamples=n)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1]


def test_features_that_are_not_kept_give_the_same(monkeypatch):
    y = np.random.default_rng(0).normal(size=(20, 700)).astype("float32")
    wanted = permute(y, np.arange(20) % 2, n_resamples=300)
    monkeypatch.setattr("fdrx._permutation.scores._KEPT_BITS", 0)
    np.testing.assert_equal(permute(y, np.arange(20) % 2, n_resamples=300), wanted)


def test_labels_are_kept_and_matched():
    pandas, xarray = pytest.importorskip("pandas"), pytest.importorskip("xarray")
    table = pandas.DataFrame(X, list("abcdefghi"), list("uvwxyz"))
    groups = pandas.Series(np.where(LABELS, "treated", "control"), table.index)[::-1]
    wanted = pandas.Series(permute(X, LABELS).statistic, table.columns)
    pandas.testing.assert_series_equal(permute(table, groups).statistic, wanted)
    pandas.testing.assert_series_equal(permute(table.T, groups, axis="index").statistic, wanted)
    turned = groups.astype(pandas.CategoricalDtype(["treated", "unused", "control"]))
    pandas.testing.assert_series_equal(permute(table, turned).statistic, -wanted)
    array = xarray.DataArray(table.T, dims=("gene", "sample"))
    assert permute(array, groups, axis="gene").statistic.sel(gene="v") == pytest.approx(wanted["v"])
    sex = pandas.DataFrame({"sex": list("fmfmffmmf")}, table.index)
    np.testing.assert_allclose(
        permute(table, groups, covariates=sex[::-1]).statistic,
        permute(X, LABELS, covariates=sex["sex"].to_numpy() == "m").statistic,
    )
    with pytest.raises(ValueError, match="index of labels does not match"):
        permute(table, groups[1:])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"labels": LABELS[1:]}, "one value for each of the 9 samples"),
        ({"labels": ["a"] * 4 + [np.nan] + ["b"] * 4}, "labels is nan for sample 4"),
        ({"labels": [None, *LABELS[1:]]}, "labels is None for sample 0"),
        ({"labels": list("aaaabbbbc")}, "group 'c' has only one sample"),
        ({"labels": [1] * 9}, "must not all be the same"),
        ({"labels": list("aaabbbccc"), "statistic": "welch"}, "two groups, but there are 3"),
        ({"labels": list("aaabbbccc"), "alternative": "less"}, "alternative must be"),
        ({"labels": LABELS, "covariates": LABELS * 2}, "already tell the labels apart"),
        ({"labels": LABELS, "statistic": "welch", "covariates": X}, "covariates go with"),
        ({"labels": LABELS, "statistic": "paired"}, "a paired test needs"),
        ({"statistic": "t"}, "needs labels"),
        ({"data": X - np.inf}, "must not be infinite"),
        ({"data": X[0]}, "must have samples and tests"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        permute(**{"data": X} | arguments)


@pytest.mark.parametrize(
    ("labels", "least"), [([0, 0, 0, 1, 1, 1], 0.1), ([0, 0, 1, 1, 2, 2], 0.067), (None, 0.062)]
)
def test_a_design_that_is_too_small(labels, least):
    y = np.array([[1, 2, 13, 14, 25, 26.0]]).T[: 6 if labels else 5]
    with pytest.warns(UserWarning, match=f"too small .* least p-value is {least}"):
        assert permute(y, labels).p == pytest.approx(least, abs=1e-3)
    assert (
        permute(y[:, :1], [0, 0, 0, 1, 1, 1][: len(y)] if labels else None, alternative="greater").p
        <= 0.05
    )


@pytest.mark.slow
@pytest.mark.parametrize("gaps", [0, 0.55])
def test_the_family_wise_error_is_at_its_level_where_holm_is_conservative(gaps):
    rng, n = np.random.default_rng(0), 3000
    y = np.exp(0.95 * rng.normal(size=(n, 14, 1)) + 0.31 * rng.normal(size=(n, 14, 30)))
    y[rng.random(y.shape) < gaps] = np.nan
    y[:, 6:, :3] += 50
    found = [
        permute(part, np.arange(14) > 5, n_resamples=199, seed=seed)
        for seed, part in enumerate(np.split(y, 100))
    ]
    adjusted, p = (np.concatenate([x[i] for x in found]) for i in (3, 1))
    rate = np.mean(np.any(adjusted[:, 3:] <= 0.05, axis=1))
    assert 0.05 - 0.014 * (1 + 2 * (gaps > 0)) < rate < 0.05 + 0.014
    assert np.mean(np.any(p[:, 3:] <= 0.05, axis=1)) > 0.15
    welch = stats.ttest_ind(y[:, 6:], y[:, :6], axis=1, equal_var=False).pvalue
    assert gaps or fdrx.reject(welch, 0.05, "holm").rejected[:, 3:].any(axis=1).mean() < 0.02


@pytest.mark.parametrize("alternative", ["two-sided", "less"])
def test_max_t(on, alternative):
    table = np.random.default_rng(0).integers(-9, 9, (2, 40, 8)) / 10
    table[:, 0], table[0, 0, 3], table[1, 5, 1] = table[:, 0] * 1.5, np.nan, np.nan
    table[0, :, 3] = np.nan
    got = on(partial(fdrx.max_t, alternative=alternative), table[:, 0], table[:, 1:].swapaxes(1, 2))
    for row, draws in zip(got, table, strict=True):
        cells = [[x if x == x else None for x in draw] for draw in draws]
        wanted = permuting.p_values(cells, alternative, 1e-9)
        plain = ~np.isnan(draws).any(axis=0) | np.isnan(row)
        on.assert_close(row[plain], wanted[2][plain])


@pytest.mark.parametrize("on", ["torch", "jax-vmap-32"], indirect=True)
def test_every_relabelling_counts_when_another_backend_does_the_work(on):
    y = np.random.default_rng(0).integers(0, 9, (1, 300, 3)) * 1.0
    run = partial(permute, labels=np.arange(300) % 2, statistic="t", n_resamples=999)
    on.assert_close(on(lambda y: run(y)[1:4], y), run(y)[1:4])
