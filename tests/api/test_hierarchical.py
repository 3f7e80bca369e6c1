"""Benjamini and Bogomolov's procedure, against its definition in exact fractions."""

from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

import fdrx
from support import reference
from support.command import adjust
from support.data import hedenfalk

GROUPS = np.random.default_rng(0).permutation(np.repeat([4, 1, 9, 6, 7], [1, 2, 3, 5, 9]))
THOUSANDTHS = np.random.default_rng(1).choice([0, 1, 2, 5, 10, 20, 25, 50, 300, 1000, -1], (40, 20))
THOUSANDTHS[::2] = np.where(THOUSANDTHS[::2] % 2, THOUSANDTHS[::2], 600)
P = np.where(THOUSANDTHS < 0, np.nan, THOUSANDTHS / 1000)


def brute_force(row, alpha):
    bh, rejected = reference.PROCEDURES["bh"], np.zeros(len(row), bool)
    p = np.array([None if x < 0 else Fraction(int(x), 1000) for x in row])
    parts = [list(p[label == GROUPS]) for label in np.unique(GROUPS)]
    simes = [reference.simes(x) if (x := reference.present(part)) else None for part in parts]
    selected = reference.rejected(bh, simes, alpha)
    level = alpha * sum(selected) / len(reference.present(simes))
    for label, part, chosen in zip(np.unique(GROUPS), parts, selected, strict=True):
        rejected[label == GROUPS] = chosen and reference.rejected(bh, part, level)
    return rejected, selected


def test_every_library(on):
    levels = np.resize([Fraction(1, 20), Fraction(1, 10), Fraction(1, 4)], 40)
    found = on(lambda p, a: fdrx.hierarchical_fdr(p, GROUPS, a), P, levels.astype(float))
    rejected, selected = zip(*map(brute_force, THOUSANDTHS, levels), strict=True)
    np.testing.assert_array_equal(found.rejected, rejected)
    np.testing.assert_array_equal(found.selected, selected)
    on.assert_close(found.adjusted, fdrx.hierarchical_fdr(P, GROUPS).adjusted)


def test_adjusted_values_are_the_least_levels():
    found = fdrx.hierarchical_fdr(P[:8], GROUPS)
    for row, adjusted in zip(THOUSANDTHS, found.adjusted, strict=False):
        for i in np.flatnonzero((adjusted > 0) & (adjusted < 1)):
            assert brute_force(row, Fraction(adjusted[i] * (1 + 1e-9)))[0][i]
            assert not brute_force(row, Fraction(adjusted[i] * (1 - 1e-9)))[0][i]
    with np.errstate(divide="ignore"):
        logs = fdrx.hierarchical_fdr(np.log(P[:8]), GROUPS, log=True)
    np.testing.assert_allclose(np.exp(logs.adjusted), found.adjusted)
    np.testing.assert_array_equal(logs.rejected, found.rejected)


