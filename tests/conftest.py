import os
from collections import Counter
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

import pytest
from hypothesis import settings

from support import emulator, libraries, systems

collect_ignore = ["support"]  # It has no doctests, and its scripts may need what is not installed.

os.environ.setdefault("MPLBACKEND", "agg")
os.environ.setdefault("FDRX_NUM_THREADS", "2")  # Tests of memory assume it.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # Leave CuPy some of a GPU.
# The tests compile hundreds of tiny programs, which takes five times as long with XLA's optimiser.
# An unknown flag stops the process, and later versions of JAX have dropped the last one.
flags = "--xla_backend_optimization_level=0 --xla_cpu_parallel_codegen_split_count=1"
if find_spec("jax") and version("jax").startswith("0.10."):
    flags += " --xla_cpu_use_fusion_emitters=false"
os.environ.setdefault("XLA_FLAGS", flags)
settings.register_profile("quick", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("quick")


def pytest_configure():
    emulator.start()  # Before any test, or any library that a test uses, imports CuPy.


def pytest_addoption(parser):
    parser.addoption("--kernels", type=Path, help="a folder of libraries for test_kernels.py")
    parser.addoption("--wheels", type=Path, help="a folder of wheels for test_wheels.py")


@pytest.fixture(params=libraries.COLUMNS)
def on(request):
    """Runs a function on each array library and mode in turn."""
    with libraries.Library(request.param) as library:
        yield library


@pytest.fixture(params=["numpy-tuned", "jax-jit-64", "torch-own", "cupy"])
def on_each(request):
    """`on`, for a costly test: each backend once."""
    with libraries.Library(request.param) as library:
        yield library


@pytest.fixture(params=["numpy-portable", "numpy-tuned"])
def numpy_path(request):
    """Runs NumPy arrays without the compiled kernels, and with them."""
    with libraries.Library(request.param):
        yield request.param


@pytest.fixture
def dask_client():
    """A worker on a thread of this process. Tasks reach it through a socket, pickled."""
    if systems.ON_WINE:
        pytest.skip(systems.NO_CLUSTER)
    cluster = pytest.importorskip("distributed").LocalCluster(
        n_workers=1, processes=False, host="127.0.0.1", protocol="tcp://", dashboard_address=None,
        # The scheduler still opens an HTTP port, so name its host.
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )  # fmt: skip
    with cluster, cluster.get_client() as client:
        yield client


@pytest.fixture(scope="session")
def _compiled():
    events = []

    def listen(event, duration, **_):
        if event.endswith("backend_compile_duration"):
            events.append(event)

    pytest.importorskip("jax").monitoring.register_event_duration_secs_listener(listen)
    return events


@pytest.fixture
def compilations(_compiled):
    """A list that grows whenever JAX compiles a program."""
    _compiled.clear()
    return _compiled


def pytest_terminal_summary(terminalreporter):
    """One line for each reason to skip."""
    skipped = terminalreporter.stats.get("skipped", [])
    for reason, n in Counter(report.longrepr[2] for report in skipped).most_common():
        terminalreporter.write_line(f"{n} skipped: {reason.removeprefix('Skipped: ')}")
