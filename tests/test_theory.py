"""The limits and bounds, against the papers and large simulations."""

import numpy as np
import pytest

import fdrx
from fdrx import theory
from fdrx.models import (
    AR1,
    Beta,
    Blocks,
    Cauchy,
    Equicorrelated,
    Gaussian,
    Normal,
)


def test_bounds_of_chi_and_tan():
    # Section 6.1: α*/(1 − π) = 1/(1 + (b − 1)π). With fdp = 0.2, the best k is 1.
    bounds = theory.bounds(Beta(2000, 0.9, b=10), fdp=0.2)
    np.testing.assert_allclose(bounds, [0.9 / 1.9] * 3)
    assert theory.bounds(Beta(2000, 0.9, b=100), fdp=0.2).gamma_star == 0
    assert theory.bounds(Gaussian(10, 0.9)) == (0, 0, 0)
    assert theory.bounds(Cauchy(10, 0.9, 5)).beta_star == pytest.approx(0.9 / 1.4)


def test_the_true_qvalue_is_a_minimum_over_larger_thresholds():
    model, t = Beta(10, 0.5, 3, 9), np.linspace(0, 1, 100_001)
    wanted = np.minimum.accumulate(theory.fdr(model, t)[::-1])[::-1]
    np.testing.assert_allclose(theory.qvalue(model, t), wanted, atol=1e-9)
    assert theory.bounds(model).alpha_star > theory.bounds(model).beta_star


@pytest.mark.parametrize("method", ["bh", "storey", "oracle"])
def test_limits_agree_with_a_large_simulation(method):
    model = Gaussian(200_000, 0.7, 1.8, sides=2)
    record = fdrx.simulate(model, method, 0.1, replicates=40).records()[0]
    limit = theory.limit(model, 0.1, method)
    assert record["power"] == pytest.approx(limit.power, abs=4 * record["power_se"])
    assert record["fdr"] == pytest.approx(limit.fdr, abs=4 * record["fdr_se"])
    assert theory.limit(Beta(10, 0.9, b=10), 0.2, method)[:2] == (0, 0)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"fixed_count": False},
        {"dependence": AR1(0.8), "shuffle": True},
        {"dependence": AR1(-0.8), "sides": 2, "effect": Normal(1, 2), "fixed_count": False},
        {"dependence": Blocks(np.eye(10) + 3), "sides": 2, "shuffle": True},
    ],
)
def test_the_spread_of_the_fdp_agrees_with_simulation(settings):
    model = Gaussian(2000, 0.7, **settings)
    p, is_effect = model.draw(0, range(3000))
    fdp = np.sum((p <= 0.1) & ~is_effect, axis=1) / np.sum(p <= 0.1, axis=1)
    law = theory.fdp_interval(model, 0.1)
    assert (law.centre, law.sd) == pytest.approx((fdp.mean(), fdp.std()), rel=0.04)


def test_the_spread_is_refused_under_strong_dependence():
    with pytest.raises(ValueError, match="does not fade"):
        theory.fdp_interval(Gaussian(9, 0.7, dependence=Equicorrelated(0.5), shuffle=True), 0.1)
