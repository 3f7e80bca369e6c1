"""Timing, memory, data and tables."""

import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings

import numpy as np
from scipy import special, stats

import fdrx
from fdrx.methods._base import Needs
from fdrx.methods._names import PROCEDURES

#: Sizes are divided by this.
SHRINK = 1

METHODS = [name for name, x in PROCEDURES.items() if x.__needs__() == Needs()]
JOBS = {
    "`reject`, BH": fdrx.reject,
    "`reject`, Storey": lambda p, **options: fdrx.reject(p, method="storey", **options),
    "`adjust`, BH": fdrx.adjust,
    "`qvalue`": fdrx.qvalue,
}
warnings.simplefilter("ignore", fdrx.FallbackWarning)
warnings.simplefilter("ignore", fdrx.MisfitWarning)


def shrunk(n):
    return max(1, n // SHRINK)


def pvalues(rows, tests, effects=0.2):
    """One-sided z-tests in which a share of the tests have an effect of 2."""
    shape = (shrunk(rows), tests) if rows > 1 else (1, shrunk(tests))
    rng = np.random.default_rng(0)
    return special.ndtr(-rng.standard_normal(shape) - 2 * (rng.random(shape) < effects))


def scipy_bh(p):
    return stats.false_discovery_control(p, axis=-1)


def best_times(*functions, rounds=3):
    """The best time of each function. They take turns, so that a slow spell affects them alike."""
    best = [float("inf")] * len(functions)
    for _ in range(rounds if SHRINK == 1 else 1):
        for i, function in enumerate(functions):
            spent = 0
            while spent < 0.3 / SHRINK:
                start = time.perf_counter()
                function()
                elapsed = time.perf_counter() - start
                best[i], spent = min(best[i], elapsed), spent + elapsed
    return best


def extra_memory(function):
    """The peak of what `function` allocates, less the arrays that it returns, in bytes."""
    tracemalloc.start()
    result = function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak - sum(x.nbytes for x in (result if isinstance(result, tuple) else [result]))


def in_new_process(code):
    """The seconds and the peak resident megabytes of a new interpreter that runs `code` (Linux)."""
    report = "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", code + report], capture_output=True, text=True, check=True
    )
    return time.perf_counter() - start, int(done.stdout.split()[-1]) / 1024


def first_calls(p, functions, rounds=5):
    """The median time of each function of fdrx, as the first call of a new process."""
    code = (
        "import sys, time, numpy, fdrx; p = numpy.load(sys.argv[1]); start = time.perf_counter(); "
        "result = getattr(fdrx, sys.argv[2])(p); print(time.perf_counter() - start)"
    )
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := f"{folder}/p.npy", p)
        times = [
            [
                float(subprocess.check_output([sys.executable, "-c", code, path, x]))
                for x in functions
            ]
            for _ in range(rounds if SHRINK == 1 else 1)
        ]
    return np.median(times, axis=0)


def figure(value):
    return f"{value:.0f}" if value >= 20 else f"{value:.1f}" if value >= 3 else f"{value:.2f}"


def markdown(header, rows):
    return "\n".join(
        f"| {' | '.join(map(str, row))} |" for row in (header, ["---"] * len(header), *rows)
    )
