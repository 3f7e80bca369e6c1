"""The models that are built to break procedures."""

import numpy as np
import pytest
from scipy import stats

import fdrx
from fdrx.models import Altered, Fisher, Gaussian, GuoRao, Sampler
from support.libraries import Library


def harmonic(m):
    return sum(1 / k for k in range(1, m + 1))


@pytest.mark.parametrize(("m", "alpha"), [(1, 0.05), (2, 0.3), (20, 0.05), (50, 0.4)])
def test_guo_rao_is_uniform(m, alpha):
    p, is_effect = GuoRao(m, alpha).draw(1, range(100_000))
    assert not is_effect.any()
    for column in (0, m - 1):
        assert stats.kstest(p[:, column], "uniform").pvalue > 1e-3


@pytest.mark.parametrize(
    ("method", "aimed_at", "wanted"),
    [("bh", 0.05, 0.05 * harmonic(20)), ("by", 0.05 / harmonic(20), 0.05)],
)
def test_guo_rao_attains_the_bound(method, aimed_at, wanted):
    (record,) = fdrx.simulate(GuoRao(20, aimed_at), method, replicates=200_000).records()
    assert record["fdr"] == pytest.approx(wanted, abs=3 * record["fdr_se"])


def test_reversing_keeps_each_test_with_its_side_data():
    for plain, name in [(Gaussian(9, 0.7), "z"), (Fisher(9, 0.7), "support")]:
        model = Altered(plain, reverse=True)
        for got, wanted in zip(model.draw(2), plain.draw(2), strict=True):
            np.testing.assert_array_equal(got, wanted[::-1])
        np.testing.assert_array_equal(model.draw_side(name, 2), plain.draw_side(name, 2)[::-1])


def test_every_other_null_is_shifted():
    model = Altered(Gaussian(6, 2 / 3, 3.0), null_shift=1)
    z = stats.norm.isf(model.draw(0, range(20_000)).p)
    np.testing.assert_allclose(z.mean(axis=0), [3, 3, 0, -1, 0, -1], atol=0.03)


def test_cut_e_values_have_a_mean_of_one():
    model = Altered(Gaussian(100, 1), e_cut=0.1)
    e = model.draw_side("e", 0, range(2000))
    np.testing.assert_allclose(np.unique(e), [0, 10])
    assert e.mean() == pytest.approx(1, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["jax-eager-64", "torch", "cupy"])
def test_every_library_draws_the_same(name):
    altered = Altered(Gaussian(30, 0.7), reverse=True, null_shift=1, covariates="x")
    with Library(name) as library:
        for model in (GuoRao(30, 0.2), altered):
            p = model.draw(7, range(20), backend=library.kind, dtype="float64").p
            wanted = model.draw(7, range(20), dtype="float64").p
            np.testing.assert_allclose(library.back(p), wanted, rtol=1e-6)


@pytest.mark.slow
def test_a_compiled_study_keeps_the_settings():
    pytest.importorskip("jax")
    plain = Gaussian(20, 0.5)
    changed = [GuoRao(10, 0.2), Altered(plain, null_shift=1), Altered(plain, e_cut=0.01)]
    for model, method in zip(changed, ["bh", "bh", "e_bh"], strict=True):
        got, wanted = (
            fdrx.simulate(model, method, 0.2, replicates=500, dtype="float64", backend=x).records()
            for x in ("jax", "numpy")
        )
        assert got[0]["fdr"] == pytest.approx(wanted[0]["fdr"], rel=1e-6)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: GuoRao(0), "m must"),
        (lambda: GuoRao(5, 1), "alpha must"),
        (lambda: Altered(Sampler(print, 3)), "must be built in"),
        (lambda: Altered(Gaussian(5, 1), null_shift=-1), "null_shift must"),
        (lambda: Altered(Gaussian(5, 1), e_cut=0), "e_cut must"),
    ],
)
def test_bad_settings(build, words):
    with pytest.raises((TypeError, ValueError), match=words):
        build()
