"""A stand-in for CuPy that needs no GPU, so that fdrx's real CuPy backend can be run.

Arrays wrap NumPy's. `RawKernel` compiles the kernel's source with cuda_shim.h, and runs it on the
CPU. Every name and keyword that is used is checked against the installed CuPy, and everything that
would wait for a device is counted in `waits`.
"""

import atexit
import ctypes
import hashlib
import inspect
import operator
import os
import re
import shutil
import subprocess
import tempfile
from contextlib import contextmanager, nullcontext
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import array_api_compat
import numpy as np
import pytest
import scipy.special

from fdrx_backends import select
from fdrx_backends.cupy.runner import CupyRunner

waits = []
free_memory = [1 << 34]
#: If set, it is called before each launch.
recorded = None
SHIM = Path(__file__).with_name("cuda_shim.h")
_WAITING = {"nonzero", "bincount", "nanmin", "nanmax", "clip", "unique_values", "repeat", "asnumpy"}
_BUILD = tempfile.mkdtemp()
atexit.register(shutil.rmtree, _BUILD, ignore_errors=True)


def need(available, what):
    """Skip for want of a tool, except in CI, where these tests must run."""
    if not available:
        (pytest.fail if os.environ.get("FDRX_REQUIRE_CUDA_TOOLS") else pytest.skip)(
            f"{what} is missing"
        )


def real_cupy():
    try:
        import cupy
    except ImportError:
        cupy = None
    need(cupy, "CuPy")
    return cupy


class Device(nullcontext):
    id = 0

    def __eq__(self, other):
        return isinstance(other, Device)


class Array:
    __array_ufunc__ = None  # CuPy refuses to mix with NumPy arrays.
    device = Device()

    def __init__(self, data):
        self.data = np.asarray(data)

    def __getattr__(self, name):
        if name not in ("shape", "ndim", "size", "dtype", "strides", "itemsize", "T"):
            raise AttributeError(name)
        return Array(self.data.T) if name == "T" else getattr(self.data, name)

    def __array_namespace__(self, api_version=None):
        raise AssertionError("fdrx must use its CuPy backend")

    def __array__(self, *args, **kwargs):
        raise TypeError("implicit conversion to a NumPy array is not allowed")

    def _index(self, key):
        if any(
            getattr(x, "dtype", None) == np.bool_
            for x in (key if isinstance(key, tuple) else [key])
        ):
            waits.append("boolean mask")
        return _unwrap(key)

    def __getitem__(self, key):
        return Array(self.data[self._index(key)])

    def __setitem__(self, key, value):
        self.data[self._index(key)] = _unwrap(value)


def _unwrap(x):
    if isinstance(x, tuple | list):
        return type(x)(map(_unwrap, x))
    if isinstance(x, np.ndarray):
        raise TypeError("a NumPy array was passed to CuPy")
    return x.data if isinstance(x, Array) else x


def _wrap(x):
    return Array(x) if isinstance(x, np.ndarray | np.generic) else x


def _add_operators():
    def forward(op):
        return np.errstate(all="ignore")(lambda *operands: _wrap(op(*_unwrap(operands))))

    def conversion(kind):
        return lambda self: (waits.append(kind.__name__), kind(self.data))[1]

    binary = "add sub mul truediv floordiv mod pow and or xor lshift rshift matmul"
    for name in (binary + " lt le gt ge eq ne neg invert").split():
        op = forward(getattr(operator, f"__{name}__"))
        setattr(Array, f"__{name}__", op)
        if name in binary.split():
            setattr(Array, f"__r{name}__", lambda self, other, op=op: op(other, self))
    for kind in (bool, int, float):
        setattr(Array, f"__{kind.__name__}__", conversion(kind))


_add_operators()


class Module:
    """Behaves like `host`, but has only the names and keywords that `real` has."""

    def __init__(self, real, host, **own):
        self._real, self._host, self._own = real, host, own

    def __getattr__(self, name):
        real = getattr(self._real, name)
        ours = self._own[name] if name in self._own else getattr(self._host, name)
        if inspect.ismodule(ours):
            return Module(real, ours)
        if isinstance(ours, type | Module) or not callable(ours):
            return ours

        def call(*args, **kwargs):
            _check_call(real, args, kwargs)
            if name in _WAITING:
                waits.append(name)
            if name in self._own:
                return ours(*args, **kwargs)
            kwargs.pop("device", None)
            with np.errstate(all="ignore"):
                return _wrap(ours(*_unwrap(args), **{k: _unwrap(x) for k, x in kwargs.items()}))

        return call


