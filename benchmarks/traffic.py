"""What the CuPy backend asks of a device, counted on the dry runtime. Nothing here is a timing."""

import json
import subprocess
import sys
import warnings
from pathlib import Path

ROWS, TESTS, RESAMPLES = 200, 10_000, 100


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


def counts():
    """For each job: bytes for each value, launches, sorts by Thrust, and waits."""
    root = Path(__file__).parent.parent
    return json.loads(subprocess.check_output([sys.executable, "-m", __name__], cwd=root))


def section():
    from .measure import markdown

    rows = [[name, f"{size:.1f}", *others] for name, (size, *others) in counts().items()]
    yield markdown([f"{ROWS} × {TESTS:,}", "bytes a value", "launches", "sorts", "waits"], rows)


if __name__ == "__main__":
    from . import dry_runtime

    driver = dry_runtime.start()
    import cupy

    warnings.simplefilter("ignore", UserWarning)  # The values mean nothing.
    found = {}
    for name, (call, values) in jobs(cupy.empty((ROWS, TESTS))).items():
        ledger = driver.measure(call)
        found[name] = ledger.traffic / values, len(ledger.launches), len(ledger.sorts), ledger.waits
    print(json.dumps(found))
    dry_runtime.finish()
