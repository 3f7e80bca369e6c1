"""Closed e-BH against every subset; e-values, knockoffs and conformal p-values in studies."""

from functools import partial
from itertools import product

import numpy as np
import pytest
from scipy import stats

import fdrx
from fdrx import models
from fdrx.models import AR1, Conformal, Equicorrelated, Gaussian
from support.data import hedenfalk
from support.libraries import Library

closed = partial(fdrx.e_bh, closed=True)


def by_every_subset(e, alpha):
    values = np.sort(e[e == e])[::-1]
    subsets = np.array(list(product((0, 1), repeat=len(values))))[1:]
    for r in range(len(values), 0, -1):
        needs = subsets[:, :r].sum(axis=1) * subsets.sum(axis=1)
        if np.all(subsets @ values * r * alpha >= needs) and values[r - 1] not in values[r:]:
            return e >= values[r - 1]
    return e < 0


@pytest.mark.parametrize(
    ("e", "plain", "wanted"),
    [
        ([200, 70, 60, 38, 30, 2, 0.5, 0], 3, 5),
        ([70, 50, 30, 25, 10, 8], 0, 6),
        ([100, 35, 20, 20, 15], 1, 5),
        ([100, 100, 8, 8], 2, 2),
        ([60, 25, 25, 6, 5, 4], 0, 0),
        ([np.inf, 1e300, 0], 2, 2),
        ([], 0, 0),
    ],
)
def test_known_answers(e, plain, wanted):
    assert (fdrx.e_bh(e).n_rejected, closed(e).n_rejected) == (plain, wanted)


def test_hedenfalk():
    e = np.exp(3 * stats.norm.isf(hedenfalk()) - 4.5)
    assert (fdrx.e_bh(e, 0.2).n_rejected, closed(e, 0.2).n_rejected) == (0, 76)


RNG = np.random.default_rng(0)
E = np.where(
    RNG.random((300, 9)) < 0.1,
    np.nan,
    RNG.integers(0, RNG.integers(4, 12, (300, 1)), (300, 9)) ** 2 / 4,
)
WANTED = np.array([by_every_subset(row, 0.25) for row in E])


def test_every_library_with_ties_and_gaps(on):
    n = 20 if on.kind == "cupy" else 300
    np.testing.assert_array_equal(on(partial(closed, alpha=0.25), E[:n]).rejected, WANTED[:n])
    assert WANTED.sum() > 1.1 * fdrx.e_bh(E, 0.25).rejected.sum()


def test_its_options():
    with np.errstate(divide="ignore"):
        np.testing.assert_array_equal(closed(np.log(E), 0.25, log=True).rejected, WANTED)
    found = closed(E, 0.25, n_tests=np.sum(E == E, axis=1) + 2).rejected
    np.testing.assert_array_equal(found, closed(np.c_[E, np.zeros((300, 2))], 0.25).rejected[:, :9])


def test_the_methods_are_the_functions(on_each):
    def run(method, name):
        call = lambda p, x: fdrx.reject(p, 0.25, method, side={name: x}).rejected  # noqa: E731
        return on_each(call, 0 * E[:20], E[:20] - (name == "w"))

    np.testing.assert_array_equal(run("closed_e_bh", "e"), WANTED[:20])
    np.testing.assert_array_equal(run("e_bh", "e"), fdrx.e_bh(E[:20], 0.25).rejected)
    wanted = fdrx.competition_qvalue(E[:20] - 1) <= 0.25
    np.testing.assert_array_equal(run("knockoff", "w"), wanted)


def test_a_negative_e_value_is_refused():
    with pytest.raises(ValueError, match="e-value that is negative"):
        fdrx.reject([0.5, 0.5], 0.05, "e_bh", side={"e": [1, -1]})


@pytest.mark.parametrize("sides", [1, 2])
@pytest.mark.parametrize("effect", [1.0, models.Uniform(0, 1.5)])
def test_a_null_e_value_has_a_mean_of_one(effect, sides):
    model = Gaussian(1000, 0.5, effect, sides)
    e, z = (model.draw_side(x, 0, range(50)) for x in "ez")
    assert e[:, 500:].mean() == pytest.approx(1, abs=4 * stats.sem(e[:, 500:].ravel()))
    if effect == 1:
        np.testing.assert_allclose(e, (np.exp(z) if sides == 1 else np.cosh(z)) * np.exp(-0.5))


