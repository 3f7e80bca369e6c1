"""A chunk's totals, on each backend, against a loop over its replicates in Python's own numbers."""

import math
from fractions import Fraction

import numpy as np
import pytest

from fdrx.simulation._tally import FAILED, UNIT, Outcomes
from fdrx.simulation._totals import Summary, add_up, tally_of
from fdrx_backends import primitives_of, runner_named
from support.libraries import Library

LIBRARIES = ["numpy-portable", "numpy-tuned", "jax-eager-64", "jax-own-64", "torch-own", "cupy"]
N, PADDED = 2500, 2600


def outcomes():
    rng = np.random.default_rng(0)
    m = rng.choice([0, 7, 100, 2 * 10**9], (PADDED, 1))
    effects = rng.integers(0, m + 1)
    true = rng.integers(0, effects + 1, (PADDED, 3))
    r = true + rng.integers(0, m - effects + 1, (PADDED, 3))
    r[:2], true[:2], effects[:2], m[:2] = 100, [[71], [70]], 71, 100  # At and above an FDP of 0.29.
    r[5::50, 1:], pi0 = FAILED, rng.choice([0.3, 1, 1e9, np.inf, np.nan], r.shape)
    shape = (*r.shape, 2)
    metric = rng.normal(size=shape) * rng.choice([1e-90, 1e-20, 1, 1e140, np.nan], shape)
    return Outcomes(r, true, pi0, effects, m, (rng.random(m.shape) < 0.1) * 1, (metric,))


def replicate(x, i, cell, share):
    """Its terms, and its bin."""
    r, true, pi0 = (y[i, cell].item() for y in x[:3])
    effects, m = x.effects[i, 0].item(), x.tests[i, 0].item()
    fdp, error = Fraction(r - true, max(r, 1)), pi0 - (1 - effects / max(m, 1))
    exceeds, bias = fdp > Fraction(str(share)), error if math.isfinite(error) else 0
    terms = {
        "fdr": float(fdp), "pfdr": float(fdp) if r else math.nan,
        "fdx": exceeds, "pfdx": exceeds if r else math.nan, "fwer": r > true,
        "any_discovery": r > 0, "power": true / effects if effects else math.nan,
        "fnr": (effects - true) / max(m - r, 1), "discoveries": float(r),
        "false_discoveries": float(r - true), "true_discoveries": float(true),
        "pi0_bias": bias, "pi0_mse": bias * bias, "pi0_infinite": not math.isfinite(error),
    }  # fmt: skip
    return terms, math.ceil(100 * fdp)


def moments(values, unit=UNIT):
    """Each term is cut to a multiple of 1/unit."""
    known = [x for x in values if not math.isnan(x)]
    powers = [1] * len(known), known, [x * x for x in known]
    return [sum(int(Fraction(x) * unit) for x in each) * (UNIT // unit) for each in powers]


@pytest.mark.parametrize("name", LIBRARIES)
@pytest.mark.parametrize("share", [0.29, 0.123456789])
def test_totals_are_exact(name, share):
    x = outcomes()
    with Library(name) as library:
        *moved, faults = map(library.move, (*x[:-1], *x.metrics, np.arange(PADDED)[:, None] // N))
        summary = Summary(share, 2, (2, 2), (("mine", 2),))
        vector = add_up(runner_named(library.kind), summary, Outcomes.of(moved), faults, N)
        tally = tally_of(vector, summary, N)
    baseline = {i: replicate(x, i, 2, share)[0] for i in range(N) if x[0][i, 2] != FAILED}
    for cell in range(2):
        found = {i: replicate(x, i, cell, share) for i in range(N) if x[0][i, cell] != FAILED}
        terms, bins = zip(*found.values(), strict=True)
        for rate in terms[0]:
            assert tally.rates[rate][cell, 0].tolist() == moments([t[rate] for t in terms], 2**64)
        assert tally.histogram[cell].tolist() == np.bincount(bins, minlength=101).tolist()
        assert tally.failures[cell] == N - len(found)
        assert tally.incomplete[cell] == np.sum((x.untested > 0)[:N] | (x.tests == 0)[:N])
        pairs = [(found[i][0], baseline[i]) for i in found.keys() & baseline.keys()]
        for rate in ("power", "fdr"):
            wanted = moments([a[rate] - b[rate] for a, b in pairs])
            assert tally.rates[f"{rate}_diff"][cell, 0].tolist() == wanted
        wanted = [moments(x.metrics[0][list(found), cell, j].tolist()) for j in range(2)]
        assert tally.metrics["mine"][cell].tolist() == wanted


@pytest.mark.parametrize("name", LIBRARIES)
@pytest.mark.parametrize("places", [0, 2, 8])
def test_exact_sums_over_the_whole_range_of_floats(name, places):
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, (4, 2100)) * 2.0 ** rng.integers(-1000, 1024, (4, 2100))
    x[1], x[2], x[3, :2] = 0, 2.0**32 - 2.0**-20, np.finfo(float).max
    with Library(name) as library:
        digits = library(lambda x: primitives_of(x).exact_sums(x, places), x)
    for row, found in zip(x.tolist(), digits.tolist(), strict=True):
        wanted = sum(int(Fraction(value) * 2 ** (32 * places)) for value in row)
        assert sum(digit << 32 * i for i, digit in enumerate(found)) == wanted
