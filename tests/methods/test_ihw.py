"""Weights from a covariate. The power to match is that of R's IHW 1.26."""

import numpy as np
import pytest
from scipy import special

import fdrx
from fdrx.methods import IHW, Custom
from fdrx.models import Informative
from support import weighting
from support.command import fdrx_command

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


def awkward(seed, m):
    """Ties, covariates that are missing, and effects that are sparse, dense or everywhere."""
    rng = np.random.default_rng(seed)
    x = np.where(rng.random(m) < 0.1, np.nan, rng.random(m))
    effect = rng.random(m) < [0.1, 0.5, 1, 9][seed % 4] * np.nan_to_num(x, nan=0.7) ** 2
    return (rng.random(m) ** (1 + 19 * effect)).round(4), x, rng.integers(0, 3, m)


@pytest.mark.parametrize("tau", [0.5, 0.1, 0.8])
@pytest.mark.parametrize("seed", range(8))
def test_against_a_loop_over_folds_and_bins(seed, tau):
    (p, x, fold), bins, adaptive = awkward(seed, 600), [7, 2, 7][seed % 3], seed != 2
    wanted = weighting.adjusted(p, x, fold, bins, tau, adaptive)
    options = {"method": IHW(bins, 3, tau, adaptive, folds="k"), "side": {"k": fold}}
    np.testing.assert_allclose(fdrx.adjust(p, covariate=x, **options), wanted)
    with np.errstate(divide="ignore"):
        logs = fdrx.adjust(np.log(p), log=True, covariate=x, **options)
    np.testing.assert_allclose(np.exp(logs), wanted)


