"""Families by label, several axes as one family, and Polars and Arrow."""

import numpy as np
import pytest

import fdrx
from support.data import ROOT, mixture

GROUPS = np.random.default_rng(0).permutation(np.repeat([7, 3, 50, 9, 4], [1, 2, 40, 7, 10]))
P = mixture((2, 60), effect=4)
P[0, 5] = np.nan


def by_hand(function, groups=GROUPS):
    results = [function(P[:, groups == x], i) for i, x in enumerate(np.unique(groups))]
    per_test = np.empty(P.shape)
    for label, (values, *_) in zip(np.unique(groups), results, strict=True):
        per_test[:, groups == label] = values
    return per_test, *(np.stack(x, axis=-1) for x in list(zip(*results, strict=True))[1:])


@pytest.mark.filterwarnings("ignore::fdrx.SingleTestWarning")
def test_each_label_is_a_family(on):
    alpha = np.linspace(0.05, 0.5, 5)
    got = on(lambda p: fdrx.reject(p, alpha, "storey", groups=GROUPS, validate=False), P)
    for a, b in zip(got, by_hand(lambda p, i: fdrx.reject(p, alpha[i], "storey")), strict=True):
        on.assert_close(a, b)


@pytest.mark.filterwarnings("ignore::fdrx.SingleTestWarning", "ignore::fdrx.FallbackWarning")
@pytest.mark.parametrize(
    "call",
    [
        lambda p, **k: (fdrx.adjust(p, "hommel", n_tests=99, **k),),
        lambda p, **k: (fdrx.adjust(p, weights=p * 0 + np.nan_to_num(p) + 1, **k),),
        lambda p, **k: (fdrx.adjust(p, "ihw", covariate=p * 100 % 1, **k),),
        lambda p, **k: fdrx.reject(p, 0.5, lambda p, alpha: np.arange(len(p)) % 2 == 0, **k),
        lambda p, **k: fdrx.qvalue(p, "pounds_cheng", nan_policy="propagate", **k),
    ],
)
def test_options_and_labels_of_any_kind(call):
    names = np.array([f"g{x:02}" for x in GROUPS])
    for groups in (GROUPS - 5, GROUPS / 2, names, names.tolist()):
        for a, b in zip(call(P, groups=groups), by_hand(lambda p, _: call(p)), strict=True):
            np.testing.assert_allclose(a, b)


def test_a_million_uneven_groups():
    rng = np.random.default_rng(0)
    groups = np.concatenate([np.arange(10**6), rng.integers(0, 10**5, 10**5), np.zeros(10**5, int)])
    p = rng.random(groups.size) ** 4
    adjusted = fdrx.adjust(p, groups=groups)
    for label in (0, groups[10**6], 10**6 - 1):
        np.testing.assert_allclose(adjusted[groups == label], fdrx.adjust(p[groups == label]))


def test_labelled_and_lazy_input():
    pandas, xarray, da = map(pytest.importorskip, ("pandas", "xarray", "dask.array"))
    table = pandas.DataFrame({"p": P[1], "g": pandas.Categorical(GROUPS)})
    alpha = pandas.Series([0.1, 0.2, 0.3, 0.4, 0.5], [50, 9, 7, 4, 3])
    found = fdrx.reject(table["p"], alpha, groups=table["g"][::-1])
    wanted = fdrx.reject(P, alpha.to_numpy()[::-1], groups=GROUPS)
    assert found.n_rejected.to_dict() == dict(
        zip([3, 4, 7, 9, 50], wanted.n_rejected[1], strict=True)
    )
    array = xarray.DataArray(P.T, dims=("gene", "run"), coords={"set": ("gene", GROUPS)})
    counts = fdrx.reject(array, alpha, axis="gene", groups=array["set"]).n_rejected
    assert counts.sel(group=50).to_numpy().tolist() == wanted.n_rejected[:, -1].tolist()
    lazy = fdrx.reject(da.from_array(P, (1, 25)), alpha, groups=GROUPS)
    np.testing.assert_equal(da.compute(*lazy), tuple(wanted))


def test_faults_in_groups():
    for groups, message in [
        (["a", None, "b"], "no label at position 1"),
        ([1, 2, np.nan], "no label at position 2"),
        ([1, 2], "a label for each test"),
    ]:
        with pytest.raises(ValueError, match=message):
            fdrx.adjust([0.1, 0.2, 0.3], groups=groups)
    with pytest.raises(ValueError, match=r"1.5 at index 2"):
        fdrx.adjust([0.1, 0.2, 1.5], groups=[1, 0, 0])
    with pytest.warns(fdrx.SingleTestWarning, match="every group has one test"):
        fdrx.adjust([0.1, 0.2], groups=[1, 0])
    assert fdrx.reject([], groups=[]).n_rejected.shape == (0,)


def test_a_tuple_of_axes(on):
    p = mixture((2, 3, 4, 5))
    wanted = fdrx.adjust(p.transpose(0, 2, 1, 3).reshape(2, 4, 15)).reshape(2, 4, 3, 5)
    on.assert_close(on(lambda p: fdrx.adjust(p, axis=(-1, -3)), p), wanted.transpose(0, 2, 1, 3))


def test_named_axes():
    field = pytest.importorskip("xarray").DataArray(mixture((3, 2, 4)), dims=("lat", "time", "lon"))
    found = fdrx.reject(field, 0.3, axis=("lat", "lon"))
    assert found.n_rejected.equals(found.rejected.sum(("lat", "lon")))
    field[2, 1, 3] = 7
    with pytest.raises(ValueError, match=r"index \(2, 1, 3\)"):
        fdrx.reject(field, axis=("lon", "lat"))


def test_polars_and_arrow():
    polars, arrow = map(pytest.importorskip, ("polars", "pyarrow"))
    values, wanted = [0.125, None, 0.5, np.nan], "[0.25, None, 0.5, nan]"
    series, column = polars.Series("p", values, polars.Float32), arrow.array(values)
    assert (fdrx.adjust(series).name, fdrx.adjust(series).dtype) == ("p", polars.Float32)
    assert str(fdrx.adjust(series).to_list()) == wanted
    assert fdrx.reject(series, 0.3).rejected.to_list() == [True, False, False, False]
    for x in (column, arrow.chunked_array([column[:1], column[1:]])):
        assert (type(fdrx.adjust(x)), str(fdrx.adjust(x).to_pylist())) == (type(x), wanted)
    for table in (series.to_frame(), arrow.table({"p": column})):
        assert type(adjusted := fdrx.adjust(table, axis=0)) is type(table)
        assert str(polars.DataFrame(adjusted)["p"].to_list()) == wanted
    grouped = fdrx.adjust(series, groups=polars.Series(list("aabb")), weights=column.fill_null(1))
    assert grouped[2] == 0.5
    for wrong in (polars.Series([True, None]), arrow.array(["0.1"])):
        with pytest.raises(TypeError, match="must hold real numbers"):
            fdrx.adjust(wrong)


def test_categories_come_in_their_own_order_as_the_manual_says():
    pandas = pytest.importorskip("pandas")
    groups = pandas.Categorical(list("abab"), ["b", "unused", "a"])
    found = fdrx.reject([0.02, 0.03, 0.02, 0.03], [0.05, 0.01], groups=groups)
    assert found.rejected.tolist() == [False, True, False, True]
    for text in (fdrx.reject.__doc__, (ROOT / "docs/arrays.md").read_text()):
        assert "order of the categories that occur" in " ".join(text.split())