@pytest.mark.slow
def test_the_guarantees_and_the_power():
    dependences = [None, Equicorrelated(0.5), Equicorrelated(0.95)]
    cases = models.vary(Gaussian, m=200, pi0=[1.0, 0.8], effect=3.5, dependence=dependences)
    names = ["e_bh", "closed_e_bh", "knockoff", "bh"]
    records = fdrx.simulate(cases, names, 0.1, replicates=2000).records()
    assert all(x["fdr"] < 0.1 + 3 * x["fdr_se"] for x in records)
    plain, closure, knockoff, bh = (x["power"] for x in records[12:16])
    assert 0.7 * bh < plain < closure - 0.02 < bh
    assert knockoff > 0.8 * bh


def test_knockoffs_of_nulls_are_coins_under_a_shared_factor():
    w = Gaussian(100, 1.0, dependence=Equicorrelated(0.7)).draw_side("w", 0, range(3000))
    assert np.sum(w > 0, axis=1).var() == pytest.approx(25, rel=0.1)


@pytest.mark.parametrize("dependence", [AR1(0.5), Equicorrelated(-0.1)])
@pytest.mark.parametrize("backend", ["numpy", "jax"])
def test_a_model_without_valid_knockoffs_says_why(dependence, backend):
    pytest.importorskip(backend)
    with pytest.raises(ValueError, match="independent knockoff would be invalid"):
        fdrx.simulate(Gaussian(5, 0.8, dependence=dependence), "knockoff", backend=backend)


@pytest.mark.parametrize("name", ["jax-eager-64", "torch-own"])
def test_studies_are_the_same_on_other_backends(name):
    correlated = Gaussian(40, 0.5, models.Normal(3, 1), 2, Equicorrelated(0.3))
    designs = [(correlated, ["closed_e_bh", "knockoff"]), (models.Fisher(40, 0.5), "discrete_bh")]
    with Library(name) as library:
        for design in [*designs, (Conformal(40, 0.5, 3.0, 200, fixed_count=False), "saffron")]:
            found, wanted = (
                fdrx.simulate(*design, 0.2, replicates=9, backend=x, dtype="float64").records()
                for x in (library.kind, "numpy")
            )
            assert [x["power"] for x in found] == [x["power"] for x in wanted]


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_knockoffs_of_identical_tests_tie_with_them(dtype):
    model = Gaussian(70, 1.0, dependence=Equicorrelated(1))
    assert not model.draw_side("w", 0, range(50), dtype=dtype).any()


def test_an_audit_of_knockoffs_leaves_out_the_scenarios_without_them():
    report = fdrx.audit("knockoff", scenarios=["discrete", "few_tests"], replicates=9)
    assert [x["scenario"] for x in report.records()] == ["few_tests"]


def test_the_new_names_do_not_reach_released_code():
    def function(p, alpha, w=None, e=None, support=None):
        assert w is e is support is None
        return p < alpha

    class Asking(fdrx.methods.Procedure):
        def rejects(self, family, alpha):
            assert set(family.side) <= {"z"}
            assert family.side.get("w") is None
            return family.p < alpha

    fdrx.simulate(Gaussian(5, 1.0), [function, Asking(), "knockoff", "e_bh"], replicates=2)
    fdrx.simulate(models.Binomial(5, 1.0), [function, Asking(), "discrete_bh"], replicates=2)


def test_the_conformal_model():
    model = Conformal(100, 0.8, 3.0, n_calibration=199)
    score, held = (model.draw_side(x, 0, range(5)) for x in ("score", "calibration"))
    wanted = (1 + np.sum(held[:, None] >= score[..., None], axis=-1)) / 200
    np.testing.assert_array_equal(model.draw(0, range(5)).p, wanted)
    np.testing.assert_array_equal(fdrx.empirical_pvalues(score, held, exact=True), wanted)
    (record,) = fdrx.simulate(model, "bh", 0.1).records()
    assert 0.05 < record["fdr"] < 0.08 + 3 * record["fdr_se"]


def test_conformal_scores_are_compared_exactly(on_each):
    exact = partial(fdrx.empirical_pvalues, exact=True)
    held = np.array([[1, 2, 2, 2], [1 - 3e-12, 1 - 2e-12, 0.1, 0.2], [1e-20, 3e-20, 0, 1e9]])
    score = np.array([[2], [1 - 1e-12], [2e-20]])
    on_each.assert_close(on_each(exact, score, held), [[0.8], [0.2], [0.6]])
    assert exact([1 + 1e-9], np.ones(3, np.float32)) == 0.25
