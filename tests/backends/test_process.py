"""What fdrx does to the process around it: imports, threads, fork and the kernel cache."""

import os
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numba.core.codegen import get_host_cpu_features

import fdrx
from fdrx_backends import cores, threads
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


@pytest.mark.slow
@pytest.mark.parametrize("features", ["+avx2,+popcnt", ""])
def test_the_filter_on_other_processors(features):
    if features and "+avx2" not in get_host_cpu_features().split(","):
        pytest.skip("this processor has no AVX2")
    code = """
        import numpy as np
        from fdrx_backends.numpy.kernels import counting

        for real in (np.float32, np.float64):
            x = np.random.default_rng(0).random(20_003).astype(real)
            x[::7] = np.nan
            for limit in (real(0.5), x[1], real(-1), real(1)):
                kept, counts = x.copy(), np.empty((2, 1), np.int64)
                n = counting.keep(kept, limit, kept)
                np.testing.assert_array_equal(kept[:n], x[x <= limit])
                counting.survey(x[None], limit, real(1), counts)
                np.testing.assert_array_equal(counts[:, 0], [np.sum(x == x), np.sum(x < limit)])
        print(counting.CAN_PACK)
    """
    env = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": features}
    assert run_python(code, env=env) == f"{bool(features)}\n"


@pytest.mark.slow
def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    # A file where a folder is needed blocks the cache for root too, which permissions would not.
    shutil.copytree(
        ROOT / "backends/fdrx_backends",
        tmp_path / "fdrx_backends",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    blocker = tmp_path / "fdrx_backends/numpy/kernels/__pycache__"
    blocker.touch()
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocker))
    code = LARGE + (
        "import fdrx_backends as b; from fdrx_backends.numpy.kernels.counting import count\n"
        "print(b.__file__, fdrx.estimate_fdr(p, 0.1, 1).min() > 0, len(count.signatures))"
    )
    printed = run_python(code, env=os.environ | nowhere | {"PYTHONPATH": str(tmp_path)})
    assert printed.split() == [
        str(tmp_path / "fdrx_backends/__init__.py"),
        "True",
        "1",
    ]


@pytest.mark.slow
def test_a_damaged_cache_is_a_miss(tmp_path):
    def run(**more):
        code = LARGE + "print(fdrx.reject(p, method='none').n_rejected.sum())"
        return run_python(code, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)} | more)

    def files():
        return {path: path.read_bytes() for path in sorted(tmp_path.rglob("*.nb?"))}

    wanted, whole = run(), files()
    assert whole
    damages = (
        lambda data: data[: len(data) // 2],
        lambda data: data[:1000] + bytes(500) + data[1500:],
        lambda data: max(whole.values(), key=len),
    )
    for damage in damages:
        for path, data in whole.items():
            path.write_bytes(damage(data))
        assert run() == wanted

    # Another processor adds files of its own, and changes none.
    whole = files()
    assert run(NUMBA_CPU_NAME="generic") == wanted
    assert files().items() > whole.items()

    for path in whole:  # A folder can be neither read nor replaced.
        path.unlink()
        path.mkdir()
    assert run() == wanted
    assert not list(tmp_path.rglob("*.tmp"))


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
