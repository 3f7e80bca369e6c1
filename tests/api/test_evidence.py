"""e-values and competition. Known answers are from online-fdr, pyteomics and R's knockoff."""

import warnings

import numpy as np
import pytest
from scipy import special

import fdrx
from support.data import hedenfalk

E, W = [200.0, 70, 60, 38, 30, 2, 0.5, 0], [9.0, 8, 7, 6, 5, -5, 4, 3, -2, 1, 0, -1]


def test_known_answers(on):
    def run(e, alpha, w):
        return (
            fdrx.e_bh(e, alpha),
            fdrx.competition_qvalue(w),
            fdrx.competition_qvalue(w, plus_one=False),
        )

    found, q, plain = on(run, [E, E], [0.05, 0.1], [W, W])
    assert (found.n_rejected.tolist(), found.threshold.tolist()) == ([3, 5], [60, 30])
    on.assert_close(q[0], [*[1 / 4] * 4, 2 / 7, 1, 2 / 7, 2 / 7, 1, 1 / 2, 1, 1])
    on.assert_close(plain[0], [0, 0, 0, 0, 1 / 7, 1, 1 / 7, 1 / 7, 1, 3 / 8, 1, 1])


@pytest.mark.slow
def test_hedenfalk(on_each):
    p = hedenfalk()
    e, w = [1000.0 * (p <= 0.001), 0.5 / np.sqrt(p), 1 / p, 1 / p], [np.round(317_000 * (0.5 - p))]
    assert on_each(fdrx.e_bh, e, [0.05, 0.5, 0.05, 0.1]).n_rejected.tolist() == [76, 0, 94, 218]
    q = on_each(lambda w: tuple(fdrx.competition_qvalue(w, plus_one=x) for x in (True, False)), w)
    counts = np.sum(np.array(q) <= np.array([[0.01], [0.05], [0.1]], on_each.dtype), axis=-1)
    assert counts.tolist() == [[0, 201, 317], [19, 213, 344]]
    on_each.assert_close(q[0].sum(), 1665.260809620)


@pytest.mark.parametrize("seed", range(10))
def test_against_brute_force(seed, numpy_path):
    rng = np.random.default_rng(seed)
    score = rng.choice([-np.inf, *range(-4, 9), np.inf, np.nan], 40)
    for decoy in (None, rng.random(40) < 0.3):
        size, side = (abs(score), np.sign(score)) if decoy is None else (score, 1 - 2 * decoy)
        fdr = [(1 + sum(side[size >= t] < 0)) / max(1, sum(side[size >= t] > 0)) for t in size]
        wanted = [
            np.min(fdr, where=size <= t, initial=1) if s > 0 else 1
            for t, s in zip(size, side, strict=True)
        ]
        np.testing.assert_allclose(
            fdrx.competition_qvalue(score, decoy), np.where(score == score, wanted, np.nan)
        )
    e = rng.choice([0, 1, 8, 10, 16, 20, 40, np.inf], 20)
    k = max(k for k in range(21) if k == 0 or np.sort(e)[-k] * k >= 20 * 4)
    with np.errstate(divide="ignore"):
        assert (
            fdrx.e_bh(e, 0.25).n_rejected
            == fdrx.e_bh(np.log(e * 1.0001), 0.25, log=True).n_rejected
            == k
        )


def test_the_guarantees_and_what_breaks_them():
    rng, n = np.random.default_rng(0), 20_000
    # Nulls that never pass together are the worst case: each is worth m/α with chance α/m.
    turn = rng.integers(0, 100, (n, 1)) == np.arange(10)
    assert 0.09 < fdrx.e_bh(100.0 * turn, 0.1).rejected.any(axis=1).mean() < 0.1 + 0.008
    u = rng.random((n, 1))  # One over a p-value is no e-value, and fails under dependence.
    p = np.hstack([u, np.where(u < 0.45, 0.45 - u, u)])
    assert fdrx.e_bh(1 / p, 0.3).rejected.any(axis=1).mean() > 0.4
    w = rng.normal(size=(n, 40)) + 4 * (np.arange(40) < 6)

    def fdr(plus_one):
        found = fdrx.competition_qvalue(w, plus_one=plus_one) <= 0.2
        return np.mean(found[:, 6:].sum(axis=1) / np.maximum(found.sum(axis=1), 1))

    assert 0.1 < fdr(True) < 0.2 + 0.004 < fdr(False)


