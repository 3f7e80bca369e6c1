"""Weights from a covariate. Known answers are from the script of Ignatiadis and Huber."""

import numpy as np
import pytest
from scipy import special, stats

import fdrx
from fdrx.methods import IHW, Custom
from fdrx.models import Informative
from support.command import fdrx_command
from support.data import hedenfalk

TINY = [0.001, 0.002, 0.01, 0.02, 0.03, 0.04, 0.2, 0.3, 0.03, 0.04, 0.1, 0.3, 0.4, 0.45, 0.7, 0.9]


def with_folds(n_folds):
    def run(p, group, fold):
        side = {"covariate": group, "fold": fold}
        methods = (IHW(n_folds=n_folds, adaptive=x, folds="fold") for x in (False, True))
        return tuple(fdrx.adjust(p, method, side=side) for method in methods)

    return run


def informative():
    rng, m = np.random.default_rng(2021), 20_000
    x = rng.random(m)
    effect = rng.random(m) < 0.4 * x**2
    return special.ndtr(-(rng.standard_normal(m) + 2.5 * effect)), x


def test_a_tiny_case(on):
    plain, adaptive = on(with_folds(2), [TINY], [np.arange(16) // 8], [np.arange(16) % 2])
    first = np.array([0.008, 0.008, 0.08 / 3, 0.04, 0.048, 0.16 / 3, 1.6 / 7, 0.3])
    on.assert_close([plain[0], adaptive[0]], [[*first, *[1] * 8], [*first / 2, *[1] * 8]])


@pytest.mark.slow
def test_known_answers(on_each):
    (p, x), place = informative(), np.arange(20_000)
    p, group = np.array([p, np.append(hedenfalk(), [np.nan] * 16_830)]), [10 * x // 1, place // 317]
    found = on_each(with_folds(5), p, group, [place % 5] * 2)
    assert np.sum(np.array(found) <= [[0.1], [0.05]], axis=-1).tolist() == [
        [1715, 103],
        [1977, 165],
    ]


@pytest.mark.parametrize("seed", range(8))
def test_against_a_loop_over_folds_and_bins(seed):
    rng = np.random.default_rng(seed)
    x, fold = np.where(rng.random(90) < 0.1, np.nan, rng.random(90)), rng.integers(0, 3, 90)
    p, known = (rng.random(90) ** (1 + 4 * np.nan_to_num(x))).round(2), x == x
    bins, w = np.full(90, 4), np.empty(90)
    bins[known] = (stats.rankdata(x[known]) - 0.5) * 4 // known.sum()
    for i in range(90):
        others = p[(bins == bins[i]) & (fold != fold[i])]
        w[i] = max(len(others) / 2 / (1 + np.sum(others > 0.5)) - 1, 0)
    for own in (fold == k for k in range(3)):
        v = w[own] if w[own].any() else np.ones(own.sum())
        w[own] = v * own.sum() / 2 / (v.max() + v @ (p[own] > 0.5))
    with np.errstate(all="ignore"):
        wanted = stats.false_discovery_control(
            np.where((p <= 0.5) & (w > 0), np.minimum(p / w, 1), 1)
        )
        logs = np.log(p)
    options = {"method": IHW(4, 3, folds="k"), "side": {"k": fold}, "covariate": x}
    np.testing.assert_allclose(fdrx.adjust(p, **options), wanted)
    np.testing.assert_allclose(np.exp(fdrx.adjust(logs, log=True, **options)), wanted)


def test_it_gains_from_a_covariate_and_gaps_change_nothing(tmp_path):
    p, x = informative()
    found = fdrx.reject(p, 0.1, "ihw", covariate=x)
    assert found.n_rejected > 1.1 * fdrx.reject(p, 0.1).n_rejected
    padded = fdrx.reject(np.insert(p, 7, np.nan), 0.1, "ihw", covariate=np.insert(x, 7, 0))
    np.testing.assert_array_equal(np.delete(padded.rejected, 7), found.rejected)
    np.savetxt(path := tmp_path / "a.csv", np.c_[x, p], delimiter=",", header="mean,p", comments="")
    said = fdrx_command("adjust", path, "--covariate", "mean", "--alpha", "0.1").err
    assert f"discoveries: {found.n_rejected:,}" in said
    assert "go together" in fdrx_command("adjust", path, "--method", "ihw").err


@pytest.mark.slow
def test_it_keeps_its_level_and_weights_learned_from_the_tests_themselves_do_not():
    def sorted_by_p(p, alpha, covariate):
        order = p.argsort()
        p, covariate = (np.take_along_axis(x, order, -1) for x in (p, covariate))
        rejected = fdrx.reject(p, alpha, "ihw", covariate=covariate).rejected
        return np.take_along_axis(rejected, order.argsort(), -1)

    def own_bins(p, alpha, covariate):
        bins = (covariate * 20).astype(int)
        small = np.take_along_axis(
            np.array([np.bincount(b, x, 20) for b, x in zip(bins, p < 0.05, strict=True)]), bins, -1
        )
        return fdrx.reject(p, alpha, weights=small + 1e-3).rejected

    methods = {
        "ihw": "ihw",
        "sorted": Custom(sorted_by_p, True),
        "own": Custom(own_bins, True),
        "bh": "bh",
    }
    models = [Informative(600, pi0, 2.5, strength=s) for pi0, s in ((1, 0), (0.8, 0), (0.8, 3))]
    records = fdrx.simulate(models, methods, 0.1, replicates=4000, seed=0).records()
    excess = np.reshape([(r["fdr"] - 0.1) / r["fdr_se"] for r in records], (3, 4))
    assert excess[:, :2].max() < 4 < excess[0, 2]
    assert records[-4]["power"] > 1.1 * records[-1]["power"]


def test_bad_input():
    with pytest.raises(ValueError, match="pass covariate="):
        fdrx.reject(TINY, method="ihw")
    with pytest.raises(TypeError, match="covariate must hold numbers"):
        fdrx.reject(TINY, method="ihw", covariate=list("ab" * 8))
    with pytest.raises(ValueError, match="fold that is no whole number"):
        with_folds(2)(TINY, TINY, [2] * 16)
