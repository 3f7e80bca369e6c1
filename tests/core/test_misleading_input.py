"""Input that is right by the formula and wrong for the user: fdrx must say so."""

import re
import warnings

import numpy as np
import pytest
from scipy import sparse, special

import fdrx
from fdrx import methods, models
from fdrx._engine.rows import Rows
from fdrx._statistics.misfit import misfits
from fdrx_backends import primitives_of
from support.command import fdrx_command

P = [0.01, 0.04, 0.03, 0.5]
HUMP = special.ndtr(-np.random.default_rng(0).normal(0, 0.55, 10_000))
CUT_OFF = np.linspace(0.01, 0.49, 2000)


@pytest.fixture
def pd():
    return pytest.importorskip("pandas")


@pytest.mark.filterwarnings("ignore::fdrx.FallbackWarning")
@pytest.mark.parametrize(
    "function", [fdrx.adjust, fdrx.reject, fdrx.qvalue, fdrx.local_fdr, fdrx.estimate_pi0]
)
def test_families_of_one_test(function, pd):
    for column in (np.array(P)[:, None], pd.DataFrame({"p": P})):
        with pytest.warns(fdrx.SingleTestWarning, match="axis=0") as caught:
            function(column)
        assert caught.pop(fdrx.SingleTestWarning).filename == __file__


def test_families_of_one_test_that_pandas_makes(pd):
    with pytest.warns(fdrx.SingleTestWarning, match=r"fdrx.adjust\(series\)"):
        pd.Series(P).transform(fdrx.adjust)
    frame = pd.DataFrame({"g": list("abbb"), "p": P})
    with pytest.warns(fdrx.SingleTestWarning, match=r"groupby\('g'\)\['p'\]"):
        frame.groupby("g").transform(fdrx.adjust)


def test_the_ways_out_work_and_are_silent(pd):
    wanted = [0.04, 0.16 / 3, 0.16 / 3, 0.5]
    np.testing.assert_allclose(fdrx.adjust(pd.DataFrame({"p": P}), axis=0).p, wanted)
    frame = pd.DataFrame({"g": list("abbb"), "p": P})
    by_group = frame.groupby("g")["p"].transform(fdrx.adjust)
    np.testing.assert_allclose(by_group, [0.01, 0.06, 0.06, 0.5])
    np.testing.assert_allclose(fdrx.adjust([[0.01], [0.02]], n_tests=10), [[0.1], [0.2]])


def test_decisions_are_not_p_values(pd):
    decisions = pd.Series(P) < 0.05
    for given in (
        decisions,
        decisions.astype("boolean"),
        decisions.astype(object),
        pd.DataFrame({"p": P, "significant": decisions}),
        np.ma.masked_array(decisions, [0, 0, 1, 0]),
        [True, None, False],
        [[0.1, 0.2], [True, np.nan]],
    ):
        with pytest.raises(TypeError, match="not decisions"):
            fdrx.reject(given)


def test_a_sparse_column(pd):
    adjusted = fdrx.adjust(pd.Series([0.01, np.nan, 0.04], dtype="Sparse[float]"))
    np.testing.assert_allclose(adjusted, [0.02, np.nan, 0.04])


@pytest.mark.parametrize("kind", [sparse.csr_array, sparse.coo_matrix])
def test_a_sparse_matrix_is_named(kind):
    with pytest.raises(TypeError, match=rf"scipy.sparse {kind.__name__}.*toarray"):
        fdrx.adjust(kind([P]))


def test_bfloat16():
    p = np.array([0.125, 0.5], pytest.importorskip("ml_dtypes").bfloat16)
    for given in (p, pytest.importorskip("dask.array").from_array(p)):
        adjusted = np.asarray(fdrx.adjust(given))
        assert (adjusted.dtype, adjusted.tolist()) == (np.float32, [0.25, 0.5])


@pytest.mark.parametrize("name", ["fdr_xyz", "tukey", "scheffe", "dunn"])
def test_an_unknown_name_suggests_nothing_unrelated(name):
    with pytest.raises(ValueError, match="known: bh, by"):
        fdrx.adjust(P, name)


def test_a_grid_of_the_wrong_size_builds_no_matrix(monkeypatch):
    monkeypatch.setattr(np, "exp", lambda x: pytest.fail("the matrix was built"))
    with pytest.raises(ValueError, match="has 100 tests, but m is 50"):
        models.Gaussian(50, 0.5, dependence=models.Grid((10, 10), 2))


# Shapes that contradict an estimate of π0


def test_a_hump_gives_a_warning_and_keeps_the_values(on):
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = on(lambda p: fdrx.qvalue(p, "pounds_cheng"), [HUMP * 0.6])
    assert [x.category for x in caught] == ([] if on.traced else [fdrx.MisfitWarning])
    on.assert_close(found.pi0, [1.2 * HUMP.mean()])