def _check_call(function, args, kwargs):
    try:
        signature = inspect.signature(function)
    except (ValueError, TypeError):  # A ufunc or a compiled function: its docstring has the names.
        assert all(key in function.__doc__ for key in kwargs), (function, kwargs)
    else:
        signature.bind(*args, **kwargs)


@cache
def _library(source):
    exports = "".join(f"EXPORT({name})\n" for name in re.findall(r"__global__ void (\w+)", source))
    target = Path(_BUILD) / f"{hashlib.sha256(source.encode()).hexdigest()}.so"
    command = [
        "g++",
        "-std=c++17",
        "-O1",
        "-U_FORTIFY_SOURCE",
        "-shared",
        "-fPIC",
        "-include",
        SHIM,
    ]
    done = subprocess.run(
        [*command, "-x", "c++", "-", "-o", target],
        input=source + exports,
        text=True,
        capture_output=True,
    )
    if done.returncode:
        raise RuntimeError(done.stderr)
    return ctypes.PyDLL(str(target))  # It keeps the GIL, so launches take turns.


def _raw_kernel(source, name):
    def launch(grid, block, arguments, shared_mem):
        assert 0 < grid[0] < 2**31
        assert 0 < block[0] <= 1024
        if recorded is not None:
            recorded(source, name, (grid[0], block[0], shared_mem), _unwrap(arguments))
        library, codes = _library(source), (ctypes.c_int * 32)()
        n_parameters = getattr(library, f"describe_{name}")(codes)
        passed = [
            100 * isinstance(x, Array) + 10 * (x.dtype.kind == "f") + x.dtype.itemsize
            for x in arguments
        ]
        assert passed == codes[:n_parameters], f"the arguments of {name} have the wrong types"
        values = [np.array(x.data.ctypes.data if isinstance(x, Array) else x) for x in arguments]
        pointers = (ctypes.c_void_p * len(values))(*(x.ctypes.data for x in values))
        getattr(library, f"launch_{name}")(grid[0], block[0], shared_mem, pointers)

    return launch


def build():
    """A stand-in for the module `cupy`, and a new CuPy backend on top of it."""
    real = real_cupy()
    need(shutil.which("g++"), "g++")
    import cupyx.scipy.special
    from array_api_compat import cupy as real_xp

    def asarray(x, dtype=None, device=None):
        return Array(np.asarray(x.data, dtype) if isinstance(x, Array) else np.array(x, dtype))

    def default_dtypes(device):
        return real_xp.__array_namespace_info__().default_dtypes(device=device)

    def argsort(x, axis):
        """CuPy sorts a vector of floats by radix, which puts a NaN with a sign bit first."""
        first = np.isnan(x.data) & np.signbit(x.data) & (x.ndim == 1)
        return Array(np.argsort(np.where(first, -np.inf, x.data), axis, kind="stable"))

    runtime = Module(
        real.cuda.runtime, None,
        memGetInfo=lambda: (free_memory[0], 1 << 35),
        getDeviceCount=lambda: 1,
        getDeviceProperties=lambda device: {"name": b"CPU shim"},
    )  # fmt: skip
    cupy = Module(
        real,
        np,
        ndarray=Array,
        argsort=argsort,
        asarray=asarray,
        asnumpy=lambda x: x.data.copy(),
        RawKernel=_raw_kernel,
        fuse=lambda kernel_name: lambda function: function,
        cuda=Module(real.cuda, None, Device=Device, runtime=runtime),
        get_default_memory_pool=lambda: Module(
            real.get_default_memory_pool(), None, free_bytes=lambda: 0, get_limit=lambda: 0
        ),
    )
    info = SimpleNamespace(default_dtypes=lambda device: default_dtypes(None))

    def empty(shape, dtype):
        """Not zeros, which would hide a kernel that leaves something unwritten."""
        return Array(np.full(shape, 77).astype(dtype))

    xp = Module(real_xp, np, asarray=asarray, empty=empty, __array_namespace_info__=lambda: info)
    return cupy, CupyRunner(xp, cupy, Module(cupyx.scipy.special, scipy.special))


_shared = cache(build)


@contextmanager
def installed(fresh=False):
    """Make fdrx take the stand-in for CuPy."""
    cupy, backend = build() if fresh else _shared()
    load = select._load
    with (
        mock.patch.object(array_api_compat, "is_cupy_array", lambda x: isinstance(x, Array)),
        mock.patch.object(select, "_load", lambda name: backend if name == "cupy" else load(name)),
    ):
        yield cupy