def test_known_answers():
    p = [0.001, 0.02, 0.4, 0.012, 0.03, 0.9, 0.2, 0.5, 0.7, 0.04, 0.6, 0.8]
    found = fdrx.hierarchical_fdr(p, np.arange(12) // 3, 0.1)
    wanted = [0.012, 0.072, 8 / 15, 0.072, 0.09, 0.9, 0.6, 0.7, 0.7, 0.16, 0.8, 0.8]
    np.testing.assert_allclose(found.adjusted, wanted)
    np.testing.assert_allclose(found.group_p, [0.012, 0.072, 0.6, 0.16])
    assert np.flatnonzero(found.rejected).tolist() == [0, 1, 3, 4]
    for alpha, counts in ((0.05, (67, 88)), (0.1, (144, 234))):
        found = fdrx.hierarchical_fdr(hedenfalk(), np.arange(3170) // 10, alpha)
        assert (found.selected.sum(), found.rejected.sum()) == counts


def test_its_rates_hold_where_groups_alone_fail():
    """Five groups of a hundred have effects, and tests are correlated within groups."""
    rng, groups = np.random.default_rng(0), np.arange(1000) // 10
    effect = (groups < 5) & (np.arange(1000) % 10 < 6)
    z = 0.6 * rng.normal(size=(3000, 100)).repeat(10, -1) + 0.8 * rng.normal(size=(3000, 1000))
    p = stats.norm.sf(z + 3.5 * effect)

    def rates(rejected):
        found, false = (x.reshape(-1, 100, 10).sum(-1) for x in (rejected, rejected & ~effect))
        n = np.maximum((found > 0).sum(-1), 1)
        within = (false / np.maximum(found, 1)).sum(-1) / n
        return np.mean((found[:, 5:] > 0).sum(-1) / n), within.mean(), rejected[:, effect].mean()

    of_groups, within, power = rates(fdrx.hierarchical_fdr(p, groups).rejected)
    assert 0.03 < of_groups <= within < 0.053
    assert power > 0.95 * rates(fdrx.reject(p).rejected)[2] > 0.5
    assert rates(fdrx.reject(p, groups=groups).rejected)[1] > 0.4


def test_a_fault_spoils_the_whole_family():
    p = [[0.001, 0.01, 1.5], [0.001, 0.01, np.nan], [0.001, 0.01, 0.5]]
    found = fdrx.hierarchical_fdr(p, [1, 1, 2], validate=False, nan_policy="propagate")
    assert found.rejected.sum(-1).tolist() == [0, 0, 2]
    assert np.isnan(found.group_p[:2]).all()
    with pytest.raises(ValueError, match=r"1.5 at index \(0, 2\)"):
        fdrx.hierarchical_fdr(p, [1, 1, 2])
    with pytest.raises(ValueError, match="one number for all the groups"):
        fdrx.hierarchical_fdr(p[2], [1, 1, 2], [0.05, 0.1])
    assert fdrx.hierarchical_fdr([], []).selected.shape == (0,)
    np.testing.assert_allclose(fdrx.hierarchical_fdr(p[2], [1, 2, 3]).adjusted, fdrx.adjust(p[2]))


def test_labelled_and_lazy_input():
    pandas, da = pytest.importorskip("pandas"), pytest.importorskip("dask.array")
    wanted = fdrx.hierarchical_fdr(P, GROUPS)
    found = fdrx.hierarchical_fdr(pandas.DataFrame(P.T), GROUPS, axis="index")
    np.testing.assert_array_equal(found.group_p[9], wanted.group_p[:, -1])
    lazy = fdrx.hierarchical_fdr(da.from_array(P, (7, 8)), GROUPS)
    np.testing.assert_equal(da.compute(*lazy), tuple(wanted))


def test_the_table_command():
    table = "gene,p\nb,0.001\na,0.5\nb,0.02\nb,NA\n"
    result = adjust(table, "--by", "gene", "--hierarchical")
    assert result.out.splitlines() == [
        "gene,p,p_adjusted,rejected,family_p_adjusted,family_selected",
        "b,0.001,0.004,TRUE,0.004,TRUE",
        "a,0.5,0.5,FALSE,0.5,FALSE",
        "b,0.02,0.04,TRUE,0.004,TRUE",
        "b,NA,NA,FALSE,0.004,TRUE",
    ]
    assert "1 selected" in result.err
    for flags in ([], ["--by", "gene", "--method", "by"]):
        assert "--hierarchical needs --by" in adjust(table, "--hierarchical", *flags).err


def screened(p, groups, screening, alpha):
    selected = stats.false_discovery_control(screening) <= alpha
    rejected = np.zeros(len(p), bool)
    for group in np.flatnonzero(selected):
        own = groups == group
        rejected[own] = stats.false_discovery_control(p[own]) <= alpha * selected.mean()
    return rejected, selected


def test_your_own_screening_p_values(on_each):
    rng, groups = np.random.default_rng(0), np.arange(60) % 12
    p, screening = rng.random((20, 60)) ** 5, rng.random((20, 12)) ** 4
    screening[:, 1] = screening[:, 0]
    found = on_each(lambda p, s: fdrx.hierarchical_fdr(p, groups, screening_p=s), p, screening)
    for i in range(20):
        np.testing.assert_array_equal(
            found.selected[i], screened(p[i], groups, screening[i], 0.05)[1]
        )
        for alpha in (0.01, 0.05, 0.3):
            wanted = screened(p[i], groups, screening[i], alpha)[0]
            np.testing.assert_array_equal(found.adjusted[i] <= alpha, wanted)
    logged = fdrx.hierarchical_fdr(np.log(p), groups, screening_p=np.log(screening), log=True)
    np.testing.assert_array_equal(logged.rejected, found.rejected)


def test_screening_p_values_that_are_missing_bad_or_labelled():
    p, groups = [0.001, 0.002, np.nan, 0.001], list("aabc")
    found = fdrx.hierarchical_fdr(p, groups, screening_p=[0.01, 0.5, np.nan])
    np.testing.assert_allclose(found.group_p, [0.02, 0.5, np.nan])
    np.testing.assert_allclose(found.adjusted, [0.02, 0.02, np.nan, np.nan])
    for bad, words in [([0.1, 2, 0.1], "screening_p must lie"), ([0.1, 0.1], "has shape")]:
        with pytest.raises(ValueError, match=words):
            fdrx.hierarchical_fdr(p, groups, screening_p=bad)
    labelled = pytest.importorskip("pandas").Series({"c": np.nan, "b": 0.5, "a": 0.01})
    again = fdrx.hierarchical_fdr(p, groups, screening_p=labelled)
    np.testing.assert_array_equal(again.adjusted, found.adjusted)


def test_each_group_needs_a_screening_p_value_of_its_own():
    """To drop groups that were screened would hide how many there were."""
    pandas, p = pytest.importorskip("pandas"), [0.001, 0.002, 0.3]
    for bad in (0.01, [0.01], pandas.Series({"a": 0.01, "b": 0.5, "c": 0.9})):
        with pytest.raises(ValueError, match="a value for each of the 2 groups"):
            fdrx.hierarchical_fdr(p, list("aab"), screening_p=bad)
    table = pandas.DataFrame([p, p], index=["x", "y"])
    screening = pandas.DataFrame({"b": [0.5, 0.4], "a": [0.01, 0.1]}, index=["y", "x"])
    found = fdrx.hierarchical_fdr(table, list("aab"), screening_p=screening)
    np.testing.assert_allclose(found.group_p, [[0.2, 0.4], [0.02, 0.5]])


def test_both_rates_hold_with_an_omnibus_test():
    """100 groups of 6. In 20, three tests have an effect, which χ² finds more often than Simes."""
    is_effect = (np.arange(100) < 20)[:, None] & (np.arange(6) < 3)
    z = np.random.default_rng(0).normal(size=(2000, 100, 6)) + 2 * is_effect
    p, groups = 2 * stats.norm.sf(np.abs(z)).reshape(2000, -1), np.arange(600) // 6
    found = fdrx.hierarchical_fdr(p, groups, screening_p=stats.chi2.sf((z * z).sum(axis=-1), 6))
    rejected, n = found.rejected.reshape(z.shape), np.maximum(found.selected.sum(axis=1), 1)
    within = (rejected & ~is_effect).sum(axis=-1) / np.maximum(rejected.sum(axis=-1), 1)
    of_groups = found.selected[:, 20:].sum(axis=1) / n
    assert of_groups.mean() == pytest.approx(0.04, abs=3 * stats.sem(of_groups))
    assert np.mean(within.sum(axis=1) / n) < 0.05
    assert found.selected.sum() > 1.3 * fdrx.hierarchical_fdr(p, groups).selected.sum()
