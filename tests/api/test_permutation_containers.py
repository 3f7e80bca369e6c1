"""What goes into a permutation test and what comes out: axes, labels, and the result's extras."""

import pickle
from functools import partial

import numpy as np
import pytest

import fdrx
from fdrx_backends import primitives_of
from support.permuting import LABELS, D, X

permute = partial(fdrx.permutation_test, seed=0)
CUBE = np.random.default_rng(0).normal(size=(9, 9, 2))


@pytest.mark.parametrize(
    ("values", "labels", "name", "alternative", "counts"),
    [
        (X, LABELS, "welch", "two-sided", [1, 12, 41, 38, 14, 126]),
        (X, LABELS, "welch", "greater", [1, 4, 126, 24, 6, 124]),
        (-X, LABELS, "welch", "less", [1, 4, 126, 24, 6, 124]),
        (X, LABELS, "t", "two-sided", [1, 12, 42, 42, 16, 126]),
        (X, LABELS, "correlation", "two-sided", [1, 12, 42, 42, 16, 126]),
        (X, LABELS, "f", "greater", [1, 12, 42, 42, 16, 126]),
        (D, None, "one_sample", "two-sided", [2, 2, 64, 16, 256, 8]),
    ],
)
def test_the_null_maxima_give_single_step_max_t(values, labels, name, alternative, counts):
    found = permute(values, labels, name, alternative=alternative, chunk_size=50)
    turn = {"two-sided": abs, "greater": np.positive, "less": np.negative}[alternative]
    assert found.statistic_name == name
    assert np.sum(found.null_max >= turn(found.statistic)[:, None], axis=1).tolist() == counts


def test_random_null_maxima_start_with_the_observed_one(on_each):
    y, labels = np.random.default_rng(0).normal(size=(2, 20, 500)), np.arange(20) % 2
    wanted = permute(y, labels, n_resamples=700)
    assert wanted.null_max.shape == (2, 701)
    np.testing.assert_allclose(wanted.null_max[:, 0], np.abs(wanted.statistic).max(axis=1))
    found = on_each(lambda y: permute(y, labels, n_resamples=700, chunk_size=400).null_max, y)
    on_each.assert_close(found, wanted.null_max)


