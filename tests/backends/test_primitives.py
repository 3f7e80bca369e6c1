"""Each library against the portable primitives. The C++ kernels have test_kernels.py."""

import numpy as np
import pytest
from scipy import signal, special

import fdrx
from fdrx_backends import primitives_of, runner_named, threefry
from fdrx_backends.numpy.primitives import NumpyPrimitives
from support.comparing import PORTABLE, awkward_rows, compare
from support.libraries import Library


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_plain_numpy(dtype):
    compare(NumpyPrimitives(), awkward_rows(3001, dtype))


@pytest.mark.parametrize("route", ["XlaPrimitives", "RoutedPrimitives"])
@pytest.mark.parametrize("bits", [32, 64])
@pytest.mark.slow
def test_jax(route, bits):
    with Library(f"jax-eager-{bits}") as library:
        import jax

        from fdrx_backends.jax import routes

        class Compiled:
            def __getattr__(self, name):
                bounds = (1, 2) if name == "count_and_check" else ()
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
    np.testing.assert_allclose(PORTABLE.ar1_filter(x, 0.99, 0.3), wanted, atol=1e-13)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize(
    "m", [1, 100, 300, 4500, *(pytest.param(m, marks=pytest.mark.slow) for m in (10_000, 28_001))]
)
def test_cuda(m, dtype, monkeypatch):
    monkeypatch.setattr("fdrx_backends.cupy.launch.MAX_BLOCKS", 1 if m <= 100 else 4)  # For turns.
    monkeypatch.setattr("fdrx_backends.cupy.plain._SORTED_AT_ONCE", 150_000)  # For chunks.
    with Library("cupy") as library:
        move = library.move
        library.move = lambda x: (
            move(np.repeat(x.T[::-1], 2, axis=0))[::-2].T
        )  # Strided, backwards.
        x = awkward_rows(m, dtype)
        x[(x > 0) & (x < np.finfo(dtype).tiny)] = 0  # CuPy takes a subnormal float32 as 0.
        compare(runner_named("cupy").ops, x, library)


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


@pytest.mark.parametrize("name", ["numpy-tuned", "cupy"])
def test_resamples_are_counted_as_by_the_portable_primitive(name):
    m = np.array([[41], [20], [3], [0]])
    key, ids, heads = threefry.key_of(5), np.arange(300), m * np.arange(11) // 10
    with Library(name) as library:
        ops = runner_named(library.kind).ops
        got = library(lambda *x: ops.count_resampled(*x[:3], 41, x[3]), key, ids, m, heads)
    np.testing.assert_array_equal(got, PORTABLE.count_resampled(key, ids, m, 41, heads))


@pytest.mark.parametrize(
    "name", ["numpy-portable", "numpy-tuned", "numpy-tuned-32", "jax-jit-64", "cupy"]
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


@pytest.mark.parametrize(
    "name",
    [
        *("numpy-portable", "numpy-tuned", "strict", "torch-own"),
        *(pytest.param(x, marks=pytest.mark.slow) for x in ("jax-jit", "cupy")),
    ],
)
def test_guo_romano_in_float32_far_in_the_tail(name):
    with Library(f"{name}-32") as on:
        adjusted = on(lambda p: fdrx.adjust(p, "guo_romano"), np.exp(np.linspace(-87, 0, 1500)))
    assert (adjusted <= 0.05).sum() == 1499
