"""What users pass: labelled data, options, names and mistakes."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

import fdrx
from fdrx import methods, pi0
from support.data import mixture

P = [[0.01, 0.04, 0.03], [0.2, np.nan, 0.9]]


def test_pandas_keeps_its_labels():
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame(P, index=["x", "y"], columns=list("abc"))
    pd.testing.assert_frame_equal(
        fdrx.adjust(frame, axis="index"),
        pd.DataFrame(fdrx.adjust(P, axis=0), frame.index, frame.columns),
    )
    found = fdrx.reject(frame, alpha=pd.Series({"y": 0.5, "x": 0.001}))
    assert found.n_rejected.to_dict() == {"x": 0, "y": 1}
    assert found.rejected.loc["y"].to_dict() == {"a": True, "b": False, "c": False}
    series = frame.loc["x"]
    pd.testing.assert_series_equal(
        fdrx.qvalue(series, 1).qvalue, pd.Series([0.03, 0.04, 0.04], series.index, name="x")
    )
    weights = pd.Series({"c": 1, "b": 2, "a": 3})
    np.testing.assert_array_equal(
        fdrx.adjust(frame, weights=weights), fdrx.adjust(P, weights=[3, 2, 1])
    )
    with pytest.raises(ValueError, match="labels of weights"):
        fdrx.adjust(series, weights=weights[:2])
    assert fdrx.empirical_pvalues(series, [0.02]).index.equals(series.index)


@pytest.mark.parametrize(
    ("dtype", "result"), [("Float64", "Float64"), ("Float32", "Float32"), (object, "float64")]
)
def test_nullable_types(dtype, result):
    pd = pytest.importorskip("pandas")
    adjusted = fdrx.adjust(pd.Series([0.125, pd.NA, 0.5], dtype=dtype))
    assert (adjusted.dtype, adjusted.isna().tolist(), adjusted.dropna().tolist()) == (
        result,
        [False, True, False],
        [0.25, 0.5],
    )


def test_xarray_keeps_its_labels():
    xr = pytest.importorskip("xarray")
    p = xr.DataArray(P, {"tissue": ["x", "y"], "gene": list("abc")}, name="p")
    xr.testing.assert_identical(fdrx.adjust(p.T, axis="gene"), p.copy(data=fdrx.adjust(P)).T)
    alpha = xr.DataArray([0.5, 0.001], {"tissue": ["y", "x"]})
    xr.testing.assert_equal(
        fdrx.reject(p.T, alpha, axis="gene").n_rejected,
        xr.DataArray([0, 1], {"tissue": ["x", "y"]}),
    )
    weights = xr.DataArray([1, 2, 3], {"gene": list("cba")})
    np.testing.assert_array_equal(
        fdrx.adjust(p.T, axis="gene", weights=weights).T, fdrx.adjust(P, weights=[3, 2, 1])
    )
    assert fdrx.estimate_pi0(p, axis=None).pi0.dims == ()


def test_nan_policy(numpy_path):
    np.testing.assert_allclose(
        fdrx.adjust(P, nan_policy="propagate"), [[0.03, 0.04, 0.04], [np.nan] * 3]
    )
    assert fdrx.reject(P, 0.9, nan_policy="propagate").n_rejected.tolist() == [3, 0]
    with pytest.raises(ValueError, match=r"index \(1, 1\) is NaN"):
        fdrx.adjust(P, nan_policy="raise")


def test_the_index_of_a_bad_value_is_the_users():
    p = np.zeros((2, 3, 4))
    p[1, 2, 0] = 7
    for axis in (0, 1, 2, None):
        with pytest.raises(ValueError, match=r"7.0 at index \(1, 2, 0\)"):
            fdrx.adjust(p, axis=axis)


def test_odd_layouts(numpy_path):
    p = mixture((6, 40))
    for view in (
        p[::2, ::-3],
        np.asfortranarray(p),
        p.astype(">f8"),
        np.broadcast_to(p[0], (3, 40)),
        p.astype(np.longdouble),
    ):
        np.testing.assert_allclose(
            fdrx.adjust(view), stats.false_discovery_control(view.astype(float), axis=1)
        )
    with pytest.warns(fdrx.SingleTestWarning):
        assert fdrx.adjust(0.3) == 0.3
    np.testing.assert_array_equal(fdrx.adjust([0.25, None]), [0.25, np.nan])


def test_thresholds_broadcast_with_the_batch():
    p, t = mixture((3, 1, 80)), np.linspace(0, 1, 120).reshape(2, 1, 60)
    got = fdrx.estimate_fdr(p, t, 0.5)
    assert got.shape == (2, 3, 60)
    np.testing.assert_allclose(
        got, np.minimum(1, 40 * t / np.maximum(1, np.sum(p <= t[..., None], axis=-1)))
    )


def test_names():
    for name in ("BH", "fdr_bh", "fdr", " Bh "):
        np.testing.assert_array_equal(fdrx.adjust(P, name), fdrx.adjust(P))
    assert {
        methods.Storey(lam=0.5),
        methods.Storey(),
        methods.RightBoundary([0.1]),
        methods.RightBoundary((0.1,)),
    } == {methods.Storey(), methods.RightBoundary(np.array([0.1]))}


@dataclass(frozen=True)
class ForgetsKeepdims(pi0.Estimator):
    def estimate(self, family):
        return family.xp.max(family.p, axis=-1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fdrx.adjust(P, "storee"), "did you mean storey"),
        (lambda: fdrx.qvalue(P, "smother"), "did you mean smoother"),
        (lambda: fdrx.adjust(P, pi0.Smoother()), "wrap it in fdrx.methods.Adaptive"),
        (lambda: fdrx.reject(P, "bh"), "the order is"),
        (lambda: fdrx.reject(P, 1.0), "alpha must lie strictly between 0 and 1, not 1.0"),
        (lambda: fdrx.reject(P, [0.1, np.nan]), "alpha must lie"),
        (lambda: fdrx.reject(P, [0.1, 0.1, 0.1]), r"does not broadcast to \(2,\)"),
        *(
            (lambda name=name: fdrx.adjust(P, name), "pass alpha")
            for name in (
                "bky",
                "two_stage",
                "iterative",
                "blanchard_roquain",
                "blanchard_roquain_2",
            )
        ),
        (lambda: fdrx.adjust(P, axis=2), "out of bounds"),
        (lambda: fdrx.adjust(P, axis="gene"), "axis must be"),
        (lambda: fdrx.adjust(P, nan_policy="drop"), "nan_policy must be"),
        (lambda: fdrx.adjust(["0.1"]), "real numbers"),
        (lambda: fdrx.adjust([0.1j]), "real numbers"),
        (lambda: fdrx.adjust([True]), "real numbers"),
        (lambda: fdrx.adjust([[0.1], [0.1, 0.2]]), "pad them with NaN"),
        (lambda: fdrx.adjust([0.1], log=True), "at most 0, but found 0.1"),
        (
            lambda: fdrx.adjust(P, weights=[1, -1, 1]),
            "weights must be finite and not negative, not -1",
        ),
        (lambda: fdrx.adjust(P, weights=[0, 1, 0]), "zero for every test"),
        (lambda: fdrx.adjust(P, weights=[1, 1]), "do not fit"),
        (
            lambda: fdrx.adjust(P, methods.Bonferroni(0.5), weights=[1, 1, 1]),
            "cannot honour weights",
        ),
        (lambda: fdrx.adjust(P, n_tests=2), "n_tests is 2, fewer than the 3"),
        (lambda: fdrx.adjust(P, n_tests=7.5), "whole number"),
        (lambda: fdrx.qvalue(P, 0), r"pi0 must lie in \(0, 1\]"),
        (lambda: fdrx.estimate_fdr(P, -0.1), "t must lie"),
        (lambda: fdrx.estimate_fdr(P, [0.1] * 3), "does not broadcast"),
        (lambda: fdrx.estimate_pi0(P, ForgetsKeepdims()), "keepdims=True"),
        (lambda: fdrx.empirical_pvalues(P, [1.0], pool=False), "null must have shape"),
        (lambda: fdrx.bootstrap(P, np.mean, seed=0), "must reduce the last axis"),
        (lambda: fdrx.bootstrap(P, "storey", block=4, seed=0), "block must be"),
        (lambda: methods.Storey(lam=1), "lam must lie"),
        (lambda: methods.IBHSum("sideways"), "step must be"),
        (lambda: methods.LowestSlope(0.5, 0.4), "tau must lie"),
        (lambda: methods.PFDEP(fdp=1), "fdp must lie"),
        (lambda: pi0.Smoother(grid=[0.3, 0.2, 0.5, 0.6]), "increasing"),
        (lambda: pi0.Bootstrap(n_resamples=10), "both n_resamples and seed"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