def test_on_every_library(on):
    p, x, fold = map(np.array, zip(*(awkward(seed, 300) for seed in range(4)), strict=True))
    x = x.astype("float32")

    def run(p, x, fold):
        given = fdrx.adjust(p, IHW(5, 3, folds="k"), covariate=x, side={"k": fold})
        return given, fdrx.adjust(p, "ihw", covariate=x // 0.25)

    given, drawn = on(run, p, x, fold)
    on.assert_close(given, [weighting.adjusted(*row, 5) for row in zip(p, x, fold, strict=True)], 5)
    on.assert_close(drawn, run(p, x, fold)[1], 5)


@pytest.mark.parametrize("tied", [False, True])
def test_strong_sparse_hits_are_found_in_any_order_of_rows(tied):
    rng = np.random.default_rng(0)
    p, x = rng.random(12_000), rng.random(12_000)
    p[:60], x = 1e-30, x.round(1) if tied else x
    wanted = fdrx.adjust(p, "ihw", covariate=x)
    for order in (np.arange(12_000), p.argsort(), x.argsort(), rng.permutation(12_000)):
        adjusted = fdrx.adjust(p[order], "ihw", covariate=x[order])[order.argsort()]
        assert adjusted[:60].max() < 1e-26
        assert tied or np.array_equal(adjusted, wanted)


def test_no_weight_is_0_where_a_bin_has_no_other_effect():
    p, x = informative()
    hits = np.flatnonzero(x < 0.2)[:40]
    p[x < 0.2], p[hits] = p[x < 0.2] ** 0.9, 1e-9
    assert fdrx.reject(p, method="ihw", covariate=x).rejected[hits].all()


def test_the_seed_draws_the_folds():
    p, x = informative()
    first, again, other = (fdrx.adjust(p, IHW(seed=seed), covariate=x) for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.allclose(first, other)


@pytest.mark.parametrize("alpha", [0.2, 0.6])
def test_lowering_rejected_p_values_changes_no_weight(alpha):
    """The step of the proof that a cut which follows the data could break."""
    rng = np.random.default_rng(0)
    x = rng.random((1000, 60))
    p = rng.random(x.shape) ** (1 + 5 * x * rng.random((1000, 1)))
    found = fdrx.reject(p, alpha, "ihw", covariate=x)
    after = fdrx.reject(np.where(found.rejected, 0, p), alpha, "ihw", covariate=x)
    assert found.n_rejected.mean() > 5
    np.testing.assert_equal((after.rejected, after.pi0), (found.rejected, found.pi0))


def true_discoveries(m, share, size, alpha=0.05, values=600_000):
    """Their means, for IHW and for BH."""
    rng, shape = np.random.default_rng(0), (values // m, m)
    x = rng.random(shape)
    effect = rng.random(shape) < share(x)
    p = special.ndtr(-rng.standard_normal(shape) - effect * size(x))
    found = fdrx.reject(p, alpha, "ihw", covariate=x), fdrx.reject(p, alpha)
    return [np.sum(x.rejected & effect) / len(p) for x in found]


@pytest.mark.parametrize(
    ("m", "share", "size", "alpha"),
    [
        (12_000, 0.005, 4, 0.05),
        (12_000, 0.02, 3.5, 0.05),
        (10_000, 0.0005, 4, 0.05),
        (10_000, 0.01, 2.5, 0.1),
        (1000, 0.002, 3.5, 0.05),
        (40, 0.05, 3, 0.05),
        (1000, 0.8, 2, 0.25),
    ],
)
def test_a_useless_covariate_costs_under_three_percent(m, share, size, alpha):
    ihw, bh = true_discoveries(m, lambda x: share, lambda x: size, alpha)
    assert ihw > 0.97 * bh > 0


@pytest.mark.parametrize(
    ("m", "share", "size", "in_r", "gain"),
    [
        (15_000, lambda x: 0.08 * x**3, lambda x: 2.8, 103, 1.15),
        (15_000, lambda x: 0.05, lambda x: 4 * x, 181, 1.05),
        (20_000, lambda x: 0.4 * x**2, lambda x: 2.5, 1264, 1.15),
        # Every other bin has the effects, so no trend can find them.
        (10_000, lambda x: 0.1 * (x * 12 // 1 % 2), lambda x: 2.5, 0, 1.15),
    ],
)
def test_an_informative_covariate_gains(m, share, size, in_r, gain):
    ihw, bh = true_discoveries(m, share, size)
    assert ihw > max(0.9 * in_r, gain * bh)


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
    settings = (600, 1, 0), (12, 1, 0), (30, 0.2, 3), (600, 0.2, 3), (600, 0.8, 0), (600, 0.8, 3)
    models = [Informative(m, pi0, 2.5, strength=strength) for m, pi0, strength in settings]
    records = fdrx.simulate(models, methods, 0.1, replicates=4000, seed=0).records()
    excess = np.reshape([(r["fdr"] - 0.1) / r["fdr_se"] for r in records], (6, 4))
    assert excess[:, :2].max() < 4 < excess[0, 2]
    assert records[-4]["power"] > 1.1 * records[-1]["power"]


def test_bad_input():
    with pytest.raises(ValueError, match="pass covariate="):
        fdrx.reject(TINY, method="ihw")
    with pytest.raises(TypeError, match="covariate must hold numbers"):
        fdrx.reject(TINY, method="ihw", covariate=[1j] * 16)
    with pytest.raises(ValueError, match="fold that is no whole number"):
        with_folds(2)(TINY, TINY, [2] * 16)


@pytest.mark.parametrize("k", [3, 24])
@pytest.mark.parametrize("kind", ["list", "text", "masked", "pandas", "string", "polars", "arrow"])
def test_categories_get_a_bin_each(kind, k):
    p, x = informative()
    codes = np.where(np.arange(len(p)) % 50, np.floor(x * k), np.nan)
    names = [None if np.isnan(i) else f"tissue {i:02.0f}" for i in codes]
    if kind == "text":
        codes, given = np.nan_to_num(codes), np.array([name or "tissue 00" for name in names])
    elif kind == "masked":
        given = np.ma.masked_equal([str(name) for name in names], "None")
    elif kind in ("pandas", "string"):
        pd = pytest.importorskip("pandas")
        p, given = pd.Series(p), pd.Series(names, dtype="category")[::-1]
        given = given if kind == "pandas" else pd.array(names, "string")
    elif kind == "polars":
        pl = pytest.importorskip("polars")
        given = pl.Series(names, dtype=pl.Categorical)
    elif kind == "arrow":
        given = pytest.importorskip("pyarrow").array(names).dictionary_encode()
    else:
        given = names
    wanted = fdrx.adjust(p, IHW(k), covariate=codes)
    np.testing.assert_allclose(fdrx.adjust(p, "ihw", covariate=given), wanted)


def test_categories_on_every_library(on):
    p, x = informative()
    p, names = p[:900].round(4), np.where(x[:900] < 0.6, "far", "near")
    found = on(lambda p: fdrx.adjust(p, "ihw", covariate=names), p)
    on.assert_close(found, fdrx.adjust(p, "ihw", covariate=names == "near"))


def test_text_that_is_no_set_of_categories():
    p, x = (column[:200] for column in informative())
    with pytest.raises(ValueError, match=r"200 categories.*numbers in text"):
        fdrx.adjust(p, "ihw", covariate=x.astype(str))
    with pytest.raises(TypeError, match="both numbers and 'n/a'"):
        fdrx.adjust(p, "ihw", covariate=np.array([*x[1:], "n/a"], object))
    with pytest.raises(ValueError, match="4 categories needs a bin"):
        fdrx.adjust(p, IHW(3), covariate=list("abcd" * 50))
