"""JAX and CuPy, against SciPy on NumPy. Each timing waits for the device to finish."""

import os
import subprocess
import sys
from functools import partial

import numpy as np

import fdrx

from .measure import JOBS, best_times, markdown, pvalues, scipy_bh, versus


def jax_default_device():
    import jax

    jax.config.update("jax_enable_x64", True)
    host = pvalues(500, 10_000)
    p, reject, adjust = jax.numpy.asarray(host), jax.jit(fdrx.reject), jax.jit(fdrx.adjust)
    np.testing.assert_allclose(adjust(p), scipy_bh(host), rtol=1e-12)
    np.testing.assert_array_equal(reject(p).rejected, scipy_bh(host) <= 0.05)
    scipy, *ours = best_times(
        partial(scipy_bh, host),
        *(lambda f=f: jax.block_until_ready(f(p)) for f in (reject, adjust)),
    )
    rows = [
        [f"`{name}`, 500 × 10,000", versus(scipy / t, target)]
        for name, t, target in zip(("reject", "adjust"), ours, (10, 3), strict=True)
    ]

    # SciPy reads its switch at import, hence a new process.
    done = subprocess.run(
        [sys.executable, "-m", __name__],
        env=os.environ | {"SCIPY_ARRAY_API": "1"},
        capture_output=True,
        text=True,
        check=True,
    )
    rows += [line.split("\t") for line in done.stdout.splitlines()]
    yield markdown(
        [f"under `jit` on {p.device.device_kind}, float64", "times as fast as SciPy on NumPy"], rows
    )


def scipy_on_jax():
    import jax

    jax.config.update("jax_enable_x64", True)
    host = np.random.default_rng(0).random((10, 200))
    p, ours = jax.numpy.asarray(host), jax.jit(fdrx.adjust)
    np.testing.assert_allclose(scipy_bh(p), ours(p))
    numpy, *on_jax = best_times(
        partial(scipy_bh, host),
        lambda: ours(p).block_until_ready(),
        lambda: scipy_bh(p).block_until_ready(),
        rounds=1,
    )
    for name, t in zip(("`adjust`", "SciPy's own JAX mode (eager)"), on_jax, strict=True):
        print(f"{name}, 10 × 200\t{numpy / t:.2g}")


def cupy_device():
    import cupy

    def finished(function, *arguments, **options):
        function(*arguments, **options)
        cupy.cuda.Device().synchronize()

    shapes, columns = [(200_000, 100), (2000, 10_000), (1, 20_000_000)], []
    for shape in shapes:
        host = pvalues(*shape)
        p = cupy.asarray(host)
        np.testing.assert_allclose(cupy.asnumpy(fdrx.adjust(p)), scipy_bh(host), rtol=1e-12)
        np.testing.assert_array_equal(
            cupy.asnumpy(fdrx.reject(p).rejected), fdrx.reject(host).rejected
        )
        scipy, *ours = best_times(
            partial(scipy_bh, host), *(partial(finished, job, p) for job in JOBS.values())
        )
        columns.append([f"{scipy / t:.0f}" for t in ours])
    yield markdown(
        ["times as fast as SciPy on NumPy", *(f"{n:,} × {m:,}" for n, m in shapes)],
        zip(JOBS, *columns, strict=True),
    )


if __name__ == "__main__":
    scipy_on_jax()