def test_bad_input():
    with pytest.raises(
        ValueError, match=r"e-values must not be negative, but found -1.0 at index 1"
    ):
        fdrx.e_bh([3, -1])
    with pytest.raises(TypeError, match="is_decoy must hold booleans"):
        fdrx.competition_qvalue([3, 1], [1, -1])
    assert fdrx.competition_qvalue([1] * 30 + [0])[-1] == 1


def test_mistakes_with_decoys_are_named(on):
    rng = np.random.default_rng(0)
    decoy = rng.random(1000) < 0.4
    score = rng.random(1000) + ~decoy * (rng.random(1000) < 0.3)
    for arguments, cause in [
        ((score, decoy), None),
        ((score, decoy & False), "no decoys"),
        ((score,), "no decoys"),
        ((score.round(1),), "no decoys"),
        ((-score,), "decoys outscore"),
        ((-score, decoy), "decoys outscore"),
        ((score, ~decoy), "decoys outscore"),
        ((np.where(decoy, score, -score),), "decoys outscore"),
        ((score * 0, np.sort(decoy)[::-1]), None),  # Equal scores, with the decoys listed first.
    ]:
        with warnings.catch_warnings(record=True, action="always") as caught:
            on(fdrx.competition_qvalue, *([x] for x in arguments))
        assert [cause in str(x.message) for x in caught] == [True] * bool(cause and not on.traced)


def test_both_mistakes_in_one_batch():
    score = np.linspace(1, 2, 60)
    with pytest.warns(fdrx.MisfitWarning) as caught:
        fdrx.competition_qvalue([score, -score])
    assert len(caught) == 2


def test_fair_coins_rarely_look_like_a_mistake():
    w = np.random.default_rng(0).normal(size=(400, 200))
    with warnings.catch_warnings(record=True, action="always") as caught:
        for row in w:
            fdrx.competition_qvalue(row)
    assert len(caught) <= 2


def test_a_ratio_of_decoys_on_every_library(on):
    rng = np.random.default_rng(0)
    score, is_decoy = rng.integers(0, 15, (3, 40)) * 1.0, rng.random(40) < 0.3
    score[:, ~is_decoy] += 5
    ratios = np.array([0.5, 1, 3])

    def q(row, r, x):
        counts = [(np.sum(row[is_decoy] >= t), np.sum(row[~is_decoy] >= t)) for t in row if t <= x]
        return min(1, *((1 + d) / (r * max(n, 1)) for d, n in counts))

    wanted = [[q(row, r, x) for x in row] for row, r in zip(score, ratios, strict=True)]
    got = on(lambda x, r: fdrx.competition_qvalue(x, is_decoy, decoy_ratio=r), score, ratios)
    on.assert_close(got, np.where(is_decoy, 1, wanted))
    with pytest.raises(ValueError, match="decoy_ratio must be positive"):
        fdrx.competition_qvalue(score, is_decoy, decoy_ratio=0)


@pytest.mark.parametrize("ratio", [0.25, 4])
def test_the_fdr_with_unequal_databases(ratio):
    rng, is_effect = np.random.default_rng(0), np.arange(1500) < 300
    score = rng.normal(size=(2000, 1500)) + 3 * is_effect
    is_decoy = (rng.random(score.shape) < ratio / (1 + ratio)) & ~is_effect

    def rates(**options):
        found = fdrx.competition_qvalue(score, is_decoy, **options) <= 0.1
        fdp = (found & ~is_effect).sum(-1) / np.maximum(found.sum(-1), 1)
        return fdp.mean(), found[:, is_effect].mean()

    fdr, power = rates(decoy_ratio=ratio)
    with pytest.warns(fdrx.MisfitWarning, match="fewer decoys" if ratio < 1 else "more decoys"):
        ignored, _ = rates()
    assert 0.085 < fdr < 0.102
    by_p = fdrx.reject(np.where(is_decoy, np.nan, special.ndtr(-score)), 0.1).rejected
    assert power > by_p[:, is_effect].mean() > 0.7
    assert ignored > 0.25 if ratio < 1 else ignored < 0.03
