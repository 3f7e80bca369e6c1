"""t-tests on groups of two sizes, and moderated ones."""

import numpy as np
import pytest
from scipy import stats

import fdrx
from fdrx.models import CorrelatedTTest, ModeratedTTest, TTest
from support.command import fdrx_command


@pytest.mark.parametrize("kind", [TTest, CorrelatedTTest])
def test_two_sizes(kind):
    p = kind(20_000, 0, 1.5, n=(3, 9), sides=1).draw().p
    law = stats.nct(10, 1.5 * np.sqrt(3 * 9 / 12))
    assert stats.kstest(stats.t.isf(p, 10), law.cdf).pvalue > 1e-3
    np.testing.assert_array_equal(kind(9, 0.5, n=[4, 4]).draw().p, kind(9, 0.5, n=4).draw().p)
    for n, groups in [((3, 4, 5), 2), ((3, 4), 1), ((1, 4), 2)]:
        with pytest.raises(ValueError, match="n must"):
            kind(9, 0.5, n=n, groups=groups)


@pytest.mark.parametrize(("n", "groups"), [((2, 5), 2), (4, 1)])
def test_its_p_values_are_those_of_its_data(n, groups):
    model = ModeratedTTest(300, 0.8, 2.0, n, groups)
    data = model.draw_side("data", 3, range(4))
    labels = np.arange(7) >= 2 if groups == 2 else None
    found = fdrx.moderated_t(data, labels, axis=1, sample_axis=2)
    np.testing.assert_allclose(model.draw(3, range(4)).p, found.p, rtol=1e-9)
    np.testing.assert_array_equal(model.draw_side("z", 3, range(4)) > 0, found.effect > 0)


def test_its_data_are_normal_with_variances_from_the_prior():
    """A normal over an independent root of χ²/d0 is Student's t."""
    data = ModeratedTTest(50_000, 1, n=(2, 3), prior_df=6.5).draw_side("data")
    for sample in (*data.T, data.mean(axis=1) * np.sqrt(5)):
        assert stats.kstest(sample, stats.t(6.5).cdf).pvalue > 1e-3
    np.testing.assert_allclose(np.corrcoef(data.T), np.eye(5), atol=0.03)
    effects = ModeratedTTest(50_000, 0, 2.0, n=3, prior_df=1e6).draw_side("data")
    np.testing.assert_allclose(effects.mean(axis=0), np.repeat([-1, 1], 3), atol=0.02)


@pytest.mark.parametrize("backend", ["numpy", pytest.param("jax", marks=pytest.mark.slow)])
def test_in_a_study(backend, tmp_path):
    pytest.importorskip(backend)

    def refitted(p, alpha, data):
        found = fdrx.moderated_t(data, list("aaabbbb"), axis=1, sample_axis=2)
        return fdrx.reject(found.p, alpha).rejected

    model = ModeratedTTest(200, 0.8, 3.0, (3, 4), prior_df=9)
    methods = {"bh": "bh", "refitted": fdrx.methods.Custom(refitted, batched=True)}
    study = fdrx.simulate(model, methods, replicates=500, backend=backend, dtype="float64")
    own, again = study.records()
    assert own["fdr"] == pytest.approx(0.04, abs=3 * own["fdr_se"])
    assert own["power"] == again["power"]
    plain = fdrx.simulate(model, "bh", replicates=500)
    assert own["power"] == plain.records()[0]["power"]
    plain.save(tmp_path / "study.json")
    assert repr(fdrx.Study.load(tmp_path / "study.json").records()) == repr(plain.records())


def test_the_command_takes_a_ratio_and_a_prior():
    def n(*flags):
        result = fdrx_command("size", "--m", 500, "--pi0", 0.9, "--effect", 2.5, *flags)
        return result.out.splitlines()[0] if result.out else result.err

    wanted = fdrx.sample_size(lambda n: TTest(500, 0.9, 2.5, (n, 3 * n))).n
    assert f"n = {wanted} samples in the first group and {3 * wanted} in" in n("--ratio", 3)
    assert int(n("--prior-df", 20).split()[2]) < int(n().split()[2])
    assert "two groups" in n("--ratio", 2, "--groups", 1)
    assert "--rho" in n("--prior-df", 4, "--rho", 0.2)
