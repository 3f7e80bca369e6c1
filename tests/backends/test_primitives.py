"""Every fast path against the portable primitive: Numba, XLA, host callbacks and CUDA."""

import numpy as np
import pytest
from scipy import signal, special

import fdrx
from fdrx_backends import Primitives, primitives_of, runner_named, threefry
from fdrx_backends.numpy.primitives import NumpyPrimitives
from support import fake_cupy
from support.libraries import Library

PORTABLE = Primitives(np)


def awkward_rows(m, dtype):
    rng, rank = np.random.default_rng(m), np.arange(1, m + 1)
    line = (rank * (0.05 / m)).astype(dtype)
    rows = [
        rng.random(m) ** 4,
        rng.integers(0, 21, m) / 20,
        np.where(rng.random(m) < 0.3, np.nan, rng.random(m) ** 8),
        line,
        np.nextafter(line, 1),
        (rank + 0.5) * 0.05 / m * (rank > m // 10),  # A staircase, on which iteration crawls.
        0.01 + rng.integers(0, 5000, m) * np.finfo(dtype).eps / 128,  # Packed keys tie.
        np.where(rank % 2, 0.0, -0.0),
        np.full(m, np.nan),
        np.where(rank % 4, rng.random(m) ** 8, np.copysign(np.nan, -1)),  # As from 0/0.
        # The staircase again, down to a crossing that has just enough values under it.
        np.where(rank > m // 10, rank + 0.5, rank - 0.5) * 0.05 / m,
    ]
    return rng.permuted(np.array(rows, dtype), axis=1)


def calls(x):
    """Each primitive's name and arguments."""
    n, m = x.shape
    slopes, caps = np.full((n, 1), 0.05 / m, x.dtype), np.ones((n, 1), x.dtype)
    limits = np.tile(np.arange(20, dtype=x.dtype) / 20, (n, 1))
    yield "survey", (x, 0.0, 0.5)
    yield "at_most", (x, slopes * 100)
    yield "count", (x, limits)
    yield "largest_at_most", (x, slopes * 100)
    yield "sort", (x,)
    for factor in (0.0, -0.5, 0.9995):
        yield "recur", (np.nan_to_num(x), factor, (1 - factor**2) ** 0.5)
    yield "running_max", (np.nan_to_num(x),)
    yield "running_min", (np.nan_to_num(x),)
    for slope, cap in (
        (slopes, caps),
        (slopes, caps / 50),
        (slopes * 0, caps),
        (slopes + np.inf, caps / 2),
    ):
        yield "last_crossing", (x, slope, cap)
        yield "marked_crossing", (x, slope, cap)
    factors = np.array([[1, 8, 0.5, 8, 1, 0], [1, 0.01, 0.02, 1, 0.002, 1]], x.dtype)
    yield "last_crossings", (x, slopes * factors[0], caps * factors[1])
    for scale, cap in ((caps * m, caps), (caps * m / 2, caps / 2), (caps * np.inf, caps)):
        yield "lowest_ratio", (x, scale, cap)


def compare(backend, x, library=None, rtol=0):
    move, back = (library.move, library.back) if library else (np.asarray, np.asarray)
    for name, arguments in calls(x):
        with np.errstate(all="ignore"):
            wanted = getattr(PORTABLE, name)(*arguments)
            got = getattr(backend, name)(
                *(move(a) if isinstance(a, np.ndarray) else a for a in arguments)
            )
        for a, b in zip(*(r if isinstance(r, tuple) else (r,) for r in (got, wanted)), strict=True):
            margin = 2000 * np.finfo(x.dtype).eps * np.abs(b).max() if name == "recur" else 0
            np.testing.assert_allclose(
                back(a), b, rtol=rtol if name == "lowest_ratio" else 0, atol=margin, err_msg=name
            )
    head = back(backend.smallest(move(x), move(x[:, :1] / 9)))
    wanted = PORTABLE.smallest(x, x[:, :1] / 9)
    np.testing.assert_array_equal(head, wanted[:, : head.shape[1]])
    assert np.isinf(wanted[:, head.shape[1] :]).all()
    ordered, order = map(back, backend.sort_with_order(move(x)))
    np.testing.assert_array_equal(ordered, PORTABLE.sort(x))
    np.testing.assert_array_equal(
        back(backend.unsort(move(ordered), move(order))), np.nan_to_num(x, nan=np.inf)
    )


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("m", [1, 7, 64, 3001])
def test_numba(m, dtype):
    rows = awkward_rows(m, dtype)
    compare(runner_named("numpy").ops, rows)
    compare(
        runner_named("numpy").ops, np.delete(rows, 6, axis=0)
    )  # Without it, keys need no fallback.


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_numba_shares_one_long_row_among_threads(threads, monkeypatch):
    for name in (
        "rows.LONG_ROW",
        "tuned.LONG_ROW",
        "sorting._FITS_CACHE",
        "sorting._PIECE",
    ):
        monkeypatch.setattr(f"fdrx_backends.numpy.{name}", 200)
    previous = fdrx.set_threads(threads)
    try:
        for row in awkward_rows(5003, "float64"):
            compare(runner_named("numpy").ops, row[None])
    finally:
        fdrx.set_threads(previous)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_plain_numpy_on_a_batch_and_on_long_vectors(dtype, monkeypatch):
    monkeypatch.setattr("fdrx_backends.numpy.primitives._LONG", 200)
    plain, rows = NumpyPrimitives(), awkward_rows(3001, dtype)
    compare(plain, rows)
    for row in rows:
        for name, arguments in calls(row[None]):
            vectors = [x[0] if isinstance(x, np.ndarray) else x for x in arguments]
            if name in ("last_crossing", "lowest_ratio"):
                with np.errstate(all="ignore"):
                    np.testing.assert_equal(
                        *(getattr(x, name)(*vectors) for x in (plain, PORTABLE))
                    )
        for x in (row, row - 0.01, np.where(row > 0.5, -np.inf, -row)):
            ordered, order = plain.sort_with_order(x)
            np.testing.assert_array_equal(ordered, PORTABLE.sort(x))
            np.testing.assert_array_equal(plain.unsort(ordered, order), np.fmin(x, np.inf))


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_grids(dtype):
    rng, tuned = np.random.default_rng(0), runner_named("numpy").ops
    x, heights = np.sort(rng.normal(size=(3, 700)).astype(dtype)), rng.random((3, 9), dtype)
    n, grid = np.array([[700], [300], [0]]), [np.full((3, 1), y, dtype) for y in (-2, 0.5)]
    for name, arguments in (("binned", (x, n, *grid, 9)), ("interpolated", (x, heights, *grid))):
        np.testing.assert_array_equal(*(getattr(y, name)(*arguments) for y in (tuned, PORTABLE)))
    points = np.linspace(-2, 2, 9)
    tents = [np.interp(x[1, :300], points, peak).sum() for peak in np.eye(9)]
    np.testing.assert_allclose(PORTABLE.binned(x, n, *grid, 9)[1], tents, atol=1e-3)
    line = PORTABLE.interpolated(x, heights, *grid)[0]
    np.testing.assert_allclose(line, np.interp(x[0], points, heights[0]), atol=1e-6)


@pytest.mark.parametrize("missing", [False, True])
def test_weights_that_rows_share(missing):
    x = awkward_rows(300, "float64")[:3] if missing else np.random.default_rng(0).random((3, 300))
    arguments = x, np.broadcast_to(np.arange(300.0), x.shape), PORTABLE.total(x == x)
    np.testing.assert_equal(runner_named("numpy").ops.weigh(*arguments), PORTABLE.weigh(*arguments))


def test_numba_sorts_negative_values():
    x = -np.exp(np.random.default_rng(0).normal(0, 30, (3, 500)))
    x[0, :3] = -np.inf, np.nan, 0
    np.testing.assert_array_equal(runner_named("numpy").ops.sort_with_order(x)[0], PORTABLE.sort(x))


@pytest.mark.parametrize("route", ["XlaPrimitives", "RoutedPrimitives"])
@pytest.mark.parametrize("bits", [32, 64])
@pytest.mark.slow
def test_jax(route, bits):
    with Library(f"jax-eager-{bits}") as library:
        import jax

        from fdrx_backends.jax import routes

        class Compiled:
            def __getattr__(self, name):
                bounds = (1, 2) if name == "survey" else ()
                return jax.jit(getattr(ops, name), static_argnums=bounds)

        ops, m = getattr(routes, route)(), 700 if route == "XlaPrimitives" else 3700
        compare(
            Compiled(), awkward_rows(m, library.dtype), library, 4 * np.finfo(library.dtype).eps
        )


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_torch(dtype):
    with Library("torch") as library:
        compare(primitives_of(library.move([0.5])), awkward_rows(300, dtype), library)


def test_the_recurrence_is_an_autoregression():
    x = np.random.default_rng(0).normal(size=(2, 999))
    wanted = signal.lfilter([1], [1, -0.99], x * np.where(np.arange(999), 0.3, 1))
    np.testing.assert_allclose(PORTABLE.recur(x, 0.99, 0.3), wanted, atol=1e-13)


@pytest.mark.parametrize("name", ["cupy-shim", "cupy"])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("m", [1, 300, 4096, 4500, pytest.param(23_001, marks=pytest.mark.slow)])
def test_cuda(name, m, dtype, monkeypatch):
    monkeypatch.setattr("fdrx_backends.cupy.launch.MAX_BLOCKS", 4)  # So that blocks take turns.
    monkeypatch.setattr(fake_cupy, "free_memory", [1_500_000])  # So that sorts are chunked.
    with Library(name) as library:
        move = library.move
        library.move = lambda x: (
            move(np.repeat(x.T[::-1], 2, axis=0))[::-2].T
        )  # Strided, backwards.
        compare(runner_named("cupy").ops, awkward_rows(m, dtype), library)


@pytest.mark.parametrize("kind", ["jax-jit", "torch"])
@pytest.mark.parametrize(("bits", "largest", "rtol"), [(64, 1e7, 1e-9), (32, 1e4, 2e-3)])
def test_the_incomplete_beta_function(kind, bits, largest, rtol):
    rng = np.random.default_rng(0)
    a, b = np.exp(rng.uniform(-2, np.log(largest), (2, 3000))).astype(f"float{bits}")
    x = special.betaincinv(a, b, rng.random(3000) ** 6).astype(a.dtype).clip(1e-30)
    with Library(f"{kind}-{bits}") as library:
        got = library(lambda *x: primitives_of(x[0]).special("betainc", *x), a, b, x)
    np.testing.assert_allclose(
        got, special.betainc(*(v.astype(float) for v in (a, b, x))), rtol=rtol, atol=1e-35
    )


def test_the_stream_is_threefry_as_jax_computes_it():
    jax = pytest.importorskip("jax")
    from jax.extend.random import threefry_2x32

    key = threefry.key_of(0xDEADBEEF_12345678)
    ids = np.array([0, 5, 2**31 - 1])
    columns = np.arange(4)
    counters = np.array(np.meshgrid(ids, columns, indexing="ij"), np.uint32)
    wanted = threefry_2x32(jax.numpy.asarray(key.view(np.uint32)), counters)
    np.testing.assert_array_equal(
        np.array(threefry.words(np, key, ids, columns)).view(np.uint32), wanted
    )


@pytest.mark.parametrize(
    "name",
    [
        "numpy-tuned",
        "numpy-tuned-32",
        "jax-eager-32",
        "jax-eager-64",
        "cupy-shim",
        "cupy",
        "cupy-32",
    ],
)
def test_uniforms_are_the_same_on_every_backend(name):
    with Library(name) as library:
        key, ids = threefry.key_of(2**64 - 1), np.array([3, 2**31 - 1])
        got = runner_named(library.kind).ops.uniform(
            library.move(key), library.move(ids), 2500, library.dtype
        )
        np.testing.assert_array_equal(
            library.back(got), PORTABLE.uniform(key, ids, 2500, library.dtype)
        )


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_uniforms_are_never_0_or_1_and_precise_near_0(dtype):
    high, low = np.array([[0, 0, 1, -1], [0, 12345, 0, -1]], np.int32)
    u = threefry.to_uniform(np, high, low, dtype)
    np.testing.assert_allclose(
        u[:3], np.array([0.5, 12345.5, 2**32 + 0.5]) / 2.0**64, rtol=np.finfo(dtype).eps
    )
    assert u[3] == np.nextafter(dtype(1), dtype(0))


def test_indices_are_the_high_half_of_the_product():
    rng = np.random.default_rng(0)
    word, n = rng.integers(0, 2**32, 5000, np.uint64), rng.integers(1, 2**31, 5000, np.uint64)
    np.testing.assert_array_equal(
        threefry.to_index(word.astype(np.int32), n.astype(np.int32)), word * n >> 32
    )


@pytest.mark.parametrize("block", [1, 2, 7])
def test_numba_resamples_as_the_portable_primitive(block):
    arguments = (
        threefry.key_of(5),
        np.arange(3, 9),
        np.random.default_rng(0).random((4, 41)),
        np.array([[41], [20], [3], [0]]),
        block,
    )
    np.testing.assert_array_equal(
        runner_named("numpy").ops.resample(*arguments), PORTABLE.resample(*arguments)
    )


@pytest.mark.parametrize("name", ["numpy-tuned", "cupy-shim", "cupy"])
def test_resamples_are_counted_as_by_the_portable_primitive(name):
    m = np.array([[41], [20], [3], [0]])
    key, ids, heads = threefry.key_of(5), np.arange(300), m * np.arange(11) // 10
    with Library(name) as library:
        ops = runner_named(library.kind).ops
        got = library(lambda *x: ops.count_resampled(*x[:3], 41, x[3]), key, ids, m, heads)
    np.testing.assert_array_equal(got, PORTABLE.count_resampled(key, ids, m, 41, heads))


def test_the_fast_normal_functions():
    normal = runner_named("numpy").ops.normal
    x = np.append(np.linspace(-37, 9, 100_001), [-np.inf, np.inf])
    # Both round x²/2 before the exponential, so the far tail is good to x²·eps.
    assert np.all(
        np.abs(normal("ndtr", x) - special.ndtr(x))
        <= 5e-16 * (4 + x.clip(-37, 0) ** 2) * special.ndtr(x)
    )
    u = np.concatenate([np.linspace(0, 1, 100_001), np.logspace(-300, -1, 1000)])
    np.testing.assert_allclose(normal("ndtri", u), special.ndtri(u), rtol=3e-15)


@pytest.mark.parametrize(
    "name", ["numpy-tuned", "numpy-tuned-32", "jax-jit-64", "cupy-shim", "cupy"]
)
@pytest.mark.parametrize("absolute", [False, True])
def test_exceedances(name, absolute):
    rng = np.random.default_rng(0)
    x = rng.standard_cauchy((3, 19, 2100)).round(2)
    x[1], x[0, 0, :3], x[0, 1], x[2] = x[1] * 1e-30, (np.inf, -np.inf, np.nan), np.nan, x[2] // 9
    limits = np.sort(np.nan_to_num(x[:, 0], nan=-np.inf, posinf=np.inf, neginf=-np.inf))
    with Library(name) as library:
        x, limits = x.astype(library.dtype), limits.astype(library.dtype)
        ops = runner_named(library.kind).ops
        got = library(
            lambda x, y: ops.exceedances([x[..., :99], x[..., 99:]], y, absolute), x, limits
        )
    np.testing.assert_equal(got, PORTABLE.exceedances([x], limits, absolute))


@pytest.mark.parametrize("name", ["numpy-portable", "numpy-tuned", "strict", "jax-jit-64"])
def test_tangents(name):
    x = awkward_rows(200, "float64")
    y, n = np.sort(np.fmin(np.abs(x), 1)), np.sum(x == x, axis=1, keepdims=True)
    run = np.arange(200) + 1.0 - np.arange(200)[:, None]
    ratios = np.where(
        (run > 0) & (np.arange(200) < n[..., None]), y[:, None] / np.maximum(run, 1), np.inf
    )
    with Library(name) as library:
        got = library(lambda y, n: primitives_of(y).tangents(y, n), y, n)
    np.testing.assert_allclose(got, ratios.min(axis=-1), rtol=1e-12)
