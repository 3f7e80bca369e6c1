"""The real CuPy, with real values, on a machine without a GPU.

CuPy compiles each kernel, its own and ours, with NVRTC. The emulator takes the PTX that results,
translates it to C, and runs that on the CPU. In the order in which a kernel passes through them:

    driver.py        stands in for CUDA's driver, on top of the benchmarks' dry runtime
    compiler.py      CUDA source → PTX → C → a shared library
    ptx.py           reads PTX
    translate.py     writes a module's variables and functions in C
    operands.py      and its operands
    instructions.py  and its instructions
    device.c         runs a grid of blocks, with a fibre for each thread
    thrust.py        models of the sorts, which CuPy ships compiled

It shows what a kernel computes. It says nothing of time, and since threads take turns it finds few
races; ../sanitizers.py looks for those.
"""

import os
import shutil
from functools import cache
from importlib.util import find_spec

import pytest

from benchmarks import dry_runtime

from .driver import Emulator


def need(available, what):
    """Skip for want of a tool, except in CI, where these tests must run."""
    if not available:
        give_up = pytest.fail if os.environ.get("FDRX_REQUIRE_CUDA_TOOLS") else pytest.skip
        give_up(f"{what} is missing")


@cache
def has_gpu():
    if not find_spec("cupy"):
        return False
    from cupy_backends.cuda.api import runtime

    try:
        return runtime.getDeviceCount() > 0
    except RuntimeError:
        return False


@cache
def start():
    """The emulator, or None if there is a GPU or a tool is missing. Call it before CuPy loads."""
    if not find_spec("cupy") or not shutil.which("gcc") or has_gpu():
        return None
    emulator = dry_runtime.start(Emulator())
    from cupy_backends.cuda.libs import nvrtc

    try:
        nvrtc.getVersion()
    except RuntimeError:
        return None
    return emulator


def running():
    """The emulator, for a test that cannot do without it."""
    if has_gpu():
        pytest.skip("the emulator does not run beside a GPU")
    need(start(), "CuPy, NVRTC or gcc")
    return start()