def test_the_result_is_still_five_values():
    def gap(values, labels):
        return (labels - 5 / 9) @ values

    found = permute(X, LABELS, gap)
    assert len(found) == len(found._fields) == 5
    assert found.null_max.max() == pytest.approx(np.abs(found.statistic).max())
    for same in (found, pickle.loads(pickle.dumps(found)), found._replace(p=None)):
        assert (same.statistic_name, same.exact, same.null_max.shape) == ("gap", True, (126,))
    assert "statistic_name='gap'" in repr(found)
    pairs = permute(CUBE.reshape(18, 9), np.arange(18) % 2, "paired", strata=np.arange(18) // 2)
    assert pairs.statistic_name == "paired"


def test_the_extras_come_through_jit_and_vmap():
    jax = pytest.importorskip("jax")
    found = jax.jit(jax.vmap(lambda y: permute(y, LABELS)))(np.stack([X, -X]))
    assert (found.statistic_name, found.exact, len(found)) == ("welch", True, 5)
    np.testing.assert_allclose(found.null_max, [permute(X, LABELS).null_max] * 2, 1e-3)


def test_several_axes_of_tests_are_one_family(on):
    flat = permute(CUBE.reshape(9, 18), LABELS)

    def run(y):
        moved = primitives_of(y).xp.moveaxis(y, -3, -2)
        return (
            permute(y, LABELS, axis=(-2, -1)).p_max_t,
            permute(moved, LABELS, axis=(-1, -3), sample_axis=-2).p_max_t,
        )

    for got in on(run, [CUBE]):
        on.assert_close(got[0], flat.p_max_t.reshape(9, 2))


def test_the_axis_of_the_samples():
    wanted = permute(CUBE.swapaxes(0, 1), LABELS, sample_axis=1).p
    np.testing.assert_equal(permute(CUBE, LABELS, sample_axis=0).p, wanted)
    np.testing.assert_equal(permute(CUBE, LABELS, axis=None, sample_axis=0).p, wanted)
    np.testing.assert_equal(permute(X.T, LABELS, sample_axis=1).p, permute(X, LABELS).p)
    for options, message in [
        ({"axis": None}, "say where the samples are"),
        ({"axis": 0, "sample_axis": 0}, "includes the axis of the samples"),
        ({"axis": (0, 1, 2)}, "includes the axis of the samples"),
    ]:
        with pytest.raises(ValueError, match=message):
            permute(CUBE, LABELS, **options)


def test_labels_name_the_dimension_of_the_samples():
    xarray = pytest.importorskip("xarray")
    coords = {"subject": list("abcdefghi"), "time": range(9), "channel": ["x", "y"]}
    data = xarray.DataArray(CUBE, coords)
    labels = xarray.DataArray(LABELS, {"subject": coords["subject"]})[::-1]
    for given in (labels, labels.to_series()):
        found = permute(data, given, axis="channel")
        assert found.p.dims == ("time", "channel")
        assert found.null_max.dims == ("time", "relabelling")
        np.testing.assert_equal(found.p.data, permute(CUBE.swapaxes(0, 1), LABELS, sample_axis=1).p)
    age = data.isel(time=0, drop=True).rename(channel="kind").T
    together = permute(data[:, 1:].T, labels, axis=("time", "channel"), covariates=age)
    wanted = permute(CUBE[:, 1:].reshape(9, 16), LABELS, covariates=CUBE[:, 0]).p_max_t
    np.testing.assert_allclose(together.p_max_t.T, wanted.reshape(8, 2))
    with pytest.raises(ValueError, match="must agree on the axis of the samples"):
        permute(data, labels, sample_axis="time")


@pytest.mark.parametrize("library", ["polars", "pyarrow"])
def test_labels_from_polars_and_arrow(library):
    module, polars = pytest.importorskip(library), library == "polars"
    column = module.Series if polars else lambda x: module.chunked_array([x[:4], x[4:]])
    table = module.DataFrame if polars else module.table
    names, blocks = np.where(LABELS, "a", "b").tolist(), [0, 1] * 4 + [0]
    known = {"age": CUBE[:, 0, 0].tolist(), "sex": list("fmmffmmff")}
    wanted = permute(X, names, strata=blocks, covariates=list(zip(*known.values(), strict=True)))
    coded = column(names).cast(module.Categorical) if polars else column(names).dictionary_encode()
    for labels in (column(names), coded, column((~LABELS).tolist())):
        found = permute(X, labels, strata=column(blocks), covariates=table(known))
        np.testing.assert_equal(found, wanted)
    one = (permute(X, names, covariates=x) for x in (column(known["age"]), known["age"]))
    np.testing.assert_equal(*one)
    if polars:
        ordered = column(names, dtype=module.Enum(["b", "a"]))
    else:
        ordered = module.DictionaryArray.from_arrays(LABELS * 1, ["b", "a"], ordered=True)
    np.testing.assert_equal(permute(X, ordered), permute(X, LABELS))
    with pytest.raises(ValueError, match="labels is None for sample 8"):
        permute(X, column([*blocks[:-1], None]))
    marks = table({str(j): x for j, x in enumerate((X > 6).T)})
    np.testing.assert_equal(permute(marks, LABELS), permute((X > 6) * 1.0, LABELS))


def test_boolean_data(on):
    found = on(lambda _, marks: permute(marks, LABELS).p * 126 > 20.5, [0.0], [X > 6])
    assert found[0].tolist() == (permute((X > 6) * 1.0, LABELS).p * 126 > 20.5).tolist()


@pytest.mark.parametrize("function", [fdrx.max_t, partial(fdrx.empirical_pvalues, pool=False)])
def test_labelled_draws_are_matched_by_label(function):
    pandas, xarray = pytest.importorskip("pandas"), pytest.importorskip("xarray")
    draws = np.random.default_rng(0).normal(size=(3, 99)) * [[1], [5], [0.1]]
    statistic, null = pandas.Series([2.0, 1, 3], list("abc")), pandas.DataFrame(draws, list("abc"))
    wanted = function(statistic.to_numpy(), draws).tolist()
    array = xarray.DataArray(statistic.rename_axis("gene"))
    cube = xarray.DataArray(null[::-1], dims=("gene", "draw"))
    for given in (null[::-1], null[::-1].T, pandas.DataFrame(draws), cube):
        assert function(statistic, given).tolist() == wanted
    assert function(array, cube.T).data.tolist() == wanted
    with pytest.raises(ValueError, match="labels of null do not match"):
        function(statistic, null.rename({"a": "z"}))


def test_pooled_draws_are_matched_to_their_family():
    pandas = pytest.importorskip("pandas")
    statistic = pandas.DataFrame([[1.0, 2], [1, 2]], ["low", "high"])
    null = pandas.DataFrame([[5.0, 6, 7], [0, 0, 0]], ["high", "low"])
    assert fdrx.empirical_pvalues(statistic, null).to_numpy().tolist() == [[0.25] * 2, [1] * 2]
