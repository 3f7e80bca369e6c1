"""What the CuPy backend asks of a device, counted on the dry runtime. Nothing here ran on one."""

import json
import subprocess
import sys
import time
import warnings
from functools import partial
from pathlib import Path

ROWS, TESTS, RESAMPLES = 200, 10_000, 100
BYTES_A_SECOND = 1.5e12  # An A100's memory.
_CHUNKS = 32


def jobs(p):
    """Each job, with the number of values that it works on."""
    import fdrx

    def study(methods, alpha, **options):
        model = fdrx.models.Gaussian(TESTS, 0.8, **options)
        return lambda: fdrx.simulate(model, methods, alpha, replicates=ROWS, backend="cupy")

    calls = {
        "`reject`, BH": lambda: fdrx.reject(p),
        "`reject`, Storey": lambda: fdrx.reject(p, method="storey"),
        "`adjust`, BH": lambda: fdrx.adjust(p),
        "`qvalue`": lambda: fdrx.qvalue(p),
        "`adjust`, BH, as rows of 100,000": lambda: fdrx.adjust(p.reshape(-1, 100_000)),
        "`adjust`, BH, as one row": lambda: fdrx.adjust(p.reshape(1, -1)),
        "study, BH": study("bh", 0.05),
        "study, 3 methods × 2 levels": study(["bh", "storey", "bky"], [0.05, 0.1]),
        "study, BH under AR(1)": study("bh", 0.05, dependence=fdrx.models.AR1(0.5)),
    }
    return {name: (call, p.size) for name, call in calls.items()} | {
        "`bootstrap` of Storey's π̂0, by resampled value": (
            lambda: fdrx.bootstrap(p, "storey", n_resamples=RESAMPLES, seed=0),
            p.size * RESAMPLES,
        )
    }


def _counts(ledger, values):
    return {
        "bytes a value": round(ledger.traffic / values, 1),
        "of them in Thrust's sort": round(ledger.sort_traffic / values),
        "launches": len(ledger.launches),
        "waits": ledger.waits,
    }


def _chunk(driver, m):
    """A long study's means for one chunk. The host's time is all that the call takes here."""
    import fdrx
    from fdrx_backends import runner_named

    rows = runner_named("cupy").study_rows(m)
    model = fdrx.models.Gaussian(m, 0.8)
    study = partial(fdrx.simulate, model, "bh", replicates=_CHUNKS * rows, backend="cupy")
    ledger = driver.measure(study)
    launches, traffic, copied = len(ledger.launches), ledger.traffic, ledger.bytes_to_host
    times, driver.counts_bytes = [], False
    for _ in range(3):
        start = time.perf_counter()
        study()
        times.append(time.perf_counter() - start)
    driver.counts_bytes = True
    host, device = (1000 * t / _CHUNKS for t in (min(times), traffic / BYTES_A_SECOND))
    return {
        "replicates": f"{rows:,}",
        "launches": launches // _CHUNKS,
        "bytes copied to the host": f"{copied // _CHUNKS:,}",
        "the host's time, ms": f"{host:.1f}",
        "its traffic's time at 1.5 TB/s, ms": f"{device:.1f}",
        "the first over the second": f"{host / device:.2f}",
    }


def _measure():
    from . import dry_runtime

    driver = dry_runtime.start()
    import cupy

    import fdrx

    warnings.simplefilter("ignore", UserWarning)  # The values mean nothing.
    fdrx.reject(cupy.empty((ROWS, TESTS)))
    compiled = driver.n_compiled
    calls = jobs(cupy.empty((ROWS, TESTS)))
    counts = {name: _counts(driver.measure(call), size) for name, (call, size) in calls.items()}
    cupy.cuda.set_allocator(cupy.cuda.MemoryPool().malloc)  # As users have.
    chunks = {f"m = {m:,}": _chunk(driver, m) for m in (100, 10_000)}
    return {"jobs": counts, "chunks": chunks, "compiled": compiled}


def in_new_process():
    root = Path(__file__).parent.parent
    return json.loads(subprocess.check_output([sys.executable, "-m", __name__], cwd=root))


def section():
    from .measure import markdown

    found = in_new_process()
    yield f"A process's first `reject` compiles {found['compiled']} sources, its checks included."
    for title, table in ((f"{ROWS} × {TESTS:,}", "jobs"), ("a chunk of a study of BH", "chunks")):
        rows = found[table]
        header = [title, *next(iter(rows.values()))]
        yield markdown(header, [[name, *row.values()] for name, row in rows.items()])


if __name__ == "__main__":
    print(json.dumps(_measure()))
