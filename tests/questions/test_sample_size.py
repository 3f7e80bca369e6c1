"""`sample_size`, against known answers and separate studies."""

import math

import numpy as np
import pytest
from scipy import stats

import fdrx
from fdrx import models
from support.command import fdrx_command


def t_tests(n):
    return models.TTest(1000, 0.9, 1.0, n)


def test_t_tests():
    n, power, power_se, fdr, study = found = fdrx.sample_size(t_tests)
    assert (n, found.n_range) == (30, (30, 30))
    less, same = fdrx.simulate([t_tests(29), t_tests(30)], "bh", seed=99).records()
    assert less["power"] == pytest.approx(0.789, abs=0.003)
    assert same["power"] == pytest.approx(0.810, abs=0.003)
    assert power == pytest.approx(same["power"], abs=4 * power_se)
    assert fdr == pytest.approx(0.045, abs=0.003)
    spent = {x["n"]: x["replicates"] for x in study.records()}
    assert spent[30] > 5 * spent[8]


def test_jungs_example():
    """The power at 67 is 0.600, so either it or 68 may be the answer."""
    found = fdrx.sample_size(lambda n: models.Gaussian(4000, 0.99, n**0.5 / 2), 0.6, alpha=0.01)
    assert found.n_range == (67, 68)
    assert found.n in found.n_range


@pytest.mark.parametrize("effect", [0.02, 0.5, 9])
@pytest.mark.parametrize("assurance", [None, 0.9])
def test_the_range_holds_the_exact_answer(effect, assurance):
    """Bonferroni finds each of 20 effects independently."""
    n = np.arange(2, 100_000)
    each = stats.norm.sf(stats.norm.isf(0.05 / 100) - effect * np.sqrt(n))
    exact = n[np.argmax(stats.binom.sf(15, 20, each) >= 0.9 if assurance else each >= 0.8)]
    found = fdrx.sample_size(
        lambda n: models.Gaussian(100, 0.8, effect * n**0.5), 0.8, "bonferroni",
        assurance=assurance, replicates=20_000,
    )  # fmt: skip
    low, high = found.n_range
    assert low <= exact <= high <= 1.03 * low + 1
    assert low <= found.n <= high
    assert (found.assurance if assurance else found.power) >= (assurance or 0.8)


def test_a_power_out_of_reach():
    def biased(n):
        return models.Gaussian(200, 0.5, 2 * (n / (n + 1)) ** 0.5)

    for model, options, words in [
        (biased, {}, r"levelled off. The best power seen is 0\.3"),
        (t_tests, {"max_n": 20}, r"up to 20. The best power seen is 0\.4\d+, at n = 20"),
        (t_tests, {"max_n": 20, "assurance": 0.9}, "with an assurance of 0.000"),
        (lambda n: models.Gaussian(50, 0.5, 0.0), {}, "up to 1,000,000"),
        (lambda n: models.Fisher(50, 0.5, 0.21, n), {"min_n": 600}, "the model refused 1,200"),
        (lambda n: models.Gaussian(50, 1), {}, "the model has no effects"),
        (t_tests, {"power": 1}, "cannot be shown"),
    ]:
        with pytest.raises(ValueError, match=words):
            fdrx.sample_size(model, **options)
    with pytest.raises(TypeError, match="must be a function of n"):
        fdrx.sample_size(t_tests(5))


def test_a_method_that_exceeds_its_level_gets_a_warning():
    def model(n):
        return models.Gaussian(300, 0.9, n**0.5, dependence=models.Equicorrelated(0.5))

    with pytest.warns(UserWarning, match=r"storey exceeds its level: its FDR is 0\.1"):
        fdrx.sample_size(model, method="storey", replicates=3000)


def test_a_checkpoint_repeats_the_search(tmp_path):
    first = fdrx.sample_size(t_tests, checkpoint=tmp_path)
    files = {x: x.stat().st_mtime_ns for x in tmp_path.iterdir()}
    assert fdrx.sample_size(t_tests, checkpoint=tmp_path)[:4] == first[:4]
    assert {x: x.stat().st_mtime_ns for x in tmp_path.iterdir()} == files
    assert fdrx.sample_size(t_tests)[:4] == first[:4]


@pytest.mark.parametrize(("n", "groups"), [(2, 1), (4, 2)])
def test_correlated_t_tests_have_the_law_of_real_samples(n, groups):
    rng, rho = np.random.default_rng(0), 0.7
    shape = (groups, n, 40_000)
    x = math.sqrt(rho) * rng.normal(size=(*shape, 1)) + math.sqrt(1 - rho) * rng.normal(
        size=(*shape, 3)
    )
    x[0, ..., 0] += 1.5
    real = (stats.ttest_1samp(x[0], 0) if groups == 1 else stats.ttest_ind(*x)).pvalue
    drawn = models.CorrelatedTTest(3, 2 / 3, 1.5, n, groups, rho=rho).draw(1, range(40_000)).p
    for view in (lambda p: p[:, 0], lambda p: p[:, 1], lambda p: p[:, 1] - p[:, 2]):
        assert stats.ks_2samp(view(real), view(drawn)).pvalue > 0.001


def test_the_command(tmp_path):
    pytest.importorskip("matplotlib")
    design = "size", "--m", 1000, "--pi0", 0.9, "--effect", 1
    result = fdrx_command(*design, "--plot", tmp_path / "n.svg")
    assert result.out.startswith("n = 30 samples in each of two groups, 60 in all")
    assert (tmp_path / "n.svg").stat().st_size > 5000
    result = fdrx_command(*design, "--groups", 1, "--rho", 0.5, "--replicates", 100)
    assert "samples in one group" in result.out
    assert "could not tell" in result.out
    assert fdrx_command(*design, "--max-n", 5).status == 2
