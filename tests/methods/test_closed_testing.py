"""Šidák, Hommel, and the bounds on true discoveries. Known answers are from R and statsmodels."""

from fractions import Fraction as F
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fdrx
from fdrx.methods import Hommel
from support import reference
from support.data import A, hedenfalk
from support.libraries import Library

KNOWN = {
    "sidak": [0.03155557, 0.06977237, 0.12105685, 0.16302818, 0.17662336,
              0.39043106, 0.94235199, 0.99999744],
    "holm_sidak": [0.03155557, 0.06132429, 0.09224094, 0.10526531, 0.10526531, 0.169416, 0.51, 0.8],
    "hommel": [0.032, 0.048, 0.064, 0.088, 0.096, 0.18, 0.6, 0.8],
    Hommel(True): [0.08697143, 0.1176, 0.137, 0.18333333, 0.2, 0.33, 0.9, 0.9],
}  # fmt: skip


def test_known_answers(on):
    subsets = np.array(
        [np.isin(range(1, 9), x) for x in ([3, 4, 5], [2, 4, 6, 8], [3, 4, 5, 6], [1, 2, 3])]
    )

    def run(p, subset, alpha):
        bounds = fdrx.true_discoveries(p, subset).bound, fdrx.true_discoveries(p, None, alpha).curve
        return *(fdrx.adjust(p, method) for method in KNOWN), *bounds

    *adjusted, bounds, curves = on(run, [A] * 4, subsets, [0.05, 0.1] * 2)
    np.testing.assert_allclose([x[0] for x in adjusted], list(KNOWN.values()), rtol=1e-6)
    assert bounds.tolist() == [1, 1, 1, 2]
    assert curves[:2].tolist() == [[1, 2, 2, 2, 3, 3, 3, 3], [1, 2, 3, 4, 5, 5, 5, 5]]


@pytest.mark.slow
def test_hedenfalk(on_each):
    p, place = np.tile(hedenfalk(), (4, 1)), np.arange(3170)
    subsets = np.array([place < 1000, place % 2 == 0, fdrx.reject(p[0]).rejected, p[0] <= 0.01])

    def run(p, subset, alpha):
        bounds = fdrx.true_discoveries(p, subset).bound, fdrx.true_discoveries(p, None, alpha).curve
        return *(fdrx.adjust(p, method) for method in KNOWN), *bounds

    *adjusted, bounds, curves = on_each(run, p, subsets, [0.05, 0.1] * 2)
    sums = [3141.484965376, 3141.184060227, 3149.931086125, 3168.042064508]
    on_each.assert_close([x[0].sum() for x in adjusted], sums)
    counts = [[np.sum(x[0] <= level) for level in (0.05, 0.1, 0.2)] for x in adjusted]
    assert counts == [[2, 3, 8]] * 3 + [[0, 1, 1]]
    assert bounds.tolist() == [1, 4, 22, 22]
    wanted = [[1, 2, 6, 11, 17, 22, 22, 22], [1, 2, 8, 16, 33, 49, 54, 54]]
    assert curves[:2, [0, 1, 9, 19, 49, 93, 199, -1]].tolist() == wanted


@pytest.mark.parametrize("any_dependence", [False, True])
@settings(max_examples=80)
@given(
    p=st.lists(st.integers(0, 40).map(lambda k: F(k * k, 1600)), min_size=1, max_size=6),
    alpha=st.sampled_from([F(1, 20), F(1, 10), F(1, 4)]),
    left_out=st.integers(0, 1),
    path=st.sampled_from(["numpy-portable", "numpy-tuned"]),
)
def test_against_closed_testing_of_every_subset(any_dependence, p, alpha, left_out, path):
    full, n = p + [F(1)] * left_out, len(p)
    masks = np.array(list(product([False, True], repeat=len(full))))[1:]
    simes = np.array([reference.simes(np.array(full)[x], any_dependence) for x in masks])
    adjusted = [max(simes[masks[:, i]]) for i in range(n)]
    # A subset's nulls all lie in some set that Simes's test does not reject.
    overlap = (masks[:, :n] * 1) @ masks[simes > alpha, :n].T
    given, options = np.array([*p, np.nan], float), {"n_tests": len(full)}
    subsets, method = np.column_stack([masks[:, :n], masks[:, 0]]), Hommel(any_dependence)
    with Library(path):
        np.testing.assert_allclose(
            fdrx.adjust(given, method, **options)[:n], np.array(adjusted, float)
        )
        rejected = fdrx.reject(given, float(alpha), method, **options).rejected
        found = fdrx.true_discoveries(
            given + 0 * subsets, subsets, float(alpha), any_dependence=any_dependence, **options
        )
    assert rejected[:n].tolist() == [x <= alpha for x in adjusted]
    np.testing.assert_array_equal(found.size - found.bound, overlap.max(axis=1, initial=0))


def test_the_bounds_hold_for_all_subsets_at_once():
    p, is_effect = fdrx.models.Gaussian(100, 0.8, 3.0).draw(1, range(8000))

    def failures(alpha):  # If any bound fails, that of the nulls does.
        return np.mean(fdrx.true_discoveries(p, ~is_effect, alpha).bound > 0)

    assert failures(0.1) < 0.1 + 0.013 < failures(0.15)
    true = np.take_along_axis(is_effect, p.argsort(), -1).cumsum(axis=-1)
    assert np.any(fdrx.true_discoveries(p, alpha=0.1).curve > true, axis=-1).mean() <= failures(0.1)


def test_a_subset_must_be_a_mask():
    with pytest.raises(TypeError, match="mask of booleans"):
        fdrx.true_discoveries([0.1, 0.2], [0, 1])


def test_every_name_in_r_and_statsmodels():
    multitest = pytest.importorskip("statsmodels.stats.multitest")
    p = np.linspace(0.01, 0.9, 50) ** 3
    for name in multitest.multitest_alias:
        if name.startswith("lfdr"):
            with pytest.raises(ValueError, match=r"local_fdr\(p, pi0=1, grenander=True"):
                fdrx.reject(p, 0.05, name)
        else:
            wanted = multitest.multipletests(p, 0.05, name)[0]
            np.testing.assert_array_equal(fdrx.reject(p, 0.05, name).rejected, wanted, name)
    for name in ("holm", "hochberg", "hommel", "bonferroni", "BH", "BY", "fdr", "none"):
        assert np.all(fdrx.adjust(p, name) >= p * (1 - 1e-15))
