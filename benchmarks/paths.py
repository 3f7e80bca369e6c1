"""The jobs beside the main ones, with this processor's vectors and with AVX2 alone."""

import json
import os
import subprocess
import sys
from functools import partial

import numpy as np

import fdrx
from fdrx_backends.numpy.library import Kernels

from . import measure
from .measure import best_times, figure, markdown, pvalues, scipy_bh

_AVX2 = {"NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR"}
if "avx2" in Kernels("baseline").instruction_sets():
    _AVX2["FDRX_INSTRUCTION_SET"] = "avx2"


def times():
    p, weights = pvalues(1000, 10_000), np.random.default_rng(1).random(10_000) + 0.5
    logs = np.log(p)
    np.testing.assert_array_equal(fdrx.reject(logs, log=True).rejected, fdrx.reject(p).rejected)
    jobs = {
        "SciPy": partial(scipy_bh, p),
        "`adjust`, BH": partial(fdrx.adjust, p),
        "`adjust`, BH, as one row": partial(fdrx.adjust, p, axis=None),
        "`qvalue`": partial(fdrx.qvalue, p),
        **{f"`adjust`, `{x}`": partial(fdrx.adjust, p, x) for x in ("holm", "hochberg", "gbs")},
        "`reject`, BH": partial(fdrx.reject, p),
        "`reject`, BH with `weights`": partial(fdrx.reject, p, weights=weights),
        "`reject`, BH with `log`": partial(fdrx.reject, logs, log=True),
        **{
            f"`reject`, `{x}`": partial(fdrx.reject, p, 0.05, x)
            for x in ("dkw", "pfdep", "quantile")
        },
        "`local_fdr`": partial(fdrx.local_fdr, p),
    }
    return dict(zip(jobs, best_times(*jobs.values(), rounds=2), strict=True))


def section():
    command, runs = [sys.executable, "-m", __name__, str(measure.SHRINK)], []
    rounds = 3 if measure.SHRINK == 1 else 1
    for settings in ({}, _AVX2) * rounds:  # In turns, since the machine's speed drifts.
        runs.append(json.loads(subprocess.check_output(command, env=os.environ | settings)))
    own, narrow = ({name: min(run[name] for run in runs[i::2]) for name in runs[0]} for i in (0, 1))
    rows = [[x, figure(own["SciPy"] / own[x]), figure(narrow[x] / own[x])] for x in list(own)[1:]]
    rows[1][1] = ""  # SciPy was timed on the batch.
    yield markdown(
        ["1,000 × 10,000", "times as fast as SciPy", "time with AVX2 alone, over that"], rows
    )


if __name__ == "__main__":
    measure.SHRINK = int(sys.argv[1])
    print(json.dumps(times()))
