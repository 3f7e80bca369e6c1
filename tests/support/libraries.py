"""The columns of the test table: each runs a function of arrays in one library and mode."""

import os
import subprocess
import sys
import textwrap
from contextlib import ExitStack, contextmanager
from unittest import mock

import array_api_compat
import numpy as np
import pytest

from benchmarks.dry_runtime import Ledger
from fdrx_backends import select, switches
from fdrx_backends.cupy import runner as cupy_runner

from . import emulator
from .data import ROOT

NAMES = [
    "numpy-portable", "numpy-tuned", "numpy-tuned-32",
    "jax-eager-32", "jax-jit-64", "jax-vmap-32",
    "strict", "torch", "torch-own", "cupy", "cupy-32",
]  # fmt: skip
COLUMNS = [pytest.param(x, marks=[pytest.mark.slow] * x.startswith("jax")) for x in NAMES]


class Library(ExitStack):
    def __init__(self, name):
        super().__init__()
        self.name, self.kind = name, name.split("-")[0]
        self.dtype = np.dtype("float32" if name.endswith("32") else "float64")
        self.rtol = 2e-5 if self.dtype == "float32" else 1e-9
        self.traced = "jit" in name or "vmap" in name
        self.transform = lambda function: function
        self.back = np.asarray
        getattr(self, f"_use_{self.kind}")()

    def _use_numpy(self):
        def read_only(x):
            x = x.copy()
            x.flags.writeable = False
            return x

        self.move = read_only
        if "portable" in self.name:  # As where the kernels cannot be loaded.
            self.enter_context(switches.without_kernels())

    def _use_jax(self):
        jax = pytest.importorskip("jax")
        self.enter_context(jax.enable_x64(self.dtype == "float64"))
        self.move = jax.numpy.asarray
        if "own" in self.name:  # The path of an accelerator.
            self.enter_context(switches.without_kernels())
        if self.traced:
            self.transform = jax.jit if "jit" in self.name else jax.vmap

    def _use_strict(self):
        xp = pytest.importorskip("array_api_strict")
        self.enter_context(
            xp.ArrayAPIStrictFlags(boolean_indexing=False, data_dependent_shapes=False)
        )
        self.move = lambda x: xp.asarray(x, device=xp.Device("device1"))
        self.back = lambda x: np.from_dlpack(x.to_device(xp.Device("CPU_DEVICE")))

    def _use_torch(self):
        self.move = pytest.importorskip("torch").asarray
        if "own" in self.name:  # The path of a GPU, or of a gradient.
            self.enter_context(switches.without_kernels())

    def _use_cupy(self):
        """On a GPU if there is one, and else on the emulator."""
        if not emulator.has_gpu():
            emulator.running().ledger = Ledger()  # It would grow without end.
            self.callback(emulator.running().raise_failure)
        self.cupy = pytest.importorskip("cupy")
        self.move, self.back = self.cupy.asarray, self.cupy.asnumpy

    def __call__(self, function, *arrays):
        """`function` of batches of rows, as NumPy arrays; it must keep library, device and type."""
        hosts = [
            np.array(x, self.dtype if np.asarray(x).dtype.kind == "f" else None) for x in arrays
        ]
        inputs = [self.move(x.copy()) for x in hosts]
        results = self.transform(function)(*inputs)
        for given, host in zip(inputs, hosts, strict=True):
            np.testing.assert_array_equal(self.back(given), host)
        return self._bring_back(results, inputs[0])

    def _bring_back(self, result, like):
        if isinstance(result, tuple):
            parts = [self._bring_back(x, like) for x in result]
            return type(result)(*parts) if hasattr(result, "_fields") else tuple(parts)
        assert isinstance(result, (type(like), np.generic) if self.kind == "numpy" else type(like))
        assert array_api_compat.device(result) == array_api_compat.device(like)
        host = self.back(result)
        assert host.dtype.kind != "f" or host.dtype == self.dtype
        return host

    def assert_close(self, got, wanted, times=1):
        np.testing.assert_allclose(
            got, wanted, rtol=times * self.rtol, atol=float(np.finfo(self.dtype).tiny)
        )


@contextmanager
def fresh_cupy_runner():
    """Make fdrx use a CuPy backend that has not yet compiled or checked a kernel."""
    runner, load = cupy_runner.load(), select._load
    with mock.patch.object(select, "_load", lambda name: runner if name == "cupy" else load(name)):
        yield runner


def run_python(code, *arguments, **options):
    """Run a script in a new interpreter, and return what it printed."""
    done = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(code), *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=600,
        **options,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def run_support(name):
    """Run a script of this folder, which may import from the tests and the benchmarks."""
    paths = os.pathsep.join(map(str, [ROOT, ROOT / "tests", os.environ.get("PYTHONPATH", ROOT)]))
    code = (ROOT / "tests/support" / name).read_text("utf-8")
    return run_python(code, env=os.environ | {"PYTHONPATH": paths})
