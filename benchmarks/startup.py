"""New processes, with an empty kernel cache and a full one, against a process without Numba."""

import os
import subprocess
import sys
import tempfile
import time
from statistics import median

from .measure import figure, markdown, shrunk

_DATA = "import numpy, fdrx; p = numpy.random.default_rng(0).random(({}, 10_000))\n"
_NO_NUMBA = "import sys; sys.modules['numba'] = None\n"


def seconds(code, cache, kernels="auto"):
    settings = {"NUMBA_CACHE_DIR": cache, "FDRX_KERNELS": kernels, "PYTHONDONTWRITEBYTECODE": ""}
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | settings,
        stdout=subprocess.DEVNULL,
        check=True,
    )
    return time.perf_counter() - start


def section():
    jobs = {
        "`reject`, a million p-values": _DATA.format(shrunk(100)) + "fdrx.reject(p)",
        "`adjust`, 20 million": _DATA.format(shrunk(2000)) + "fdrx.adjust(p)",
        "`adjust`, 40 million": _DATA.format(shrunk(4000)) + "fdrx.adjust(p)",
        "`reject`, 20 million, 100 times": _DATA.format(shrunk(2000))
        + "for _ in range(100): fdrx.reject(p)",
        "`fdrx simulate`": "from fdrx.cli import main; main(['simulate'])",
    }
    rows = []
    with tempfile.TemporaryDirectory() as full:
        for name, code in jobs.items():
            seconds(code, full, "now")
            runs = []
            for _ in range(1 if "times" in name else 5):
                with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as empty:
                    runs.append(
                        [seconds(_NO_NUMBA + code, full), seconds(code, full), seconds(code, empty)]
                    )
            rounds = [(plain, cold / plain, warm / plain) for plain, warm, cold in runs]
            rows.append([name, *(figure(median(x)) for x in zip(*rounds, strict=True))])
    yield markdown(
        ["", "seconds without Numba", "empty cache, over that", "full cache, over that"], rows
    )
