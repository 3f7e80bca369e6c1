"""What each method promises, and where it does not, by seeded simulation."""

from dataclasses import dataclass

import numpy as np
import pytest

import fdrx
from fdrx import methods, models
from fdrx.methods._names import PROCEDURES
from support import reference

#: The others have tests of their own.
USUAL = {name: PROCEDURES[name] for name in (*reference.PROCEDURES, "ihw")}
PROVED = {name: x for name, x in USUAL.items() if x.guarantee.proof == "finite"}
del PROVED["ihw"], PROVED["none"]
PROVED["hommel any"] = methods.Hommel(any_dependence=True)
PROVED |= {"ibh_sum down": methods.IBHSum("down"), "ibh_log down": methods.IBHLog("down")}
INDEPENDENT = [models.Gaussian(m, pi0, 4.0) for m in (2, 10, 100) for pi0 in (0.5, 1.0)]
CORRELATED = [models.Gaussian(m, 0.8, 3.0, dependence=models.Equicorrelated(0.7)) for m in (5, 100)]


def discrete(random):
    """Valid p-values on a coarse grid, a third of them effects."""
    is_effect = np.arange(30) < 10
    return np.ceil(random.uniform(30) ** np.where(is_effect, 8, 1) * 200) / 200, is_effect


def opposed(m, pi0):
    """As negatively correlated as m tests can nearly be."""
    matrix = np.where(np.eye(m), 1, -0.99 / (m - 1))
    return models.Gaussian(m, pi0, 3.0, dependence=models.Covariance(matrix))


MANY_EFFECTS = models.Gaussian(300, 0.17, 6.0)
INDEPENDENT += [MANY_EFFECTS, models.Sampler(discrete, 30)]
NEGATIVE = [opposed(2, 1.0), opposed(5, 0.6)]
TWO_SIDED = models.Gaussian(20, 0.8, 3.0, sides=2, dependence=models.Equicorrelated(0.7))


def worst_excess(method, rate, cases):
    """The most standard errors by which a rate exceeds its level."""
    records = fdrx.simulate(cases, method, [0.05, 0.2, 0.5], replicates=12_000, seed=1).records()
    return max((r[rate] - r["alpha"]) / max(r[f"{rate}_se"], 1e-9) for r in records)


@pytest.mark.slow
@pytest.mark.parametrize("name", PROVED)
def test_control(name):
    promise = PROVED[name].guarantee
    cases = INDEPENDENT + (CORRELATED if promise.dependence != "independent" else [])
    cases += [TWO_SIDED] if "two-sided" in promise.dependence else []
    cases += [*NEGATIVE, TWO_SIDED] if promise.dependence == "any" else []
    assert worst_excess(PROVED[name], promise.error_rate.lower(), cases) < 4


@dataclass(frozen=True)
class Liberal(methods.StepUp):
    """BH, at a level that is a fifth too high."""

    def levels(self, p, family):
        return p * family.real(family.m) / family.real(family.rank) / 1.2


@pytest.mark.parametrize("rate", ["fdr", "fdx", "fwer"])
def test_the_same_check_fails_a_liberal_method(rate):
    assert worst_excess(Liberal(), rate, INDEPENDENT) > 4


@pytest.mark.parametrize("name", ["abh", "dkw"])
def test_methods_without_a_finite_proof_that_hold_under_independence(name):
    assert worst_excess(name, "fdr", INDEPENDENT) < 4


def rate_of(method, model, rate="fdr", alpha=0.05):
    return fdrx.simulate(model, method, alpha, replicates=4000, seed=1).records()[0][rate]


def test_two_stage_stays_within_its_wider_bound():
    assert 0.21 < rate_of("two_stage", models.Gaussian(300, 0.5, 6.0), alpha=0.2) < 0.2 / 0.8


