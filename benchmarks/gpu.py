"""A GPU through CuPy, and through JAX and PyTorch if they see it. Each timing waits for it."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np

import fdrx

from .measure import JOBS, best_times, figure, markdown, pvalues, scipy_bh, shrunk


class Library(NamedTuple):
    title: str
    backend: str
    move: Callable
    fetch: Callable
    #: Returns when the device has finished with a result.
    wait: Callable

    def finished(self, function, *arguments, **options):
        self.wait(result := function(*arguments, **options))
        return result


NUMPY = Library("NumPy", "numpy", np.asarray, np.asarray, id)


def libraries():
    import cupy

    yield Library(
        "CuPy", "cupy", cupy.asarray, cupy.asnumpy, lambda _: cupy.cuda.Device().synchronize()
    )
    if find_spec("jax"):
        import jax

        if jax.default_backend() == "gpu":
            jax.config.update("jax_enable_x64", True)
            yield Library("JAX", "jax", jax.numpy.asarray, np.asarray, jax.block_until_ready)
    if find_spec("torch"):
        import torch

        if torch.cuda.is_available():
            torch.set_default_device("cuda")
            yield Library(
                "PyTorch",
                "torch",
                torch.as_tensor,
                lambda x: x.cpu().numpy(),
                lambda _: torch.cuda.synchronize(),
            )


def section(has_gpu=True):
    import cupy

    found = [NUMPY, *libraries()]
    titles = [f"fdrx on {x.title}" for x in found]
    yield cupy.cuda.runtime.getDeviceProperties(0)["name"].decode() + f", CuPy {cupy.__version__}."
    yield markdown(
        [
            "times as fast as SciPy on NumPy",
            "shape",
            *titles,
            "on CuPy, with copies",
            "CuPy script",
        ],
        (row for shape in SHAPES for row in _array_rows(found, pvalues(*shape))),
    )
    jobs = [*_studies(found), _bootstrap(found), _permutations(found)]
    yield markdown(
        ["times as fast as fdrx on NumPy", "its seconds", *titles[1:], "CuPy script"],
        (_row(name, calls) for name, calls in jobs),
    )
    if has_gpu:
        yield markdown(["CuPy's cache", "seconds for a process's first `reject`"], _first_calls())


def _row(name, calls):
    numpy, *others = best_times(*calls, rounds=2)
    return [name, f"{numpy:.2f}", *(figure(numpy / t) for t in others)]


FIRST_CALL = """
import time, cupy, numpy, fdrx
p = cupy.asarray(numpy.random.default_rng(0).random((100, 10_000)))
start = time.perf_counter()
fdrx.reject(p)
print(time.perf_counter() - start)
"""


def _first_calls():
    with tempfile.TemporaryDirectory() as folder:
        settings = os.environ | {"CUPY_CACHE_DIR": folder, "CUDA_CACHE_PATH": folder}
        for state in ("empty", "filled"):
            seconds = subprocess.check_output([sys.executable, "-c", FIRST_CALL], env=settings)
            yield [state, figure(float(seconds))]


# Arrays

SHAPES = [(200_000, 100), (2000, 10_000), (1, 20_000_000)]


def reject_script(p):
    import cupy

    ordered, m = cupy.sort(p, axis=-1), p.shape[-1]
    passing = cupy.where(ordered <= 0.05 * cupy.arange(1, m + 1) / m, ordered, -1)
    return p <= passing.max(axis=-1, keepdims=True)


def _first(result):
    return result[0] if isinstance(result, tuple) else result


def _array_rows(found, host):
    cupy, inputs = found[1], [x.move(host) for x in found]
    np.testing.assert_allclose(fdrx.adjust(host), scipy_bh(host), rtol=1e-12)
    (scipy,) = best_times(partial(scipy_bh, host), rounds=2)
    for name, job in JOBS.items():
        calls = [partial(x.finished, job, p) for x, p in zip(found, inputs, strict=True)]
        wanted = _first(job(host))
        for library, call in zip(found, calls, strict=True):
            np.testing.assert_allclose(library.fetch(_first(call())), wanted, rtol=1e-9)
        calls.append(lambda job=job: cupy.fetch(_first(job(cupy.move(host)))))
        if job is fdrx.reject:
            calls.append(partial(cupy.finished, reject_script, inputs[1]))
            np.testing.assert_array_equal(cupy.fetch(calls[-1]()), wanted)
        speeds = [figure(scipy / t) for t in best_times(*calls, rounds=2)]
        yield [name, "{:,} × {:,}".format(*host.shape), *speeds, *[""] * (job is not fdrx.reject)]


# Studies and resampling


def _chunks(n, width):
    """The sizes of chunks of up to 2²⁶ values."""
    step = max(1, (1 << 26) // width)
    return [min(step, n - start) for start in range(0, n, step)]


def study_script(m, replicates):
    """The FDR and power of BH."""
    import cupy
    from cupyx.scipy.special import ndtr

    rng, effects, totals = cupy.random.default_rng(0), m // 5, 0
    for n in _chunks(replicates, m):
        z = rng.standard_normal((n, m))
        z[:, :effects] += 2
        rejected = reject_script(ndtr(-z))
        true, found = rejected[:, :effects].sum(axis=1), rejected.sum(axis=1)
        totals += cupy.stack([(found - true) / cupy.maximum(found, 1), true / effects]).sum(axis=1)
    return totals.get() / replicates


def _studies(found):
    for m in (100, 10_000):
        n = max(shrunk(shrunk(10**9)) // m, 100)
        study = partial(
            fdrx.simulate, fdrx.models.Gaussian(m, 0.8), "bh", replicates=n, dtype="float64"
        )
        calls = [partial(study, backend=x.backend) for x in found]
        wanted, *records = (call().records()[0] for call in calls)
        for name, scripted in zip(("fdr", "power"), study_script(m, n), strict=True):
            np.testing.assert_allclose([x[name] for x in records], wanted[name], rtol=1e-6)
            assert abs(scripted - wanted[name]) < 7 * wanted[f"{name}_se"]
        yield f"a study of BH, {n:,} × {m:,}", [*calls, partial(study_script, m, n)]


def bootstrap_script(p, n_resamples):
    """The standard error of Storey's π̂0."""
    import cupy

    rng, m, is_large = cupy.random.default_rng(0), len(p), p > 0.5
    counts = [is_large[rng.integers(0, m, (n, m))].sum(axis=1) for n in _chunks(n_resamples, m)]
    return float(cupy.concatenate(counts).std()) / (0.5 * m)


