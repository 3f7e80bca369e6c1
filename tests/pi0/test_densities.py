"""Estimates from a density. Known answers are from limma and statsmodels."""

import numpy as np
import pytest
from scipy import optimize

import fdrx
from support import reference
from support.data import A, hedenfalk, mixture


def estimates(p):
    smooth = fdrx.local_fdr(p, 1, grenander=True), fdrx.qvalue(p, 1, grenander=True).qvalue
    return fdrx.estimate_pi0(p, "histogram").pi0, fdrx.estimate_pi0(p, "convest").pi0, *smooth


@pytest.mark.slow
def test_known_answers(on_each):
    histogram, convest, local, tail = on_each(estimates, [hedenfalk(), A + [np.nan] * 3162])
    on_each.assert_close(histogram, [0.6757798808, 0.2777777778])
    # limma misplaces a few of its knots.
    np.testing.assert_allclose(convest, [0.6707110315, 0.2556691094], atol=1e-3)
    on_each.assert_close(convest, [0.6712089696, 0.2556691094])
    on_each.assert_close(local[1, :8], [0.032, 0.04, 0.04, 0.04, 0.04, 0.288, 1, 1])
    wanted = [0.032, 0.036, 0.03764706, 0.03826087, 0.0384, 0.08, 0.34285714, 0.8]
    np.testing.assert_allclose(tail[1, :8], wanted, rtol=1e-6)
    counts = [
        [np.sum(x[0] <= a * (1 + on_each.rtol)) for a in (0.05, 0.1, 0.2)] for x in (local, tail)
    ]
    assert counts == [[71, 129, 231], [95, 221, 454]]
    np.testing.assert_allclose(
        [local[0].sum(), tail[0].sum()], [2515.37, 1817.246535321], rtol=3e-6
    )


def test_convest_against_the_paper():
    p = mixture((3, 80))
    wanted = [reference.convest(row) for row in p]
    np.testing.assert_allclose(fdrx.estimate_pi0(p, "convest").pi0, wanted, rtol=1e-9)
    assert fdrx.estimate_pi0(A, fdrx.pi0.Convest(1000)).pi0 == pytest.approx(0.2577860036)


@pytest.mark.parametrize("digits", [1, 3, 300])
def test_grenander_is_the_isotonic_fit_to_the_gaps(digits, numpy_path):
    p = np.sort(mixture((5, 300), effect=6).round(digits))
    wanted = [optimize.isotonic_regression(np.diff(row, prepend=0)).x for row in p]
    got = fdrx.local_fdr(p[:, ::-1], 0.9, grenander=True)[:, ::-1]
    np.testing.assert_allclose(got, np.minimum(0.9 * 300 * np.array(wanted), 1), rtol=1e-9)


def test_the_last_rejection_by_grenander_is_null_with_chance_pi0_alpha():
    p, is_effect = fdrx.models.Gaussian(50, 0.8).draw(1, range(20_000))

    def chance(alpha):
        found = fdrx.local_fdr(p, 1, grenander=True) <= alpha
        last = np.where(found, p, -1).argmax(axis=1)
        return np.mean(found.any(axis=1) & ~is_effect[np.arange(len(p)), last])

    assert chance(0.2) == pytest.approx(0.16, abs=0.01)
    assert chance(0.24) > 0.17