def test_iterative_fails_with_many_effects_and_says_so():
    assert rate_of("iterative", models.Gaussian(1000, 0.17, 6.0)) == pytest.approx(0.14, abs=0.005)
    assert "many" in methods.Iterative.guarantee.caveat


def test_the_figures_for_strong_correlation():
    model = models.Gaussian(1000, 0.5, 3.0, dependence=models.Equicorrelated(0.5))
    assert rate_of("storey", model) > 0.1
    assert rate_of("guo_romano", model, "fdx") == pytest.approx(0.25, abs=0.02)


@pytest.mark.parametrize(("name", "rate"), [("bh", "fdr"), ("hochberg", "fwer")])
def test_what_is_outside_positive_dependence(name, rate):
    assert worst_excess(name, rate, NEGATIVE) > 4 > worst_excess(name, rate, [TWO_SIDED])
    assert "Two-sided correlated" in PROCEDURES[name].guarantee.caveat


@pytest.mark.parametrize(("name", "rate"), [("pfdr", "pfdr"), ("pfdep", "pfdx")])
def test_the_positive_rates_need_effects(name, rate):
    assert rate_of(name, models.Gaussian(5, 1.0), rate, alpha=0.5) == 1
    assert rate_of(name, models.Gaussian(1000, 0.5, 4.0), rate) < 0.05


@pytest.mark.parametrize(
    "raised",
    [
        methods.RightBoundary(grid=[0.3, 0.5, 0.7, 0.9]),
        methods.LowestSlope(kappa=0.3),
        methods.Quantile(kappa=0.3),
    ],
)
def test_kappa_costs_power_until_it_is_raised(raised):
    model = models.Gaussian(200, 0.2, 2.0)
    power = [rate_of(x, model, "power", alpha=0.2) for x in (type(raised)(), "bh", raised)]
    assert power[0] + 0.05 < power[1] < power[2] - 0.05
    assert "nothing above κ" in raised.guarantee.caveat


# A method that finds nothing keeps any guarantee, so its power is checked too.

# The first is the standard, and the others pay for any dependence, or suit a few large effects.
IMPROVE_ON_BH = [
    name
    for name, x in USUAL.items()
    if x.guarantee.error_rate == "FDR" and name not in ("bh", "by", "benjamini_liu")
]
SPARSE, DENSE = (models.Informative(2000, pi0, 3.0, strength=0) for pi0 in (0.99, 0.5))


@pytest.fixture(scope="module")
def power():
    study = fdrx.simulate({"sparse": SPARSE, "dense": DENSE}, list(USUAL), replicates=300)
    return {(r["method"], r["model"]): r["power"] for r in study.records()}


@pytest.mark.parametrize("name", IMPROVE_ON_BH)
def test_power_beside_bh(name, power):
    kept = 0.95 if name == "gbs" else 0.97  # It steps down, and its caveat gives the cost.
    assert power[name, "sparse"] > kept * power["bh", "sparse"] > 0.2
    assert power[name, "dense"] > 1.04 * power["bh", "dense"]


@pytest.mark.parametrize("name", sorted(USUAL.keys() - {"by", "lehmann_romano", "pfdep"}))
def test_power_beside_bonferroni(name, power):
    """The others pay for any dependence, or need many effects, so they gain only with those."""
    assert power[name, "sparse"] >= power["bonferroni", "sparse"] > 0.1


@pytest.mark.parametrize("name", ["by", "lehmann_romano", "pfdep"])
def test_the_cautious_methods_gain_on_dense_effects(name, power):
    assert power[name, "dense"] > 1.5 * power["bonferroni", "dense"]


def test_a_weak_shared_factor_is_enough_to_break_q_values():
    for rho, sides, fdr in ((0.1, 1, 0.10), (0.2, 2, 0.058)):
        model = models.Gaussian(3000, 0.9, 3.0, sides=sides, dependence=models.Equicorrelated(rho))
        assert rate_of("qvalue", model) == pytest.approx(fdr, rel=0.1)
