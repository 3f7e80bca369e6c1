"""JAX and PyTorch, against SciPy on NumPy. Each timing waits for the device to finish."""

import os
import subprocess
import sys
from functools import partial
from itertools import product

import numpy as np

import fdrx

from . import measure
from .measure import METHODS, best_times, figure, markdown, pvalues, scipy_bh, shrunk


def _in_new_process(name, **settings):
    """The rows that a function of this module prints. JAX and SciPy read some settings once."""
    command = [sys.executable, "-m", __name__, name, str(measure.SHRINK)]
    printed = subprocess.check_output(command, env=os.environ | settings, text=True)
    return [line.split("\t") for line in printed.splitlines()]


def _jax():
    import jax

    jax.config.update("jax_enable_x64", True)
    return jax


def _jitted_speeds(jobs):
    jax, host = _jax(), pvalues(500, 10_000)
    p, compiled = jax.numpy.asarray(host), [jax.jit(job) for job in jobs]
    for job, fast in zip(jobs, compiled, strict=True):
        np.testing.assert_allclose(
            *(jax.tree.leaves(x)[0] for x in (fast(p), job(host))), rtol=1e-9
        )
    calls = (lambda f=f: jax.block_until_ready(f(p)) for f in compiled)
    scipy, *ours = best_times(partial(scipy_bh, host), *calls, rounds=2)
    return [scipy / t for t in ours]


def jax_default_device():
    methods = {name: partial(fdrx.reject, method=name) for name in METHODS}
    speeds = _jitted_speeds([fdrx.adjust, fdrx.qvalue, *methods.values()])
    by_method = dict(zip(methods, speeds[2:], strict=True))
    slowest = min(by_method, key=by_method.get)
    rows = [
        ["`reject`, BH", figure(by_method["bh"])],
        ["`reject`, `right_boundary`", figure(by_method["right_boundary"])],
        [f"`reject`, the slowest method (`{slowest}`)", figure(by_method[slowest])],
        ["`adjust`", figure(speeds[0])],
        ["`qvalue`", figure(speeds[1])],
        *_in_new_process("adjust_on", JAX_PLATFORMS="cpu", JAX_NUM_CPU_DEVICES="4"),
        *_in_new_process("adjust_on", FDRX_HOST_CALLBACKS="0"),
        *_in_new_process("scipy_on_jax", SCIPY_ARRAY_API="1"),
    ]
    device = _jax().devices()[0].device_kind
    header = [f"under `jit` on {device}, float64, 500 × 10,000", "times as fast as SciPy on NumPy"]
    yield markdown(header, rows)
    yield markdown(["studies on JAX", "ratio of times"], _jax_studies())


def adjust_on():
    (speed,) = _jitted_speeds([fdrx.adjust])
    n = _jax().device_count()
    if os.environ.get("FDRX_HOST_CALLBACKS") == "0":
        print(f"`adjust`, without host callbacks\t{speed:.2g}")
    else:
        print(f"`adjust`, unsharded, with {n} devices\t{figure(speed)}")


def _jax_studies():
    jax, models = _jax(), fdrx.models

    def compiled_afresh(grid):
        jax.clear_caches()
        fdrx.simulate(grid, ["bh", "storey"], replicates=shrunk(1000), backend="jax")

    grid = [
        models.Gaussian(1000, pi0, effect, dependence=models.Equicorrelated(rho))
        for pi0, effect, rho in product((0.5, 0.8, 0.9), (1, 2), (0.2, 0.5))
    ]
    one, twelve = best_times(partial(compiled_afresh, grid[:1]), partial(compiled_afresh, grid))
    yield [
        "12 models over one, with compiling: m = 1,000, 1,000 replicates",
        figure(twelve / one),
    ]
    study = partial(fdrx.simulate, models.Gaussian(10_000, 0.8), "bh", replicates=shrunk(2000))
    assert study(backend="jax").records()[0]["fdr"] == study().records()[0]["fdr"]
    on_jax, on_numpy = best_times(partial(study, backend="jax"), study)
    yield ["JAX over NumPy: m = 10,000, BH, 2,000 replicates", figure(on_jax / on_numpy)]


def torch_on_cpu():
    import torch

    host = pvalues(2000, 10_000)
    p, tracked = torch.asarray(host), torch.asarray(host[:200]).requires_grad_()
    np.testing.assert_allclose(fdrx.adjust(p), scipy_bh(host), rtol=1e-12)
    np.testing.assert_allclose(fdrx.adjust(tracked).detach(), scipy_bh(host[:200]), rtol=1e-12)
    scipy, reject, adjust, own = best_times(
        partial(scipy_bh, host),
        partial(fdrx.reject, p),
        partial(fdrx.adjust, p),
        partial(fdrx.adjust, tracked),
    )
    rows = [
        ["`reject`", figure(scipy / reject)],
        ["`adjust`", figure(scipy / adjust)],
        ["`adjust`, 200 rows that need a gradient", f"{scipy / own * len(tracked) / len(p):.1f}"],
    ]
    yield markdown(["CPU tensors", "times as fast as SciPy on NumPy"], rows)


def scipy_on_jax():
    jax, host = _jax(), np.random.default_rng(0).random((10, 200))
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


if __name__ == "__main__":
    measure.SHRINK = int(sys.argv[2])
    globals()[sys.argv[1]]()