def test_conservative_nulls():
    with pytest.warns(fdrx.MisfitWarning, match="'bh'") as caught:
        found = fdrx.qvalue(HUMP)
    assert [x.filename for x in caught] == [__file__]
    assert found.pi0 < 0.1
    assert not fdrx.reject(HUMP).rejected.any()


@pytest.mark.parametrize(
    "call",
    [
        *(
            lambda p, name=name: fdrx.reject(p, method=name)
            for name in ("storey", "dkw", "ibh_log", "ibh_sum", methods.Adaptive("storey"))
        ),
        lambda p: fdrx.adjust(np.log(p), "storey", log=True),
        lambda p: fdrx.adjust(p, methods.Bonferroni("storey")),
        lambda p: fdrx.adjust([np.linspace(0, 1, len(p)), p], "storey"),
        lambda p: fdrx.adjust(np.r_[p, np.full(200_000, np.nan)], "storey"),
        lambda p: fdrx.estimate_pi0(p),
        lambda p: fdrx.estimate_fdr(p, 0.05),
        lambda p: fdrx.fdp_interval(p, 0.05),
        lambda p: fdrx.local_fdr(p, "storey"),
        lambda p: fdrx.bootstrap(p, "storey", n_resamples=2, seed=0),
    ],
)
def test_a_list_that_was_cut_off(call, numpy_path):
    with pytest.warns(fdrx.MisfitWarning, match="n_tests"):
        call(CUT_OFF)


@pytest.mark.parametrize("pi0", ["smoother", "storey"])
def test_the_warning_for_a_cut_off_list_gives_a_call_that_works(pi0, tmp_path):
    full = models.Gaussian(5000, 0.9, 3.0, sides=2).draw().p
    p = full[full <= 0.05]
    with pytest.warns(UserWarning, match="cut off") as caught:
        fdrx.qvalue(p, pi0)
    (call,) = re.findall(r"fdrx\.\w+\(.*?\)", str(caught[0].message))
    adjusted = eval(call, {"fdrx": fdrx, "p": p, "N": 5000})
    assert np.sum(adjusted <= 0.05) == fdrx.reject(full).n_rejected < len(p) / 2
    np.savetxt(tmp_path / "p.csv", p, header="pvalue", comments="")
    said = fdrx_command("adjust", tmp_path / "p.csv", "--method", pi0.replace("smoother", "qvalue"))
    assert "--method bh" in said.err
    assert (said.err.count("--n-tests"), said.err.count("warning:")) == (1, 1)


def test_dask_warns_when_it_computes():
    lazy = fdrx.adjust(pytest.importorskip("dask.array").from_array(CUT_OFF), "storey")
    with pytest.warns(fdrx.MisfitWarning):
        lazy.compute(scheduler="synchronous")


@pytest.mark.parametrize(
    ("p", "method"), [(HUMP, "qvalue"), (CUT_OFF, "storey")], ids=["hump", "cut off"]
)
def test_the_summary_warns_once(p, method, tmp_path):
    np.savetxt(tmp_path / "p.csv", p, header="pvalue", comments="")
    result = fdrx_command("adjust", tmp_path / "p.csv", "--method", method)
    assert (result.status, result.err.count("warning:")) == (0, 1)
    assert "--method bh" in result.err
    assert ("looks cut off" in fdrx_command("adjust", tmp_path / "p.csv").err) == (p is CUT_OFF)


def test_the_summary_warns_of_families_of_one(tmp_path):
    (tmp_path / "p.csv").write_text("id,tissue,p\na,x,0.01\nb,x,0.04\nc,y,0.2\n")
    assert "has one test" in fdrx_command("adjust", tmp_path / "p.csv", "--by", "id").err
    assert "warning" not in fdrx_command("adjust", tmp_path / "p.csv", "--by", "tissue").err


@pytest.mark.filterwarnings("ignore::fdrx.FallbackWarning", "ignore::fdrx.MisfitWarning")
@pytest.mark.parametrize("m", [20, 50, 300, 5000])
def test_false_alarms_are_under_one_percent(m):
    cases = [models.Gaussian(m, pi0, effect) for pi0 in (0.1, 0.5, 0.8) for effect in (1.0, 3.0)]
    cases += [models.Gaussian(m, 1.0), models.Beta(m, 0.3, 0.5, 2), models.Gaussian(m, 0, 2.0)]
    for model in cases:
        p = model.draw(0, range(min(4000, 2_000_000 // m))).p
        family = Rows(primitives_of(p), p, np.full((len(p), 1), m))
        for name in ("storey", "smoother"):
            alarms = misfits(family, fdrx.estimate_pi0(p, name).pi0[:, None])
            assert alarms.mean() <= 0.01, (model, name)
