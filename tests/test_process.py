"""What fdrx does to the process around it: imports, threads, fork and the kernel cache."""

import os
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import fdrx
from support.data import ROOT, mixture
from support.libraries import run_python

LARGE = "import numpy as np, fdrx; p = np.random.default_rng(0).random((300, 4000)) ** 3\n"


def test_importing_and_a_small_call_load_nothing_heavy():
    printed = run_python("""
        import sys, numpy, fdrx
        p = numpy.linspace(0, 1, 1000)
        fdrx.reject(p), fdrx.adjust(p), fdrx.qvalue(p)
        heavy = "numba jax cupy matplotlib scipy.stats pandas xarray dask torch rich".split()
        print([name for name in heavy if name in sys.modules])
    """)
    assert printed == "[]\n"


def test_the_answers_are_the_same_without_numba():
    code = LARGE + (
        "print(fdrx.adjust(p).sum(), fdrx.reject(p).n_rejected.sum(), "
        "fdrx.simulate(fdrx.models.Gaussian(50, .5), 'bh', replicates=99))"
    )
    assert run_python("import sys; sys.modules['numba'] = None\n" + code) == run_python(code)


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    # A file where a folder is needed blocks the cache for root too, which permissions would not.
    shutil.copytree(
        ROOT / "backends/fdrx_backends",
        tmp_path / "fdrx_backends",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    blocker = tmp_path / "fdrx_backends/numpy/__pycache__"
    blocker.touch()
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocker))
    code = LARGE + (
        "import fdrx_backends as b; print(b.__file__, type(b.backend_of(p)).__name__, "
        "fdrx.reject(p).n_rejected.min() > 0)"
    )
    printed = run_python(code, env=os.environ | nowhere | {"PYTHONPATH": str(tmp_path)})
    assert printed.split() == [str(tmp_path / "fdrx_backends/__init__.py"), "TunedBackend", "True"]


def test_a_forked_child_can_use_threads():
    code = LARGE + (
        "import multiprocessing\n"
        "def total(_): return fdrx.reject(p).n_rejected.sum()\n"
        "fdrx.set_threads(2); before = total(0)\n"
        "with multiprocessing.get_context('fork').Pool(2) as pool: print(pool.map(total, "
        "[0, 1]) == [before] * 2)"
    )
    assert run_python(code) == "True\n"


def test_callers_threads():
    batches = [mixture((200, 4000), seed) for seed in range(6)]
    with ThreadPoolExecutor(6) as pool:
        for p, adjusted in zip(batches, pool.map(fdrx.adjust, batches), strict=True):
            np.testing.assert_array_equal(adjusted[-1], fdrx.adjust(p[-1]))
