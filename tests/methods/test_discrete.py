"""Exact tests on counts against SciPy, and discrete BH against its critical values in fractions."""

import tracemalloc
from fractions import Fraction as F
from functools import partial
from itertools import product

import numpy as np
import pytest
from scipy import stats

import fdrx
from fdrx import models
from fdrx.methods import DiscreteBH

SIDES = pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
VARIANTS = [DiscreteBH(*x) for x in product(("up", "down"), (False, True))]
RNG = np.random.default_rng(0)


def possible(values):
    values = np.sort(values)
    return values[np.r_[True, np.diff(values) > 1e-9 * values[1:]]]


@SIDES
def test_fisher_against_scipy(alternative):
    tables = RNG.integers(0, [[[3]], [[9]], [[25]]], (8, 3, 2, 2)).reshape(-1, 2, 2)
    found = fdrx.fisher_test(tables, alternative=alternative)
    for table, p, support in zip(tables, *found, strict=True):
        shifts = range(-min(table[0, 0], table[1, 1]), min(table[0, 1], table[1, 0]) + 1)
        others = [table + i * np.array([[1, -1], [-1, 1]]) for i in shifts]
        assert p == pytest.approx(stats.fisher_exact(table, alternative).pvalue, rel=1e-11)
        wanted = possible([stats.fisher_exact(x, alternative).pvalue for x in others])
        np.testing.assert_allclose(possible(support), wanted, rtol=2e-9)


@SIDES
@pytest.mark.parametrize(("n", "null"), [(1, 0.5), (12, 0.5), (31, 0.1), (3000, 0.3)])
def test_binomial_against_scipy(n, null, alternative):
    k = np.unique(np.linspace(0, n, 40).astype(int))
    found = fdrx.binomial_test(k, n, null, alternative=alternative, max_support=4000)
    wanted = [stats.binomtest(x, n, null, alternative).pvalue for x in k]
    np.testing.assert_allclose(found.p, wanted, rtol=1e-9, atol=1e-280)
    assert np.isin(found.p, found.support[0]).all()


@pytest.mark.parametrize(
    ("table", "alternative", "p"),
    [
        ([[4, 1], [1, 5]], "two-sided", 0.08008658),
        ([[36, 308], [22, 493]], "two-sided", 0.000731),
        ([[30, 0], [0, 30]], "two-sided", 1.691123389e-17),
        ([[600, 0], [0, 600]], "greater", 0),
        ([[3, 7], [1e9, 4e9]], "greater", 0.3222004741),
        ([[0, 0], [0, 0]], "less", 1),
    ],
)
def test_known_tables(table, alternative, p):
    rel = 1e-3 if p == 0.000731 else 2e-9  # R's value is known to three digits.
    assert fdrx.fisher_test(table, alternative=alternative).p == pytest.approx(p, rel=rel, abs=0)


def test_a_p_value_of_one_is_exactly_one():
    p, support = fdrx.fisher_test([[2, 2], [2, 2]])
    assert p == support[-1] == 1


def test_one_huge_test_does_not_widen_the_others():
    k, n = np.r_[np.ones(20_000), 2e7], np.r_[np.full(20_000, 5), 4e7]
    tracemalloc.start()
    p, support = fdrx.binomial_test(k, n, alternative="greater")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert p[-1] == pytest.approx(0.5000630783, abs=1e-10)
    assert (support.shape[1], peak < 40e6, np.isnan(support[-1]).all()) == (6, True, True)


