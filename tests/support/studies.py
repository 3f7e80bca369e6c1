"""A small study that has something of everything, and ways to compare two."""

import numpy as np
import pytest

from fdrx.models import AR1, Beta, Gaussian, Grid, Uniform, vary
from support.data import ROOT

FIXTURES = ROOT / "tests/fixtures"
MODELS = [
    Gaussian(40, 0.8, Uniform(1, 4), dependence=AR1(0.5), fixed_count=False),
    Gaussian(9, 0.7, dependence=Grid((3, 3), 2)),
    Beta(300, 0.9),
]
DESIGN = {
    "model": MODELS,
    "methods": ["storey", "ibh_sum", "oracle", "holm"],
    "alpha": [0.05, 0.2],
    "replicates": 500,
    "seed": 3,
}


def same(first, second):
    np.testing.assert_equal(first.records(), second.records())
    np.testing.assert_equal(first.fdp_distribution(), second.fdp_distribution())


def close(first, second):
    numbers = (
        [x for r in study.records() for x in r.values() if isinstance(x, float)]
        for study in (first, second)
    )
    np.testing.assert_allclose(*numbers, rtol=1e-9, atol=1e-15)


def missed(rejected, is_effect):
    return (is_effect & ~rejected).sum(axis=-1)


def chain(pi0, rho, m=20):
    return Gaussian(m, pi0, 2.5, dependence=AR1(rho), fixed_count=False)


#: The fixtures of formats 2 and 3 are of this study.
FULL = {
    "model": vary(chain, pi0=[0.5, 0.9], rho=0.3),
    "methods": ["storey", "bh"],
    "alpha": 0.2,
    "replicates": 20,
    "first_replicate": 100,
    "baseline": "bh",
    "metrics": {"missed": missed},
    "keep": True,
}


def as_released(study, wanted):
    """A study that holds an earlier release's replicates has all but the mFDR."""
    unknown = {"mfdr": np.nan, "mfdr_se": np.nan}
    for record, other in zip(study.records(), wanted.records(), strict=True):
        has_own = record["mfdr"] == record["mfdr"]
        for key, x in (other if has_own else other | unknown).items():
            is_number = isinstance(x, float)
            assert record[key] == (pytest.approx(x, 1e-9, nan_ok=True) if is_number else x), key
    assert any(np.isnan(record["mfdr"]) for record in study.records())
