"""From CUDA source to a library that runs on the CPU. Libraries are cached on disk."""

import atexit
import ctypes
import hashlib
import os
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

from .translate import to_c

_HERE = Path(__file__).parent
_CACHE = _HERE.parents[2] / "build" / "emulator"
# The first three are CuPy's own, for an A100.
_NVRTC = ["-ftz=true", "-arch=compute_80", "--device-as-default-execution-space", "--no-cache"]
_GCC = [
    "gcc", "-shared", "-fPIC", "-pipe", "-ffp-contract=off", "-fwrapv", "-fno-strict-aliasing",
    "-U_FORTIFY_SOURCE", "-Werror=implicit-function-declaration", f"-I{_HERE}", "-x", "c", "-",
]  # fmt: skip


class Module:
    """The kernels of one CUDA source."""

    def __init__(self, source, options):
        self._device = _device()
        faster = _header_cache() if "#include <cupy/" in source else []
        path = _built(
            (source, options),
            lambda: to_c(ptx_of(source, [*options, *faster])),
            ["-Og", "-nostdlib", "-lgcc", "-Wl,-Bsymbolic"],  # -Og compiles as fast as -O0.
        )
        self._library = ctypes.PyDLL(path)

    @property
    def instructions(self):
        """How many its threads have run."""
        return ctypes.c_uint64.in_dll(self._library, "executed").value

    def run(self, name, grid, block, shared_bytes, parameters):
        """It keeps the GIL, so launches from several threads take turns."""
        shared_bytes += ctypes.c_uint32.in_dll(self._library, "static_shared").value
        has_barriers = ctypes.c_int.in_dll(self._library, "has_barriers")
        launch = (ctypes.c_uint32 * 7)(*grid, *block, shared_bytes)
        kernel = getattr(self._library, f"ptx_{name}")
        if fault := self._device.cuda_run(
            kernel, launch, ctypes.c_void_p(parameters), has_barriers
        ):
            raise RuntimeError(f"the kernel {name} failed with {fault.decode()}")


def ptx_of(source, options):
    from cupy_backends.cuda.libs import nvrtc

    program = nvrtc.createProgram(source, "kernel.cu", (), ())
    try:
        nvrtc.compileProgram(program, [*options, *_NVRTC])
        return nvrtc.getPTX(program).decode().rstrip("\0")
    except nvrtc.NVRTCError as error:
        raise RuntimeError(nvrtc.getProgramLog(program)) from error
    finally:
        nvrtc.destroyProgram(program)


@cache
def _header_cache():
    """Options that let NVRTC read CuPy's headers only once, which makes it three times as fast."""
    atexit.register(shutil.rmtree, folder := tempfile.mkdtemp(), ignore_errors=True)
    return ["--pch", f"--pch-dir={folder}"]


@cache
def _device():
    """Its symbols are global, so that the kernels' libraries find them."""
    path = _built("device", (_HERE / "device.c").read_text, ["-O2", "-Wl,--no-as-needed", "-lm"])
    library = ctypes.PyDLL(path, ctypes.RTLD_GLOBAL)
    library.cuda_run.restype = ctypes.c_char_p
    return library


def _built(key, write_c, options):
    digest = hashlib.sha256(_version() + repr((key, options)).encode())
    path = _CACHE / f"{digest.hexdigest()[:32]}.so"
    if not path.exists():
        _CACHE.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}")  # Another worker may be building it too.
        subprocess.run([*_GCC, *options, "-o", draft], input=write_c(), text=True, check=True)
        draft.rename(path)
    return str(path)


@cache
def _version():
    """All that a library depends on, apart from its source."""
    import cupy
    from cupy_backends.cuda.libs import nvrtc

    names = "ptx.py", "operands.py", "instructions.py", "translate.py", "device.h", "device.c"
    sources = b"".join((_HERE / name).read_bytes() for name in names)
    return sources + repr((cupy.__version__, nvrtc.getVersion(), _NVRTC, _GCC)).encode()
