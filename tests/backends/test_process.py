"""What fdrx does to the process around it: imports, threads, fork, signals and memory."""

import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from types import SimpleNamespace

import numpy as np
import pytest
from threadpoolctl import threadpool_info

import fdrx
from fdrx_backends import cores, runner_named, threads
from fdrx_backends.numpy import blas
from support.data import mixture
from support.libraries import run_python
from support.systems import on_linux, on_windows, with_fork

LARGE = "import numpy as np, fdrx; p = np.random.default_rng(0).random((300, 4000)) ** 3\n"


def test_importing_and_a_small_call_load_nothing_heavy():
    printed = run_python("""
        import sys, numpy, fdrx
        p = numpy.linspace(0, 1, 1000)
        fdrx.reject(p), fdrx.adjust(p), fdrx.qvalue(p), fdrx.models.Gaussian(9999, 0.5).draw()
        heavy = "jax cupy matplotlib scipy pandas xarray dask torch rich".split()
        print([name for name in heavy if name in sys.modules])
    """)
    assert printed == "[]\n"


def test_ctrl_c_stops_a_long_call_and_the_next_one_works():
    code = LARGE + (
        "import signal, threading\n"
        "wanted = fdrx.adjust(p)\n"
        "threading.Timer(0.2, signal.raise_signal, [signal.SIGINT]).start()\n"
        "try: fdrx.simulate(fdrx.models.Gaussian(10_000, 0.8), 'holm', replicates=10**9)\n"
        "except KeyboardInterrupt: print(np.array_equal(fdrx.adjust(p), wanted))"
    )
    assert run_python(code) == "True\n"


@on_linux
def test_running_out_of_memory_is_a_memory_error():
    printed = run_python("""
        import resource, numpy as np, fdrx
        p = np.random.default_rng(0).random(8_000_000)
        fdrx.adjust(p[:2_000_000])
        used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + 80_000_000, -1))
        try:
            fdrx.adjust(p)
        except MemoryError:
            print(fdrx.adjust([0.01, 0.5]))
    """)
    assert printed == "[0.02 0.5 ]\n"


@pytest.fixture
def eight_cores(monkeypatch):
    monkeypatch.delenv("FDRX_NUM_THREADS")
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr(cores, "_quota", lambda: None)


@pytest.mark.parametrize(("setting", "n"), [("3", 3), ("2,1", 2), ("64", 8), ("", 8), ("0", 8)])
def test_omp_num_threads(setting, n, eight_cores, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", setting)
    assert threads.count() == n
    monkeypatch.setenv("FDRX_NUM_THREADS", "5")
    assert threads.count() == 5


@pytest.mark.parametrize(
    ("groups", "files", "n"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 2),
        ("0::/", {"cpu.max": "max 100000"}, None),
        ("0::/a/b", {"a/cpu.max": "50000 100000", "a/b/cpu.max": "400000 100000"}, 1),
        ("3:cpu,cpuacct:/a", {"cpu/cpu.cfs_quota_us": "300", "cpu/cpu.cfs_period_us": "100"}, 3),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"}, None),
    ],
)
def test_a_containers_quota(groups, files, n, tmp_path):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert cores._quota(tmp_path) == n


def test_a_system_that_ties_no_process_to_cores(eight_cores, monkeypatch):
    monkeypatch.delattr(os, "sched_getaffinity")
    monkeypatch.setattr(cores, "sys", SimpleNamespace(platform="darwin", modules={}))
    for found, n in ((10, 10), (None, 1)):
        monkeypatch.setattr(os, "cpu_count", lambda found=found: found)
        assert threads.count() == n


@on_windows
def test_a_process_that_windows_ties_to_one_core():
    code = """
        import ctypes
        from fdrx_backends import cores
        ctypes.windll.kernel32.SetProcessAffinityMask(ctypes.c_void_p(-1), ctypes.c_size_t(1))
        print(cores.allowed())
    """
    assert run_python(code) == "1\n"


def test_the_quota_limits_the_threads(eight_cores, monkeypatch):
    monkeypatch.setattr(cores, "_quota", lambda: 3)
    assert threads.count() == 3


@pytest.mark.parametrize("prefer", ["threads", "processes"])
def test_a_joblib_worker_takes_its_share(prefer, eight_cores):
    joblib = pytest.importorskip("joblib")
    run = joblib.Parallel(max(2, joblib.cpu_count()), prefer=prefer)
    assert run(joblib.delayed(threads.count)() for _ in range(2)) == [1, 1]


def test_a_dask_worker_takes_its_share(eight_cores, dask_client):
    assert (threads.count(), dask_client.submit(threads.count).result()) == (8, 1)


@with_fork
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


def blas_threads():
    return {x["num_threads"] for x in threadpool_info() if x["user_api"] == "blas"}


@pytest.fixture
def blas_as_found():
    if (before := blas_threads()) <= {1}:
        pytest.skip("BLAS has no threads to lose")
    return before


def test_permutation_tests_from_six_threads_leave_blas_as_it_was(blas_as_found):
    data, labels = np.random.default_rng(0).normal(size=(20, 2000)), np.arange(20) % 2

    def run(caller):  # The first to start is the first to end.
        return fdrx.permutation_test(data, labels, n_resamples=1000 * caller, seed=0)

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(run, range(1, 7)))
    assert blas_threads() == blas_as_found


def test_blas_keeps_to_one_thread_after_an_earlier_caller_leaves(blas_as_found, monkeypatch):
    monkeypatch.setenv("FDRX_NUM_THREADS", "1")
    with ExitStack() as earlier:
        earlier.enter_context(blas.on_one_thread())

        def step(i):
            seen = min(blas_threads())
            earlier.close()
            return 0, np.array([seen])

        assert runner_named("numpy").sum_range(step, 3, True)[1].tolist() == [1, 1, 1]
    assert blas_threads() == blas_as_found
