"""Small inputs of the kinds that other FDR tools have got wrong."""

import tracemalloc

import numpy as np
import pytest

import fdrx
from support import reference

nan = np.nan


def test_adjusted_values(on):
    cases = [
        ([0.01, nan, 0.04, 0.03], {}, [0.03, nan, 0.04, 0.04]),
        ([0.001, 0.002], {"n_tests": 5}, [0.005, 0.005]),
        ([0.01], {"n_tests": 10}, [0.1]),
        ([0.3, 0.9, 0.4], {"method": "bky", "alpha": 0.05}, [0.63, 0.945, 0.63]),
        (
            [0.001, 0.01, 0.04, 0.045, 0.9],
            {"method": "bky", "alpha": 0.05},
            [0.00315, 0.01575, 0.0354375, 0.0354375, 0.567],
        ),
        ([-1000.0, -800.0, -1.0], {"log": True}, [-1000 + np.log(3), -800 + np.log(1.5), -1]),
    ]
    if on.dtype == "float64":
        cases.append(([1e-60, 1e-50, 0.5], {}, [3e-60, 1.5e-50, 0.5]))
    for p, options, wanted in cases:
        on.assert_close(on(lambda p, options=options: fdrx.adjust(p, **options), [p]), [wanted])


def test_decisions(on):
    rows = [
        [0.01, nan, 0.04, 0.03],
        [0.001, 0.03, 0.032, 0.035, 0.9],
        [0.3, 0.004, 0.25, 0.6],
        [0.025, 0.05],
        [0.034] * 17 + [1] * 8,
        [],
    ]
    found = on(fdrx.reject, [row + [nan] * (25 - len(row)) for row in rows])
    assert found.n_rejected.tolist() == [3, 4, 1, 2, 17, 0]
    assert found.rejected[0, :4].tolist() == [True, False, True, True]
    on.assert_close(found.threshold, [0.04, 0.035, 0.004, 0.05, 0.034, -np.inf])
    assert (
        on(lambda p: fdrx.reject(p, method="bky"), [[0.001, 0.01, 0.04, 0.045, 0.9]]).n_rejected
        == 4
    )


def test_just_beyond_the_boundary_is_not_rejected(on):
    beyond = 1 + 50 * float(np.finfo(on.dtype).eps)
    assert on(fdrx.reject, [[0.025 * beyond, 0.05 * beyond]]).n_rejected == 0


@pytest.mark.filterwarnings("ignore::fdrx.FallbackWarning")
def test_qvalues(on):
    tiny = 1e-80 if on.dtype == "float64" else 1e-30
    on.assert_close(on(fdrx.qvalue, [[tiny, 1e-9, 4e-4]]).qvalue, [[3 * tiny, 1.5e-9, 4e-4]])
    on.assert_close(
        on(lambda p: fdrx.qvalue(p, 0.5), [[0.01, 0.04, 0.03]]).qvalue, [[0.015, 0.02, 0.02]]
    )
    on.assert_close(
        on(lambda p: fdrx.qvalue(p, 1, pfdr=True), [[0, 1e-20, 0.5]]).qvalue, [[0.5, 0.5, 4 / 7]]
    )


def test_masked_cells():
    p = np.ma.masked_array([0.04, 0.5, 0.9] + [0] * 6, mask=[False] * 3 + [True] * 6)
    adjusted = fdrx.adjust(p)
    np.testing.assert_allclose(adjusted.compressed(), [0.12, 0.75, 0.9])
    np.testing.assert_array_equal(adjusted.mask, p.mask)
    assert not fdrx.reject(p).rejected.any()
    assert not fdrx.reject([p, p]).rejected.any()


@pytest.mark.parametrize("p", [[nan, nan], []])
def test_nothing_tested_gives_no_warning(p, numpy_path):
    for name in reference.PROCEDURES:
        found = fdrx.reject(p, method=name)
        assert (found.rejected.shape, found.n_rejected, found.pi0) == ((len(p),), 0, 1)
        np.testing.assert_array_equal(fdrx.adjust(p, name, alpha=0.05), p)
    for name in reference.ESTIMATORS:
        assert fdrx.qvalue(p, name).pi0 == 1
        np.testing.assert_array_equal(fdrx.local_fdr(p, name), p)


@pytest.mark.parametrize(
    ("p", "message"), [([0.01, np.inf], "inf at index 1"), ([-0.3, 0.2], "-0.3 at index 0")]
)
def test_not_p_values(p, message, numpy_path):
    calls = [fdrx.adjust, fdrx.estimate_pi0, fdrx.qvalue, fdrx.local_fdr, fdrx.pi0_curve]
    calls += [lambda p, name=name: fdrx.reject(p, method=name) for name in reference.PROCEDURES]
    calls += [
        lambda p: fdrx.estimate_fdr(p, 0.1),
        lambda p: fdrx.bootstrap(p, lambda x: fdrx.reject(x).pi0, seed=0),
    ]
    for call in calls:
        with pytest.raises(ValueError, match=message):
            call(p)


def test_integers_and_half_precision():
    adjusted = fdrx.adjust([0, 1, 1])
    assert (adjusted.dtype, adjusted.tolist()) == (np.float64, [0, 1, 1])
    assert fdrx.adjust(np.array([0.25, 0.5], np.float16)).dtype == np.float32


def test_which_family():
    p = [[0.01, 0.04, 0.03], [0.2, 0.5, 0.9]]
    np.testing.assert_allclose(fdrx.adjust(p), [[0.03, 0.04, 0.04], [0.6, 0.75, 0.9]])
    np.testing.assert_allclose(fdrx.adjust(p, axis=None), [[0.06, 0.08, 0.08], [0.3, 0.6, 0.9]])


def test_no_large_p_values_falls_back_for_that_row_with_one_warning():
    healthy = np.linspace(0, 1, 40) ** 2
    with pytest.warns(fdrx.FallbackWarning) as caught:
        result = fdrx.qvalue([np.arange(1, 41) / 100, healthy, np.arange(1, 41) / 200])
    assert [warning.filename for warning in caught] == [__file__]
    assert result.fallback.tolist() == [True, False, True]
    assert result.pi0[0] == 1 > result.pi0[1]
    np.testing.assert_array_equal(result.qvalue[1], fdrx.qvalue(healthy).qvalue)


@pytest.mark.filterwarnings("ignore::fdrx.FallbackWarning", "ignore::fdrx.MisfitWarning")
@pytest.mark.parametrize("name", reference.ESTIMATORS)
def test_all_equal(name):
    p = [0.5] * 50
    adaptive = fdrx.adjust(p, fdrx.methods.Adaptive(name))
    for values in (
        fdrx.estimate_pi0(p, name).pi0,
        fdrx.qvalue(p, name).qvalue,
        fdrx.local_fdr(p, name),
        fdrx.estimate_fdr(p, 0.5, name),
        adaptive,
    ):
        assert np.all((values > 0) & (values <= 1))


@pytest.mark.slow
def test_thirty_million_tests_in_float32_keep_their_ranks_and_the_stated_memory():
    m, k = 30_000_000, 2**24 + 1
    p = np.full(m, 0.9, np.float32)
    p[:k] = 0.01
    fdrx.adjust(p[:1_000_000])
    assert fdrx.reject(p).n_rejected == k
    tracemalloc.start()
    adjusted = fdrx.adjust(p)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak <= 13 * m  # docs/backends.md: 12 bytes a test in float32, the result included.
    np.testing.assert_allclose(
        adjusted[[0, k - 1, k, -1]], [0.01 * m / k] * 2 + [0.9] * 2, rtol=1e-6
    )