def _bootstrap(found):
    (host,), n = pvalues(1, 100_000), shrunk(10_000)
    job = partial(fdrx.bootstrap, statistic="storey", n_resamples=n, seed=0)
    calls = [partial(x.finished, job, x.move(host)) for x in found]
    script = partial(bootstrap_script, found[1].move(host), n)
    errors = [float(call().standard_error) for call in calls]
    np.testing.assert_allclose(errors, errors[0], rtol=1e-9)
    np.testing.assert_allclose(script(), errors[0], rtol=5 / np.sqrt(n))
    return f"`bootstrap` of Storey's π̂0, {n:,} × {len(host):,}", [*calls, script]


def permutation_script(data, labels, n_resamples):
    """The unadjusted p-values of Welch's t."""
    import cupy

    rng, n1, n0 = cupy.random.default_rng(0), int(labels.sum()), int((~labels).sum())
    z = (data - data.mean(axis=0)) / (data.std(axis=0) * np.sqrt(len(data)))

    def statistics(marks):
        s, q = marks @ z, marks @ (z * z)
        error = (q - s * s / n1) / (n1 * (n1 - 1)) + (1 - q - s * s / n0) / (n0 * (n0 - 1))
        return abs(s) / cupy.sqrt(error)

    limits, counts = statistics(cupy.asarray(labels * 1.0)) - 1e-9, 1
    for n in _chunks(n_resamples, data.shape[1]):
        marks = rng.random((n, len(data))).argsort(axis=1) < n1
        counts += (statistics(marks * 1.0) >= limits).sum(axis=0)
    return counts.get() / (n_resamples + 1)


def _permutations(found):
    labels, m, n = np.arange(38) >= 27, shrunk(20_000), shrunk(50_000)
    host = np.random.default_rng(0).normal(size=(38, m)) + np.outer(labels, np.arange(m) < m // 10)
    job = partial(fdrx.permutation_test, labels=labels, n_resamples=n, seed=0)
    calls = [partial(x.finished, job, x.move(host)) for x in found]
    script = partial(permutation_script, found[1].move(host), labels, n)
    wanted = calls[0]()
    for library, call in zip(found, calls, strict=True):
        np.testing.assert_allclose(library.fetch(call().p_max_t), wanted.p_max_t, rtol=1e-9)
    np.testing.assert_allclose(script(), wanted.p, atol=4 / np.sqrt(n))
    return f"`permutation_test`, {n:,} × {m:,} features", [*calls, script]
