"""The C++ kernels against the portable primitives, for each instruction set that can run here."""

import hashlib
from unittest import mock

import numpy as np
import pytest
from scipy import signal, special

import fdrx
from fdrx import models
from fdrx_backends import threefry
from fdrx_backends.numpy import runner
from fdrx_backends.numpy.compiled import CompiledPrimitives
from fdrx_backends.numpy.library import Kernels
from fdrx_backends.numpy.stamp import LIBRARIES
from support.comparing import PORTABLE, awkward_rows, compare

KEY = threefry.key_of(2**64 - 5)


@pytest.fixture(params=["avx512", "avx2", "neon", "baseline"], scope="module")
def ops(request):
    folder = request.config.getoption("kernels") or LIBRARIES
    if request.param not in Kernels("baseline", folder).instruction_sets():
        pytest.skip(f"this processor has no {request.param}")
    return CompiledPrimitives(Kernels(request.param, folder))


@pytest.fixture(params=["float32", "float64"])
def dtype(request):
    return np.dtype(request.param)


def assert_same(ops, name, *arguments):
    with np.errstate(all="ignore"):
        np.testing.assert_equal(*(getattr(x, name)(*arguments) for x in (ops, PORTABLE)), name)


@pytest.mark.parametrize("m", [1, 2, 7, 16, 24, 49, 64, 3001])
def test_awkward_rows(ops, m, dtype):
    compare(ops, awkward_rows(m, dtype))


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_one_long_row_among_threads(ops, threads, dtype, monkeypatch):
    for name in ("rows.LONG_ROW", "long_row.FITS_CACHE", "long_row._BUCKET_SIZE"):
        monkeypatch.setattr(f"fdrx_backends.numpy.{name}", 200)
    previous = fdrx.set_threads(threads)
    try:
        for row in awkward_rows(2003, dtype):
            compare(ops, row[None])
        compare(ops, awkward_rows(300, dtype))
    finally:
        fdrx.set_threads(previous)


@pytest.mark.parametrize("longest", [100, 10**5])
@pytest.mark.parametrize("m", [8, 17, 33, 65, 128, 700, 5000, 33_000])
def test_the_sort_is_stable_for_any_distribution(ops, m, longest, dtype, monkeypatch):
    monkeypatch.setattr("fdrx_backends.numpy.long_row.FITS_CACHE", longest)
    rng, huge = np.random.default_rng(m), np.finfo(dtype).max
    u, ends = rng.random(m), [-np.inf, -huge, -1, -0.0, 0, np.finfo(dtype).tiny / 4, huge, np.inf]
    rows = [
        rng.normal(size=m),
        10 ** (-300 * u),
        np.log(u),
        -np.exp(rng.normal(0, 15, m)),
        rng.standard_cauchy(m) ** 3,
        rng.choice([*ends, np.nan], m),
        np.where(u < 0.9, 1 + u * 1e-4 ** rng.integers(1, 4, m), 1e9 * u),  # Crowds within crowds.
        np.linspace(1, 0, m) // 0.003,
    ]
    x = np.array(rows, dtype)
    ordered, order = ops.sort_with_order(x)
    np.testing.assert_array_equal(ordered, PORTABLE.sort(x))
    np.testing.assert_array_equal(order, np.fmin(x, np.inf).argsort(kind="stable"))


