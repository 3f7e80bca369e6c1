"""Compile the C++ kernels, into one library for each instruction set.

Installing fdrx does this. In an editable install, running this file builds them again.
"""

import argparse
import os
import platform
import runpy
import shlex
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

ROOT = Path(__file__).parent.parent
PLACES = SimpleNamespace(**runpy.run_path(str(ROOT / "backends/fdrx_backends/numpy/stamp.py")))

FLAGS = [
    "-std=c++17", "-O2", "-shared", "-fPIC", "-fvisibility=hidden", "-Wall", "-Wextra",
    "-fno-exceptions", "-fno-rtti", "-fno-math-errno", "-fno-strict-aliasing",
    # Vectors wider than the processor's pass only between functions that are inlined.
    "-Wno-psabi",
    # A fused multiply-add would round differently on the processors that have one.
    "-ffp-contract=off",
]  # fmt: skip
_AVX2 = ["-mavx2", "-mbmi", "-mbmi2", "-mpopcnt"]
_AVX512 = [*_AVX2, "-mavx512f", "-mavx512dq", "-mavx512bw", "-mavx512vl"]
_X86 = {"avx512": _AVX512, "avx2": _AVX2}
#: For each kind of machine, the flags of its instruction sets beyond the baseline.
INSTRUCTION_SETS = {"x86_64": _X86, "amd64": _X86, "aarch64": {"neon": []}, "arm64": {"neon": []}}
#: Clang, from PyPI. By default it would compile for this very processor, and with debugging data.
ZIG = [sys.executable, "-m", "ziglang", "cc", "-mcpu=baseline", "-nostdlib++", "-s"]

_TRIAL = """
#include <string.h>
typedef double V __attribute__((vector_size(16)));
template <auto N> V f(V v) { if constexpr (N) return v < 0 ? v : 0; }
V g(V v) { return f<true>(v); }
"""


def system_compiler() -> list[str] | None:
    """The first that works, of $CXX and the usual names."""
    with tempfile.TemporaryDirectory() as folder:
        (source := Path(folder, "trial.cpp")).write_text(_TRIAL)
        for name in filter(None, (os.environ.get("CXX"), "c++", "g++", "clang++")):
            command = shlex.split(name, posix=os.name == "posix")
            try:
                _run([*command, *FLAGS, str(source), "-o", str(source.with_suffix(".so"))], folder)
            except OSError:
                continue
            return command
    return None


def build(
    folder: Path,
    compiler: list[str] | None = None,
    machine: str = platform.machine(),
    only: str | None = None,
    sources: Path = PLACES.SOURCES,
) -> None:
    """Put the libraries in `folder`, or raise OSError with the reason."""
    compiler = compiler or system_compiler() or (ZIG if find_spec("ziglang") else None)
    if not compiler:
        raise OSError("no compiler of C++17 was found; install g++, clang++ or ziglang")
    common = [
        *FLAGS,
        f"-DFDRX_STAMP={PLACES.stamp_of(PLACES.SOURCES)}",
        str(sources / "kernels.cpp"),
    ]
    sets = INSTRUCTION_SETS.get(machine.lower(), {}) | {"baseline": []}
    folder.mkdir(parents=True, exist_ok=True)

    def compile_for(name: str) -> None:
        # A running process may have the old library mapped, so it is replaced, not rewritten.
        with tempfile.TemporaryDirectory(dir=folder) as drafts:
            draft = Path(drafts, name + PLACES.SUFFIX)
            _run(
                [*compiler, *common, *sets[name], f"-DFDRX_{name.upper()}", "-o", str(draft)],
                drafts,
            )
            draft.replace(folder / draft.name)

    with ThreadPoolExecutor() as pool:
        list(pool.map(compile_for, [only] if only else sets))
    (folder / PLACES.FAILURE).unlink(missing_ok=True)


def _run(command: list[str], scratch: str) -> None:
    env = os.environ | {"ZIG_GLOBAL_CACHE_DIR": scratch}  # Or it would write to the user's home.
    done = subprocess.run(command, env=env, capture_output=True, text=True, errors="replace")
    if done.returncode:
        errors = [line for line in done.stderr.splitlines() if "error" in line]
        raise OSError(f"{command[0]} failed: {(errors or [done.stderr.strip()])[0]}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--compiler", type=shlex.split, help="a command, with any further flags")
    parser.add_argument("--machine", default=platform.machine(), help="to cross-compile for")
    parser.add_argument("--folder", type=Path, default=PLACES.LIBRARIES)
    try:
        build(**vars(parser.parse_args()))
    except OSError as error:
        sys.exit(str(error))