def test_missing_counts_labels_and_libraries():
    pd, jax = pytest.importorskip("pandas"), pytest.importorskip("jax")
    k, n = pd.Series([9, None, 1], list("abc")), pd.Series([2, 3, 9], list("cba"))
    p, support = fdrx.binomial_test(k, n)
    np.testing.assert_allclose(p, [2 / 512, np.nan, 1])
    found = fdrx.reject(p[::-1], 0.05, "discrete_bh", side={"support": support})
    assert found.rejected.to_dict() == {"c": False, "b": False, "a": True}
    table = pd.DataFrame({"x": [5, 50], "y": [5, 50]}, ["a", "b"])
    for counts in (table, table.T):
        found = fdrx.binomial_test(counts, 100, pd.Series({"b": 0.5, "a": 0.05}))
        assert (found.p == 1).all(axis=None)
    assert isinstance(fdrx.fisher_test(jax.numpy.ones((3, 2, 2))).support, jax.Array)
    with pytest.raises(TypeError, match="cannot be traced"):
        jax.jit(fdrx.fisher_test)(np.ones((2, 2)))
    assert fdrx.fisher_test(np.ones((0, 2, 2))).support.shape == (0, 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: fdrx.fisher_test([[1, 2.5], [3, 4]]),
            "must hold counts.*found 2.5 at index 0, 1",
        ),
        (lambda: fdrx.fisher_test([[1, 2, 3], [3, 4, 5]]), r"shape \(..., 2, 2\)"),
        (lambda: fdrx.binomial_test([1, 5], 4), "found 5 of 4"),
        (lambda: fdrx.binomial_test(-1, 4), "must hold counts"),
        (lambda: fdrx.binomial_test(1, 4, 1), "null must lie"),
        (lambda: rejected([0.3], [[0.25, 1]], DiscreteBH()), "not in its support"),
        (lambda: rejected([0.3, 1], [0.3, 1], DiscreteBH()), "one more axis"),
        (lambda: fdrx.adjust([1], "discrete_bh", side={"support": [[1]]}), "step='down'"),
    ],
)
def test_what_is_refused(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


# The procedures


def rejected(p, support, method, alpha=0.05):
    return fdrx.reject(p, alpha, method, side={"support": support}).rejected


def by_critical_values(p, supports, alpha, method):
    """In sixty-fourths. A test with no support has them all."""
    tests = [(x, [y for y in s if y == y]) for x, s in zip(p, supports, strict=True) if x == x]
    grid, m = sorted({0, *(y for _, s in tests for y in s)}), len(tests)

    def chances(t):
        return [F(max((y for y in s if y <= t), default=0)) for _, s in tests]

    def largest(terms, k, n, top=1):
        fits = (
            t for t in grid if t < 1 and t <= top and sum(sorted(terms(t))[m - n :]) <= alpha * k
        )
        return max(fits)

    def odds(t):
        return [f / (1 - f) for f in chances(t)]

    def shares(t):
        return [f / (1 - g) for f, g in zip(chances(t), chances(last), strict=True)]

    last, is_up = largest(odds, m, m), method.step == "up"
    passes = [
        x
        <= largest(
            shares if is_up else odds, k, m - (k - 1) * method.adaptive, last if is_up else 1
        )
        for k, x in enumerate(sorted(x for x, _ in tests), 1)
    ]
    k = m - [*passes[::-1], True].index(True) if is_up else [*passes, False].index(False)
    return np.array(p) <= (sorted(x for x, _ in tests)[k - 1] if k else -1)


def families(n, m=12):
    supports = RNG.integers(1, [6, 16, 40, 64], (n, m, 4)) / 64
    supports[..., -1] = np.where(RNG.random((n, m)) < 0.5, 1, np.nan)
    p = np.take_along_axis(supports, RNG.choice(3, (n, m, 1), p=[0.6, 0.2, 0.2]), -1)[..., 0]
    return np.where(RNG.random((n, m)) < 0.1, np.nan, p), supports


@pytest.mark.parametrize("method", VARIANTS, ids=repr)
def test_every_backend_with_ties_and_gaps(method, on_each):
    p, supports = families(6 if on_each.kind == "cupy" else 60)
    wanted = [by_critical_values(*x, F(1, 8), method) for x in zip(p, supports, strict=True)]
    found = on_each(partial(rejected, method=method, alpha=0.125), p, supports)
    np.testing.assert_array_equal(found, wanted)
    assert 0.1 < np.mean(wanted) < 0.9


@pytest.mark.parametrize("adaptive", [False, True])
def test_adjusted_values_are_the_least_levels(adaptive, on_each):
    (p, supports), method = families(8), DiscreteBH("down", adaptive)
    q = on_each(lambda p, s: fdrx.adjust(p, method, side={"support": s}), p, supports)
    for alpha in np.linspace(0.0301, 0.9, 25):
        np.testing.assert_array_equal(q <= alpha, rejected(p, supports, method, alpha))


def test_known_answers():
    def counts(a, alpha):
        b = 7 * i % 3
        p, support = fdrx.fisher_test(np.stack([a, 20 - a, b, 25 - b], axis=-1).reshape(-1, 2, 2))
        found = [rejected(p, support, x, alpha).sum() for x in VARIANTS]
        return p.sum(), [fdrx.reject(p, alpha).n_rejected, *found]

    i = np.arange(200)
    a = i * i % 4 + (3 + i % 5) * (i < 40)
    assert counts(a, 0.01) == (pytest.approx(136.6170496), [0, 5, 5, 5, 5])
    assert counts(a, 0.05)[1] == [0, 17, 17, 14, 14]
    assert counts(a, 0.1)[1] == [5, 25, 25, 25, 25]
    assert counts(np.where(i < 140, 4 + i % 7, i % 3), 0.05)[1] == [87, 100, 113, 100, 106]


def test_continuous_tests():
    p, none = models.Gaussian(200, 0.5, 3.0).draw(0, range(20)).p, np.full((1, 1, 1), np.nan)
    wanted = fdrx.reject(p, 0.1 / 1.1).rejected
    np.testing.assert_array_equal(rejected(p, none, DiscreteBH(), 0.1), wanted)
    wanted = fdrx.reject(p, 0.1, "gbs").rejected
    assert (
        wanted.sum() * 0.99 < rejected(p, none, DiscreteBH("down", True), 0.1).sum() <= wanted.sum()
    )


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_a_models_supports_are_those_of_its_tables(dtype):
    model, k = models.Fisher(4000, 0.5, 0.7, n=4, null=0.3), np.arange(5)
    (p, is_effect), support = model.draw(dtype=dtype), model.draw_side("support", dtype=dtype)
    assert np.any(support == p[:, None], axis=-1).all()
    a, b = np.meshgrid(k, k, indexing="ij")
    least = fdrx.fisher_test(np.stack([a, 4 - a, b, 4 - b], -1).reshape(5, 5, 2, 2)).support[..., 0]
    for chance, chosen in ((0.7, is_effect), (0.3, ~is_effect)):
        wanted = np.sum(least * stats.binom.pmf(a, 4, chance) * stats.binom.pmf(b, 4, 0.3))
        assert support[chosen, 0].mean() == pytest.approx(
            wanted, abs=4 * float(stats.sem(support[chosen, 0]))
        )


@pytest.mark.slow
def test_the_guarantee_and_the_power():
    cases = [models.Fisher(20, 1.0, n=30, null=0.5), models.Binomial(50, 0.5, 0.99, n=40)]
    cases.append(models.Fisher(300, 0.9, 0.35, n=25, null=0.03))
    records = fdrx.simulate(cases, [*VARIANTS, "bh"], 0.1, replicates=2000).records()
    assert all(x["fdr"] < 0.1 + 3 * x["fdr_se"] for x in records)
    assert max(x["fdr"] for x in records) > 0.07
    *discrete, bh = (x["power"] for x in records[-5:])
    assert min(discrete) > 1.5 * bh > 0