@pytest.mark.parametrize("m", [1, 9, 300])
def test_selecting_and_stepping(ops, m, dtype):
    rng, x = np.random.default_rng(0), awkward_rows(m, dtype)
    chosen, (ordered, order) = rng.random(x.shape) < 0.3, PORTABLE.sort_with_order(x)
    levels, n = rng.choice([0, 0.1, 0.5, 2, np.nan], x.shape).astype(dtype), PORTABLE.total(x == x)
    for mask in (chosen, chosen | True, (chosen * np.uint8(128)).view(bool), chosen.T):
        np.testing.assert_array_equal(ops.total(mask), (mask.view("u1") > 0).sum(-1, keepdims=True))
    for position in (order[:, :1], order[:, :1] * 0 + m // 2):
        assert_same(ops, "select", x, position)
    for mask in (chosen, chosen[0]):
        assert_same(ops, "masked", x, mask)
        assert_same(ops, "largest", np.nan_to_num(x), mask)
    for up in (True, False):
        assert_same(ops, "monotone_adjustment", levels, ordered, order, n, 1.0, up)
    for values in (x, order, order.astype("int32")):
        assert_same(ops, "take", values, order[:, ::-2] - 1)
        assert_same(ops, "take", np.stack([values] * 2), order[:1])
        assert_same(ops, "unsort", values, order)
    for name in ("running_max", "running_min"):
        assert_same(ops, name, order - 5)
        assert_same(ops, name, order.astype("int32"))
    assert_same(ops, "search", ordered, np.hstack([x, -x, 2 * x]))
    assert_same(ops, "search", np.sort(order // 3), order)
    for k in (0, 2, 4, 11, 48):
        assert_same(ops, "count", x, np.resize(np.nan_to_num(x), (len(x), k)))


@pytest.mark.parametrize("m", [1, 13, 4500])
@pytest.mark.parametrize("places", [0, 2, 8])
def test_exact_sums(ops, m, places):
    rng = np.random.default_rng(m)
    x = rng.uniform(-1, 1, (4, m)) * 2.0 ** rng.integers(-1074, 1024, (4, m))
    x[1], x[2], x[3] = -0.0, rng.integers(-9, 9, m) / 2, rng.normal(size=m)
    assert_same(ops, "exact_sums", x, places)
    with pytest.raises(ValueError, match="exact_sums"):
        ops.exact_sums(np.array([1, np.nan]), places)


def test_any_layout(ops, dtype):
    x = awkward_rows(45, dtype)
    unaligned = np.frombuffer(b"." + x.tobytes(), dtype, offset=1).reshape(x.shape)
    for view in (unaligned, np.asfortranarray(x), x[::-1, ::-2], np.broadcast_to(x[0], x.shape)):
        compare(ops, view)
        np.testing.assert_equal(ops.contiguous(view[2:-1]), view[2:-1])


@pytest.mark.parametrize("missing", [False, True])
def test_weights(ops, missing, dtype):
    rng = np.random.default_rng(0)
    x = awkward_rows(300, dtype)[:3] if missing else rng.random((3, 300), dtype)
    own, n = rng.integers(0, 4, x.shape).astype(dtype), PORTABLE.total(x == x)
    for weights in (own, np.broadcast_to(own[0], x.shape), own * 0):
        assert_same(ops, "weigh", x, weights, n)
    own[:, 1], x[:, 1] = (-1, np.inf, np.nan), 0.5
    with np.errstate(all="ignore"):
        assert ops.weigh(x, own, n)[1].all()


def test_grids_and_polynomials(ops, dtype):
    rng = np.random.default_rng(0)
    x, heights = np.sort(rng.normal(size=(3, 701)).astype(dtype)), rng.random((3, 9), dtype)
    n, grid = np.array([[701], [300], [0]]), [np.full((3, 1), y, dtype) for y in (-2, 0.5)]
    assert_same(ops, "binned", x, n, *grid, 9)
    assert_same(ops, "interpolated", x, heights, *grid)
    assert_same(ops, "polynomials", x, heights, -2.0, 2.25)
    points = np.linspace(-2, 2, 9)
    tents = [np.interp(x[1, :300], points, peak).sum() for peak in np.eye(9)]
    np.testing.assert_allclose(PORTABLE.binned(x, n, *grid, 9)[1], tents, atol=1e-3)
    line = PORTABLE.interpolated(x, heights, *grid)[0]
    np.testing.assert_allclose(line, np.interp(x[0], points, heights[0]), atol=1e-6)


def test_the_recurrence(ops, dtype):
    x = np.random.default_rng(0).normal(size=(6, 999)).astype(dtype)
    wanted = signal.lfilter([1], [1, -0.9], x * np.where(np.arange(999), 0.25, 1))
    np.testing.assert_allclose(ops.ar1_filter(x, 0.9, 0.25), wanted, atol=20 * np.finfo(dtype).eps)


@pytest.mark.parametrize("n", [1, 5, 1300])
def test_running_limits(ops, dtype, n):
    rng = np.random.default_rng(0)
    x = np.where(rng.random((3, n)) < 0.05, np.nan, rng.random((3, n)) ** 6).astype(dtype)
    clock = np.cumulative_sum(rng.random((3, n)) < [[0], [0.5], [1]], axis=-1, include_initial=True)
    gain, decay = rng.random((3, n + 1)).astype(dtype) / 9, 1 / np.arange(1, n + 2, dtype=dtype)
    given = x, clock, gain, decay, np.array([[0.3, 0.7, 0.4]] * 3, dtype)
    wanted = PORTABLE.running_limits(*given)
    np.testing.assert_allclose(ops.running_limits(*given), wanted, 20 * np.finfo(dtype).eps)
    with pytest.raises(IndexError):
        ops.running_limits(x, clock + 1, *given[2:])


def test_hulls(ops, dtype):
    x = awkward_rows(200, dtype)
    y, n = np.sort(np.fmin(np.abs(x), 1)), PORTABLE.total(x == x)
    with np.errstate(all="ignore"):
        wanted = PORTABLE.tangents(y, n)
        np.testing.assert_allclose(ops.tangents(y, n), wanted, 300 * np.finfo(dtype).eps)
    assert_same(ops, "lower_hull", y[:1], n[:1])


@pytest.mark.parametrize("absolute", [False, True])
def test_exceedances(ops, absolute, dtype):
    x = np.random.default_rng(0).standard_cauchy((4, 19, 601)).round(2).astype(dtype)
    x[1], x[0, 0, :3], x[0, 1], x[2] = x[1] * 1e-30, (np.inf, -np.inf, np.nan), np.nan, x[2] // 9
    x[3, 0] = np.nan
    limits = np.sort(np.nan_to_num(x[:, 0], nan=-np.inf, posinf=np.inf, neginf=-np.inf))
    assert_same(ops, "exceedances", [x[..., :99], x[..., 99:]], limits, absolute)


def test_the_random_stream(ops, dtype):
    for width in (0, 1, 37, 600):
        assert_same(ops, "uniform", KEY, np.array([3, 2**31 - 1]), width, dtype)
    x, m = np.random.default_rng(0).random((4, 41), dtype), np.array([[41], [20], [3], [0]])
    for block in (1, 2, 7):
        assert_same(ops, "resample", KEY, np.arange(3, 9), x, m, block)
    assert_same(ops, "count_resampled", KEY, np.arange(99), m, 41, m * np.arange(11) // 10)


def test_the_normal_functions(ops):
    x = np.append(np.linspace(-37, 9, 100_001), [-np.inf, np.inf])
    # Both round x²/2 before the exponential, so the far tail is good to x²·eps.
    error = np.abs(ops.quick("ndtr", x) - special.ndtr(x))
    assert np.all(error <= 5e-16 * (4 + x.clip(-37, 0) ** 2) * special.ndtr(x))
    tails = np.logspace(-323, -1, 5000)
    u = np.concatenate([np.linspace(0, 1, 100_001), tails, 1 - tails, [np.nan, -1, 2]])
    np.testing.assert_allclose(ops.quick("ndtri", u), special.ndtri(u), rtol=3e-15)
    y = np.append(np.linspace(-750, 0, 9999), [-np.inf, np.nan])
    np.testing.assert_allclose(ops.quick("exp", y), np.exp(y), 5e-16, 1e-323)
    single = np.float32([0.3, 1e-20, 0.999])
    np.testing.assert_array_equal(
        ops.quick("ndtri", single), np.float32(special.ndtri(single.astype(float)))
    )


def test_a_seed_draws_the_same_bits_and_totals_on_every_processor(ops):
    drawn, kinds = hashlib.sha256(), (None, models.AR1(0.5), models.Equicorrelated(0.3))
    cases = [models.Gaussian(2000, 0.5, models.Normal(2, 1), dependence=x) for x in kinds]
    with mock.patch.object(runner, "load", return_value=runner.NumpyRunner(ops)):
        for model in cases:
            for dtype in ("float64", "float32"):
                drawn.update(model.draw(7, range(9), dtype=dtype).p.tobytes())
        study = fdrx.simulate(cases, ["bh", "storey", "holm"], replicates=40)
    rates = [[record[x] for x in ("fdr", "power_se", "pi0_mse")] for record in study.records()]
    totals = hashlib.sha256(str(rates).encode())
    assert drawn.hexdigest()[:16] == "1abe9888114678cc"
    assert totals.hexdigest()[:16] == "dba7e0713e0d0000"


X, OUT, ORDER = np.zeros((2, 4)), np.zeros((2, 4)), np.zeros((2, 4), np.int64)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((X, ORDER, OUT.astype("float32")), TypeError, "argument 3 has the wrong type"),
        ((X, ORDER.astype("int32"), OUT), TypeError, "argument 2 has the wrong type"),
        ((X.astype(">f8"), ORDER, OUT), TypeError, "no such type"),
        ((X, ORDER, OUT[:1]), ValueError, "argument 3 has the wrong number of rows"),
        ((X, ORDER[:, 1:].copy(), OUT), ValueError, "argument 2 has the wrong number of columns"),
        ((X[:, ::-1], ORDER, OUT), ValueError, "not C-contiguous"),
        ((X, ORDER, np.frombuffer(bytes(64)).reshape(2, 4)), ValueError, "read-only"),
        ((X, ORDER + 4, OUT), IndexError, "an index is out of range"),
        ((X, ORDER - 1, OUT), IndexError, "an index is out of range"),
        ((X, ORDER), IndexError, "tuple index"),
        ((X, None, OUT), TypeError, "bytes-like"),
    ],
)
def test_the_binding_checks_every_argument(ops, arguments, error, message):
    with pytest.raises(error, match=message):
        ops.kernels.unsort(*arguments)
    assert ops.kernels.unsort(X, ORDER, OUT) == 0


@pytest.mark.slow
def test_sizes_are_64_bit(ops):
    """Untouched memory reads as zeros, and takes up no room."""
    if ops.kernels.instruction_set != ops.kernels.instruction_sets()[0]:
        pytest.skip("once is enough")
    x = np.zeros(2**31 + 5, np.float32)
    x[-1] = 1
    present, outside = ops.count_and_check(x, 0, 0.5)
    assert (present, outside, ops.count(x, np.float32([0.5]))) == (x.size, True, x.size - 1)
