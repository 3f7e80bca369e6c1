"""Published data, and the output of R, SciPy and statsmodels."""

import numpy as np
import pytest
from scipy import stats

import fdrx
from fdrx_backends import primitives_of
from support.data import BH_1995, mixture, published

# Rejections at 0.05 for Benjamini and Hochberg 1995, their 2000 data, and Hedenfalk et al. 2001.
COUNTS = {
    "bh": (4, 11, 94), "by": (3, 6, 0), "storey": (8, 26, 159), "right_boundary": (9, 15, 159),
    "lowest_slope": (9, 15, 123), "quantile": (9, 12, 157), "abh": (9, 24, 95),
    "two_stage": (8, 12, 94), "bky": (8, 12, 93), "iterative": (9, 12, 94), "dkw": (5, 12, 157),
    "ibh_log": (0, 22, 157), "gbs": (9, 12, 94), "blanchard_roquain": (9, 12, 93),
    "blanchard_roquain_2": (9, 12, 93), "benjamini_liu": (3, 6, 2), "pfdr": (4, 11, 94),
    "pfdep": (3, 11, 130), "augmentation": (3, 4, 2), "lehmann_romano": (3, 4, 0),
    "guo_romano": (3, 4, 2), "bonferroni": (3, 4, 2), "holm": (3, 4, 2), "hochberg": (3, 4, 2),
}  # fmt: skip
ESTIMATES = {
    "storey": 0.6769716, fdrx.pi0.Storey(plus_one=False): 0.6763407, "bootstrap": 0.6763407,
    "qvalue_bootstrap": 0.6763407, "right_boundary": 0.6813880, "lowest_slope": 0.8517316,
    "quantile": 0.7143694, "abh": 0.9529968, "dkw": 0.7185024, "pounds_cheng": 0.7437403,
    "ibh_log": 0.7182874,
}  # fmt: skip


@pytest.fixture
def hedenfalk():
    return np.loadtxt(published("hedenfalk_p.txt"))


@pytest.mark.parametrize("name", COUNTS)
def test_counts_of_1995(name):
    assert fdrx.reject(BH_1995, method=name).n_rejected == COUNTS[name][0]


@pytest.mark.parametrize("name", COUNTS)
def test_counts_on_real_data(name, hedenfalk, numpy_path):
    naep = np.loadtxt(published("bh2000_naep.csv"), delimiter=",", skiprows=1, usecols=1)
    assert (
        tuple(fdrx.reject(p, method=name).n_rejected for p in (naep, hedenfalk)) == COUNTS[name][1:]
    )


def test_estimates(hedenfalk, numpy_path):
    for method, wanted in ESTIMATES.items():
        assert fdrx.estimate_pi0(hedenfalk, method).pi0 == pytest.approx(wanted, abs=5e-8)
    assert fdrx.estimate_pi0(hedenfalk, "right_boundary").lam == 0.6


def test_qvalues_are_those_of_r(hedenfalk, on):
    found, q = on(lambda p: (fdrx.reject(p), fdrx.qvalue(p)), [hedenfalk])
    assert found.n_rejected == 94
    assert q.pi0 == pytest.approx(0.669926, abs=1e-5)
    assert [np.sum(q.qvalue <= t) for t in (0.01, 0.025, 0.05, 0.1)] == [1, 73, 162, 319]


def test_every_row_of_a_shuffled_batch(hedenfalk):
    batch = np.random.default_rng(0).permuted(np.tile(hedenfalk, (2000, 1)), axis=1)
    assert type(primitives_of(batch)).__name__ == "CompiledPrimitives"
    q = fdrx.qvalue(batch)
    assert set(fdrx.reject(batch).n_rejected) == {94}
    assert set(np.sum(q.qvalue <= 0.05, axis=1)) == {162}
    assert set(q.pi0) == {fdrx.qvalue(hedenfalk).pi0}


def test_local_fdr_is_within_a_hundredth_of_r(hedenfalk):
    local = np.sort(fdrx.local_fdr(hedenfalk))
    for level, count in {0.01: 3, 0.05: 85, 0.1: 167, 0.2: 340}.items():
        assert local[count - 1] <= level + 0.001
        assert local[count] >= level - 0.001


def test_the_output_of_r_on_made_up_data():
    """From qvalue 2.30.0 and mutoss 0.1.12."""
    k = np.arange(1, 1001)
    p = (k * 0.6180339887498949 % 1) ** np.where(k <= 250, 8, 1)
    assert fdrx.qvalue(p).pi0 == pytest.approx(0.7861335622, abs=1e-5)
    assert fdrx.estimate_pi0(p, "qvalue_bootstrap").pi0 == pytest.approx(0.7985714286, rel=1e-9)
    positive = fdrx.qvalue(p, 0.75, pfdr=True).qvalue[[1, 99, 499]]
    np.testing.assert_allclose(positive, [0.009471460973, 0.3920784148, 0.07819497957], rtol=1e-9)
    local = fdrx.local_fdr(p)[[1, 19, 99, 499]]
    np.testing.assert_allclose(local, [0.001011, 0.019458, 0.894240, 0.372357], atol=0.001)
    counts = {
        "abh": 143,
        "storey": 146,
        "bky": 142,
        "gbs": 143,
        "benjamini_liu": 74,
        "blanchard_roquain": 143,
        "blanchard_roquain_2": 143,
        "hochberg": 73,
    }
    assert {name: fdrx.reject(p, method=name).n_rejected for name in counts} == counts


@pytest.mark.parametrize("name", ["bh", "by"])
def test_scipy(name, numpy_path):
    p = mixture((5, 2000))
    np.testing.assert_allclose(
        fdrx.adjust(p, name), stats.false_discovery_control(p, axis=1, method=name), rtol=1e-13
    )


@pytest.mark.parametrize(
    "name", ["fdr_bh", "fdr_by", "fdr_tsbh", "fdr_tsbky", "bonferroni", "holm", "simes-hochberg"]
)
def test_statsmodels(name):
    multitest = pytest.importorskip("statsmodels.stats.multitest")
    p = mixture(500, effect=3.5)
    rejected, adjusted, *_ = multitest.multipletests(p, 0.05, name)
    np.testing.assert_array_equal(fdrx.reject(p, 0.05, name).rejected, rejected)
    np.testing.assert_allclose(fdrx.adjust(p, name, alpha=0.05), adjusted, rtol=1e-12)
